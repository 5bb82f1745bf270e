"""Bounds the memory of messages that are still arriving.

gRPC tells nothing of a message until it is whole, not even its size, so no budget can be charged
for it. It shows in the process's size, as memory that no cache or budget accounts for. While that
is too much, the oldest message goes on and the others are refused.

Copying a large message stalls the event loop, and all that are arriving would be whole by the next
check. So after a large one, calls take turns to begin reading.
"""

from __future__ import annotations

import asyncio
import ctypes
import os
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sparsecode_service.errors import QueueFull, Stalled
from sparsecode_service.service import Service
from sparsecode_service.settings import share_of_memory

Begin = Callable[[], Awaitable[object]]

_CHECK_SECONDS = 0.02  # A small message takes less, and so is never refused.
_LARGE_BYTES = 4 << 20
_TURNS_SECONDS = 5  # For so long after a large message, calls take turns.
_LONGEST_TURN_SECONDS = 1  # A slower upload goes on beside the next.
_STATM = Path("/proc/self/statm")


@dataclass(eq=False, slots=True)
class _Read:
    timeout: asyncio.Timeout
    may_idle: bool  # It may be waiting for a message that has not begun.
    started: float
    is_refused: bool = False


class Transit:
    def __init__(self, service: Service) -> None:
        self._service, settings = service, service.settings
        self._program_bytes = 0
        self._allowance = share_of_memory(1 / 8)
        held = settings.gram_cache_bytes + settings.dictionary_cache_bytes + settings.queue_bytes
        self._most = max(share_of_memory(3 / 4), held + self._allowance)
        largest = max(settings.max_signal_bytes, _LARGE_BYTES)
        self._turns = asyncio.Semaphore(max(share_of_memory(1 / 5) // (2 * largest), 1))
        self._takes_turns_until = 0.0
        self._reads: set[_Read] = set()
        self._is_watching = not _STATM.exists()  # Without it, there is nothing to watch.

    def measure_program(self) -> None:
        """Call it once the server has started, and before any message arrives."""
        if _STATM.exists():
            self._program_bytes = max(_own_bytes() - self._service.accounted_bytes(), 64 << 20)

    async def receive(self, begin: Begin, timeout: float | None, may_idle: bool) -> bytes | None:
        """The next message, or None after the last."""
        if may_idle or time.monotonic() > self._takes_turns_until:
            return await self._receive(begin, timeout, may_idle)
        async with self._turns:
            reading = asyncio.ensure_future(self._receive(begin, timeout, may_idle))
            try:
                await asyncio.wait([reading], timeout=_LONGEST_TURN_SECONDS)
            except asyncio.CancelledError:
                reading.cancel()
                raise
        return await reading

    async def _receive(self, begin: Begin, timeout: float | None, may_idle: bool) -> bytes | None:
        read = _Read(asyncio.timeout(timeout), may_idle, time.monotonic())
        try:
            async with read.timeout:
                self._reads.add(read)
                self._watch()
                # gRPC never frees a message whose read was cancelled. The call's end ends the read.
                data = await asyncio.shield(begin())
        except TimeoutError:
            if read.is_refused:
                raise QueueFull(
                    "the server has no memory for more messages at once; try again shortly"
                ) from None
            raise Stalled("the next message did not arrive in time") from None
        finally:
            self._reads.discard(read)
        if not isinstance(data, bytes):
            return None
        if len(data) > _LARGE_BYTES:
            self._takes_turns_until = time.monotonic() + _TURNS_SECONDS
        return data

    def _watch(self) -> None:
        if len(self._reads) > 1 and not self._is_watching:
            self._is_watching = True
            asyncio.get_running_loop().call_later(_CHECK_SECONDS, self._check)

    def _check(self) -> None:
        self._is_watching = False
        self._watch()
        size, accounted = _own_bytes(), self._service.accounted_bytes()
        is_near_limit = size > self._most
        if not is_near_limit and size - accounted - self._program_bytes <= self._allowance:
            return
        for read in sorted(self._reads, key=lambda read: (read.may_idle, read.started))[1:]:
            is_slow = time.monotonic() - read.started > _CHECK_SECONDS
            if is_slow and (is_near_limit or not read.may_idle) and not read.timeout.expired():
                read.is_refused = True
                read.timeout.reschedule(0)
        if any(read.is_refused for read in self._reads):
            self._takes_turns_until = time.monotonic() + _TURNS_SECONDS
            asyncio.get_running_loop().run_in_executor(None, _return_free_memory)


def _return_free_memory() -> None:
    """glibc keeps what earlier messages took. Other C libraries do not have this function."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _own_bytes() -> int:
    """The resident memory that no file backs."""
    _, resident, shared, *_ = map(int, _STATM.read_bytes().split())
    return (resident - shared) * os.sysconf("SC_PAGE_SIZE")
