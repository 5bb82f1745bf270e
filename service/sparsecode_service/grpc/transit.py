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
from sparsecode_service.offload import ignore_unread_error
from sparsecode_service.service import Service
from sparsecode_service.settings import share_of_memory

Begin = Callable[[], Awaitable[object]]

_CHECK_SECONDS = 0.02  # A read that has taken less than this is not refused.
_LARGE_BYTES = 4 << 20
_TURNS_SECONDS = 5  # For so long after a large message, calls take turns.
_LONGEST_TURN_SECONDS = 1  # After this, the next call begins, and the slow one goes on too.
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
        self._max_unaccounted = share_of_memory(1 / 8)
        held = settings.gram_cache_bytes + settings.dictionary_cache_bytes + settings.queue_bytes
        self._max_size = max(share_of_memory(3 / 4), held + self._max_unaccounted)
        largest = max(settings.max_signal_bytes, _LARGE_BYTES)
        self._turns = asyncio.Semaphore(max(share_of_memory(1 / 5) // (2 * largest), 1))
        self._takes_turns_until = 0.0
        self._reads: set[_Read] = set()
        self._can_measure, self._is_check_scheduled = _STATM.exists(), False

    def measure_program(self) -> None:
        """Notes what the program takes with no messages. Call it when the server turns ready."""
        if self._can_measure:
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
        message = asyncio.ensure_future(begin())
        try:
            async with read.timeout:
                self._reads.add(read)
                self._schedule_check()
                # gRPC never frees a message whose read was cancelled, so the read is left to end
                # with its call.
                data = await asyncio.shield(message)
        except TimeoutError:
            if read.is_refused:
                raise QueueFull(
                    "the server has no memory for more messages at once; try again shortly"
                ) from None
            raise Stalled("the next message did not arrive in time") from None
        finally:
            self._reads.discard(read)
            if not message.done():
                ignore_unread_error(message)
        if not isinstance(data, bytes):
            return None
        if len(data) > _LARGE_BYTES:
            self._takes_turns_until = time.monotonic() + _TURNS_SECONDS
        return data

    def _schedule_check(self) -> None:
        if self._can_measure and len(self._reads) > 1 and not self._is_check_scheduled:
            self._is_check_scheduled = True
            asyncio.get_running_loop().call_later(_CHECK_SECONDS, self._check)

    def _check(self) -> None:
        self._is_check_scheduled = False
        self._schedule_check()
        size, accounted = _own_bytes(), self._service.accounted_bytes()
        is_near_limit = size > self._max_size
        if not is_near_limit and size - accounted - self._program_bytes <= self._max_unaccounted:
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
    """glibc keeps freed memory until it is asked. Other C libraries have no `malloc_trim`."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _own_bytes() -> int:
    """The resident memory that no file backs."""
    _, resident, shared, *_ = map(int, _STATM.read_bytes().split())
    return (resident - shared) * os.sysconf("SC_PAGE_SIZE")
