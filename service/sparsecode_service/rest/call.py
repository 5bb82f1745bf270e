"""One HTTP request: its headers, its body, and its client's patience."""

from __future__ import annotations

import asyncio
import time
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request
from starlette.types import Receive, Scope

from sparsecode_service.core.errors import DeadlineExceeded, Gone, Stalled, TooLarge
from sparsecode_service.core.service import Service
from sparsecode_service.core.visit import Visit

T = TypeVar("T")

_PATROL_SECONDS = 0.05


class Call(Visit):
    def __init__(self, service: Service, scope: Scope, receive: Receive) -> None:
        super().__init__(service, dict(scope["headers"]))
        self.query: bytes = scope["query_string"]
        self._heard = self.started
        self._receive = receive
        self._reading: asyncio.Task[Any] | None = None
        self._awaited: asyncio.Future[Any] | None = None
        self._watcher: asyncio.Task[None] | None = None

    async def body(self, limit: int) -> bytes | bytearray:
        """Bytes are charged as they arrive, so a client holds no more than it has sent."""
        declared = int(self.headers.get(b"content-length", 0))
        if declared > limit:
            raise _too_large(limit)
        # With its arrays and its answer it will take more, and a refusal is cheapest now.
        self.hold.check(3 * declared)
        body = bytearray()
        task = self._reading = asyncio.current_task()
        try:
            while True:
                self._heard = time.monotonic()
                message = await self._receive()
                if message["type"] != "http.request":
                    raise Gone("the client left while sending")
                chunk: bytes = message["body"]
                if len(body) + len(chunk) > limit:
                    raise _too_large(limit)
                self.hold.add(len(chunk))
                if not body and not message["more_body"]:
                    return chunk
                body += chunk
                if not message["more_body"]:
                    return body
        except asyncio.CancelledError:
            if self._reading or not task or task.uncancel():
                raise
            raise Stalled(f"the body did not arrive in time; {len(body):,} bytes came") from None
        finally:
            self._reading = None

    async def wait(self, future: asyncio.Future[T]) -> T:
        """Its result. If the client leaves or time runs out, the future ends with that error."""
        self._awaited = future
        try:
            return await future
        finally:
            self._awaited = None
            if self._watcher:
                self._watcher.cancel()

    def look_in(self, now: float) -> None:
        settings = self.service.settings
        late = now > self.started + settings.request_timeout
        if self._reading and (late or now > self._heard + settings.stall_timeout):
            self._reading.cancel()
            self._reading = None
        elif late:
            limit = settings.request_timeout
            self._end(DeadlineExceeded(f"no answer within {limit:g} seconds; send fewer signals"))
        elif self._awaited and not self._watcher and now > self.started + _PATROL_SECONDS:
            self._watcher = asyncio.create_task(self._watch())

    async def _watch(self) -> None:
        await self._receive()
        self._end(Gone("the client left before its answer was ready"))

    def _end(self, error: Exception) -> None:
        if self._awaited and not self._awaited.done():
            self._awaited.set_exception(error)


class Patrol:
    """Looks in on the calls that last. Timers for each call would cost as much as its solve."""

    def __init__(self) -> None:
        self.calls: set[Call] = set()
        self._due = False

    def add(self, call: Call) -> None:
        self.calls.add(call)
        if not self._due:
            self._schedule()

    def _schedule(self) -> None:
        self._due = bool(self.calls)
        if self._due:
            asyncio.get_running_loop().call_later(_PATROL_SECONDS, self._go_round)

    def _go_round(self) -> None:
        self._schedule()
        now = time.monotonic()
        for call in self.calls:
            call.look_in(now)


def _too_large(limit: int) -> TooLarge:
    return TooLarge(f"the body is over the limit of {limit:,} bytes; send less at once")


async def _current(request: Request) -> Call:
    call: Call = request.scope["call"]
    return call


CurrentCall = Annotated[Call, Depends(_current)]
