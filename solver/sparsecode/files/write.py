"""Writes codes as .npz, .mat or .csv, a part at a time."""

from __future__ import annotations

import io
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from sparsecode.arrays import Array
from sparsecode.codes import Codes
from sparsecode.errors import TooLarge
from sparsecode.files.npy import bytes_of

_CSV_CELLS = 1 << 20
_MAX_MAT_BYTES = 2**31 - 1024  # For one variable, in version 5.
# Where a spreadsheet would start a formula. One that expects semicolons or tabs between cells may
# ignore the quotes, and start a cell inside a name.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[-=+@\uff1d\uff0b\uff0d\uff20])')

Names = Sequence[str] | None


@contextmanager
def _spooled(parts: Iterable[Codes], folder: Path | None) -> Iterator[dict[str, Any]]:
    """All codes as whole arrays: mapped from nameless files in `folder`, or else in memory."""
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
                    file = tempfile.TemporaryFile(dir=folder) if folder else io.BytesIO()  # noqa: SIM115
                    files[name] = stack.enter_context(file)
                    dtypes[name] = array.dtype
                files[name].write(bytes_of(array.astype(dtypes[name], copy=False)))
            count, total = count + len(codes), total + len(codes.indices)
        mapped = {name: _mapped(file, dtypes[name]) for name, file in files.items()}
        if not folder and total < 2**31:  # Then SciPy keeps the indices as they are.
            mapped["indptr"] = mapped["indptr"].astype(np.int32)
        about = {"shape": (count, codes.n_atoms), "solver": codes.solver}
        source = {"dictionary": codes.dictionary, "digest": codes.digest}
        yield mapped | about | {name: text for name, text in source.items() if text}


def _mapped(file: IO[bytes], dtype: np.dtype[Any]) -> Array:
    if isinstance(file, io.BytesIO):
        return np.frombuffer(file.getvalue(), dtype)
    file.flush()
    return np.memmap(file, dtype, "r") if file.tell() else np.empty(0, dtype)


def _write_npz(file: IO[bytes], parts: Iterable[Codes], folder: Path | None, names: Names) -> None:
    """SciPy's own layout, with what it has no place for beside it. Atoms stay in picking order."""
    with _spooled(parts, folder) as arrays:
        if names:
            arrays["atom_names"] = np.array(names)
        np.savez(file, format=b"csr", _is_array=True, **arrays)


def _write_mat(file: IO[bytes], parts: Iterable[Codes], folder: Path | None, names: Names) -> None:
    from scipy.io import savemat
    from scipy.sparse import csr_array

    with _spooled(parts, folder) as arrays:
        data, shape = arrays.pop("data"), arrays.pop("shape")
        dtype = np.result_type(data, np.float64)  # MATLAB's sparse matrices are doubles.
        sizes = (len(data) * (dtype.itemsize + 4), 9 * shape[0], 16 * len(arrays.get("path", ())))
        if max(sizes) > _MAX_MAT_BYTES:
            raise TooLarge("the codes are over the 2 GiB that a .mat file holds; write .npz")
        rows: Any = (data.astype(dtype), arrays["indices"], arrays["indptr"])
        variables = {"codes": csr_array(rows, shape).tocsc(), **arrays}
        if names:
            variables["atom_names"] = np.array(names, object)  # A cell array.
        savemat(cast(Any, file), variables, oned_as="column")


def _write_csv(file: IO[bytes], parts: Iterable[Codes], folder: Path | None, names: Names) -> None:
    """B × N, below the names if there are any. Each number has the digits that read back to it."""
    if names:
        file.write((",".join(map(_text_cell, names)) + "\n").encode())
    for codes in parts:
        step = max(1, _CSV_CELLS // codes.n_atoms)
        for start in range(0, len(codes), step):
            part = codes[start : start + step]
            cells = np.full((len(part), codes.n_atoms), "0", object)
            rows = np.repeat(np.arange(len(part)), np.diff(part.indptr))
            cells[rows, part.indices] = [str(value).strip("()") for value in part.coefficients]
            file.write("".join(",".join(row) + "\n" for row in cells.tolist()).encode())


def _text_cell(name: str) -> str:
    """In quotes, and with an apostrophe before what a spreadsheet would run as a formula."""
    return '"' + _FORMULA.sub(r"\1'", name).replace('"', '""') + '"'


WRITERS: dict[str, Callable[[IO[bytes], Iterable[Codes], Path | None, Names], None]] = {
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".csv": _write_csv,
}
