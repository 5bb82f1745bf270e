"""One HTTP request: its headers, its body, and its timeouts."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Sequence
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request
from starlette.types import Receive, Scope

from sparsecode_service.context import RequestContext
from sparsecode_service.errors import ClientGone, DeadlineExceeded, Stalled, TooLarge
from sparsecode_service.service import Service
from sparsecode_service.wire.media_types import JSON

T = TypeVar("T")

_CHECK_SECONDS = 0.05


class HttpContext(RequestContext):
    answer_type = JSON
    notes: Sequence[str] = ()  # What was skipped in the uploaded file.

    def __init__(self, service: Service, scope: Scope, receive: Receive) -> None:
        super().__init__(dict(scope["headers"]))
        self.service = service
        self.query: bytes = scope["query_string"]
        # Set if all of the body had arrived before the request was started; see protocol.py.
        self.whole_body: bytearray | None = scope.pop("whole_body", None)
        self._last_received = self.started
        self._receive = receive
        self._reading: asyncio.Task[Any] | None = None
        self._loading: asyncio.Task[Any] | None = None
        self._awaited: asyncio.Future[Any] | None = None
        self._watcher: asyncio.Task[None] | None = None

    async def body(self, limit: int) -> bytes | bytearray:
        """Bytes are charged as they arrive, so a client holds no more than it has sent."""
        declared = int(self.headers.get(b"content-length", 0))
        if declared > limit:
            raise _too_large(limit)
        # With its arrays and its answer it will take more, and a refusal is cheapest now.
        self.memory.check(3 * declared)
        if self.whole_body is not None:
            if len(self.whole_body) > limit:
                raise _too_large(limit)
            self.memory.add(len(self.whole_body))
            return self.whole_body
        body = bytearray()
        task = self._reading = asyncio.current_task()
        try:
            while True:
                self._last_received = time.monotonic()
                message = await self._receive()
                if message["type"] != "http.request":
                    raise ClientGone("the client left while sending")
                chunk: bytes = message["body"]
                if len(body) + len(chunk) > limit:
                    raise _too_large(limit)
                self.memory.add(len(chunk))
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

    async def wait_for_load(self, load: Awaitable[T]) -> T:
        task = self._loading = asyncio.current_task()
        try:
            return await load
        except asyncio.CancelledError:
            if self._loading or not task or task.uncancel():
                raise
            limit = self.service.settings.request_timeout
            raise DeadlineExceeded(
                f"no answer within {limit:g} seconds; the store is slow, so try again later"
            ) from None
        finally:
            self._loading = None

    def check(self, now: float) -> None:
        settings = self.service.settings
        late = now > self.started + settings.request_timeout
        if self._reading and (late or now > self._last_received + settings.stall_timeout):
            self._reading.cancel()
            self._reading = None
        elif late and self._loading:
            self._loading.cancel()
            self._loading = None
        elif late:
            limit = settings.request_timeout
            self._end(DeadlineExceeded(f"no answer within {limit:g} seconds; send fewer signals"))
        elif self._awaited and not self._watcher and now > self.started + _CHECK_SECONDS:
            self._watcher = asyncio.create_task(self._watch())

    async def _watch(self) -> None:
        while (await self._receive())["type"] == "http.request":
            pass  # A body that was taken whole.
        self._end(ClientGone("the client left before its answer was ready"))

    def _end(self, error: Exception) -> None:
        if self._awaited and not self._awaited.done():
            self._awaited.set_exception(error)


class Watchdog:
    """Checks all open requests now and then. A timer for each would cost as much as its solve."""

    def __init__(self) -> None:
        self.contexts: set[HttpContext] = set()
        self._due = False

    def add(self, context: HttpContext) -> None:
        self.contexts.add(context)
        if not self._due:
            self._schedule()

    def _schedule(self) -> None:
        self._due = bool(self.contexts)
        if self._due:
            asyncio.get_running_loop().call_later(_CHECK_SECONDS, self._check_all)

    def _check_all(self) -> None:
        self._schedule()
        now = time.monotonic()
        for context in self.contexts:
            context.check(now)


def _too_large(limit: int) -> TooLarge:
    return TooLarge(f"the body is over the limit of {limit:,} bytes; send less at once")


async def _current(request: Request) -> HttpContext:
    context: HttpContext = request.scope["context"]
    return context


Context = Annotated[HttpContext, Depends(_current)]
