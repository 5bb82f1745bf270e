"""A lock for each id or alias name, within this process."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

from sparsecode_service.offload import ignore_unread_error

T = TypeVar("T")


class NamedLocks(Generic[T]):
    def __init__(self) -> None:
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._waiting: dict[str, asyncio.Task[T]] = {}

    def __getitem__(self, name: str) -> asyncio.Lock:
        return self._locks.setdefault(name, asyncio.Lock())

    async def load(self, name: str, read: Callable[[str], Awaitable[T]]) -> T:
        """Calls `read` under the lock, once for all the callers that are waiting for that lock.

        With a store that fails slowly, they would otherwise each wait for a failure of their own.
        A call that has begun is not shared, since it may have missed the latest write.
        """
        if name not in self._waiting:
            self._waiting[name] = asyncio.create_task(self._locked(name, read))
            ignore_unread_error(self._waiting[name])
        # A thread cannot be cancelled, so what it loads must still be counted and kept.
        return await asyncio.shield(self._waiting[name])

    async def _locked(self, name: str, read: Callable[[str], Awaitable[T]]) -> T:
        async with self[name]:
            del self._waiting[name]
            return await read(name)
