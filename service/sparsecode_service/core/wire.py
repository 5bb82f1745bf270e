"""Arrays in binary messages: a type's name, a shape, and little-endian row-major bytes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import Unreadable, quoted
from sparsecode.files.npy import Bytes, view_of

DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in (
        *(f"float{bits}" for bits in (16, 32, 64)),
        *(f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)),
        "bool",
    )
}
_NAMES = {dtype: name for name, dtype in DTYPES.items()}


def array_from(dtype: str, shape: Sequence[int], data: Bytes, name: str) -> Array:
    if dtype not in DTYPES:
        raise Unreadable(f"{name} has the dtype {quoted(dtype)}; use one of {', '.join(DTYPES)}")
    return view_of(data, DTYPES[dtype], shape, name)


def dtype_name(dtype: np.dtype[Any]) -> str:
    return _NAMES[dtype]
