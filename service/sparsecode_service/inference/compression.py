"""Request bodies in gzip, or in deflate as Triton's clients send them."""

from __future__ import annotations

import zlib
from collections.abc import Iterator

from sparsecode.engine import Input, quoted
from sparsecode_service.errors import TooLarge, Unreadable, UnsupportedType
from sparsecode_service.rest.context import HttpContext
from sparsecode_service.rest.uploads import expanded

_PIECE_BYTES = 1 << 20


async def expanded_body(context: HttpContext, limit: int) -> bytes | bytearray:
    encoding = context.header(b"content-encoding").strip().lower()
    if encoding in ("", "identity"):
        return await context.body(limit)
    if encoding not in ("gzip", "x-gzip", "deflate"):
        raise UnsupportedType(
            f"the Content-Encoding {quoted(encoding)} is not read; use gzip, deflate, or none"
        )
    data = await context.body(limit)
    pieces = _inflated(data, limit) if encoding == "deflate" else Input(data, limit).gunzipped()
    return await expanded(context, pieces)


def _inflated(data: bytes | bytearray, limit: int) -> Iterator[bytes]:
    """HTTP's deflate is zlib's format. zlib copies the input that it leaves, so it gets little."""
    stream, size, at = zlib.decompressobj(), 0, 0
    while not stream.eof:
        given = stream.unconsumed_tail
        if not given:
            given = bytes(data[at : at + _PIECE_BYTES])
            at += len(given)
        try:
            piece = stream.decompress(given, _PIECE_BYTES)
        except zlib.error as error:
            raise Unreadable(f"the deflate data is damaged: {error}") from None
        if (size := size + len(piece)) > limit:
            raise TooLarge(f"the deflate data expands to over the limit of {limit:,} bytes")
        if piece:
            yield piece
        elif not given:
            raise Unreadable("the deflate data is cut short")
    if stream.unused_data or at < len(data):
        raise Unreadable("the body goes on after the end of its deflate data")
