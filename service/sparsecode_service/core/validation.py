"""Checks a request in full before it is queued, so that a bad one cannot fail its batch."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sparsecode.arrays import (
    Array,
    as_real,
    as_values,
    converted,
    refuse_non_finite,
)
from sparsecode.codes import Codes
from sparsecode.errors import InvalidInput, quoted
from sparsecode_service.core.catalog import Loaded
from sparsecode_service.core.errors import DigestMismatch, TooLarge


def check_digest(dictionary: Loaded, options: Mapping[str, Any], advice: str = "") -> None:
    record = dictionary.record
    if options.get("digest", record.digest) != record.digest:
        raise DigestMismatch(
            f"{record.id!r} is now the dictionary with the digest {record.digest}, "
            f"not {options['digest']}{advice}"
        )


def check_atom_count(dictionary: Loaded, count: object) -> None:
    if not isinstance(count, int) or count != dictionary.atoms.count:
        raise InvalidInput(
            f"the codes are for {quoted(count)} atoms, not for {dictionary.atoms.count}"
        )


def check_count(values: int, limit: int, what: str) -> None:
    """However few bytes they were sent in, no more values than `limit` bytes of float32."""
    if values > limit // 4:
        raise TooLarge(f"{what} {values:,} values, and the limit is {limit // 4:,}; send fewer")


def codes_from(dictionary: Loaded, indptr: Any, indices: Any, coefficients: Any) -> Codes:
    """Compressed rows from a client, once they are safe to decode."""
    atoms = dictionary.atoms
    indptr, indices = _integers(indptr, "indptr"), _integers(indices, "indices")
    given = as_values(coefficients, "coefficients", atoms.dtype)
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
    if not np.isfinite(values).all():
        refuse_non_finite(given, atoms.dtype, "coefficients")
    unknown = np.empty(0)
    return Codes(indptr, indices, values, unknown, unknown, atoms.count, "")


def _integers(value: Any, name: str) -> Array:
    array = as_real(value, name)
    if array.ndim != 1:
        raise InvalidInput(f"{name} must be flat, but its shape is {array.shape}")
    with np.errstate(invalid="ignore"):
        whole = array.astype(np.int64)
    if (wrong := whole != array).any():
        raise InvalidInput(f"{name} holds {array[wrong.argmax()]}, which is not an index")
    return whole
