"""Turns what users hand in into checked NumPy arrays."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparsecode.errors import InvalidInput, quoted

Array: TypeAlias = NDArray[Any]

_PLAIN = {float, int, complex, bool, type(None)}


def is_tensor(value: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def is_float_tensor(value: Any) -> bool:
    """Whether a torch solver could take it as it is."""
    return is_tensor(value) and bool(
        value.is_floating_point() and value.numel() and str(value.layout) == "torch.strided"
    )


def is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def as_array(value: Any, name: str) -> Array:
    """An array of numbers, without a copy where there is one already."""
    if type(value) is not np.ndarray:
        value = _unwrap(value, name)
    array: Array = value
    if array.dtype.kind == "O":
        return _from_objects(array, name)
    if array.dtype.kind not in "fiubc":
        raise InvalidInput(f"{name} must hold numbers, not values of type {array.dtype}")
    return array


def as_real(value: Any, name: str) -> Array:
    array = as_array(value, name)
    if array.dtype.kind == "c":
        raise InvalidInput(f"{name} must hold real numbers, not complex numbers")
    return array


def as_values(value: Any, name: str, dtype: np.dtype[Any] | None) -> Array:
    """A matrix for work in `dtype`. If that is complex, a third axis may hold [re, im] pairs."""
    array = as_array(value, name)
    if dtype is None:
        return array
    if dtype.kind != "c" and array.dtype.kind == "c":
        raise InvalidInput(f"{name} holds complex numbers, which need a complex dtype, not {dtype}")
    return from_pairs(array) if dtype.kind == "c" and array.ndim == 3 else array


def from_pairs(array: Array) -> Array:
    if array.dtype.kind == "c" or array.shape[-1] != 2:
        return array
    return np.ascontiguousarray(array, np.float64).view(np.complex128)[..., 0]


def as_pairs(array: Array) -> Array:
    """A contiguous array with one more axis, of [re, im], if it is complex."""
    if array.dtype.kind != "c":
        return array
    return array.view(array.real.dtype).reshape(*array.shape, 2)


def interleaved(array: Array) -> Array:
    """A contiguous array as real numbers: if it is complex, its last axis doubles."""
    return array.view(array.real.dtype) if array.dtype.kind == "c" else array


def _unwrap(value: Any, name: str) -> Array:
    if is_tensor(value):
        tensor = value.detach().cpu().to_dense()
        narrow = tensor.is_floating_point() and tensor.element_size() < 4
        value = (tensor.float() if narrow else tensor).numpy(force=True)
    elif is_sparse(value):
        value = value.toarray()
    elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InvalidInput(f"{name} has masked entries; fill them in first")
    elif isinstance(value, list | tuple):
        _refuse_text(value, name)
    try:
        return np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InvalidInput(_ragged(value, name)) from error


def _refuse_text(rows: Sequence[object], name: str) -> None:
    """NumPy would widen every number to the longest string, which can take any memory."""
    for i, row in enumerate(rows):
        if isinstance(row, str | bytes):
            raise InvalidInput(f"{name}[{i}] is {quoted(row)}, not a number")
        if isinstance(row, list | tuple) and not set(map(type, row)) <= _PLAIN:
            if name.count("[") > 2:
                raise InvalidInput(f"{name} is nested too deeply to be a matrix")
            _refuse_text(row, f"{name}[{i}]")


def _ragged(rows: object, name: str) -> str:
    if isinstance(rows, list | tuple):
        lengths = [len(row) if isinstance(row, list | tuple | np.ndarray) else 1 for row in rows]
        for i, length in enumerate(lengths):
            if length != lengths[0]:
                return f"{name}[{i}] has {length} values, but {name}[0] has {lengths[0]}"
    return f"{name} is not a rectangular array of numbers"


def _from_objects(array: Array, name: str) -> Array:
    """None becomes NaN, which a mask may leave out."""
    kind = complex if any(isinstance(value, complex) for value in array.flat) else float
    result = np.empty(array.shape, kind)
    for position, value in np.ndenumerate(array):
        if value is not None and not isinstance(value, numbers.Complex):
            raise InvalidInput(f"{_at(name, position)} is {quoted(value)}, not a number")
        try:
            result[position] = np.nan if value is None else value
        except OverflowError:
            raise InvalidInput(f"{_at(name, position)} is beyond the range of float64") from None
    return result


def _at(name: str, position: Sequence[int]) -> str:
    return f"{name}[{', '.join(str(int(i)) for i in position)}]" if len(position) else name


def converted(vectors: Array, dtype: np.dtype[Any]) -> Array:
    """Contiguous, aligned values of this type. What overflows becomes infinite."""
    if vectors.dtype == dtype and vectors.flags.c_contiguous and vectors.flags.aligned:
        return vectors
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        return np.array(vectors, dtype, order="C")


def vanished(original: Array, narrowed: Array, axis: int) -> int | None:
    """The first vector along `axis` that was not zero until it was converted."""
    if original.dtype.kind not in "fc" or original.real.itemsize <= narrowed.real.itemsize:
        return None
    zeros = np.flatnonzero(~narrowed.any(axis))
    lost = zeros[original.take(zeros, 1 - axis).any(axis)]
    return int(lost[0]) if lost.size else None


def refuse_non_finite(original: Array, dtype: np.dtype[Any], name: str) -> NoReturn:
    """Names the first value of `original` that is not finite in `dtype`."""
    for row, values in enumerate(np.atleast_2d(original)):
        finite = np.isfinite(converted(values, dtype))
        if finite.all():
            continue
        column = int(finite.argmin())
        value = values[column]
        where = _at(name, (row, column)[-original.ndim :])
        if np.isfinite(value):
            raise InvalidInput(f"{where} is {value!s}, beyond the range of {dtype}")
        raise InvalidInput(f"{where} is {'NaN or missing' if np.isnan(value) else 'infinite'}")
    raise InvalidInput(f"{name} changed while in use")
