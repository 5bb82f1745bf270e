"""Bounds the memory of accepted requests. It is used on the event loop alone."""

from __future__ import annotations

from typing import Self

from sparsecode_service.core.errors import Full

# What a request takes beside its arrays: buffers, headers and Python objects.
_OVERHEAD = 16 << 10


class Budget:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.used = 0
        self.holders = 0


class Hold:
    """One request's share, given back when its `with` block ends."""

    __slots__ = ("_budget", "_size")

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._size = 0

    def __enter__(self) -> Self:
        # Never refused, so that probes are answered however full the queue is.
        self._size = _OVERHEAD
        self._budget.used += _OVERHEAD
        self._budget.holders += 1
        return self

    def __exit__(self, *error: object) -> None:
        self._budget.used -= self._size
        self._budget.holders -= 1

    def check(self, size: int) -> None:
        """A request that is all but alone always fits, or it could never be served."""
        budget = self._budget
        if budget.used + size <= budget.limit:
            return
        # Probes and idle streams are no company.
        if budget.used - self._size - (budget.holders - 1) * _OVERHEAD > 4 * _OVERHEAD:
            raise Full("the server is busy with as much as it can hold; try again shortly")

    def add(self, size: int) -> None:
        self.check(size)
        self._budget.used += size
        self._size += size
