"""What solvers prepare for a dictionary, above all its Gram matrix, within one device's budget."""

from __future__ import annotations

import threading
import weakref
from collections import OrderedDict, deque
from dataclasses import dataclass, field
from typing import Any, Self

from sparsecode.engine import Solver
from sparsecode_service.dictionaries.catalog import LoadedDictionary
from sparsecode_service.telemetry.metrics import CacheMetrics

Key = tuple[int, str, str]


@dataclass(eq=False)
class Lease:
    """An entry, which is not evicted until every `with` block on it has ended."""

    cache: PreparedCache
    key: Key
    size: int
    users: int = 0
    ready: bool = False
    prepared: Any = None
    building: threading.Lock = field(default_factory=threading.Lock)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.cache.release(self)

    def get(self, dictionary: LoadedDictionary, solver: Solver, threads: int) -> Any:
        if not self.ready:
            with self.building:
                if not self.ready:
                    self.cache.metrics.misses.inc()
                    self.prepared = solver.prepare(dictionary.atoms, threads)
                    self.ready = True
                    return self.prepared
        self.cache.metrics.hits.inc()
        return self.prepared


class PreparedCache:
    """Evicts the least recently used. Any thread may call it."""

    def __init__(self, name: str, budget: int) -> None:
        self.name, self.budget = name, budget
        self.used = 0
        self.metrics = CacheMetrics(name)
        self._entries: OrderedDict[Key, Lease] = OrderedDict()
        self._lock = threading.Lock()
        self._watched: set[int] = set()
        self._collected: deque[int] = deque()

    def replacement(self) -> PreparedCache:
        """An empty cache in this one's place. Leases on this one end as usual."""
        with self._lock:
            for entry in list(self._entries.values()):
                self._remove(entry)
        return PreparedCache(self.name, self.budget)

    def holds(self, dictionary: LoadedDictionary, solver: Solver) -> bool:
        entry = self._entries.get(_key(dictionary, solver))
        return entry is not None and entry.ready

    def lease(
        self, dictionary: LoadedDictionary, solver: Solver, *, create: bool = True
    ) -> Lease | None:
        """None if what is in use leaves no room, or without `create` if it is not ready."""
        key = _key(dictionary, solver)
        with self._lock:
            self._remove_collected()
            entry = self._entries.get(key)
            if not create and not (entry and entry.ready):
                return None
            if entry is None:
                size = solver.prepared_bytes(dictionary.atoms)
                if not self._evict_to(self.budget - size):
                    return None
                entry = self._entries[key] = Lease(self, key, size)
                self._account(size)
                if dictionary.token not in self._watched:
                    self._watched.add(dictionary.token)
                    weakref.finalize(dictionary, self._forget, dictionary.token)
            self._entries.move_to_end(key)
            entry.users += 1
            return entry

    def release(self, entry: Lease) -> None:
        with self._lock:
            entry.users -= 1
            if not entry.ready and not entry.users:
                self._remove(entry)
            self._remove_collected()

    def evict_idle(self) -> None:
        with self._lock:
            self._evict_to(sum(entry.size for entry in self._entries.values() if entry.users))

    def _evict_to(self, size: int) -> bool:
        if self.used <= size:
            return True
        idle = [entry for entry in self._entries.values() if not entry.users]
        if self.used - sum(entry.size for entry in idle) > size:
            return False
        for entry in idle:
            if self.used > size:
                self._remove(entry)
                self.metrics.evictions.inc()
        return True

    def _forget(self, token: int) -> None:
        # The garbage collector may call this on a thread that has the lock already.
        self._collected.append(token)
        if self._lock.acquire(blocking=False):
            try:
                self._remove_collected()
            finally:
                self._lock.release()

    def _remove_collected(self) -> None:
        while self._collected:
            token = self._collected.popleft()
            self._watched.discard(token)
            for entry in [entry for key, entry in self._entries.items() if key[0] == token]:
                self._remove(entry)

    def _remove(self, entry: Lease) -> None:
        if self._entries.get(entry.key) is entry:
            del self._entries[entry.key]
            self._account(-entry.size)

    def _account(self, change: int) -> None:
        self.used += change
        self.metrics.bytes.set(self.used)


def _key(dictionary: LoadedDictionary, solver: Solver) -> Key:
    return dictionary.token, solver.device, solver.prepared_kind
