"""Receives a request's body, unpacks it from gzip or a form, and finds its format."""

from __future__ import annotations

import asyncio
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

from sparsecode import InvalidInput
from sparsecode.engine import Input, quoted
from sparsecode_service.errors import Unreadable, UnsupportedType
from sparsecode_service.rest.context import HttpContext
from sparsecode_service.rest.multipart import Part, parts_of
from sparsecode_service.wire.media_types import (
    ALIASES,
    JSON,
    MAT,
    MSGPACK,
    MULTIPART,
    NPY,
    NPZ,
    SAFETENSORS,
    TEXT,
)
from sparsecode_service.wire.msgpack import MAP_STARTS

_FORMATS = {"json": JSON, "npy": NPY, "npz": NPZ, "safetensors": SAFETENSORS}
_FORMATS |= dict.fromkeys(("mat4", "mat5", "hdf5", "octave"), MAT)
_CURL_DEFAULT = "application/x-www-form-urlencoded"
# Content types that say nothing certain of the format. Windows calls any .csv file Excel's.
_VAGUE = (
    *("", _CURL_DEFAULT, "application/octet-stream"),
    *("text/plain", "text/tab-separated-values", "application/csv", "application/vnd.ms-excel"),
    *("application/zip", "application/gzip", "application/x-gzip"),
    *("application/x-hdf5", "application/x-hdf", "application/x-netcdf"),
)


@dataclass(slots=True)
class Upload:
    media_type: str
    data: bytes | bytearray
    limit: int
    form_fields: Sequence[Part]  # Those beside the file.
    # `curl -d @file` drops a file's line ends, and this body may have come that way.
    maybe_garbled: bool

    @property
    def max_expanded_bytes(self) -> int:
        if self.media_type in (NPZ, MAT) or self.form_fields:
            return self.limit
        if self.media_type == TEXT:  # It is slow to read, and Matrix Market's may be sparse.
            return self.limit if b"%" in self.data[:16] else 16 * len(self.data)
        return len(self.data)


async def receive(
    context: HttpContext, limit: int, media_types: Sequence[str], main: str, options: Container[str]
) -> Upload:
    """What can be refused unread is refused first. `main` names what the body holds."""
    content_type = context.header(b"content-type")
    declared = content_type.partition(";")[0].strip().lower()
    declared = ALIASES.get(declared, declared)
    encoding = context.header(b"content-encoding").strip().lower()
    if encoding not in ("", "identity", "gzip", "x-gzip"):
        raise UnsupportedType(
            f"the Content-Encoding {quoted(encoding)} is not read; use gzip, or none"
        )
    if declared not in media_types and declared not in (*_VAGUE, MULTIPART):
        raise _unsupported(f"the content type {quoted(declared)} is not read here", media_types)
    data = await context.body(limit)
    garbled = declared == _CURL_DEFAULT and b"\n" not in data and b"\r" not in data
    if "gzip" in encoding:
        data, garbled = await _gunzipped(context, data, limit), False
    fields: list[Part] = []
    if declared == MULTIPART:
        context.memory.add(len(data))
        fields = await asyncio.to_thread(parts_of, data, content_type)
        data, declared = _take_file(fields, main, options), ""
    if data.startswith(b"\x1f\x8b"):  # A .gz file.
        data, garbled = await _gunzipped(context, data, limit), False
    if not data:
        raise Unreadable(f"the body is empty; send {main}")
    media_type = declared if declared in (JSON, MSGPACK) else _recognise(data)
    if declared != media_type and declared not in (*_VAGUE, TEXT):
        raise Unreadable(f"the body is not {declared}, though its content type says so")
    if media_type not in media_types:
        raise _unsupported("the body's format is not one that is read here", media_types)
    return Upload(media_type, data, limit, fields, garbled and media_type not in (JSON, MSGPACK))


def _take_file(parts: list[Part], main: str, options: Container[str]) -> bytearray:
    """Removes the form's one file that does not belong to an option, and returns it."""
    files = [p for p in parts if p.name == main or (p.is_file and p.name not in options)]
    if len(files) != 1:
        raise InvalidInput(f"the form has {len(files)} files; send one, as with -F {main}=@FILE")
    parts.remove(files[0])
    return files[0].data


def _recognise(data: bytes | bytearray) -> str:
    kind = Input(data).format()
    # Formats for local files pass as TEXT here. The reader then refuses them by name.
    return MSGPACK if kind == "text" and data[0] in MAP_STARTS else _FORMATS.get(kind, TEXT)


async def _gunzipped(context: HttpContext, data: bytes | bytearray, limit: int) -> bytearray:
    return await expanded(context, Input(data, limit).gunzipped())


async def expanded(context: HttpContext, pieces: Iterator[bytes]) -> bytearray:
    """Each piece is charged to the request before the next one is decompressed."""
    whole = bytearray()
    while piece := await asyncio.to_thread(next, pieces, b""):
        context.memory.add(len(piece))
        whole += piece
    return whole


def _unsupported(reason: str, media_types: Sequence[str]) -> UnsupportedType:
    return UnsupportedType(f"{reason}; send one of {', '.join(media_types)}")
