"""Files of values for each signal that need not be numbers: labels, and true or false."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from sparsecode import machine
from sparsecode.errors import InvalidInput
from sparsecode.files.formats import open_array, opened
from sparsecode.files.found import Found
from sparsecode.files.json import read_json
from sparsecode.files.npy import read_npy
from sparsecode.files.signatures import recognise
from sparsecode.files.table import axes, read_table
from sparsecode.files.table.cells import is_number
from sparsecode.files.table.header import counts_up
from sparsecode.files.table.lines import cells_of, decoded, lines_of, trimmed

_TRUTH = re.compile(r"\b(?:(true)|false)\b", re.IGNORECASE)


def open_mask(path: Path, key: str | None) -> Found:
    with opened(path) as data:
        if key is None and recognise(data) == "text" and _TRUTH.search(text := decoded(data)):
            # With a point, a first row of false and true is not taken for pandas' 0, 1.
            numbers = _TRUTH.sub(lambda word: "1.0" if word[1] else "0.0", text)
            return read_table(numbers.encode(), machine.memory())
    return open_array(path, key)


def open_labels(path: Path, key: str | None) -> Found:
    """Numbers in any format; or strings in text, JSON or .npy."""
    with opened(path) as data:
        kind = None if key else recognise(data)
        if kind == "npy":
            return Found(read_npy(data))
        if kind == "json" and isinstance(items := read_json(bytes(data)), list):
            return Found(np.array(items, object))
        if kind == "text" and (found := _from_text(decoded(data))):
            return found
    return open_array(path, key)


def _from_text(text: str) -> Found | None:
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
        return Found(
            np.array(labels[1:], object), [f"skipped the header on line {lines[0].number}"]
        )
    return Found(np.array(labels, object))
