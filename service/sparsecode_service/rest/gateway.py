"""What every request passes through: for its key, its memory, its errors and its record."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from typing import NamedTuple
from urllib.parse import quote

from fastapi import APIRouter
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sparsecode_service.errors import ClientGone, ServiceError
from sparsecode_service.rest import page
from sparsecode_service.rest.coalescing import Coalescer
from sparsecode_service.rest.coding import encode
from sparsecode_service.rest.context import HttpContext, Watchdog
from sparsecode_service.rest.reply import Reply, error_reply
from sparsecode_service.service import Service
from sparsecode_service.wire.errors import write_problem
from sparsecode_service.wire.media_types import PROBLEM

# These need no key.
OPEN_PATHS = frozenset(("/healthz", "/readyz", "/metrics", "/openapi.json", *page.PATHS))


class Api(NamedTuple):
    """Another protocol's routes. Every error under its prefix is in its own format."""

    prefix: str
    router: APIRouter
    open_paths: frozenset[str]
    write_error: Callable[[ServiceError, str], bytes]
    error_type: str


def open_paths(apis: Sequence[Api]) -> frozenset[str]:
    return OPEN_PATHS.union(*(api.open_paths for api in apis))


def refusal(error: ServiceError, scope: Scope, apis: Sequence[Api]) -> Reply:
    request_id = scope["context"].id
    for api in apis:
        if f"{scope['path']}/".startswith(f"{api.prefix}/"):
            return error_reply(error, api.write_error(error, request_id), api.error_type)
    return error_reply(error, write_problem(error, request_id), PROBLEM)


class Gateway:
    def __init__(self, service: Service, routes: ASGIApp, apis: Sequence[Api]) -> None:
        self._service = service
        self._routes, self._apis = routes, apis
        self._open_paths = open_paths(apis)
        self._watchdog = Watchdog()
        # With tracing on, requests are not coalesced, so that each has spans of its own.
        self._coalescer = None if service.settings.otlp_endpoint else Coalescer()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        context = scope["context"] = HttpContext(self._service, scope, receive)
        sender = _Sender(context, send)
        service, method, path = self._service, scope["method"], scope["path"]
        # FastAPI's routing takes as long as solving a signal, so the busy route is called directly.
        direct = method == "POST" and path.startswith("/encode/") and "/" not in path[8:]
        error = None
        self._watchdog.add(context)
        try:
            if path not in self._open_paths:
                service.access.check_origin(context.headers)
                service.authenticate(context)  # Without a key, nobody learns which routes exist.
            if direct:
                reply = None
                if self._coalescer and context.whole_body:
                    reply = await self._coalescer.encode(path[8:], context, context.whole_body)
                await (reply or await encode(path[8:], context))(scope, receive, sender)
            else:
                await self._routes(scope, receive, sender)
        except Exception as raised:
            error = context.explain(raised)
            if not sender.status:
                await refusal(error, scope, self._apis)(scope, receive, sender)
            sender.status = error.status
        finally:
            self._watchdog.contexts.remove(context)
            context.whole_body = None  # An idle connection keeps its last request's context.
            operation = "encode" if direct else getattr(scope.get("route"), "name", "other")
            status = sender.status or ClientGone.status
            service.finish(
                context, "http", operation, status, error, method=method, path=path[:256]
            )


class _Sender:
    """Notes the status, adds our headers, and gives up on a client that stops reading."""

    __slots__ = ("_context", "_send", "_streaming", "status")

    def __init__(self, context: HttpContext, send: Send) -> None:
        self._context, self._send = context, send
        self._streaming = False
        self.status = 0

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] = [
                *message["headers"],
                (b"x-request-id", self._context.id.encode()),
                (b"x-content-type-options", b"nosniff"),
            ]
            if (notes := self._context.notes) and self.status < 300:
                # They quote the user's file, so all but printable ASCII is percent-encoded.
                text = quote("; ".join(notes), safe=" ,;:'()[]", errors="replace")
                message["headers"].append((b"sparsecode-skipped", text.encode()))
        if not self._streaming:
            self._streaming = message.get("more_body", False)
            return await self._send(message)
        try:
            async with asyncio.timeout(self._context.service.settings.stall_timeout):
                await self._send(message)
        except TimeoutError:
            raise ClientGone("the client stopped reading its answer") from None
        # A fast reader never makes `send` wait, and other requests need their turns.
        return await asyncio.sleep(0)
