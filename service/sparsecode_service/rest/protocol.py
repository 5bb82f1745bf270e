"""uvicorn's HTTP protocol, with one write for a small answer, and an end to dead connections."""

from __future__ import annotations

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

# Longer than a proxy keeps an idle connection, or the two race to close and to reuse it.
KEEP_ALIVE_SECONDS = 120


class Protocol(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.transport = cast(asyncio.Transport, _WriteBuffer(transport))
        self._last_seen: object = None
        self._watchdog = self.loop.call_later(KEEP_ALIVE_SECONDS, self._close_if_idle)

    def connection_lost(self, exc: Exception | None) -> None:
        self._watchdog.cancel()
        super().connection_lost(exc)

    def on_message_complete(self) -> None:
        super().on_message_complete()
        if not self.cycle.response_complete and self.cycle.scope is self.scope:
            # A request's context looks for this before it has read anything.
            cast(dict[str, Any], self.scope)["whole_body"] = self.cycle.body

    def on_response_complete(self) -> None:
        cast(_WriteBuffer, self.transport).flush()
        if self.cycle.response_complete:
            # What had arrived of a refused body would stay for as long as the connection does.
            self.cycle.body = bytearray()
            cast(dict[str, Any], self.cycle.scope).pop("whole_body", None)
        super().on_response_complete()

    def _close_if_idle(self) -> None:
        """uvicorn waits for ever for a request's head, and for a last answer to be read."""
        cycle = self.cycle
        idle = cycle is None or cycle.response_complete or self.transport.is_closing()
        if idle and cycle is self._last_seen:
            self.transport.abort()
        self._last_seen = cycle if idle else None
        self._watchdog = self.loop.call_later(KEEP_ALIVE_SECONDS, self._close_if_idle)


class _WriteBuffer:
    """Holds the head of an answer until its body is written.

    Both then leave in one packet, which wakes the client once.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._held = b""
        self.is_closing = transport.is_closing

    def write(self, data: bytes) -> None:
        if self._held or not data.startswith((b"HTTP/1.1 2", b"HTTP/1.1 4")):
            self.flush(data)
        else:
            self._held = data

    def close(self) -> None:
        self.flush()
        self._transport.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def flush(self, data: bytes = b"") -> None:
        data, self._held = self._held + data, b""
        if data and not self.is_closing():
            self._transport.write(data)
