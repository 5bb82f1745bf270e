"""MATLAB's .mat files of version 7.3, which are HDF5.

A damaged file can crash the HDF5 library, hang it, or make it expand a chunk without limit. So an
upload is read by a process of its own, which runs this module with bounds on time and memory.
"""

from __future__ import annotations

import contextlib
import io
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
from sparsecode.files.found import (
    Entry,
    check_entries,
    check_size,
    complex_from,
    dense_from,
    pick,
)
from sparsecode.files.npy import Bytes, read_npy, write_npy

_SECONDS = 60
_PROCESSES = threading.Semaphore(2)
_EXITS = {InvalidInput: 10, Unreadable: 11, TooLarge: 12}
_NUMERIC = ("double", "single", "logical", "int", "uint")


def read_hdf5(data: Bytes, key: str | None, limit: int) -> Array:
    import h5py

    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            # MATLAB stores columns first. Any other program's arrays are as they seem.
            matlab = data[:6] == b"MATLAB"
            entries = {}
            for name, item in _items(file, "", []):
                if entry := _entry(item, matlab, limit):
                    entries[name] = entry
            return pick(entries, key)
    except InvalidInput:
        raise
    except MemoryError:
        raise TooLarge(f"the file expands to over the limit of {limit:,} bytes") from None
    except Exception as error:  # h5py maps the library's errors to most of Python's.
        raise Unreadable(f"the HDF5 file is damaged: {str(error)[:100]}") from None


def read_hdf5_apart(data: Bytes, key: str | None, limit: int) -> Array:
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


def _items(group: Any, prefix: str, seen: list[Any]) -> Iterator[tuple[str, Any]]:
    """Datasets and sparse matrices. No link is followed but a plain one."""
    import h5py

    for name in group:
        seen.append(name)
        check_entries(len(seen))
        if name.startswith("#"):  # The insides of cells and objects.
            continue
        if isinstance(group.get(name, getlink=True), h5py.SoftLink):
            continue
        item = _member(group, name)
        if isinstance(item, h5py.Dataset) or "MATLAB_sparse" in item.attrs:
            yield prefix + name, item
        elif isinstance(item, h5py.Group) and prefix.count(".") < 8:
            yield from _items(item, f"{prefix}{name}.", seen)


def _member(group: Any, name: str) -> Any:
    import h5py

    if "/" not in name and isinstance(group.get(name, getlink=True), h5py.HardLink):
        item = group[name]
        if not isinstance(item, h5py.Dataset) or not (item.is_virtual or item.external):
            return item
    raise InvalidInput(
        f"{quoted(name)} refers to another file, which is never opened; save the values themselves"
    )


def _entry(item: Any, matlab: bool, limit: int) -> Entry | None:
    kind = item.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if not kind.startswith(_NUMERIC) or item.attrs.get("MATLAB_empty", 0):
        return None
    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(_member(item, "jc")) - 1)
        return Entry(shape, partial(_sparse, item, shape[0], limit))
    if item.shape is None or not (item.dtype.kind in "fiubc" or _is_pair(item.dtype)):
        return None

    def load() -> Array:
        values = _values(item, limit)
        values = values.astype(bool) if kind == "logical" else values
        return values.T if matlab else values

    return Entry(item.shape[::-1] if matlab else item.shape, load)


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
    return dense_from(rows, starts, indices, values, limit)


def _serve(key: str | None, limit: int) -> int:
    import resource

    import h5py  # noqa: F401  Its libraries are mapped before memory is measured.

    data = sys.stdin.buffer.read()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(OSError, ValueError):
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        most = used + 4 * limit + (64 << 20)
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
    try:
        sys.stdout.buffer.writelines(write_npy(read_hdf5(data, key, limit)))
    except InvalidInput as error:
        sys.stdout.buffer.write(str(error).encode(errors="replace"))
        return _EXITS[type(error)]
    return 0


if __name__ == "__main__":
    sys.exit(_serve(json.loads(sys.argv[1]), int(sys.argv[2])))
