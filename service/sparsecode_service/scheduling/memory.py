"""Bounds the memory of accepted requests. It is used on the event loop alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

from sparsecode_service.errors import QueueFull, TooLarge
from sparsecode_service.settings import Settings, share_of_memory

# What a request takes beside its arrays: buffers, headers and Python objects.
REQUEST_OVERHEAD = 16 << 10


@dataclass
class MemoryBudget:
    limit: int  # For all requests together.
    ceiling: int  # For one request, which may exceed the limit if it is alone.
    flag: str  # What raises the ceiling.
    used: int = 0
    holders: int = 0

    @staticmethod
    def for_signals(settings: Settings) -> MemoryBudget:
        ceiling = max(settings.queue_bytes, 4 * settings.max_signal_bytes, share_of_memory(1 / 8))
        return MemoryBudget(settings.queue_bytes, ceiling, "--queue-bytes")

    @staticmethod
    def for_dictionaries(settings: Settings) -> MemoryBudget:
        """A registration holds two copies of its matrix at a time."""
        limit = 2 * settings.max_dictionary_bytes + (16 << 20)
        return MemoryBudget(limit, max(limit, share_of_memory(2 / 7)), "--max-dictionary-bytes")


class Reservation:
    """One request's share, until it is released or its `with` block ends."""

    __slots__ = ("_budget", "_size")

    def __init__(self, budget: MemoryBudget) -> None:
        # This much is never refused, so that small calls are answered however full the queue is.
        self._budget, self._size = budget, REQUEST_OVERHEAD
        budget.used += REQUEST_OVERHEAD
        budget.holders += 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.release()

    def release(self) -> None:
        self._budget.used -= self._size
        self._budget.holders -= 1

    def check(self, size: int) -> None:
        """Raises if so much more would not fit, unless this is the only large request."""
        budget = self._budget
        if budget.used + size <= budget.limit:
            return
        # Idle streams and calls without a body do not count as other requests.
        if (
            budget.used - self._size - (budget.holders - 1) * REQUEST_OVERHEAD
            > 4 * REQUEST_OVERHEAD
        ):
            raise QueueFull("the server is busy with as much as it can hold; try again shortly")

    def add(self, size: int) -> None:
        budget = self._budget
        if self._size + size > budget.ceiling:
            raise TooLarge(
                f"this would take {self._size + size:,} bytes of memory, and one request may take "
                f"{budget.ceiling:,}; send less at once, or raise the server's {budget.flag}"
            )
        self.check(size)
        self.charge(size)

    def charge(self, size: int) -> None:
        """For memory that is taken already, and so cannot be refused."""
        self._budget.used += size
        self._size += size

    def resize(self, size: int) -> None:
        """For a request that needs this much from now on, whatever it has needed so far."""
        if (change := REQUEST_OVERHEAD + size - self._size) > 0:
            self.add(change)
        else:
            self.charge(change)
