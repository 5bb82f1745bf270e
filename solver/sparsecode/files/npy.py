"""NumPy's .npy and .npz. Nothing is unpickled."""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, TooLarge, Unreadable, quoted
from sparsecode.files.base import choose, damage_in
from sparsecode.files.sparse import from_scipy, is_scipy_matrix

Bytes: TypeAlias = bytes | bytearray | memoryview

_MAX_HEADER_BYTES = 1 << 14
_MAX_MEMBERS = 1000


def view_of(data: Bytes, dtype: np.dtype[Any], shape: Sequence[int], name: str) -> Array:
    """The bytes as an array, without a copy, if they are as many as the shape says."""
    if len(shape) > 8 or any(not 0 <= size < 2**40 for size in shape) or not dtype.itemsize:
        raise Unreadable(f"{name} has an impossible shape, {quoted(tuple(shape))} of {dtype}")
    needed = math.prod(shape) * dtype.itemsize
    if needed != len(data):
        raise Unreadable(
            f"{name} says that it is {tuple(shape)} of {dtype}, which takes {needed:,} bytes, "
            f"but it has {len(data):,}"
        )
    try:
        return np.frombuffer(data, dtype).reshape(shape)
    except ValueError:
        raise Unreadable(f"{name} has an impossible shape, {tuple(shape)} of {dtype}") from None


def read_npy(data: Bytes, name: str = "the .npy file") -> Array:
    shape, fortran, dtype, start = _header(data[:_MAX_HEADER_BYTES], name)
    if dtype.hasobject:
        raise InvalidInput(f"{name} holds pickled objects, which are never loaded; save numbers")
    array = view_of(memoryview(data)[start:], dtype, shape, name)
    return array.reshape(shape[::-1]).T if fortran else array


def _header(data: Bytes, name: str) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    start, formats = io.BytesIO(data), np.lib.format
    try:
        major, _ = formats.read_magic(start)
        read = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
        return *read(start), start.tell()
    except Exception as error:  # The header is a Python literal, which can fail in many ways.
        raise Unreadable(f"{name} has no valid .npy header: {str(error)[:100]}") from None


def read_npz(data: Bytes, limit: int) -> dict[str, Array]:
    """All of its arrays, which may take `limit` bytes together."""
    with _archive(data) as (archive, members):
        return _read_members(archive, members, limit)


def pick_from_npz(data: Bytes, key: str | None, limit: int) -> Array:
    """One of its arrays, or the SciPy sparse matrix that they make up."""
    with _archive(data) as (archive, members):
        if key is None and is_scipy_matrix(list(members)):
            return from_scipy(_read_members(archive, members, limit), limit)
        shapes = {}
        for name, member in members.items():
            start = _expand(archive, member, _MAX_HEADER_BYTES)
            shape, _, dtype, _ = _header(start, quoted(member.filename))
            if dtype.kind not in "US" or name == key:  # Text is never taken for the data.
                shapes[name] = "(pickled objects)" if dtype.hasobject else str(shape)
        name = choose(shapes, key)
        return _read_members(archive, {name: members[name]}, limit)[name]


@contextmanager
def _archive(data: Bytes) -> Iterator[tuple[zipfile.ZipFile, dict[str, zipfile.ZipInfo]]]:
    # zipfile lets each decompressor's own errors through.
    with damage_in("the .npz file", Exception), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [item for item in archive.infolist() if item.filename.endswith(".npy")]
        if len(members) > _MAX_MEMBERS:
            raise TooLarge(f"the .npz file has over {_MAX_MEMBERS:,} arrays; save one by itself")
        if archive.infolist() and not members:
            raise Unreadable(
                f"this is a zip archive of other files, such as {quoted(archive.namelist()[0])}, "
                "and not an .npz file; unpack it, and use the file that holds the array"
            )
        yield archive, {member.filename.removesuffix(".npy"): member for member in members}


def _read_members(
    archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo], limit: int
) -> dict[str, Array]:
    if (size := sum(member.file_size for member in members.values())) > limit:
        raise TooLarge(f"the .npz file expands to {size:,} bytes, and the limit is {limit:,}")
    return {
        name: read_npy(_expand(archive, member, member.file_size), quoted(member.filename))
        for name, member in members.items()
    }


def _expand(archive: zipfile.ZipFile, member: zipfile.ZipInfo, size: int) -> bytes:
    # Only these two are expanded no further than asked.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Unreadable("the .npz file has a compression that NumPy does not write")
    with archive.open(member) as file:
        return file.read(size)


def bytes_of(array: Array) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
