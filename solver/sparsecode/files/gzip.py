"""gzip, expanded a piece at a time and no further than a limit."""

from __future__ import annotations

import gzip
import io
import zlib
from collections.abc import Iterator

from sparsecode.errors import TooLarge
from sparsecode.files.base import damage_in
from sparsecode.files.npy import Bytes

_PIECE_BYTES = 4 << 20


def expanded_pieces(data: Bytes, limit: int) -> Iterator[bytes]:
    size = 0
    with (
        damage_in("the gzip data", OSError, EOFError, zlib.error),
        gzip.GzipFile(fileobj=io.BytesIO(data)) as file,
    ):
        while piece := file.read(min(_PIECE_BYTES, limit + 1 - size)):
            if (size := size + len(piece)) > limit:
                raise TooLarge(f"the gzip data expands to over the limit of {limit:,} bytes")
            yield piece


def expanded(data: Bytes, limit: int) -> bytearray:
    whole = bytearray()
    for piece in expanded_pieces(data, limit):
        whole += piece
    return whole
