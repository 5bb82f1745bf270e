"""Bounds the memory of messages that are still arriving.

gRPC tells nothing of a message until it is whole, not even its size, so no budget can be charged
for it. The process's own size shows it. While that is near the limit, messages come one at a time.
"""

from __future__ import annotations

import asyncio
import ctypes
import os
from collections.abc import Awaitable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from sparsecode_service.errors import QueueFull, Stalled
from sparsecode_service.settings import Settings, share_of_memory

T = TypeVar("T")

# Checks come so often that messages arriving at this rate could not pass the limit in between.
_FASTEST_BYTES_A_SECOND = 4 << 30
_MIN_CHECK_SECONDS = 0.02
_STATM = Path("/proc/self/statm")


class Transit:
    def __init__(self, settings: Settings) -> None:
        # What is left above the limit is for the copies that are made of a whole message.
        held = settings.gram_cache_bytes + settings.dictionary_cache_bytes + settings.queue_bytes
        self._limit = max(share_of_memory(3 / 4), held + share_of_memory(1 / 8))
        # Oldest first, each with whether it may be waiting for a message that has not begun.
        self._reads: dict[asyncio.Timeout, bool] = {}
        self._refused: set[asyncio.Timeout] = set()
        self._is_watching = not _STATM.exists()  # Without it, there is nothing to watch.

    async def receive(self, message: Awaitable[T], timeout: float | None, may_idle: bool) -> T:
        limit = asyncio.timeout(timeout)
        try:
            async with limit:
                self._reads[limit] = may_idle
                self._watch()
                return await message
        except TimeoutError:
            if limit in self._refused:
                raise QueueFull(
                    "the server has no memory for more messages at once; try again shortly"
                ) from None
            raise Stalled("the next message did not arrive in time") from None
        finally:
            self._reads.pop(limit, None)
            self._refused.discard(limit)

    def _watch(self) -> None:
        if len(self._reads) > 1 and not self._is_watching:
            self._is_watching = True
            seconds = (self._limit - _own_bytes()) / _FASTEST_BYTES_A_SECOND
            asyncio.get_running_loop().call_later(max(seconds, _MIN_CHECK_SECONDS), self._check)

    def _check(self) -> None:
        self._is_watching = False
        if len(self._reads) > 1 and self._is_over_limit():
            for read in sorted(self._reads, key=self._reads.__getitem__)[1:]:
                del self._reads[read]
                if not read.expired():
                    self._refused.add(read)
                    read.reschedule(0)
        self._watch()

    def _is_over_limit(self) -> bool:
        if _own_bytes() <= self._limit:
            return False
        # glibc keeps what earlier messages took. Other C libraries do not have this function.
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
        return _own_bytes() > self._limit


def _own_bytes() -> int:
    """The resident memory that no file backs."""
    _, resident, shared, *_ = map(int, _STATM.read_bytes().split())
    return (resident - shared) * os.sysconf("SC_PAGE_SIZE")
