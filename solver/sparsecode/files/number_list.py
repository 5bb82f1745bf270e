"""Numbers between white space, for the text formats whose header says how many there are."""

from __future__ import annotations

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import TooLarge, quoted
from sparsecode.files.table.cells import is_real, real_value
from sparsecode.files.table.lines import pieces_of


def read_numbers(text: str, count: int, limit: int) -> Array:
    """Exactly `count` of them, or a `ValueError`. Like a table, `limit` / 4 at most."""
    if count > limit // 4:
        raise TooLarge(f"the text has {count:,} values, and the limit is {limit // 4:,}")
    parts, found = [np.empty(0)], 0
    for piece in pieces_of(text):
        words = piece.split()
        if (found := found + len(words)) > count:
            raise ValueError(f"it has more than the {count:,} numbers that its header says")
        try:
            if not piece.isascii() or "_" in piece:
                raise ValueError  # Python reads more than people write.
            parts.append(np.array([*map(float, words)]))
        except ValueError:
            parts.append(np.array([*map(_number, words)]))
    if found < count:
        raise ValueError(f"it has {found:,} numbers, and its header says {count:,}")
    return np.concatenate(parts)


def _number(word: str) -> float:
    if word == "NA":  # Octave's missing value.
        return np.nan
    if "," in word or not is_real(word):
        raise ValueError(f"{quoted(word)} is not a number")
    return real_value(word)
