"""What every request passes through: for its key, its memory, its errors and its record."""

from __future__ import annotations

import asyncio

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sparsecode_service.core.errors import Gone
from sparsecode_service.core.service import Service
from sparsecode_service.rest import page
from sparsecode_service.rest.call import Call, Patrol
from sparsecode_service.rest.coding import encode
from sparsecode_service.rest.reply import problem

# These need no key.
OPEN_PATHS = frozenset(("/healthz", "/readyz", "/metrics", "/docs", "/openapi.json", *page.PATHS))


class Gateway:
    def __init__(self, service: Service, routes: ASGIApp) -> None:
        self._service = service
        self._routes = routes
        self._patrol = Patrol()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        call = scope["call"] = Call(self._service, scope, receive)
        sender = _Sender(call, send)
        service, method, path = self._service, scope["method"], scope["path"]
        # FastAPI's routing takes as long as solving a signal, so the busy route is called directly.
        direct = method == "POST" and path.startswith("/encode/") and "/" not in path[8:]
        manages = path.startswith("/dictionaries")
        error = None
        self._patrol.add(call)
        with call.holding(service.dictionary_budget if manages else service.signal_budget):
            try:
                if path not in OPEN_PATHS:
                    service.access.check_origin(call.headers)
                    service.access.authorize(call.headers, admin=manages and method != "GET")
                if direct:
                    await (await encode(path[8:], call))(scope, receive, sender)
                else:
                    await self._routes(scope, receive, sender)
            except Exception as raised:
                error = call.explain(raised)
                if not sender.status:
                    await problem(error, call.id)(scope, receive, sender)
                sender.status = error.status
            finally:
                self._patrol.calls.remove(call)
        operation = "encode" if direct else getattr(scope.get("route"), "name", "other")
        call.end("http", operation, sender.status, error, method=method, path=path[:256])


class _Sender:
    """Notes the status, adds our headers, and gives up on a client that stops reading."""

    __slots__ = ("_call", "_send", "_streaming", "status")

    def __init__(self, call: Call, send: Send) -> None:
        self._call, self._send = call, send
        self._streaming = False
        self.status = 0

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] = [
                *message["headers"],
                (b"x-request-id", self._call.id.encode()),
                (b"x-content-type-options", b"nosniff"),
            ]
        if not self._streaming:
            self._streaming = message.get("more_body", False)
            return await self._send(message)
        try:
            async with asyncio.timeout(self._call.service.settings.stall_timeout):
                await self._send(message)
        except TimeoutError:
            raise Gone("the client stopped reading its answer") from None
        # A fast reader never makes `send` wait, and other requests need their turns.
        return await asyncio.sleep(0)
