"""The aliases that this replica serves, kept in step with the store.

A request finds its dictionary here without waiting. Each alias in use is read again every second.
After a move, the old dictionary serves on while the new one is loaded and warmed.
"""

from __future__ import annotations

import asyncio
import contextvars
import logging
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, TypeVar

from sparsecode_service.dictionaries.alias_catalog import Alias, AliasCatalog
from sparsecode_service.dictionaries.catalog import LoadedDictionary
from sparsecode_service.dictionaries.locks import NamedLocks
from sparsecode_service.dictionaries.registry import Registry
from sparsecode_service.dictionaries.stores.access import StoreAccess
from sparsecode_service.errors import Damaged, NotFound, ServiceError, StoreDown
from sparsecode_service.telemetry import logs
from sparsecode_service.wire.ids import check_alias, check_id

T = TypeVar("T")
Warm = Callable[[LoadedDictionary], Coroutine[None, None, None]]

_POLL_SECONDS = 1.0
# Warming may delay a move until this long after the alias was last seen at its old dictionary.
_MAX_STALE_SECONDS = 4.5


@dataclass(eq=False)
class _Target:
    dictionary: LoadedDictionary
    read_at: float


class Aliases:
    def __init__(
        self, catalog: AliasCatalog, store: StoreAccess, registry: Registry, warm: Warm
    ) -> None:
        self._catalog, self._store, self._registry, self._warm = catalog, store, registry, warm
        self._targets: dict[str, _Target] = {}
        self._polls: dict[str, asyncio.Task[None]] = {}
        self._locks = NamedLocks[_Target]()
        self._tasks: set[asyncio.Task[object]] = set()
        registry.on_eviction = self._forget_aliases_of

    async def resolve(self, name: str) -> LoadedDictionary:
        target = self._targets.get(name)
        if target is None:
            target = await self._locks.load(check_alias(name), self._start_serving)
        self._registry.mark_used(target.dictionary)
        return target.dictionary

    async def point(self, name: str, dict_id: object) -> tuple[Alias, bool]:
        """The alias, and whether its name is new. On return, this replica has followed it."""
        alias = Alias(check_alias(name), check_id(dict_id))
        await self._store.check_writable()
        await self._registry.get_current(alias.dictionary)  # A damaged one must get no traffic.
        created = await self._store.run(self._catalog.write, alias)
        async with self._locks[name]:
            if target := self._targets.get(name):
                await self._refresh(name, target)
        return alias, created

    async def describe(self, name: str) -> Alias:
        return await self._store.run(self._catalog.read, check_alias(name))

    async def describe_all(self) -> list[Alias]:
        return await self._store.run(self._catalog.read_all)

    async def delete(self, name: str) -> None:
        await self._store.run(self._catalog.delete, check_alias(name))
        async with self._locks[name]:
            self._forget(name)

    async def _start_serving(self, name: str) -> _Target:
        if target := self._targets.get(name):  # The lock's last holder started it.
            return target
        missing = None
        while True:
            read_at, alias = time.monotonic(), await self.describe(name)
            if alias.dictionary == missing:
                raise NotFound(
                    f"the alias {name!r} points to {missing!r}, which is gone; register that "
                    "again, or move the alias"
                )
            try:
                target = _Target(await self._registry.get_current(alias.dictionary), read_at)
            except NotFound:
                missing = alias.dictionary  # The alias may have moved on since it was read.
            else:
                self._targets[name] = target
                self._polls[name] = self._in_background(self._poll(name, target))
                self._in_background(self._warm(target.dictionary))
                return target

    async def _poll(self, name: str, target: _Target) -> None:
        try:
            while True:
                await asyncio.sleep(max(target.read_at + _POLL_SECONDS - time.monotonic(), 0))
                async with self._locks[name]:
                    await self._refresh(name, target)
        except Exception:
            self._forget(name)  # Without its poll, the alias would miss every move.
            raise

    def _forget(self, name: str) -> None:
        """The next request for it reads the store."""
        if self._targets.pop(name, None):
            self._polls.pop(name).cancel()

    def _forget_aliases_of(self, evicted: LoadedDictionary) -> None:
        """An alias keeps a dictionary past its eviction only while it is being refreshed."""
        for name, target in list(self._targets.items()):
            if target.dictionary is evicted and not self._locks[name].locked():
                self._forget(name)

    async def _refresh(self, name: str, target: _Target) -> None:
        """Follows a move or a deletion. The caller holds the name's lock."""
        deadline, target.read_at = target.read_at + _MAX_STALE_SECONDS, time.monotonic()
        try:
            # In this order, a move that is followed by a deletion is seen as a move.
            is_current = await self._registry.revalidate(target.dictionary)
            dict_id = (await self.describe(name)).dictionary
            if dict_id != target.dictionary.record.id:
                is_current = await self._move(target, dict_id, deadline)
        except StoreDown:
            return  # What is loaded keeps serving.
        except (NotFound, Damaged, MemoryError):
            is_current = False
        if not is_current:
            self._forget(name)

    async def _move(self, target: _Target, dict_id: str, deadline: float) -> bool:
        """Whether the new dictionary was ready in time. If not, its warming goes on."""
        preparing = self._in_background(self._prepare(dict_id))
        await asyncio.wait([preparing], timeout=max(deadline - time.monotonic(), 0))
        if preparing.done():
            target.dictionary = preparing.result()
        return preparing.done()

    async def _prepare(self, dict_id: str) -> LoadedDictionary:
        dictionary = await self._registry.get_current(dict_id)
        await self._warm(dictionary)
        return dictionary

    def _in_background(self, work: Coroutine[None, None, T]) -> asyncio.Task[T]:
        # With a context of its own, what it logs does not have the id of the request that began it.
        task = asyncio.create_task(work, context=contextvars.Context())
        self._tasks.add(task)
        task.add_done_callback(self._on_done)
        return task

    def _on_done(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        error = None if task.cancelled() else task.exception()
        if error and not isinstance(error, ServiceError):  # The store's faults are logged already.
            logs.event(logging.ERROR, "an alias could not be followed or warmed", error=error)
