"""Runs calls to the store off the event loop, and finds out what the store can do."""

from __future__ import annotations

import asyncio
import contextvars
import logging
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from sparsecode_service.dictionaries.stores.base import Store
from sparsecode_service.dictionaries.stores.lock import Locked
from sparsecode_service.errors import Damaged, ServiceError, StoreDown, StoreFull, StoreUnsafe
from sparsecode_service.telemetry import logs, metrics

T = TypeVar("T")

_FAULTS = (StoreDown, StoreFull, StoreUnsafe, Damaged)
_RETRY_SECONDS = 2
_LOCK_RETRY_SECONDS = 0.1


class StoreAccess:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.is_readable = False
        self.is_writable = False  # Whether it has passed the test of writes.
        # Threads of its own, so that a store that hangs cannot take those that parse signals.
        self._threads = ThreadPoolExecutor(8, "store")

    async def run(self, work: Callable[..., T], *arguments: Any) -> T:
        """Calls a function that blocks on the store, and repeats it while a lock is taken."""
        while True:
            try:
                return await self._on_thread(work, *arguments)
            except Locked:
                await asyncio.sleep(_LOCK_RETRY_SECONDS)
            except _FAULTS as error:
                report(error)
                raise

    async def probe(self) -> None:
        """Waits until the store can be read, and says so if it cannot be written to."""
        while not self.is_readable:
            try:
                await self.run(self.store.names)
                self.is_readable = True
            except StoreDown:
                await asyncio.sleep(_RETRY_SECONDS)
        try:
            await self._on_thread(self._test_writes)
        except _FAULTS as error:
            message = f"dictionaries can be served, but not registered: {error}"
            logs.event(logging.WARNING, message, code=error.code, cause=error.__cause__)

    async def check_writable(self) -> None:
        """Raises unless the store has passed the test of writes, or passes it now."""
        if not self.is_writable:
            await self.run(self._test_writes)

    def _test_writes(self) -> None:
        name = f".probe-{secrets.token_hex(8)}"
        self.store.create(name, b"first")
        try:
            if self.store.create(name, b"second") is not None:
                raise StoreUnsafe(
                    "the store ignores conditional writes, so one dictionary could replace "
                    "another; use a store that honours If-None-Match"
                )
        finally:
            with suppress(StoreDown):
                self.store.delete(name)
        self.is_writable = True

    async def _on_thread(self, work: Callable[..., T], *arguments: Any) -> T:
        context = contextvars.copy_context()  # It has the request's id, for the log.
        return await asyncio.get_running_loop().run_in_executor(
            self._threads, lambda: context.run(work, *arguments)
        )


def report(error: ServiceError) -> ServiceError:
    metrics.STORE_ERRORS.labels(error.code).inc()
    logs.event(logging.ERROR, str(error), code=error.code, cause=error.__cause__)
    return error
