"""What comes back from a solver."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Stop(IntEnum):
    """Why a signal stopped, as solvers say it. Users see only the first four."""

    RESIDUAL = 0
    SPARSITY = 1
    EXHAUSTED = 2
    OPTIMAL = 3
    OVERFLOW = 4
    NOT_FINITE = 5
    OUT_OF_DIGITS = 6  # See solvers/float64.py and solvers/centring.py.


class Codes:
    """The sparse codes of B signals, in compressed rows.

    Signal b has the atoms `indices[indptr[b]:indptr[b + 1]]`, in the order picked, and the same
    range of `coefficients`. `residual_norms` is float64 whatever the dictionary's precision.
    `path` is None unless it was asked for; see `path_of`. Codes from a server have the id and
    the digest of the dictionary that made them in `dictionary` and `digest`. If a client asked
    for it as `@name`, that name is in `alias`.
    """

    STOP_REASONS = ("residual", "sparsity", "exhausted", "optimal")
    dictionary: str | None = None
    digest: str | None = None
    alias: str | None = None

    def __init__(
        self,
        indptr: Array,
        indices: Array,
        coefficients: Array,
        residual_norms: Array,
        stops: Array,
        n_atoms: int,
        solver: str,
        path: Array | None = None,
    ) -> None:
        self.indptr = indptr
        self.indices = indices
        self.coefficients = coefficients
        self.residual_norms = residual_norms
        self._stops = stops
        self.n_atoms = n_atoms
        self.solver = solver
        self.path = path

    @property
    def stop_numbers(self) -> Array:
        """For each signal, the place of its stop reason in `STOP_REASONS`, as uint8."""
        return self._stops

    @cached_property
    def stop_reasons(self) -> Array:
        """For each signal "residual", "sparsity", "exhausted" or "optimal"."""
        reasons: Array = np.array(self.STOP_REASONS)[self._stops]
        return reasons

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def __getitem__(self, signals: Any) -> Codes:
        """The codes of one signal, of a slice, or of an array of indices or booleans."""
        if isinstance(signals, slice) and signals.step in (None, 1):
            start, stop, _ = signals.indices(len(self))
            return _slice(self, start, max(start, stop))
        if isinstance(signals, int | np.integer):
            if not -len(self) <= signals < len(self):
                raise IndexError(f"there is no signal {signals} among {len(self)}")
            return _slice(self, int(signals) % len(self), int(signals) % len(self) + 1)
        if isinstance(signals, tuple):
            raise IndexError("codes are indexed by signal alone; to_csr() gives a matrix")
        return _take(self, np.arange(len(self))[signals].ravel())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        # Without this, NumPy would index the codes of one signal again and again.
        return np.asarray(self.to_dense(), dtype)

    def __repr__(self) -> str:
        return f"<Codes: {len(self)} × {self.n_atoms}, {len(self.indices)} non-zero>"

    def path_of(self, signal: int) -> Array:
        """k × k for a signal with k atoms: row i holds the coefficients after step i + 1.

        `path` has the lower triangles of all signals, row after row.
        """
        if self.path is None:
            raise InvalidInput("these codes have no path; encode with return_path=True")
        signal = range(len(self))[signal]
        count = self.indptr[signal + 1] - self.indptr[signal]
        steps = np.zeros((count, count), self.path.dtype)
        steps[np.tri(count, dtype=bool)] = self.path[slice(*self._path_starts[signal : signal + 2])]
        return steps

    @cached_property
    def _path_starts(self) -> Array:
        return path_starts(self.indptr)

    def to_csr(self) -> csr_array[Any]:
        """B × N. It is a copy, since SciPy sorts indices in place."""
        from scipy.sparse import csr_array

        narrow = len(self.indices) <= np.iinfo(np.int32).max
        indptr = self.indptr.astype(np.int32 if narrow else np.int64)
        parts: Any = (self.coefficients.copy(), self.indices.copy(), indptr)
        matrix = csr_array(parts, shape=(len(self), self.n_atoms))
        matrix.sort_indices()
        return matrix

    def to_dense(self) -> Array:
        """B × N."""
        dense = np.zeros((len(self), self.n_atoms), self.coefficients.dtype)
        rows = np.repeat(np.arange(len(self)), np.diff(self.indptr))
        dense[rows, self.indices] = self.coefficients
        return dense


def _like(codes: Codes, *arrays: Any) -> Codes:
    """New `Codes` of these arrays, with the dictionary and the solver of `codes`."""
    indptr, indices, coefficients, norms, stops, *path = arrays
    other = Codes(indptr, indices, coefficients, norms, stops, codes.n_atoms, codes.solver, *path)
    if codes.dictionary or codes.digest:
        other.dictionary, other.digest, other.alias = codes.dictionary, codes.digest, codes.alias
    return other


def path_starts(indptr: Array) -> Array:
    counts = np.diff(indptr)
    return np.concatenate([[0], (counts * (counts + 1) // 2).cumsum()])


def _take(codes: Codes, order: Array) -> Codes:
    def gather(starts: Array) -> tuple[Array, Array]:
        sizes = np.diff(starts)[order]
        new = np.concatenate([[0], sizes.cumsum()])
        return new, np.arange(new[-1]) + np.repeat(starts[order] - new[:-1], sizes)

    indptr, entries = gather(codes.indptr)
    return _like(
        codes,
        indptr,
        codes.indices[entries],
        codes.coefficients[entries],
        codes.residual_norms[order],
        codes._stops[order],
        None if codes.path is None else codes.path[gather(codes._path_starts)[1]],
    )


def _slice(codes: Codes, start: int, stop: int) -> Codes:
    if start == 0 and stop == len(codes):
        return codes
    indptr = codes.indptr[start : stop + 1]
    first, last = indptr[0], indptr[-1]
    return _like(
        codes,
        indptr - first,
        codes.indices[first:last],
        codes.coefficients[first:last],
        codes.residual_norms[start:stop],
        codes._stops[start:stop],
        None if codes.path is None else codes.path[slice(*codes._path_starts[[start, stop]])],
    )


def join(parts: Iterable[Codes]) -> Codes:
    """Concatenates codes. The result grows in place, so a generator's parts never pile up."""
    rest = iter(parts)
    first = last = next(rest)
    arrays: list[Array] = []
    for last in rest:
        arrays = arrays or [array.copy() for array in (first.indptr, *_payload(first))]
        additions = (last.indptr[1:] + arrays[0][-1], *_payload(last))
        for array, more in zip(arrays, additions, strict=True):
            size = len(array)
            array.resize(size + len(more), refcheck=False)
            array[size:] = more
    return _like(last, *arrays) if arrays else first


def _payload(codes: Codes) -> tuple[Array, ...]:
    path = () if codes.path is None else (codes.path,)
    return codes.indices, codes.coefficients, codes.residual_norms, codes._stops, *path


def warn_unless_optimal(codes: Codes, category: type[Warning], stacklevel: int) -> None:
    """For the drop-ins, whose results have no stop reasons. `stacklevel` counts from the caller."""
    if short := np.count_nonzero(codes.stop_numbers == Stop.EXHAUSTED):
        message = f"rounding kept {short} of {len(codes)} codes from their optimum"
        warnings.warn(message, category, stacklevel=stacklevel + 1)


def with_replacements(codes: Codes, rows: Array, others: Codes, chosen: Array) -> Codes:
    """`others` has a code for each of `rows`. It takes that row's place where `chosen` is true."""
    order = np.arange(len(codes))
    order[rows[chosen]] = len(codes) + np.flatnonzero(chosen)
    return join([codes, others])[order]
