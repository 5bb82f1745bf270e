"""Reads an array from a file or from bytes, whatever the format."""

from __future__ import annotations

import mmap
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sparsecode import machine
from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, LocalOnly, Unreadable, quoted
from sparsecode.files.base import LoadedArray, entry_of, optional_module, pick, refuse_key
from sparsecode.files.envi import header_beside, read_envi
from sparsecode.files.gzip import expanded
from sparsecode.files.json import read_json
from sparsecode.files.mat4 import read_mat4
from sparsecode.files.mat5 import read_mat5
from sparsecode.files.matrix_market import read_matrix_market
from sparsecode.files.nested import to_array
from sparsecode.files.npy import Bytes, pick_from_npz, read_npy
from sparsecode.files.octave import read_octave
from sparsecode.files.parquet import read_parquet
from sparsecode.files.signatures import recognise
from sparsecode.files.stored import StoredDictionary, is_stored
from sparsecode.files.table import read_table
from sparsecode.files.tensors import read_safetensors, read_torch
from sparsecode.files.xlsx import read_xlsx
from sparsecode.options import FILE_OPTIONS

# Their libraries are not made for files from strangers, or need a second file.
_LOCAL_ONLY = {
    "torch": ("a torch file", "safetensors"),
    "xlsx": ("an Excel workbook", ".csv"),
    "parquet": ("a Parquet file", ".npy"),
    "envi": ("an ENVI header", ".npy"),
}
_WITH_NAMES = {"npz": pick_from_npz, "mat4": read_mat4, "mat5": read_mat5, "octave": read_octave}


def load_array(
    path: str | os.PathLike[str],
    key: str | None = None,
    *,
    header: bool | None = None,
    index_columns: int | None = None,
) -> Array:
    """Reads an array in any of the formats of docs/files.md, whatever the file's name.

    What is skipped, such as a header or a column of wavelengths, is reported in a warning.

    Args:
        path: The file.
        key: Which array, if the file holds several.
        header: Whether the first row of cells is not data. By default that is worked out.
        index_columns: How many leading columns are not data. By default that is worked out.
    """
    options = FILE_OPTIONS.check({"key": key, "header": header, "index_columns": index_columns})
    array, notes, _ = open_array(Path(path), **options)
    if notes:
        warnings.warn(f"{os.fspath(path)}: {'; '.join(notes)}", stacklevel=2)
    return array if array.flags.writeable else array.copy("K")


@contextmanager
def opened(path: Path) -> Iterator[Bytes]:
    """The file's bytes, mapped if they can be. An error inside the block names the file."""
    data: Bytes
    with path.open("rb") as file:
        try:
            data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        except (OSError, ValueError):  # A pipe, or an empty file.
            data = file.read()
    try:
        yield data
    except InvalidInput as error:
        raise type(error)(f"{path}: {error}") from None


def open_array(
    path: Path,
    key: str | None = None,
    header: bool | None = None,
    index_columns: int | None = None,
    *,
    labels: str | None = None,
    whole: bool = False,
) -> LoadedArray:
    """As `read_array`. The array may be a read-only map of a file that is larger than memory."""
    limit = machine.memory()
    with opened(path) as data:
        envi_header = header_beside(path)
        match "envi" if envi_header else recognise(data):
            case "xlsx":
                return read_xlsx(path, key, limit, header, index_columns, labels)
            case "parquet":  # Its header is its columns' names, and never one of its rows.
                return read_parquet(path, key, index_columns, labels)
            case "envi":
                refuse_key(key)
                found = read_envi(envi_header or path, envi_header and path, limit, labels)
            case "torch":
                found = LoadedArray(read_torch(path, key))
            case _:
                return read_array(
                    data,
                    key,
                    limit,
                    header,
                    index_columns,
                    trusted=True,
                    labels=labels,
                    whole=whole,
                )
        return cropped(found, header, index_columns)


def read_array(
    data: Bytes,
    key: str | None,
    limit: int,
    header: bool | None = None,
    index_columns: int | None = None,
    *,
    trusted: bool = False,
    labels: str | None = None,
    whole: bool = False,
) -> LoadedArray:
    """Nothing expands to over `limit` bytes, and no other file is opened.

    Args:
        labels: "columns" or "rows" to have their labels as `atom_names`, if the format has any.
        whole: Take a saved dictionary with its options, unless `key` picks one of its arrays.
    """
    kind = recognise(data)
    if kind == "gzip":
        data = expanded(data, limit)
        kind = recognise(data)
    if kind in ("text", "npy", "matrix_market"):
        refuse_key(key)
    match kind:
        case "text":
            return read_table(data, limit, header, index_columns, labels)
        case "npy":
            found = LoadedArray(read_npy(data))
        case "matrix_market":
            found = LoadedArray(read_matrix_market(data, limit))
        case "hdf5":
            from sparsecode.files.hdf5 import read_hdf5, read_hdf5_in_subprocess

            optional_module("h5py", "an HDF5, NetCDF 4 or MATLAB 7.3 file")
            found = LoadedArray(
                (read_hdf5 if trusted else read_hdf5_in_subprocess)(data, key, limit)
            )
        case "safetensors" if whole and key is None and is_stored(data):
            stored = StoredDictionary.read_file(data)
            found = LoadedArray(stored.matrix, (), stored.options)
        case "safetensors":
            found = LoadedArray(read_safetensors(data, key))
        case "json":
            found = from_document(read_json(bytes(data)), key)
        case "gzip":
            raise Unreadable("the file is compressed with gzip twice; unpack it first")
        case _ if kind in _WITH_NAMES:
            found = LoadedArray(_WITH_NAMES[kind](data, key, limit))
        case _:
            what, instead = _LOCAL_ONLY[kind]
            if trusted:
                raise Unreadable(f"{what} is not read from inside gzip; unpack it first")
            raise LocalOnly(
                f"{what} is read from local disk only; "
                f"give it to the command line or to load_array, or save it as {instead}"
            )
    if found.array.dtype.kind not in "fiubc":
        raise InvalidInput(f"the array holds values of type {found.array.dtype}, not numbers")
    return cropped(found, header, index_columns)


def cropped(found: LoadedArray, header: bool | None, index_columns: int | None) -> LoadedArray:
    """Drops the first row if `header` is true, and the first `index_columns` columns."""
    if not (header or index_columns):
        return found
    rows, columns = int(bool(header)), index_columns or 0
    shape = found.array.shape
    if len(shape) != 2 or shape[0] <= rows or shape[1] <= columns:
        raise InvalidInput(f"header and index_columns leave nothing of an array of shape {shape}")
    return found._replace(array=found.array[rows:, columns:])


def from_document(document: Any, key: str | None) -> LoadedArray:
    """A list, or one of the lists in a map."""
    if not isinstance(document, dict):
        refuse_key(key)
        return LoadedArray(to_array(document, "array"))
    lists = {k: v for k, v in document.items() if isinstance(v, list | Iterator | np.ndarray)}
    if key in lists:
        return LoadedArray(to_array(lists[key], str(key)[:100]))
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
    return LoadedArray(array, [f"skipped the fields {quoted(others)}"] if others else [])
