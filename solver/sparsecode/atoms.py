"""A dictionary's atoms: checked, scaled and immutable."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparsecode import native
from sparsecode.arrays import Array, as_array, converted, refuse_non_finite, vanished
from sparsecode.codes import Codes
from sparsecode.errors import InvalidInput

_HEADROOM = 64  # Bits.


class Atoms:
    """What every solver starts from.

    Atom j as the user gave it is `values[j] × 2 ** exponents[j]`, where `values[j]` has a length
    near 1 and a squared length of `energies[j]`. Atoms are picked by
    `weights[j] × |⟨r, values[j]⟩|`.
    """

    def __init__(
        self,
        matrix: Any,
        threads: int,
        layout: str | None = None,
        dtype: str | None = None,
        normalize: bool = True,
    ) -> None:
        given = as_array(matrix, "matrix")
        _check_shape(given.shape, layout)
        narrow = given.dtype.kind == "f" and given.itemsize <= 4
        self.dtype: np.dtype[Any] = np.dtype(dtype or ("float32" if narrow else "float64"))
        self.normalize = normalize

        source, rows = given, layout == "rows"
        if source.flags.f_contiguous and not source.flags.c_contiguous:
            source, rows = source.T, not rows
        data = converted(source, self.dtype)
        if (lost := vanished(source, data, axis=int(rows))) is not None:
            raise InvalidInput(f"atom {lost} is too small for {self.dtype}; it would be all zeros")
        self.count, self.signal_length = data.shape if rows else data.shape[::-1]
        self.kernel = native.new_kernel(data, rows, normalize, threads)
        self._padded, self.exponents, self.energies, self.weights = self.kernel.arrays()
        self.values = self._padded[:, : self.signal_length]
        if not np.isfinite(self.energies).all():
            refuse_non_finite(given, self.dtype, "matrix")

    @property
    def warnings(self) -> list[str]:
        """What is allowed, but is often a mistake."""
        zeros = np.flatnonzero(self.energies == 0)
        if not zeros.size:
            return []
        listed = ", ".join(map(str, zeros[:10])) + (", ..." if zeros.size > 10 else "")
        return [f"{zeros.size} of {self.count} atoms are zero and will never be picked: {listed}"]

    def matrix(self) -> Array:
        """M × N. Entries too small to matter beside their atom's length may have been rounded."""
        with np.errstate(under="ignore"):
            matrix: Array = np.ldexp(self.values, self.exponents[:, None]).T
        return matrix

    def decode(self, codes: Codes) -> Array:
        if codes.n_atoms != self.count:
            raise InvalidInput(f"the codes are for {codes.n_atoms} atoms, not for {self.count}")
        signals = self._combine(codes, 0)
        if not (finite := np.isfinite(signals).all(axis=1)).all():
            # A signal's length, or a partial sum, can overflow though none of its values does.
            with np.errstate(over="ignore"):
                signals[~finite] = np.ldexp(self._combine(codes, -_HEADROOM)[~finite], _HEADROOM)
            if not (finite := np.isfinite(signals).all(axis=1)).all():
                at = finite.argmin()
                raise InvalidInput(f"signal {at} decodes beyond the range of {self.dtype}")
        return signals

    def _combine(self, codes: Codes, exponent: int) -> Array:
        """The signals that the codes stand for, times `2 ** exponent`."""
        from scipy.sparse import csr_array

        exponents = self.exponents[codes.indices] + exponent
        with np.errstate(all="ignore"):
            wide = codes.coefficients.astype(np.float64, copy=False)
            scaled = np.ldexp(wide, exponents).astype(self.dtype, copy=False)
        sparse = csr_array((scaled, codes.indices, codes.indptr), shape=(len(codes), self.count))
        return np.ascontiguousarray((sparse @ self._padded)[:, : self.signal_length])


def _check_shape(shape: tuple[int, ...], layout: str | None) -> None:
    if len(shape) != 2 or 0 in shape:
        raise InvalidInput(f"matrix must have rows and columns, but its shape is {shape}")
    if layout is None and shape[0] == shape[1]:
        raise InvalidInput(
            f"matrix is square ({shape[0]} × {shape[1]}), so set layout to 'columns' or 'rows' "
            "to say which are the atoms"
        )
