"""Keeps long work off the event loop, and short work on it."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

# Bytes that are quicker to parse, check or format on the event loop than to hand to a thread.
_SMALL_BYTES = 64 << 10


async def off_loop_if_large(size: int, work: Callable[..., T], *arguments: Any) -> T:
    """Runs `work` on a thread, unless the `size` bytes that it handles are few."""
    return work(*arguments) if size <= _SMALL_BYTES else await asyncio.to_thread(work, *arguments)


def ignore_unread_error(task: asyncio.Future[Any]) -> None:
    """For a task that outlives its callers. asyncio would log its error as never retrieved."""
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
