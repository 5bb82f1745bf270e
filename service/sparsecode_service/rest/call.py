"""One HTTP request: its headers, its body, and its client's patience."""

from __future__ import annotations

import asyncio
import re
import secrets
from typing import Annotated, TypeVar

from fastapi import Depends, Request
from starlette.types import Receive, Scope

from sparsecode_service.core.budget import Hold
from sparsecode_service.core.errors import DeadlineExceeded, Gone, Stalled, TooLarge
from sparsecode_service.core.service import Service

T = TypeVar("T")

_REQUEST_ID = re.compile(r"[A-Za-z0-9._:-]{1,128}")
# Most requests end sooner than this, and never pay for a task that watches their client.
_WATCH_AFTER = 0.02


class Call:
    __slots__ = ("_receive", "_watcher", "deadline", "headers", "hold", "id", "query", "service")

    hold: Hold  # Its share of a memory budget, which lasts until the answer has been sent.

    def __init__(self, service: Service, scope: Scope, receive: Receive) -> None:
        self.service = service
        self.headers: dict[bytes, bytes] = dict(scope["headers"])
        self.query: bytes = scope["query_string"]
        given = self.header(b"x-request-id")
        self.id = given if given and _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        self.deadline = asyncio.get_running_loop().time() + service.settings.request_timeout
        self._receive = receive
        self._watcher: asyncio.Task[None] | None = None

    def header(self, name: bytes) -> str:
        return self.headers.get(name, b"").decode("latin-1")

    async def body(self, limit: int) -> bytes | bytearray:
        """Bytes are charged as they arrive, so a client holds no more than it has sent."""
        declared = int(self.headers.get(b"content-length", 0))
        if declared > limit:
            raise _too_large(limit)
        self.hold.check(declared)
        body = bytearray()
        loop, patience = asyncio.get_running_loop(), self.service.settings.stall_timeout
        while True:
            try:
                async with asyncio.timeout_at(min(self.deadline, loop.time() + patience)):
                    message = await self._receive()
            except TimeoutError:
                raise Stalled(
                    f"the body did not arrive in time; {len(body):,} bytes came"
                ) from None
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

    async def wait(self, future: asyncio.Future[T]) -> T:
        """Its result. If the client leaves or time runs out, the future ends with that error."""
        timer = future.get_loop().call_later(_WATCH_AFTER, self._start_watching, future)
        try:
            return await future
        finally:
            timer.cancel()
            if self._watcher:
                self._watcher.cancel()

    def _start_watching(self, future: asyncio.Future[T]) -> None:
        if not future.done():
            self._watcher = asyncio.create_task(self._watch(future))

    async def _watch(self, future: asyncio.Future[T]) -> None:
        error: Exception = Gone("the client left before its answer was ready")
        try:
            async with asyncio.timeout_at(self.deadline):
                await self._receive()
        except TimeoutError:
            limit = self.service.settings.request_timeout
            error = DeadlineExceeded(f"no answer within {limit:g} seconds; send fewer signals")
        if not future.done():
            future.set_exception(error)


def _too_large(limit: int) -> TooLarge:
    return TooLarge(f"the body is over the limit of {limit:,} bytes; send less at once")


async def _current(request: Request) -> Call:
    call: Call = request.scope["call"]
    return call


CurrentCall = Annotated[Call, Depends(_current)]
