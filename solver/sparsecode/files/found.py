"""What a reader finds in a file, and the choice among several arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, TooLarge, quoted

MOST_ARRAYS = 10_000
_MOST_LISTED = 20


class Found(NamedTuple):
    """An array, and a few short notes on what was skipped to get it."""

    array: Array
    notes: Sequence[str] = ()


class Entry(NamedTuple):
    """One of a file's arrays. It is not expanded or converted unless it is picked."""

    shape: tuple[int, ...]
    load: Callable[[], Array]


def entry_of(array: Array) -> Entry:
    return Entry(array.shape, lambda: array)


def pick(entries: Mapping[str, Entry], key: str | None) -> Array:
    if not entries:
        raise InvalidInput("the file holds no array of numbers")
    if key is None and len(entries) == 1:
        key = next(iter(entries))
    if key is not None and key in entries:
        return entries[key].load()
    shown = [f"{name[:100]!r} {entry.shape}" for name, entry in entries.items()]
    listed = ", ".join(shown[:_MOST_LISTED])
    if len(shown) > _MOST_LISTED:
        listed += f" and {len(shown) - _MOST_LISTED:,} more"
    if key is None:
        raise InvalidInput(f"the file holds {len(shown)} arrays; pick one with key: {listed}")
    raise InvalidInput(f"the file has no array of numbers called {quoted(key)}; it has {listed}")


def check_size(shape: Sequence[int], dtype: np.dtype[Any], limit: int) -> None:
    if (size := math.prod(shape) * dtype.itemsize) > limit:
        raise TooLarge(f"the array expands to {size:,} bytes, and the limit is {limit:,}")


def check_entries(count: int) -> None:
    if count > MOST_ARRAYS:
        raise TooLarge(f"the file holds over {MOST_ARRAYS:,} items; save the array by itself")


def complex_from(real: Array, imaginary: Array) -> Array:
    array = real.astype(np.complex64 if real.dtype.char == "f" else np.complex128)
    array.imag = imaginary
    return array


def dense_from(rows: int, starts: Array, indices: Array, values: Array, limit: int) -> Array:
    """A matrix that was stored in compressed columns."""
    shape = (rows, len(starts) - 1)
    check_size(shape, values.dtype, limit)
    counts: Array = np.diff(starts.astype(np.int64))
    total = int(starts[-1])
    indices = indices[:total].astype(np.int64)
    if starts[0] or (counts < 0).any() or total > min(len(indices), len(values)):
        raise ValueError("a sparse matrix's columns do not add up")
    if (indices < 0).any():
        raise ValueError("a sparse matrix has a negative index")
    dense = np.zeros(shape, values.dtype)
    np.add.at(dense, (indices, np.repeat(np.arange(shape[1]), counts)), values[:total])
    return dense
