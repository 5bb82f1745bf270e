"""A dictionary's atoms: checked, scaled and immutable."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sparsecode import native
from sparsecode.arrays import (
    Array,
    as_values,
    converted,
    first_underflow,
    from_pairs,
    interleaved,
    refuse_non_finite,
)
from sparsecode.codes import Codes
from sparsecode.errors import InvalidInput

_HEADROOM = 64  # If decoding overflows, it is done again scaled down by this many bits.
_CHUNK_VALUES = 1 << 16  # So many stay in the cache between two passes.


class Atoms:
    """What every solver starts from.

    Atom j as the user gave it is `values[j] × 2 ** exponents[j]`, where `values[j]` has a length
    near 1 and a squared length of `energies[j]`. Atoms are picked by
    `weights[j] × |⟨r, values[j]⟩|`.

    The kernel is real. To it a complex number is two coordinates, and a complex atom a is the two
    atoms a and i × a. Those arrays then have two rows for each atom.

    The kernel knows nothing of `offset`: `Problem.for_device` subtracts it, and `decode` adds it.
    """

    def __init__(
        self,
        matrix: Any,
        threads: int,
        layout: str | None = None,
        dtype: str | None = None,
        normalize: bool = True,
        atom_names: tuple[str, ...] | None = None,
        offset: Array | None = None,
        *,
        pack: bool = True,
    ) -> None:
        """With `pack=False`, the caller can free its matrix first, and must then call `pack`."""
        given = as_values(matrix, "matrix", np.dtype(dtype) if dtype else None)
        _check_shape(given.shape, layout)
        self.dtype = _working_dtype(given, dtype)
        self.width = 2 if self.dtype.kind == "c" else 1
        self.normalize = normalize

        source, rows = given, layout == "rows"
        if source.flags.f_contiguous and not source.flags.c_contiguous:
            source, rows = source.T, not rows
        data = converted(source, self.dtype)
        if (lost := first_underflow(source, data, axis=int(rows))) is not None:
            raise InvalidInput(f"atom {lost} is too small for {self.dtype}; it would be all zeros")
        self.count, self.signal_length = data.shape if rows else data.shape[::-1]
        if atom_names is not None and len(atom_names) != self.count:
            raise InvalidInput(
                f"atom_names has {len(atom_names):,} names, but there are {self.count:,} atoms"
                + self._layout_hint(len(atom_names) == self.signal_length)
            )
        self.names = atom_names
        self.offset = None if offset is None else self._checked_offset(offset)

        real = _as_real_atoms(data if rows else data.T) if self.width == 2 else data
        self.kernel = native.new_kernel(real, rows or self.width == 2, normalize, threads)
        self._padded, self.exponents, self.energies, self.weights = self.kernel.arrays()
        self.values = self._padded[:, : self.width * self.signal_length]
        if not np.isfinite(self.energies).all():
            refuse_non_finite(given, self.dtype, "matrix")
        # Scaling may have rounded tiny entries. Keeping just those lets `matrix` be exact.
        places = _tiny_entries(data, int(self.exponents.max()))
        self._tiny = places[::-1] if rows else places, data[places]
        # Python's strings take about 64 bytes beside their text.
        self._names_bytes = sum(64 + len(name) for name in atom_names or ())
        if pack:
            self.pack(threads)

    def pack(self, threads: int) -> None:
        """Makes the kernel's 16-bit copy."""
        self.kernel.pack(threads)

    @staticmethod
    def peak_bytes(matrix: Array, dtype: str | None) -> int:
        """The most memory, with the matrix's own, that making and storing its atoms takes."""
        working = _working_dtype(matrix, dtype)
        size = math.prod(matrix.shape[:2]) * working.itemsize
        is_contiguous = matrix.flags.c_contiguous or matrix.flags.f_contiguous
        is_converted = matrix.dtype != working or not is_contiguous
        # A complex atom becomes two real ones, first here and then in the kernel.
        return matrix.nbytes + size * (is_converted + (4 if working.kind == "c" else 1))

    @property
    def nbytes(self) -> int:
        return self.kernel.nbytes + self._names_bytes

    @property
    def warnings(self) -> list[str]:
        """What is allowed, but is often a mistake."""
        zeros = np.flatnonzero(self.energies[:: self.width] == 0)
        if not zeros.size:
            return []
        listed = ", ".join(map(str, zeros[:10])) + (", ..." if zeros.size > 10 else "")
        return [f"{zeros.size} of {self.count} atoms are zero and will never be picked: {listed}"]

    def matrix(self, out: Array | None = None) -> Array:
        """The M × N values as given, in the dictionary's precision, in `out` or a new array."""
        if out is None:
            out = np.empty((self.signal_length, self.count), self.dtype, order="F")
        rows, exponents = self.values[:: self.width], self.exponents[:: self.width, None]
        step = max(_CHUNK_VALUES // self.signal_length, min(self.count // 16, 16), 1)
        for start in range(0, self.count, step):
            part = slice(start, start + step)
            with np.errstate(under="ignore"):
                out[:, part] = np.ldexp(rows[part], exponents[part]).view(self.dtype).T
        places, values = self._tiny
        out[places] = values
        return out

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
        signals = np.ascontiguousarray((sparse @ self._padded)[:, : self.values.shape[1]])
        if self.offset is not None:
            with np.errstate(all="ignore"):
                signals += np.ldexp(interleaved(self.offset), exponent)
        return signals

    def _checked_offset(self, given: Array) -> Array:
        """A read-only copy in the dictionary's precision."""
        length = self.signal_length
        if self.width == 2 and given.shape == (length, 2):
            given = from_pairs(given)
        given = as_values(given, "offset", self.dtype)
        # Text and MATLAB have no vectors, so one row or one column counts as a vector too.
        if given.shape not in ((length,), (1, length), (length, 1)):
            raise InvalidInput(
                f"offset has the shape {given.shape}, but it needs {length:,} values, as a signal "
                "has" + self._layout_hint(given.size == self.count)
            )
        offset = converted(given.ravel(), self.dtype).copy()
        if not np.isfinite(offset).all():
            refuse_non_finite(given.ravel(), self.dtype, "offset")
        offset.flags.writeable = False
        return offset

    @staticmethod
    def _layout_hint(would_fit: bool) -> str:
        return "; it would fit if the matrix had the other layout" if would_fit else ""


def _working_dtype(given: Array, asked: str | None) -> np.dtype[Any]:
    narrow = given.dtype.kind in "fc" and given.real.itemsize <= 4
    usual = ("complex128", "complex64") if given.dtype.kind == "c" else ("float64", "float32")
    return np.dtype(asked or usual[narrow])


def _tiny_entries(data: Array, exponent: int) -> tuple[Array, ...]:
    """The indices of the entries that could be subnormal once divided by `2 ** exponent`."""
    flat = interleaved(data).ravel()
    with np.errstate(under="ignore"):
        threshold = np.ldexp(np.finfo(flat.dtype).tiny, exponent + 2)
    found = [np.empty(0, np.intp)]
    for start in range(0, len(flat), _CHUNK_VALUES):
        sizes = np.abs(flat[start : start + _CHUNK_VALUES])
        if sizes.min() < threshold:
            found.append(start + np.flatnonzero((sizes < threshold) & (sizes > 0)))
    return np.unravel_index(np.concatenate(found) // (len(flat) // data.size), data.shape)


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
