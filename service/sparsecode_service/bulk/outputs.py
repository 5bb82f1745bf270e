"""Writes codes as they come. A file appears under its name only once it is whole."""

from __future__ import annotations

import os
import secrets
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from sparsecode.arrays import Array
from sparsecode.codes import Codes, part_of
from sparsecode.errors import InvalidInput, TooLarge
from sparsecode.files.npy import bytes_of

_CSV_CELLS = 1 << 20
_MOST_MAT_BYTES = 2**31 - 1024  # For one variable, in version 5.


def check_output(path: Path, inputs: Iterable[str] = ()) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InvalidInput(f"{path} must end in one of {', '.join(_WRITERS)}")
    if not path.parent.is_dir() or path.is_dir():
        raise InvalidInput(f"{path} cannot be written; name a file in a folder that exists")
    if path.exists() and any(os.path.exists(name) and path.samefile(name) for name in inputs):
        raise InvalidInput(f"{path} is also an input; write the codes to another file")


def write(path: Path | None, parts: Iterable[Codes]) -> None:
    if path is None:
        deque(parts, maxlen=0)
        return
    with replacing(path) as file:
        _WRITERS[path.suffix.lower()](file, parts, path.parent)


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is whole, with the same permissions."""
    target = path.resolve()  # A link stays a link.
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        old = target.stat() if target.exists() else None
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if old else 0o666)) as file:
            if old:
                _inherit_access(file.fileno(), old)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def _inherit_access(descriptor: int, old: os.stat_result) -> None:
    with suppress(OSError):  # Only root may give a file away.
        os.fchown(descriptor, -1, old.st_gid)
        os.fchown(descriptor, old.st_uid, -1)
    # What the old file's group could do is not handed to another group.
    allowed = 0o777 if os.fstat(descriptor).st_gid == old.st_gid else 0o707
    with suppress(OSError):  # Some file systems have no permissions.
        os.fchmod(descriptor, old.st_mode & allowed)


@contextmanager
def _spooled(parts: Iterable[Codes], folder: Path) -> Iterator[dict[str, Any]]:
    """All codes, in arrays mapped from nameless files beside the output: /tmp may be memory."""
    files: dict[str, IO[bytes]] = {}
    dtypes: dict[str, np.dtype[Any]] = {}
    count = total = 0
    with ExitStack() as stack:
        for codes in parts:
            arrays = {
                "indptr": codes.indptr[bool(files) :].astype(np.int64) + total,
                "indices": codes.indices,
                "data": codes.coefficients,
                "residual_norms": codes.residual_norms,
                "stop_reasons": codes.stop_reasons,
                "path": codes.path,
            }
            for name, array in arrays.items():
                if array is None:
                    continue
                if name not in files:
                    files[name] = stack.enter_context(tempfile.TemporaryFile(dir=folder))
                    dtypes[name] = array.dtype
                files[name].write(bytes_of(array.astype(dtypes[name], copy=False)))
            count, total = count + len(codes), total + len(codes.indices)
        mapped = {name: _mapped(file, dtypes[name]) for name, file in files.items()}
        yield mapped | {"shape": (count, codes.n_atoms), "solver": codes.solver}


def _mapped(file: IO[bytes], dtype: np.dtype[Any]) -> Array:
    file.flush()
    return np.memmap(file, dtype, "r") if file.tell() else np.empty(0, dtype)


def _write_npz(file: IO[bytes], parts: Iterable[Codes], folder: Path) -> None:
    """SciPy's own layout, as the server writes it. Atoms stay in picking order."""
    with _spooled(parts, folder) as arrays:
        np.savez(file, format=b"csr", _is_array=True, **arrays)


def _write_mat(file: IO[bytes], parts: Iterable[Codes], folder: Path) -> None:
    from scipy.io import savemat
    from scipy.sparse import csr_array

    with _spooled(parts, folder) as arrays:
        data, shape = arrays.pop("data"), arrays.pop("shape")
        dtype = np.result_type(data, np.float64)  # MATLAB's sparse matrices are doubles.
        sizes = (len(data) * (dtype.itemsize + 4), 9 * shape[0], 16 * len(arrays.get("path", ())))
        if max(sizes) > _MOST_MAT_BYTES:
            raise TooLarge("the codes are over the 2 GiB that a .mat file holds; write .npz")
        rows: Any = (data.astype(dtype), arrays["indices"], arrays["indptr"])
        variables = {"codes": csr_array(rows, shape).tocsc(), **arrays}
        savemat(cast(Any, file), variables, oned_as="column")


def _write_csv(file: IO[bytes], parts: Iterable[Codes], folder: Path) -> None:
    """B × N, with no header. Each number has the digits that read back to it."""
    for codes in parts:
        step = max(1, _CSV_CELLS // codes.n_atoms)
        for start in range(0, len(codes), step):
            part = part_of(codes, start, min(start + step, len(codes)))
            cells = np.full((len(part), codes.n_atoms), "0", object)
            rows = np.repeat(np.arange(len(part)), np.diff(part.indptr))
            cells[rows, part.indices] = [str(value).strip("()") for value in part.coefficients]
            file.write("".join(",".join(row) + "\n" for row in cells.tolist()).encode())


_WRITERS: dict[str, Callable[[IO[bytes], Iterable[Codes], Path], None]] = {
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".csv": _write_csv,
}
