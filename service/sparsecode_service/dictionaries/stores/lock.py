"""A lock that holds across replicas: an object in the store, which only one can create."""

from __future__ import annotations

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sparsecode_service.dictionaries.stores.base import Store
from sparsecode_service.errors import StoreDown

# A lock that stays unchanged for so long was left by a replica that died.
_ABANDONED_SECONDS = 20
_POLL_SECONDS = 0.05


@contextmanager
def locked(store: Store, dict_id: str) -> Iterator[None]:
    name = f"{dict_id.lower()}.lock"  # The store may ignore case.
    seen, since = None, time.monotonic()
    # A bucket derives the version from the content, so each lock has a content of its own.
    while store.create(name, secrets.token_hex(8).encode()) is None:
        if (version := store.version(name)) != seen:
            seen, since = version, time.monotonic()
        elif time.monotonic() - since > _ABANDONED_SECONDS:
            store.delete(name)
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        with suppress(StoreDown):  # The work is done, and the next holder can remove the lock.
            store.delete(name)
