"""MATLAB's .mat files of versions 5 to 7.

SciPy's reader is native code that trusts the file: it can crash, and expands without a limit.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import TooLarge
from sparsecode.files.base import (
    Entry,
    check_entries,
    check_size,
    complex_from,
    damage_in,
    pick,
    unreadable_entry,
)
from sparsecode.files.npy import Bytes
from sparsecode.files.sparse import from_columns

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 4, 5, 16, 17
_COMPLEX, _LOGICAL = 0x800, 0x200
# How values are stored, and the class that they have: MATLAB stores whole doubles as integers.
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED |= {12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(("f8", "f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 5))

Element = tuple[int, memoryview]


def read_mat5(data: Bytes, key: str | None, limit: int) -> Array:
    """Its compressed variables may take `limit` bytes in all.

    Keys are spelled as in MATLAB: `name.field`, `name{1}` and `name(2).field`.
    """
    with damage_in("the .mat file", struct.error, zlib.error):
        return pick(_File(memoryview(data), limit).entries, key)


def matlab_object(name: str) -> Entry:
    return unreadable_entry(name, "an object, such as a table", "save it as a plain matrix")


class _File:
    def __init__(self, data: memoryview, limit: int) -> None:
        self.entries: dict[str, Entry] = {}
        self._order = "<" if bytes(data[126:128]) == b"IM" else ">"
        self._limit = self._room = limit
        self._seen = 0
        for kind, body in self._elements(data[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                [(kind, body)] = islice(self._elements(self._expand(body)), 1)
            if kind != _MATRIX:
                raise ValueError("it holds something other than variables")
            self._add(body, "", 0)

    def _expand(self, body: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        expanded = stream.decompress(body, self._room + 1)
        self._room -= len(expanded)
        if self._room < 0:
            raise TooLarge(f"the .mat file expands to over the limit of {self._limit:,} bytes")
        return memoryview(expanded)

    def _elements(self, data: memoryview) -> Iterator[Element]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, at)
            if kind >> 16:  # Up to four bytes are kept inside the tag.
                kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
            else:
                start, step = at + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(len(data), at + step):
                raise ValueError("it ends inside a variable")
            yield kind, data[start : start + size]
            at += step

    def _values(self, element: Element) -> Array:
        return np.frombuffer(element[1], self._order + _STORED[element[0]])

    def _add(self, body: memoryview, name: str, depth: int) -> None:
        self._seen += 1
        check_entries(self._seen)
        if not body:
            return
        parts = self._elements(body)
        [first] = islice(parts, 1)
        flags = int(self._values(first)[0])
        kind = flags & 0xFF
        if kind in (_TEXT, _FUNCTION):
            return
        shape: tuple[int, ...] = ()
        if kind != _OPAQUE:  # That alone has no shape.
            [sizes] = islice(parts, 1)
            shape = tuple(map(int, self._values(sizes)[:33]))
            if not 2 <= len(shape) <= 32 or min(shape) < 0:
                raise ValueError("a variable has an impossible shape")
        [(_, own_name)] = islice(parts, 1)
        name = name or bytes(own_name[:255]).decode(errors="replace")
        if not name:  # MATLAB's own records of objects.
            return
        if kind in _CLASSES:
            rest = list(islice(parts, 4))
            self.entries[name] = Entry(shape, lambda: self._array(flags, shape, rest))
        elif kind in (_CELL, _STRUCT) and depth < 8:
            suffixes = (
                self._fields(parts, shape) if kind == _STRUCT else (f"{{{i}}}" for i in count(1))
            )
            for suffix, (_, member) in zip(suffixes, parts, strict=False):
                self._add(member, name + suffix, depth + 1)
        elif kind != _OPAQUE or b"string" not in [bytes(part[:7]) for _, part in islice(parts, 2)]:
            self.entries[name] = matlab_object(name)

    def _fields(self, parts: Iterator[Element], shape: tuple[int, ...]) -> Iterator[str]:
        """What each member of a struct, or of an array of structs, adds to its name."""
        length, (_, names) = islice(parts, 2)
        step = int(self._values(length)[0])
        for number in range(math.prod(shape) if names and step > 0 else 0):
            for start in range(0, len(names), step):
                field = bytes(names[start : start + min(step, 255)]).partition(b"\0")[0]
                index = "" if shape == (1, 1) else f"({number + 1})"
                yield f"{index}.{field.decode(errors='replace')}"

    def _array(self, flags: int, shape: tuple[int, ...], parts: list[Element]) -> Array:
        sparse = flags & 0xFF == _SPARSE
        dtype = np.dtype(bool if flags & _LOGICAL else _CLASSES[flags & 0xFF])
        kind, stored = parts[2 if sparse else 0]
        # A sparse logical's values are bytes, whatever their tag says.
        values = self._values((2 if sparse and flags & _LOGICAL else kind, stored))
        check_size(
            values.shape, np.result_type(dtype, "F" if flags & _COMPLEX else "?"), self._limit
        )
        with np.errstate(all="ignore"):
            values = values.astype(dtype, copy=False)
            if flags & _COMPLEX:
                imaginary = self._values(parts[3 if sparse else 1])
                values = complex_from(values, imaginary.reshape(values.shape))
            if not sparse:
                return values.reshape(shape, order="F")
            starts = self._values(parts[1]).reshape(shape[1] + 1)
            return from_columns(shape[0], starts, self._values(parts[0]), values, self._limit)
