"""JSON, with long lists of numbers left to be read in pieces."""

from __future__ import annotations

import codecs
import json
import re
import secrets
from collections.abc import Iterator
from typing import Any

from sparsecode.errors import InvalidInput, Unreadable
from sparsecode.files.nested import MAX_PIECE_BYTES, PIECE_BYTES, check_piece

try:
    import orjson
except ImportError:  # The light install reads JSON too, only more slowly.
    orjson = None  # type: ignore[assignment]

# Between two strings: a colon, a list, and what may follow a value.
_BEFORE_LIST = re.compile(rb"\s{0,999}:?\s{0,999}\[")
_AFTER_LIST = re.compile(rb"\s*[,}]?\s*")
_ROW_START = re.compile(rb"\s*\[")
_ROW_END = re.compile(rb"\]\s*,")


def read_json(data: bytes | bytearray) -> Any:
    """The document. It, or a value at its top level, may be a long list; see nested.py."""
    data = _as_utf8(data)
    if len(data) <= PIECE_BYTES:
        return _parse(data)

    # Each long list is replaced by a marker, and the little that is left is parsed as usual.
    lists: dict[str, Iterator[list[Any]]] = {}
    kept, done = bytearray(), 0
    for start, end in _long_lists(data):
        marker = secrets.token_hex(8)
        lists[marker] = _pieces(data, start + 1, end - 1)
        check_piece(len(kept) + start - done)
        kept += data[done:start] + json.dumps(marker).encode()
        done = end
    check_piece(len(kept) + len(data) - done)
    document = _parse(kept + data[done:], None if lists else 0)

    def restore(value: Any) -> Any:
        return lists.get(value, value) if isinstance(value, str) else value

    if isinstance(document, dict):
        return {key: restore(value) for key, value in document.items()}
    return restore(document)


def _as_utf8(data: bytes | bytearray) -> bytes | bytearray:
    if data.startswith(codecs.BOM_UTF8):
        return data[3:]
    encoding = json.detect_encoding(data[:4])
    try:
        return data if encoding == "utf-8" else data.decode(encoding).encode()
    except UnicodeError as error:
        raise Unreadable(f"the JSON is not valid {encoding}: {error}") from None


def _long_lists(data: bytes | bytearray) -> Iterator[tuple[int, int]]:
    """A list of numbers has no quotes, so a long one lies in a long stretch without any."""
    at = 0
    while at < len(data):
        quote = data.find(b'"', at)
        stop = len(data) if quote < 0 else quote
        if stop - at <= PIECE_BYTES:
            at = max(stop, data.rfind(b'"', at, at + PIECE_BYTES)) + 1
            continue
        end = data.rfind(b"]", at, stop) + 1
        opening = _BEFORE_LIST.match(data, at, end)
        if opening and _AFTER_LIST.fullmatch(data, end, stop):
            yield opening.end() - 1, end
        elif stop - at > MAX_PIECE_BYTES and opening:
            if quote < 0:
                raise Unreadable(f"the JSON ends inside the list that starts at byte {at:,}")
            raise InvalidInput(f"the JSON has text among numbers, at byte {quote:,}")
        at = stop + 1


def _pieces(data: bytes | bytearray, start: int, end: int) -> Iterator[list[Any]]:
    """Cuts at commas. If each piece parses as a list's items, the whole has just those items."""
    rows = _ROW_START.match(data, start, end)
    first = start
    while start <= end:
        after = min(start + PIECE_BYTES, end)
        if rows:
            closing = data.find(b"]", after, end)
            found = _ROW_END.match(data, closing, end) if closing >= 0 else None
            comma = found.end() - 1 if found else -1
        else:
            comma = data.find(b",", after, end)
        stop = end if comma < 0 else comma
        check_piece(stop - start)
        piece = _parse(b"[" + data[start:stop] + b"]", start - 1)
        if not piece and (start, stop) != (first, end):
            raise Unreadable(f"the JSON has a comma too many near byte {start:,}")
        yield piece
        start = stop + 1


def _parse(data: bytes | bytearray, offset: int | None = 0) -> Any:
    if orjson is not None:
        try:
            return orjson.loads(data)
        except orjson.JSONDecodeError:
            pass
    # Python's own parser takes NaN and Infinity, which are then refused with their position.
    try:
        return json.loads(data.decode())
    except json.JSONDecodeError as error:
        where = "" if offset is None else f" at character {offset + error.pos:,}"
        raise Unreadable(f"the JSON is not valid{where}: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"the JSON is not valid: {str(error)[:100]}") from None
