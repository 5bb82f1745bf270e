"""Files of values for each signal that need not be numbers: labels, and true or false."""

from __future__ import annotations

import re

import numpy as np

from sparsecode.errors import InvalidInput
from sparsecode.files.base import LoadedArray
from sparsecode.files.json import read_json
from sparsecode.files.npy import Bytes, read_npy
from sparsecode.files.signatures import recognise
from sparsecode.files.table import axes, read_table
from sparsecode.files.table.cells import is_number
from sparsecode.files.table.header import counts_up
from sparsecode.files.table.lines import cells_of, decoded, lines_of, trimmed

_TRUTH = re.compile(r"\b(?:(true)|false)\b", re.IGNORECASE)


def read_option(data: Bytes, kind: str) -> LoadedArray | None:
    """The values for an option of this kind, or None if they are numbers like any others."""
    match kind, recognise(data):
        case "mask", "text" if _TRUTH.search(text := decoded(data)):
            # With a point, a first row of false and true is not taken for pandas' 0, 1.
            numbers = _TRUTH.sub(lambda word: "1.0" if word[1] else "0.0", text)
            return read_table(numbers.encode(), 4 * len(numbers))
        case "labels", "npy":
            return LoadedArray(read_npy(data))
        case "labels", "json" if isinstance(items := read_json(bytes(data)), list):
            return LoadedArray(np.array(items, object))
        case "labels", "text":
            return _from_text(decoded(data))
    return None


def _from_text(text: str) -> LoadedArray | None:
    """One label a line, perhaps beside an index, or all in one line. None for numbers."""
    lines = [line for line in lines_of(text) if line.text.strip()]
    delimiter = next(
        (each for each in "\t;," if lines and all(each in line.text for line in lines)), "\t"
    )
    rows = [trimmed(cells_of(line, delimiter)) or [""] for line in lines]
    if len(rows) == 1:
        rows = [[cell] for cell in rows[0]]
    if all(is_number(cell) for row in rows[1:] for cell in " ".join(row).split()):
        return None
    indexed = counts_up([row[0] for row in rows[1:]]) or axes.is_index_name(rows[0][0])
    for line, row in zip(lines, rows, strict=False):
        if not row[-1] or len(row) > 1 + indexed or len(row) != len(rows[0]):
            raise InvalidInput(
                f"line {line.number} does not hold one label; give each signal a line"
            )
    labels = [row[-1] for row in rows]
    first = labels[0]
    named = (axes.is_class_name(first) or first == "0") and first not in labels[1:]
    if named or (len(rows[0]) == 2 and not is_number(rows[0][0])):
        return LoadedArray(
            np.array(labels[1:], object), [f"skipped the header on line {lines[0].number}"]
        )
    return LoadedArray(np.array(labels, object))
