"""Nested lists too long to convert at once.

One call into a parser or into NumPy holds the interpreter's lock to its end, and a Python float
takes four times the memory of an array's. So a long list is read and converted a piece at a time.

A long list is an iterator of lists, whose items together are its items.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsecode.arrays import Array, as_array, from_pairs
from sparsecode.errors import InvalidInput, TooLarge, quoted

PIECE_BYTES = 1 << 18
MAX_PIECE_BYTES = 32 << 20


def check_piece(size: int, limit: int = MAX_PIECE_BYTES) -> None:
    if size > limit:
        raise TooLarge(
            f"one row or value takes {size:,} bytes as a list, and the limit is "
            f"{limit:,}; use a binary array"
        )


def to_array(value: Any, name: str) -> Array:
    if not isinstance(value, Iterator):
        return as_array(value, name)
    parts: list[Array] = []
    for start, piece in _numbered(value):
        try:
            part = as_array(piece, name)
        except InvalidInput:
            part = None
        if part is None or (parts and part.shape[1:] != parts[0].shape[1:]):
            raise _fault(piece, name, start, parts[0].shape[1:] if parts else None)
        parts.append(part)
    return np.concatenate(parts) if parts else np.empty(0)


def to_ragged(value: Any, name: str) -> tuple[Array, Array]:
    """Rows of any lengths, as those lengths and all the values. A pair is a complex number."""
    lengths, values = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for start, piece in _numbered(value if isinstance(value, Iterator) else iter([value])):
        if not isinstance(piece, list) or not all(isinstance(row, list) for row in piece):
            raise InvalidInput(f"{name} must hold one list for each signal")
        lengths.append(np.array([len(row) for row in piece], np.int64))
        try:
            flat = as_array([item for row in piece for item in row], name)
            flat = from_pairs(flat) if flat.ndim == 2 else flat
        except InvalidInput:
            flat = None
        if flat is None or flat.ndim != 1:
            for i, row in enumerate(piece, start):
                as_array(row, f"{name}[{i}]")
            raise InvalidInput(f"{name} must hold one flat list of numbers for each signal")
        values.append(flat if flat.size else values[0])
    return np.concatenate(lengths), np.concatenate(values)


def limited(value: Any, max_values: int) -> Any:
    """The value. If it is a long list, reading it raises once it has passed so many numbers."""

    def pieces() -> Iterator[list[Any]]:
        count = 0
        for piece in value:
            yield piece
            count += sum(len(item) or 1 if isinstance(item, list) else 1 for item in piece)
            if count > max_values:
                raise TooLarge(f"a list has over the limit of {max_values:,} values; send fewer")

    return pieces() if isinstance(value, Iterator) else value


def _numbered(pieces: Iterator[list[Any]]) -> Iterator[tuple[int, Any]]:
    start = 0
    for piece in pieces:
        yield start, piece
        start += len(piece)


def _fault(piece: list[Any], name: str, start: int, shape: tuple[int, ...] | None) -> InvalidInput:
    """Finds the first item that does not fit, by its place in the whole list."""
    for i, item in enumerate(piece, start):
        if not isinstance(item, list | int | float):
            return InvalidInput(f"{name}[{i}] is {quoted(item)}, not a number")
        row = as_array(item, f"{name}[{i}]")
        shape = row.shape if shape is None else shape
        if row.shape != shape:
            first = int(np.prod(shape))
            return InvalidInput(f"{name}[{i}] has {row.size} values, but {name}[0] has {first}")
    return InvalidInput(f"{name} is not a rectangular array of numbers")
