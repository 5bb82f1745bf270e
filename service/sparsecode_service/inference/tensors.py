"""Between the protocol's tensors and arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsecode import Codes, InvalidInput
from sparsecode.engine import Input, bytes_of, quoted
from sparsecode_service.wire.arrays import Array, Bytes

DATATYPES: dict[str, np.dtype[Any]] = {
    "BOOL": np.dtype(bool),
    **{f"UINT{bits}": np.dtype(f"<u{bits // 8}") for bits in (8, 16, 32, 64)},
    **{f"INT{bits}": np.dtype(f"<i{bits // 8}") for bits in (8, 16, 32, 64)},
    **{f"FP{bits}": np.dtype(f"<f{bits // 8}") for bits in (16, 32, 64)},
}
_NAMES = {dtype: name for name, dtype in DATATYPES.items()}
# A BYTES value is its length in four bytes, and then itself. These are padded to one width.
_REASONS = np.array([len(r).to_bytes(4, "little") + r.encode() for r in Codes.STOP_REASONS])
_REASON_BYTES = _REASONS.view(np.uint8).reshape(len(_REASONS), -1)
_IS_NOT_PADDING = np.arange(_REASONS.itemsize) < np.strings.str_len(_REASONS)[:, None]


def dtype_of(name: str, datatype: str) -> np.dtype[Any]:
    if datatype not in DATATYPES:
        raise InvalidInput(
            f"{name} has the datatype {quoted(datatype)}; use one of {', '.join(DATATYPES)}"
        )
    return DATATYPES[datatype]


def from_bytes(name: str, datatype: str, shape: Sequence[int], data: Bytes) -> Array:
    if datatype == "BOOL":  # NumPy would take any byte for a boolean.
        return from_values(name, datatype, shape, from_bytes(name, "UINT8", shape, data))
    return Input(data).view(dtype_of(name, datatype), shape, name)


def from_values(name: str, datatype: str, shape: Sequence[int], values: Array) -> Array:
    """The values are flat, or have the shape already. Only floats may be rounded."""
    dtype, shape = dtype_of(name, datatype), tuple(shape)
    if len(shape) > 3 or not all(0 <= size < 2**40 for size in shape) or _is_absurd(shape):
        raise InvalidInput(f"{name} cannot have the shape {quoted(shape)}")
    if values.shape not in (shape, (math.prod(shape),)):
        raise InvalidInput(f"{name} says that it is {shape}, but its data is {values.shape}")
    values = values.reshape(shape)
    if values.dtype == dtype:
        return values
    with np.errstate(all="ignore"):
        array = values.astype(dtype)
    changed = np.isinf(array) & np.isfinite(values) if dtype.kind == "f" else array != values
    if changed.any():
        raise InvalidInput(f"{name} holds {values.flat[changed.argmax()]}, which is not {datatype}")
    return array


def _is_absurd(shape: Sequence[int]) -> bool:
    """NumPy refuses such a shape even if one of its lengths is 0."""
    return math.prod(filter(None, shape)) >= 2**50


def describe(name: str, array: Array) -> dict[str, Any]:
    """An output without its values. The array of `stop_reasons` holds their numbers."""
    datatype = "BYTES" if name == "stop_reasons" else _NAMES[array.dtype]
    return {"name": name, "datatype": datatype, "shape": list(array.shape)}


def as_bytes(name: str, array: Array) -> memoryview:
    if name == "stop_reasons":
        array = _REASON_BYTES[array][_IS_NOT_PADDING[array]]
    return bytes_of(array)


def as_values(name: str, array: Array) -> Any:
    """Flat, for orjson."""
    if name == "stop_reasons":
        return [Codes.STOP_REASONS[stop] for stop in array.tobytes()]
    return array.ravel()
