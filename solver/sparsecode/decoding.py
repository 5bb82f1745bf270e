"""Checks the codes that a user hands in to be decoded."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparsecode.arrays import (
    Array,
    as_array,
    as_real,
    as_values,
    converted,
    is_sparse,
)
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes
from sparsecode.errors import InvalidInput
from sparsecode.files.nested import to_array, to_ragged


def codes_from_matrix(value: Any) -> Codes:
    """`Codes` to decode, from a B × N array or sparse matrix. A flat vector is one signal."""
    if isinstance(value, Codes):
        return value
    from scipy.sparse import csr_array

    given = value if is_sparse(value) else as_array(value, "codes")
    if given.ndim not in (1, 2):
        raise InvalidInput(f"codes must be Codes or a B × N matrix, but its shape is {given.shape}")
    wide = np.result_type(given.dtype.newbyteorder("="), np.float32)
    rows = csr_array((given if given.ndim == 2 else given.reshape(1, -1)).astype(wide))
    if not (finite := np.isfinite(rows.data)).all():
        at = int(finite.argmin())
        signal = np.searchsorted(rows.indptr, at, "right") - 1
        raise InvalidInput(f"codes[{signal}, {rows.indices[at]}] is {rows.data[at]}")
    return _bare(rows.indptr.astype(np.int64), rows.indices, rows.data, rows.shape[1])


def codes_from_lists(atoms: Atoms, indptr: Any, indices: Any, coefficients: Any) -> Codes:
    """From compressed rows, or with no `indptr` from one list for each signal."""
    if indptr is None:
        indptr, indices, coefficients = _compressed(indices, coefficients)
    indptr, indices = _integers(indptr, "indptr"), _integers(indices, "indices")
    given = as_values(to_array(coefficients, "coefficients"), "coefficients", atoms.dtype)
    if given.shape != indices.shape:
        raise InvalidInput(f"there are {len(indices)} indices, but {given.size} coefficients")
    if (
        not len(indptr)
        or indptr[0]
        or indptr[-1] != len(indices)
        or (indptr[1:] < indptr[:-1]).any()
    ):
        raise InvalidInput(f"indptr must rise from 0 to the number of indices, {len(indices)}")
    if (outside := (indices < 0) | (indices >= atoms.count)).any():
        at = int(outside.argmax())
        raise InvalidInput(
            f"signal {np.searchsorted(indptr, at, 'right') - 1} uses atom {indices[at]}, "
            f"but the atoms are 0 to {atoms.count - 1}"
        )
    values = converted(given, atoms.dtype)
    if not (finite := np.isfinite(values)).all():
        at = int(finite.argmin())
        raise InvalidInput(
            f"signal {np.searchsorted(indptr, at, 'right') - 1} has the coefficient {given[at]}, "
            f"which is not finite in {atoms.dtype}"
        )
    return _bare(indptr, indices, values, atoms.count)


def _bare(indptr: Array, indices: Array, coefficients: Array, n_atoms: int) -> Codes:
    """Codes whose residuals and stop reasons are not known."""
    count = len(indptr) - 1
    return Codes(
        indptr, indices, coefficients, np.zeros(count), np.zeros(count, np.uint8), n_atoms, ""
    )


def _compressed(indices: Any, coefficients: Any) -> tuple[Array, Array, Array]:
    lengths, flat_indices = to_ragged(indices, "indices")
    others, flat_coefficients = to_ragged(coefficients, "coefficients")
    if len(lengths) != len(others):
        raise InvalidInput(f"indices has {len(lengths)} signals, but coefficients {len(others)}")
    if (differ := lengths != others).any():
        b = int(differ.argmax())
        raise InvalidInput(f"signal {b} has {lengths[b]} indices, but {others[b]} coefficients")
    return np.concatenate([[0], lengths.cumsum()]), flat_indices, flat_coefficients


def _integers(value: Any, name: str) -> Array:
    array = as_real(to_array(value, name), name)
    if array.ndim != 1:
        raise InvalidInput(f"{name} must be flat, but its shape is {array.shape}")
    with np.errstate(invalid="ignore"):
        whole = array.astype(np.int64)
    if (wrong := whole != array).any():
        raise InvalidInput(f"{name} holds {array[wrong.argmax()]}, which is not an index")
    return whole
