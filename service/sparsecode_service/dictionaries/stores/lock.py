"""Locks that hold across replicas. Each is an object in the store, which only one can create."""

from __future__ import annotations

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sparsecode_service.dictionaries.stores.base import Store
from sparsecode_service.errors import StoreDown

# A lock that stays unchanged for so long was left by a replica that died.
_ABANDONED_SECONDS = 20


class Locked(Exception):
    """Another request has the lock. Waiting is for the event loop, where it can be cancelled."""


class Locks:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._first_seen: dict[str, tuple[str | None, float]] = {}  # A version, and since when.

    @contextmanager
    def hold(self, dict_id: str) -> Iterator[None]:
        name = f"{dict_id.lower()}.lock"  # The store may ignore case.
        # A bucket derives the version from the content, so each lock has a content of its own.
        if self._store.create(name, secrets.token_hex(8).encode()) is None:
            self._remove_if_abandoned(name)
            raise Locked
        self._first_seen.pop(name, None)
        try:
            yield
        finally:
            with suppress(StoreDown):  # The work is done, and the next holder can remove the lock.
                self._store.delete(name)

    def _remove_if_abandoned(self, name: str) -> None:
        version, now = self._store.version(name), time.monotonic()
        seen, since = self._first_seen.setdefault(name, (version, now))
        if version != seen:
            self._first_seen[name] = version, now
        elif version is not None and now - since > _ABANDONED_SECONDS:
            self._store.delete(name)
