"""MATLAB's .mat files of version 4: for each variable five integers, a name, and its values."""

from __future__ import annotations

import struct
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sparsecode.arrays import Array
from sparsecode.files.base import Entry, check_entries, check_size, complex_from, damage_in, pick
from sparsecode.files.npy import Bytes
from sparsecode.files.sparse import from_coordinates

_HEADER_BYTES = 20
_STORED = ("f8", "f4", "i4", "i2", "u2", "u1")
_FULL, _TEXT, _SPARSE = range(3)


class _Header(NamedTuple):
    dtype: np.dtype[Any]
    kind: int
    rows: int
    columns: int
    parts: int  # 2 if it is complex.
    name_bytes: int


def is_mat4(start: bytes) -> bool:
    """The format has no signature, so this goes by a header that makes sense."""
    header = _header(start)
    return bool(header and start[_HEADER_BYTES:].find(0) == header.name_bytes - 1)


def read_mat4(data: Bytes, key: str | None, limit: int) -> Array:
    entries, rest = {}, memoryview(data)
    with damage_in("the .mat file"):
        count = 0
        while rest:
            check_entries(count := count + 1)
            if not (header := _header(rest)):
                raise ValueError("it holds something other than variables")
            start = _HEADER_BYTES + header.name_bytes
            stop = start + header.parts * header.rows * header.columns * header.dtype.itemsize
            if stop > len(rest):
                raise ValueError("it ends inside a variable")
            name = bytes(rest[_HEADER_BYTES : start - 1]).decode(errors="replace")
            stored = np.frombuffer(rest[start:stop], header.dtype)
            stored = stored.reshape(header.parts, header.columns, header.rows).transpose(0, 2, 1)
            if header.kind == _FULL:
                entries[name] = Entry(stored.shape[1:], partial(_full, stored, limit))
            elif header.kind == _SPARSE:
                shape = int(stored[0, -1, 0]), int(stored[0, -1, 1])  # Its last row has its shape.
                entries[name] = Entry(shape, partial(_sparse, shape, stored[0, :-1], limit))
            rest = rest[stop:]
        return pick(entries, key)


def _header(data: Bytes) -> _Header | None:
    for machine, order in enumerate("<>" if len(data) >= _HEADER_BYTES else ""):
        code, rows, columns, imaginary, name_bytes = struct.unpack_from(order + "5I", data)
        stored, kind = divmod(code - 1000 * machine, 10)
        if (
            0 <= stored < len(_STORED)
            and kind <= _SPARSE
            and imaginary < 2
            and 1 < name_bytes < 256
        ):
            return _Header(
                np.dtype(order + _STORED[stored]), kind, rows, columns, 1 + imaginary, name_bytes
            )
    return None


def _full(stored: Array, limit: int) -> Array:
    if len(stored) == 1:
        return np.asarray(stored[0])
    check_size(stored.shape[1:], np.dtype(np.complex128), limit)
    return complex_from(*stored)


def _sparse(shape: tuple[int, int], triplets: Array, limit: int) -> Array:
    rows, columns, *parts = triplets[:, :5].T
    values = parts[0] if len(parts) == 1 else complex_from(*parts)
    return from_coordinates(shape, (rows - 1, columns - 1), values, limit)
