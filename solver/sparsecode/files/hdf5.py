"""HDF5, which NetCDF 4 and MATLAB's .mat files of version 7.3 are too.

A damaged file can crash the HDF5 library, hang it, or make it expand a chunk without limit. So an
upload is read by a process of its own, which runs this module with bounds on time and memory.
"""

from __future__ import annotations

import contextlib
import io
import itertools
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, TooLarge, Unreadable, quoted
from sparsecode.files.base import (
    Entry,
    check_entries,
    check_size,
    complex_from,
    pick,
    unreadable_entry,
)
from sparsecode.files.mat5 import matlab_object
from sparsecode.files.npy import Bytes, read_npy
from sparsecode.files.packing import unpacked
from sparsecode.files.sparse import from_columns

_SECONDS = 60
_PROCESSES = threading.Semaphore(2)
_EXITS = {InvalidInput: 10, Unreadable: 11, TooLarge: 12}
_NUMERIC = ("double", "single", "logical", "int", "uint")


def read_hdf5(data: Bytes, key: str | None, limit: int) -> Array:
    import h5py

    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            # MATLAB and Octave store columns first. Any other program's arrays are as they seem.
            matlab = data[:6] == b"MATLAB"
            entries = {}
            for name, item in _items(file, "", itertools.count(), 0):
                if entry := _entry(name, item, matlab, limit):
                    entries[name] = entry
            return pick(entries, key)
    except InvalidInput:
        raise
    except MemoryError:
        raise TooLarge(f"the file expands to over the limit of {limit:,} bytes") from None
    except Exception as error:  # h5py maps the library's errors to most of Python's.
        raise Unreadable(f"the HDF5 file is damaged: {str(error)[:100]}") from None


def read_hdf5_in_subprocess(data: Bytes, key: str | None, limit: int) -> Array:
    command = [sys.executable, "-P", "-m", __name__, json.dumps(key and key[:1000]), str(limit)]
    settings = os.environ | {"HDF5_PLUGIN_PRELOAD": "::", "OPENBLAS_NUM_THREADS": "1"}
    try:
        with _PROCESSES:
            done = subprocess.run(
                command, input=data, capture_output=True, env=settings, timeout=_SECONDS
            )
    except subprocess.TimeoutExpired:
        raise Unreadable(f"the HDF5 file was not read in {_SECONDS} seconds") from None
    for kind, status in _EXITS.items():
        if done.returncode == status:
            raise kind(done.stdout.decode())
    if done.returncode:
        raise Unreadable("the HDF5 file is damaged: it stopped the process that read it")
    return read_npy(done.stdout)


def _items(item: Any, name: str, seen: Iterator[int], depth: int) -> Iterator[tuple[str, Any]]:
    """Everything below `item`, apart from groups and cells. Only hard links are followed."""
    import h5py

    check_entries(next(seen))
    kind, dot = _matlab_class(item), "." * bool(name)
    members: Iterator[tuple[str, Any]]
    if item.attrs.get("MATLAB_empty", 0):
        return
    if depth > 8:
        yield name, None
        return
    if (
        isinstance(item, h5py.Group)
        and "MATLAB_sparse" not in item.attrs
        and kind in (None, "struct")
    ):
        # Names with a # are the insides of cells and objects.
        plain = (
            n
            for n in item
            if n[:1] != "#" and not isinstance(item.get(n, getlink=True), h5py.SoftLink)
        )
        members = ((f"{name}{dot}{each}", _member(item, each)) for each in plain)
    elif (
        isinstance(item, h5py.Dataset)
        and h5py.check_dtype(ref=item.dtype)
        and "#refs#" in item.file
    ):
        check_entries(item.size)
        # With no class, it is one field of an array of structs.
        struct, _, field = name.rpartition(".")
        members = (
            (
                f"{name}{{{i}}}" if kind else f"{struct}({i}).{field}",
                _local(item.file[reference], name),
            )
            for i, reference in enumerate(item[()].flat, 1)
        )
    else:
        yield name, item
        return
    for member_name, member in members:
        yield from _items(member, member_name, seen, depth + 1)


def _member(group: Any, name: str) -> Any:
    import h5py

    plain = "/" not in name and isinstance(group.get(name, getlink=True), h5py.HardLink)
    return _local(group[name] if plain else None, name)


def _local(item: Any, name: str) -> Any:
    if item is None or getattr(item, "is_virtual", False) or getattr(item, "external", None):
        raise InvalidInput(
            f"{quoted(name)} refers to another file, which is never opened; "
            "save the values themselves"
        )
    return item


