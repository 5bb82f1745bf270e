"""Checks a request in full before it is queued, so that a bad one cannot fail its batch."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparsecode.arrays import Array, as_array, converted, refuse_non_finite
from sparsecode.codes import Codes
from sparsecode.errors import InvalidInput, quoted
from sparsecode.options import ENCODE_OPTIONS, Option
from sparsecode_service.core.catalog import Loaded
from sparsecode_service.core.errors import DigestMismatch, TooLarge

_DIGEST_PATTERN = "[0-9a-f]{64}"


class _Digest(Option):
    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or not re.fullmatch(_DIGEST_PATTERN, value):
            raise InvalidInput(f"{name} is {quoted(value)}; use a dictionary's 64 hex digits")
        return value

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "pattern": f"^{_DIGEST_PATTERN}$"}


DECODE_OPTIONS: dict[str, Option] = {
    "digest": _Digest(
        "Refuse, with 409, unless the id still means the dictionary with this digest."
    )
}
REQUEST_OPTIONS = ENCODE_OPTIONS | DECODE_OPTIONS


def check_digest(dictionary: Loaded, options: Mapping[str, Any]) -> None:
    record = dictionary.record
    if options.get("digest", record.digest) != record.digest:
        raise DigestMismatch(
            f"{record.id!r} is now the dictionary with the digest {record.digest}, "
            f"not {options['digest']}"
        )


def check_count(values: int, limit: int, what: str) -> None:
    """However few bytes they were sent in, no more values than `limit` bytes of float32."""
    if values > limit // 4:
        raise TooLarge(f"{what} {values:,} values, and the limit is {limit // 4:,}; send fewer")


def codes_from(dictionary: Loaded, indptr: Any, indices: Any, coefficients: Any) -> Codes:
    """Compressed rows from a client, once they are safe to decode."""
    atoms = dictionary.atoms
    indptr, indices = _integers(indptr, "indptr"), _integers(indices, "indices")
    given = as_array(coefficients, "coefficients")
    if given.shape != indices.shape:
        raise InvalidInput(f"there are {len(indices)} indices, but {given.size} coefficients")
    if not len(indptr) or indptr[0] or indptr[-1] != len(indices) or (np.diff(indptr) < 0).any():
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
    array = as_array(value, name)
    if array.ndim != 1:
        raise InvalidInput(f"{name} must be flat, but its shape is {array.shape}")
    with np.errstate(invalid="ignore"):
        whole = array.astype(np.int64)
    if (wrong := (whole != array) | (whole < -(2**62))).any():
        raise InvalidInput(f"{name} holds {array[wrong.argmax()]}, which is not an index")
    return whole
