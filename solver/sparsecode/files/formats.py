"""Tells a file's format from its bytes, and reads it."""

from __future__ import annotations

import mmap
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sparsecode import machine
from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, Unreadable, quoted
from sparsecode.files.found import Found, dense_from, entry_of, pick
from sparsecode.files.json import read_json
from sparsecode.files.mat5 import read_mat5
from sparsecode.files.nested import LongList, to_array
from sparsecode.files.npy import NPY_MAGIC, Bytes, read_npy, read_npz
from sparsecode.files.table import read_table
from sparsecode.files.tensors import read_safetensors, read_torch

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_TORCH = re.compile(rb"PK\x03\x04.{26}[^\0]{0,255}/data\.pkl|\x80\x02\x8a\x0al\xfc\x9cF", re.DOTALL)
# White space, byte-order marks, and the zeros of UTF-16.
_BEFORE_JSON = b" \t\r\n\0\xef\xbb\xbf\xfe\xff"


def load_array(path: str | os.PathLike[str], key: str | None = None) -> Array:
    """Reads .npy, .npz, .mat, safetensors, torch, JSON or delimited text, whatever its name.

    What is skipped in a text file, such as a header, is reported in a warning.

    Args:
        path: The file.
        key: Which array, if the file holds several.
    """
    array, notes = open_array(Path(path), key)
    if notes:
        warnings.warn(f"{os.fspath(path)}: {'; '.join(notes)}", stacklevel=2)
    return array if array.flags.writeable else array.copy("K")


def open_array(path: Path, key: str | None = None) -> Found:
    """The array may be a read-only map of the file, which can be larger than memory."""
    data: Bytes
    with path.open("rb") as file:
        try:
            data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        except (OSError, ValueError):  # A pipe, or an empty file.
            data = file.read()
    try:
        if recognise(data) == "torch":
            return Found(read_torch(path, key))
        return read_array(data, key, machine.memory(), trusted=True)
    except InvalidInput as error:
        raise type(error)(f"{path}: {error}") from None


def recognise(data: Bytes) -> str:
    start = bytes(data[:1024])
    if start.startswith(NPY_MAGIC):
        return "npy"
    if _TORCH.match(start):
        return "torch"
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    if _HDF5_MAGIC in (start[:8], start[512:520]):
        return "hdf5"
    if start[124:128] in (b"\0\x01IM", b"\x01\0MI"):
        return "mat5"
    if start[4:9] == b"\0\0\0\0{":
        return "safetensors"
    return "json" if start.lstrip(_BEFORE_JSON)[:1] in (b"{", b"[") else "text"


def read_array(data: Bytes, key: str | None, limit: int, *, trusted: bool = False) -> Found:
    """Nothing expands to over `limit` bytes, and no other file is opened."""
    match recognise(data):
        case "npy":
            refuse_key(key)
            found = Found(read_npy(data))
        case "npz":
            found = Found(_from_npz(read_npz(data, limit), key, limit))
        case "mat5":
            found = Found(read_mat5(data, key, limit))
        case "hdf5":
            from sparsecode.files.hdf5 import read_hdf5, read_hdf5_apart

            found = Found((read_hdf5 if trusted else read_hdf5_apart)(data, key, limit))
        case "safetensors":
            found = Found(read_safetensors(data, key))
        case "json":
            found = from_document(read_json(bytes(data)), key)
        case "text":
            refuse_key(key)
            found = read_table(data, limit)
        case _:
            raise Unreadable("a torch file is read from local disk only; send safetensors")
    if found.array.dtype.kind not in "fiubc":
        raise InvalidInput(f"the array holds values of type {found.array.dtype}, not numbers")
    return found


def refuse_key(key: str | None) -> None:
    if key is not None:
        raise InvalidInput(f"key is {quoted(key)}, but there is one array with no name; drop key")


def from_document(document: Any, key: str | None) -> Found:
    """A list, or one of the lists in a map."""
    if not isinstance(document, dict):
        refuse_key(key)
        return Found(to_array(document, "array"))
    lists = {k: v for k, v in document.items() if isinstance(v, list | LongList | np.ndarray)}
    if key in lists:
        return Found(to_array(lists[key], str(key)[:100]))
    entries = {}
    for name, value in lists.items():
        try:
            entries[name] = entry_of(to_array(value, name[:100]))
        except InvalidInput as error:
            if len(lists) == 1:
                raise
            # It may be the one that was meant, so no other is taken in its place.
            raise type(error)(f"{error}; pick a list with key: {quoted(list(lists))}") from None
    array = pick(entries, key)
    others = [name for name in document if name not in lists]
    return Found(array, [f"skipped the fields {quoted(others)}"] if others else [])


def _from_npz(arrays: dict[str, Array], key: str | None, limit: int) -> Array:
    if key is not None or not {"format", "shape", "indptr", "indices", "data"} <= arrays.keys():
        return pick({name: entry_of(array) for name, array in arrays.items()}, key)
    try:  # SciPy's sparse matrix.
        by_rows = {"csr": True, "csc": False}[str(arrays["format"].astype("U3").item())]
        length = int(arrays["shape"][int(by_rows)])
        dense = dense_from(length, arrays["indptr"], arrays["indices"], arrays["data"], limit)
    except InvalidInput:
        raise
    except (ValueError, LookupError, TypeError, OverflowError):
        raise Unreadable("the .npz file's sparse matrix is not valid CSR or CSC") from None
    return dense.T if by_rows else dense
