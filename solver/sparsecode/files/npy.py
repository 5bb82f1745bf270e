"""NumPy's .npy and .npz. Nothing is unpickled."""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, TooLarge, Unreadable, quoted

Bytes: TypeAlias = bytes | bytearray | memoryview

NPY_MAGIC, ZIP_MAGIC = b"\x93NUMPY", b"PK"
_MOST_HEADER_BYTES = 1 << 14
_MOST_MEMBERS = 1000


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
    start = io.BytesIO(data[:_MOST_HEADER_BYTES])
    formats = np.lib.format
    try:
        major, _ = formats.read_magic(start)
        read = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
        shape, fortran, dtype = read(start)
    except Exception as error:  # The header is a Python literal, which can fail in many ways.
        raise Unreadable(f"{name} has no valid .npy header: {str(error)[:100]}") from None
    if dtype.hasobject:
        raise InvalidInput(f"{name} holds pickled objects, which are never loaded; save numbers")
    array = view_of(memoryview(data)[start.tell() :], dtype, shape, name)
    return array.reshape(shape[::-1]).T if fortran else array


def read_npz(data: Bytes, limit: int) -> dict[str, Array]:
    """Its arrays may take `limit` bytes in all."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [item for item in archive.infolist() if item.filename.endswith(".npy")]
            size = sum(member.file_size for member in members)
            if size > limit or len(members) > _MOST_MEMBERS:
                raise TooLarge(
                    f"the .npz file expands to {size:,} bytes in {len(members):,} arrays; "
                    f"the limits are {limit:,} and {_MOST_MEMBERS:,}"
                )
            return {
                member.filename.removesuffix(".npy"): read_npy(
                    _expand(archive, member), quoted(member.filename)
                )
                for member in members
            }
    except InvalidInput:
        raise
    except Exception as error:  # zipfile lets each decompressor's own errors through.
        raise Unreadable(f"the .npz file is damaged: {str(error)[:100]}") from None


def _expand(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # Only these two are expanded no further than asked.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Unreadable("the .npz file has a compression that NumPy does not write")
    with archive.open(member) as file:
        return file.read(member.file_size)


def write_npy(array: Array) -> list[Bytes]:
    """The pieces of a file; the array's bytes are not copied."""
    array = np.ascontiguousarray(array)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(array))
    return [header.getvalue(), bytes_of(array)]


def bytes_of(array: Array) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
