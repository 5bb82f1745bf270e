"""What server and client agree on, on either transport: the options, and arrays as bytes.

An array is a type's name, a shape, and little-endian row-major bytes.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, Unreadable, quoted
from sparsecode.files.npy import Bytes, view_of
from sparsecode.options import ENCODE_OPTIONS, Option

DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in (
        *(f"float{bits}" for bits in (16, 32, 64)),
        *(f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)),
        "complex64",
        "complex128",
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
