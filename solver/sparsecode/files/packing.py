"""Values that a file stores scaled, often as integers, and with a number that means "missing"."""

from __future__ import annotations

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput
from sparsecode.files.base import check_size


def unpacked(stored: Array, scale: Array, offset: Array, missing: Array, limit: int) -> Array:
    """`stored × scale + offset`, and NaN where `missing`.

    `scale` and `offset` may be empty, or have one value for each place along the last axis.
    """
    given = [each for each in (scale, offset) if each.size]
    if not given and not missing.any():
        return stored
    for each in given:
        if each.dtype.kind not in "fiu" or each.shape not in ((1,), stored.shape[-1:]):
            raise InvalidInput(
                "the array's scale or offset is not a number, or one for each column"
            )
    floats = [each.dtype for each in (stored, *given) if each.dtype.kind in "fc"]
    dtype = np.result_type(stored.dtype, *floats, np.float32) if floats else np.dtype(np.float64)
    check_size(stored.shape, dtype, limit)
    values = stored.astype(dtype)
    with np.errstate(all="ignore"):
        if scale.size:
            values *= scale.squeeze()
        if offset.size:
            values += offset.squeeze()
    values[missing] = np.nan
    return values