def _matlab_class(item: Any) -> str | None:
    kind = item.attrs.get("MATLAB_class")
    return kind.decode() if isinstance(kind, bytes) else None if kind is None else str(kind)


def _entry(name: str, item: Any, matlab: bool, limit: int) -> Entry | None:
    if item is None:
        return unreadable_entry(name, "nested too deeply", "save the array by itself")
    kind = _matlab_class(item) or "double"
    if kind in ("char", "string", "function_handle"):
        return None
    if not kind.startswith(_NUMERIC):
        return matlab_object(name)
    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(_member(item, "jc")) - 1)
        return Entry(shape, partial(_sparse, item, shape[0], limit))
    if getattr(item, "shape", None) is None or _is_bare_dimension(item):
        return None
    if item.dtype.kind == "V" and not _is_pair(item.dtype):
        return unreadable_entry(name, "an array of records", "save it as a plain matrix")
    if item.dtype.kind not in "fiubcV":
        return None

    by_columns = matlab or "OCTAVE_NEW_FORMAT" in item.parent.attrs

    def load() -> Array:
        values = _values(item, limit)
        if by_columns:
            return (values.astype(bool) if kind == "logical" else values).T
        return _unpacked_by_attributes(values, item, limit)

    return Entry(item.shape[::-1] if by_columns else item.shape, load)


def _is_bare_dimension(dataset: Any) -> bool:
    """NetCDF keeps an empty dataset for each dimension that has no values."""
    label = dataset.attrs.get("NAME")
    return isinstance(label, bytes) and label.startswith(b"This is a netCDF dimension but not")


def _unpacked_by_attributes(values: Array, dataset: Any, limit: int) -> Array:
    """By the CF conventions, which NetCDF and most remote-sensing products follow."""
    attributes = dataset.attrs

    def numbers(*names: str) -> Array:
        found = [np.ravel(attributes[name]) for name in names if name in attributes]
        return np.concatenate(found) if found else np.empty(0, values.dtype)

    unsigned = (
        str(attributes.get("_Unsigned")).lower() in ("true", "b'true'") and values.dtype.kind == "i"
    )
    kind = values.dtype.str.replace("i", "u") if unsigned else values.dtype

    def stored(given: Array) -> Array:
        """As the values are stored, so that 1e20 in float64 finds 1e20 in float32."""
        narrowed = values.dtype.kind == "f" or unsigned
        return given.astype(values.dtype).view(kind) if narrowed else given

    plain = values.view(kind)
    missing = np.isin(plain, stored(numbers("_FillValue", "missing_value")))
    if "_NCProperties" in dataset.file.attrs and values.itemsize > 1 and dataset.fillvalue:
        missing |= values == dataset.fillvalue  # What NetCDF leaves where nothing was written.
    for low in (*stored(numbers("valid_range"))[:1], *stored(numbers("valid_min"))[:1]):
        missing |= plain < low
    for high in (*stored(numbers("valid_range"))[1:2], *stored(numbers("valid_max"))[:1]):
        missing |= plain > high
    return unpacked(plain, numbers("scale_factor"), numbers("add_offset"), missing, limit)


def _is_pair(dtype: np.dtype[Any]) -> bool:
    return dtype.names == ("real", "imag") and all(dtype[i].kind in "fiu" for i in (0, 1))


def _values(dataset: Any, limit: int) -> Array:
    for shape in (dataset.shape, dataset.chunks or ()):
        check_size(shape, dataset.dtype, limit)
    values = np.asarray(dataset[()])
    return complex_from(values["real"], values["imag"]) if _is_pair(values.dtype) else values


def _sparse(group: Any, rows: int, limit: int) -> Array:
    starts, indices, values = (
        _values(_member(group, name), limit).ravel() if name in list(group) else np.empty(0)
        for name in ("jc", "ir", "data")
    )
    return from_columns(rows, starts, indices, values, limit)


def _main(key: str | None, limit: int) -> int:
    import resource

    import h5py  # noqa: F401  Its libraries are mapped before memory is measured.

    data = sys.stdin.buffer.read()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(OSError, ValueError):
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        most = used + 4 * limit + (64 << 20)
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
    try:
        np.save(output := io.BytesIO(), read_hdf5(data, key, limit))
        sys.stdout.buffer.write(output.getbuffer())
    except InvalidInput as error:
        sys.stdout.buffer.write(str(error).encode(errors="replace"))
        return _EXITS[type(error)]
    return 0


if __name__ == "__main__":
    sys.exit(_main(json.loads(sys.argv[1]), int(sys.argv[2])))
