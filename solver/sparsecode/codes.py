"""What comes back from a solver."""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsecode.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Stop(IntEnum):
    """Why a signal stopped, as solvers say it. The last two reach users as errors."""

    RESIDUAL = 0
    SPARSITY = 1
    EXHAUSTED = 2
    OVERFLOW = 3
    NOT_FINITE = 4


STOP_REASONS = ("residual", "sparsity", "exhausted")


class Codes:
    """The sparse codes of B signals, in compressed rows.

    Signal b has the atoms `indices[indptr[b]:indptr[b + 1]]`, in the order picked, and the same
    range of `coefficients`. `residual_norms` is float64 whatever the dictionary's precision.
    """

    def __init__(
        self,
        indptr: Array,
        indices: Array,
        coefficients: Array,
        residual_norms: Array,
        stops: Array,
        n_atoms: int,
        solver: str,
    ) -> None:
        self.indptr = indptr
        self.indices = indices
        self.coefficients = coefficients
        self.residual_norms = residual_norms
        self._stops = stops
        self.n_atoms = n_atoms
        self.solver = solver

    @cached_property
    def stop_reasons(self) -> Array:
        """For each signal "residual", "sparsity" or "exhausted"."""
        reasons: Array = np.array(STOP_REASONS)[self._stops]
        return reasons

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def __repr__(self) -> str:
        return f"<Codes: {len(self)} × {self.n_atoms}, {len(self.indices)} non-zero>"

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


def part_of(codes: Codes, start: int, stop: int) -> Codes:
    if start == 0 and stop == len(codes):
        return codes
    indptr = codes.indptr[start : stop + 1]
    first, last = indptr[0], indptr[-1]
    return Codes(
        indptr - first,
        codes.indices[first:last],
        codes.coefficients[first:last],
        codes.residual_norms[start:stop],
        codes._stops[start:stop],
        codes.n_atoms,
        codes.solver,
    )


def join(parts: Iterable[Codes]) -> Codes:
    """One after another. The result grows in place, so a generator's parts never pile up."""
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
    if not arrays:
        return first
    indptr, indices, coefficients, norms, stops = arrays
    return Codes(indptr, indices, coefficients, norms, stops, last.n_atoms, last.solver)


def _payload(codes: Codes) -> tuple[Array, ...]:
    return codes.indices, codes.coefficients, codes.residual_norms, codes._stops
