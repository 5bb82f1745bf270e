"""The dictionaries in memory, kept in step with a store that other replicas write to as well."""

from __future__ import annotations

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress

from sparsecode.engine import Atoms
from sparsecode_service.dictionaries.catalog import (
    Catalog,
    Description,
    LoadedDictionary,
    Page,
    Record,
    not_found,
)
from sparsecode_service.dictionaries.locks import NamedLocks
from sparsecode_service.dictionaries.stores.access import StoreAccess, report
from sparsecode_service.errors import Conflict, Damaged, NotFound, StoreDown
from sparsecode_service.telemetry import metrics
from sparsecode_service.wire.ids import check_id

_RECHECK_SECONDS = 1.0  # After so long, a request has its dictionary compared with the store again.
_STALE_SECONDS = 3.0  # After so long, the request also waits for that comparison.
_MAX_WAIT_SECONDS = 1.0
# Seconds before each attempt to write a dictionary.
_REGISTRATION_PAUSES = (0, 0.05, 0.2, 0.5)
# Loading takes twice a dictionary's size for a while, so those over this size are loaded in turn.
_LARGE_BYTES = 8 << 20


class Registry:
    def __init__(self, catalog: Catalog, store: StoreAccess, budget: int) -> None:
        self._catalog, self._run = catalog, store.run
        self._budget = budget
        self.on_eviction: Callable[[LoadedDictionary], None] = lambda _: None
        self.nbytes = self._incoming_bytes = 0
        self._large_load = asyncio.Lock()
        self._loaded: OrderedDict[str, LoadedDictionary] = OrderedDict()
        self._locks = NamedLocks[LoadedDictionary]()
        self._checks: dict[LoadedDictionary, asyncio.Task[None]] = {}
        self._metrics = metrics.CacheMetrics("dictionaries")

    async def get(self, dict_id: str) -> LoadedDictionary:
        loaded = self._loaded.get(dict_id)
        if loaded and time.monotonic() - loaded.checked_at > _RECHECK_SECONDS:
            await self._recheck(loaded)
            loaded = self._loaded.get(dict_id)
        if loaded is None:
            return await self._locks.load(check_id(dict_id), self._load)
        self.mark_used(loaded)
        return loaded

    async def get_current(self, dict_id: str) -> LoadedDictionary:
        """As `get`, but it first asks the store whether the loaded one was deleted or replaced."""
        if loaded := self._loaded.get(dict_id):
            await self.revalidate(loaded)
        return await self.get(dict_id)

    def mark_used(self, loaded: LoadedDictionary) -> None:
        if loaded.record.id in self._loaded:
            self._loaded.move_to_end(loaded.record.id)
        self._metrics.hits.inc()

    async def revalidate(self, loaded: LoadedDictionary) -> bool:
        """Drops it if the store no longer has it, and says whether it is still loaded."""
        dict_id = loaded.record.id
        version = await self._run(self._catalog.version, dict_id)
        if version != loaded.version and self._loaded.get(dict_id) is loaded:
            self._drop(dict_id)
        return self._loaded.get(dict_id) is loaded

    async def register(self, dict_id: str | None, atoms: Atoms) -> tuple[Description, bool]:
        """Its description, and whether it is new."""
        for pause in _REGISTRATION_PAUSES:
            await asyncio.sleep(pause)
            new, data = await asyncio.to_thread(self._catalog.serialize, dict_id, atoms)
            async with self._locks[new.record.id]:
                is_new = await self._run(self._catalog.create, new, data)
                del data  # Packing, or reading the stored one, takes its place in memory.
                if is_new:
                    await asyncio.to_thread(self._catalog.pack, atoms)
                    self._keep(new)
                    return Description.of(new.record, atoms), True
                with suppress(NotFound):  # It was deleted in between, or is still being written.
                    return Description.of(await self._same_as_stored(new.record), atoms), False
        raise report(
            StoreDown(
                f"the store says that the id {new.record.id!r} is taken, but has no dictionary "
                "under it; try again, or delete that id first"
            )
        )

    async def delete(self, dict_id: str, delete_stored: Callable[[str], bool]) -> None:
        check_id(dict_id)
        found = await self._run(delete_stored, dict_id)
        async with self._locks[dict_id]:
            self._drop(dict_id)
        if not found:
            raise not_found(dict_id)

    async def page(self, after: str, limit: int) -> Page:
        return await self._run(self._catalog.page, after, limit)

    async def _same_as_stored(self, new: Record) -> Record:
        try:
            record, _, version = await self._run(self._catalog.read, new.id)
        except Damaged as error:
            raise Conflict(str(error)) from None
        if (loaded := self._loaded.get(new.id)) and loaded.version != version:
            self._drop(new.id)
        if record.digest != new.digest:
            raise Conflict(
                f"a different dictionary has the id {new.id!r}; use another id, or delete it first"
            )
        return record

    async def _load(self, dict_id: str) -> LoadedDictionary:
        if loaded := self._loaded.get(dict_id):  # The lock's last holder loaded or registered it.
            return loaded
        size = await self._run(self._catalog.size, dict_id)
        async with self._large_load if size > _LARGE_BYTES else nullcontext():
            with self._room_for(size):
                started = time.monotonic()
                loaded = await self._run(self._catalog.load, dict_id)
        self._metrics.misses.inc()
        self._keep(loaded)
        loaded.checked_at = started
        return loaded

    @contextmanager
    def _room_for(self, size: int) -> Iterator[None]:
        """Evicts before a dictionary of so many bytes comes into memory, and not after."""
        self._incoming_bytes += size
        try:
            self._evict(keep=0)
            yield
        finally:
            self._incoming_bytes -= size

    def _keep(self, loaded: LoadedDictionary) -> None:
        loaded.checked_at = time.monotonic()
        self._loaded.pop(loaded.record.id, None)
        self._loaded[loaded.record.id] = loaded
        self._evict(keep=1)

    def _evict(self, keep: int) -> None:
        while self._measure() + self._incoming_bytes > self._budget and len(self._loaded) > keep:
            self.on_eviction(self._loaded.popitem(last=False)[1])
            self._metrics.evictions.inc()

    def _drop(self, dict_id: str) -> None:
        self._loaded.pop(dict_id, None)
        self._measure()

    def _measure(self) -> int:
        self.nbytes = sum(loaded.atoms.nbytes for loaded in self._loaded.values())
        self._metrics.bytes.set(self.nbytes)
        return self.nbytes

    async def _recheck(self, loaded: LoadedDictionary) -> None:
        if loaded not in self._checks:
            self._checks[loaded] = asyncio.create_task(self._compare(loaded))
        if time.monotonic() - loaded.checked_at > _STALE_SECONDS:
            _, pending = await asyncio.wait([self._checks[loaded]], timeout=_MAX_WAIT_SECONDS)
            if pending:
                loaded.checked_at = float("inf")  # No more waiting until the store answers.

    async def _compare(self, loaded: LoadedDictionary) -> None:
        started = time.monotonic()
        try:
            with suppress(StoreDown):  # What is loaded keeps serving.
                await self.revalidate(loaded)
        finally:
            loaded.checked_at = max(started, time.monotonic() - _RECHECK_SECONDS)
            del self._checks[loaded]
