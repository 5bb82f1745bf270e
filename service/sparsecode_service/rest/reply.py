"""An answer whose body is a list of pieces, so that a large one is never copied whole."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import orjson
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from sparsecode_service.errors import ServiceError
from sparsecode_service.wire.arrays import Bytes
from sparsecode_service.wire.media_types import JSON

_WRITE_BYTES = 1 << 20


class Reply(Response):
    def __init__(self, pieces: Iterable[Bytes], media_type: str, status: int = 200) -> None:
        self.pieces = list(pieces)
        self.size = sum(map(len, self.pieces))
        self.status_code = status
        self.background = None
        self.raw_headers = [
            (b"content-type", media_type.encode()),
            (b"content-length", b"%d" % self.size),
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = {"status": self.status_code, "headers": self.raw_headers}
        await send({"type": "http.response.start", **start})
        left = self.size
        for chunk in self._chunks() if left > _WRITE_BYTES else (b"".join(self.pieces),):
            left -= len(chunk)
            await send({"type": "http.response.body", "body": chunk, "more_body": left > 0})

    def _chunks(self) -> Iterator[bytes]:
        for piece in self.pieces:
            for start in range(0, len(piece), _WRITE_BYTES):
                yield bytes(piece[start : start + _WRITE_BYTES])


def json_reply(document: Any, status: int = 200) -> Reply:
    return Reply([orjson.dumps(document)], JSON, status)


def error_reply(error: ServiceError, body: bytes, media_type: str) -> Reply:
    reply = Reply([body], media_type, error.status)
    if error.status == 401:
        reply.raw_headers.append((b"www-authenticate", b"Bearer"))
    if error.retry_after:
        reply.raw_headers.append((b"retry-after", b"%d" % error.retry_after))
    return reply
