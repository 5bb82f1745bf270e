"""A dictionary's atoms: checked, scaled and immutable."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparsecode import native
from sparsecode.arrays import (
    Array,
    as_values,
    converted,
    first_underflow,
    interleaved,
    refuse_non_finite,
)
from sparsecode.codes import Codes
from sparsecode.errors import InvalidInput

_HEADROOM = 64  # Bits.


class Atoms:
    """What every solver starts from.

    Atom j as the user gave it is `values[j] × 2 ** exponents[j]`, where `values[j]` has a length
    near 1 and a squared length of `energies[j]`. Atoms are picked by
    `weights[j] × |⟨r, values[j]⟩|`.

    The kernel is real. To it a complex number is two coordinates, and a complex atom a is the two
    atoms a and i × a. Those arrays then have two rows for each atom.
    """

    def __init__(
        self,
        matrix: Any,
        threads: int,
        layout: str | None = None,
        dtype: str | None = None,
        normalize: bool = True,
    ) -> None:
        given = as_values(matrix, "matrix", np.dtype(dtype) if dtype else None)
        _check_shape(given.shape, layout)
        narrow = given.dtype.kind in "fc" and given.real.itemsize <= 4
        usual = ("complex128", "complex64") if given.dtype.kind == "c" else ("float64", "float32")
        self.dtype: np.dtype[Any] = np.dtype(dtype or usual[narrow])
        self.width = 2 if self.dtype.kind == "c" else 1
        self.normalize = normalize

        source, rows = given, layout == "rows"
        if source.flags.f_contiguous and not source.flags.c_contiguous:
            source, rows = source.T, not rows
        data = converted(source, self.dtype)
        if (lost := first_underflow(source, data, axis=int(rows))) is not None:
            raise InvalidInput(f"atom {lost} is too small for {self.dtype}; it would be all zeros")
        self.count, self.signal_length = data.shape if rows else data.shape[::-1]
        if self.width == 2:
            data, rows = _as_real_atoms(data if rows else data.T), True
        self.kernel = native.new_kernel(data, rows, normalize, threads)
        self._padded, self.exponents, self.energies, self.weights = self.kernel.arrays()
        self.values = self._padded[:, : self.width * self.signal_length]
        if not np.isfinite(self.energies).all():
            refuse_non_finite(given, self.dtype, "matrix")

    @property
    def nbytes(self) -> int:
        return self.kernel.nbytes

    @property
    def warnings(self) -> list[str]:
        """What is allowed, but is often a mistake."""
        zeros = np.flatnonzero(self.energies[:: self.width] == 0)
        if not zeros.size:
            return []
        listed = ", ".join(map(str, zeros[:10])) + (", ..." if zeros.size > 10 else "")
        return [f"{zeros.size} of {self.count} atoms are zero and will never be picked: {listed}"]

    def matrix(self) -> Array:
        """M × N. Entries too small to matter beside their atom's length may have been rounded."""
        with np.errstate(under="ignore"):
            rows: Array = np.ldexp(self.values[:: self.width], self.exponents[:: self.width, None])
        return rows.view(self.dtype).T

    def decode(self, codes: Codes) -> Array:
        if codes.n_atoms != self.count:
            raise InvalidInput(f"the codes are for {codes.n_atoms} atoms, not for {self.count}")
        if codes.coefficients.dtype.kind == "c" and self.width == 1:
            raise InvalidInput("the codes are complex, and the dictionary is not")
        signals = self._combine(codes, 0)
        if not (finite := np.isfinite(signals).all(axis=1)).all():
            # A signal's length, or a partial sum, can overflow though none of its values does.
            with np.errstate(over="ignore"):
                signals[~finite] = np.ldexp(self._combine(codes, -_HEADROOM)[~finite], _HEADROOM)
            if not (finite := np.isfinite(signals).all(axis=1)).all():
                at = finite.argmin()
                raise InvalidInput(f"signal {at} decodes beyond the range of {self.dtype}")
        return signals.view(self.dtype)

    def _combine(self, codes: Codes, exponent: int) -> Array:
        """The signals that the codes stand for, times `2 ** exponent`."""
        from scipy.sparse import csr_array

        width = self.width
        indices = (width * codes.indices[:, None] + np.arange(width, dtype=np.int32)).ravel()
        with np.errstate(all="ignore"):
            wide = interleaved(converted(codes.coefficients, np.result_type(self.dtype, float)))
            scaled = np.ldexp(wide, self.exponents[indices] + exponent).astype(self.values.dtype)
        shape = len(codes), len(self.values)
        sparse = csr_array((scaled, indices, width * codes.indptr), shape=shape)
        return np.ascontiguousarray((sparse @ self._padded)[:, : self.values.shape[1]])


def _as_real_atoms(rows: Array) -> Array:
    pairs = np.empty((len(rows), 2, rows.shape[1]), rows.dtype)
    pairs[:, 0], pairs.real[:, 1], pairs.imag[:, 1] = rows, -rows.imag, rows.real
    return interleaved(pairs).reshape(2 * len(rows), -1)


def _check_shape(shape: tuple[int, ...], layout: str | None) -> None:
    if len(shape) != 2 or 0 in shape:
        hint = "; for [re, im] pairs, set a complex dtype" if shape[2:] == (2,) else ""
        raise InvalidInput(f"matrix must have rows and columns, but its shape is {shape}{hint}")
    if layout is None and shape[0] == shape[1]:
        raise InvalidInput(
            f"matrix is square ({shape[0]} × {shape[1]}), so set layout to 'columns' or 'rows' "
            "to say which are the atoms"
        )
