"""Bounds the memory of accepted requests. It is used on the event loop alone."""

from __future__ import annotations

from typing import Self

from sparsecode_service.errors import QueueFull

# What a request takes beside its arrays: buffers, headers and Python objects.
REQUEST_OVERHEAD = 16 << 10


class MemoryBudget:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.used = 0
        self.holders = 0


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
        """Raises if so much more would not fit. With no other large request, any size fits."""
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
        self.check(size)
        self._budget.used += size
        self._size += size
