"""The two ways in which a client waits: by blocking its thread, or on an event loop.

Operations and transports are written once, as coroutines. For `Client`, all that they await blocks
and never suspends, so `finish` runs them with no event loop, and also inside a running one.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeAlias, TypeVar

from sparsecode_service.offload import off_loop_if_large

T = TypeVar("T")


class Blocking:
    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def compute(self, size: int, work: Callable[..., T], *arguments: Any) -> T:
        return work(*arguments)

    def check_caller(self) -> None:
        """Any thread may call."""


class OnLoop:
    def __init__(self) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def compute(self, size: int, work: Callable[..., T], *arguments: Any) -> T:
        """On a thread, unless the `size` bytes that it handles are few."""
        return await off_loop_if_large(size, work, *arguments)

    def check_caller(self) -> None:
        """Connections belong to the loop that opened them."""
        self._loop = self._loop or asyncio.get_running_loop()
        if self._loop is not asyncio.get_running_loop():
            raise RuntimeError("this AsyncClient was used on another event loop; make one for each")


Waiting: TypeAlias = Blocking | OnLoop


def finish(operation: Coroutine[Any, Any, T]) -> T:
    """The result of a coroutine that never suspends."""
    try:
        operation.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    operation.close()
    raise RuntimeError("a blocking call tried to wait on an event loop")
