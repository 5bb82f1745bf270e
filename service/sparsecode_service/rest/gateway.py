"""What every request passes through: for its id, memory, errors, metrics and log line."""

from __future__ import annotations

import asyncio
import time
import traceback

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sparsecode_service import logs
from sparsecode_service.core import metrics
from sparsecode_service.core.budget import Hold
from sparsecode_service.core.errors import Gone, translate
from sparsecode_service.core.service import Service
from sparsecode_service.rest.call import Call, Patrol
from sparsecode_service.rest.coding import encode
from sparsecode_service.rest.reply import problem

_QUIET = ("healthz", "readyz", "metrics")


class Gateway:
    def __init__(self, service: Service, routes: ASGIApp) -> None:
        self._service = service
        self._routes = routes
        self._patrol = Patrol()
        self.log = logs.RequestLog()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        call = scope["call"] = Call(self._service, scope, receive)
        logs.request_id.set(call.id)
        sender = _Sender(call, send)
        method, path = scope["method"], scope["path"]
        # FastAPI's routing takes as long as solving a signal, so the busy route is called directly.
        direct = method == "POST" and path.startswith("/encode/") and "/" not in path[8:]
        uploads = path.startswith("/dictionaries")
        budget = self._service.dictionary_budget if uploads else self._service.signal_budget
        failure = {}
        self._patrol.add(call)
        with Hold(budget) as call.hold:
            try:
                if direct:
                    await (await encode(path[8:], call))(scope, receive, sender)
                else:
                    await self._routes(scope, receive, sender)
            except Exception as raised:
                error = translate(raised)
                # Its frames hold the request's arrays, in a cycle that only the collector ends.
                traceback.clear_frames(raised.__traceback__)
                raised.__traceback__ = None
                failure = {"code": error.code}
                if not sender.status:
                    await problem(error, call.id)(scope, receive, sender)
                sender.status = error.status
            finally:
                self._patrol.calls.remove(call)

        seconds = time.monotonic() - call.started
        operation = "encode" if direct else getattr(scope.get("route"), "name", "other")
        metrics.count_request("http", operation, sender.status, seconds)
        if operation not in _QUIET:
            self.log.add(
                request_id=call.id,
                method=method,
                path=path[:256],
                status=sender.status,
                seconds=round(seconds, 6),
                **failure,
            )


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
