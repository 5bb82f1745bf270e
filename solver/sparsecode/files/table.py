"""Delimited text, as people and spreadsheets save it.

Only lines above the first row, comments and empty rows are ever skipped. Every other line must have
the same cells as the rest, and what could be read in two ways is refused.
"""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterator
from itertools import chain

import numpy as np

from sparsecode.errors import InvalidInput, TooLarge, Unreadable, quoted
from sparsecode.files.cells import Numbers, is_label, is_number, is_whole, not_a_number
from sparsecode.files.found import Found
from sparsecode.files.layout import Layout, counts_up, layout_of, trimmed
from sparsecode.files.lines import Line, cells_of, decoded, is_comment, lines_of
from sparsecode.files.npy import Bytes

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 1 << 17
_EMPTY = re.compile(r'[\s,;|"]*+')
_SUMS = ("total", "totals", "sum", "mean", "average")


def read_table(data: Bytes, limit: int) -> Found:
    """Always a matrix of float64. It may have as many values as `limit` bytes of float32."""
    skipped = _Skipped()
    lines = skipped.without(lines_of(decoded(data)))
    sample: list[Line] = []
    size = 0
    for line in lines:
        sample.append(line)
        size += len(line.text)
        if len(sample) >= (8 if size > _SAMPLE_CHARACTERS else _SAMPLE_LINES):
            break
    if not sample:
        raise Unreadable("the file has no rows of numbers")
    layout = layout_of(sample)
    numbers, values = Numbers(layout.delimiter), array("d")
    shape = layout.shape
    start = shape.start + layout.indexed
    for line in chain(sample, lines):
        if line.number >= layout.first:
            cells = _row(line, layout)
            values.extend(numbers.read(line.number, cells[start : shape.stop], start + 1))
            if len(values) > limit // 4:
                raise TooLarge(f"the text has over the limit of {limit // 4:,} values; send fewer")
    numbers.check()
    if shape.labels and cells[shape.margin].lower() in _SUMS:
        raise InvalidInput(f"line {line.number} looks like a total; remove it, or rename it")
    skipped.check(layout)

    rows = [(n, trimmed(cells_of(Line(n, text), layout.delimiter))) for n, text in sample]
    rows = [row for row in rows if row[0] >= layout.first]
    notes = [*layout.notes, *skipped.notes(), *_doubts(rows, layout)]
    if start > shape.margin:
        columns = "column" if start - shape.margin == 1 else f"{start - shape.margin} columns"
        notes.append(f"skipped the row labels in the first {columns}")
    if shape.margin or len(cells) > shape.stop:
        notes.append("skipped empty columns at the edge")
    return Found(np.frombuffer(values).reshape(-1, shape.stop - start), notes)


class _Skipped:
    def __init__(self) -> None:
        self._kinds: dict[str, list[int]] = {}  # The first line, and how many.
        self._tight: list[Line] = []  # Comments with no space after their mark.
        self._hole = 0  # The first line that is one empty cell.

    def without(self, lines: Iterator[Line]) -> Iterator[Line]:
        for line in lines:
            if _EMPTY.fullmatch(line.text):
                self._kinds.setdefault("empty row", [line.number, 0])[1] += 1
                self._hole = self._hole or line.number * (line.text == '""')
            elif is_comment(line.text):
                self._kinds.setdefault("comment line", [line.number, 0])[1] += 1
                if line.text[1:2].strip() and len(self._tight) < _SAMPLE_LINES:
                    self._tight.append(line)
            else:
                yield line

    def check(self, layout: Layout) -> None:
        shape = layout.shape
        if self._hole > layout.first and shape.stop == 1:
            raise not_a_number(self._hole, 1, "")
        for line in self._tight if shape.labels else ():
            cells = trimmed(cells_of(line, layout.delimiter))
            if len(cells) == shape.stop and all(map(is_number, cells[shape.start :])):
                raise InvalidInput(
                    f"line {line.number} is ambiguous: it may be a comment, or a row called "
                    f"{quoted(cells[0])}; remove it, or rename it"
                )

    def notes(self) -> Iterator[str]:
        for kind, (first, count) in self._kinds.items():
            many = f"skipped {count:,} {kind}s, from line {first}"
            yield many if count > 1 else f"skipped the {kind} on line {first}"


def _row(line: Line, layout: Layout) -> list[str]:
    """Its cells, once all but its numbers are checked."""
    shape, cells = layout.shape, cells_of(line, layout.delimiter)
    if len(cells) != shape.stop:
        count = len(cells) if len(cells) < shape.stop else max(len(trimmed(cells)), shape.stop)
        if count != shape.stop:
            raise InvalidInput(
                f"line {line.number} has {count} cell{'s' * (count != 1)}, but other rows have "
                f"{shape.stop}: {quoted(line.text)}"
            )
        if len(layout.header) > shape.stop:
            raise not_a_number(line.number, shape.stop + 1, "")
    for i in range(shape.start):
        if i < shape.margin and (cells[i] or (layout.header and layout.header[i])):
            raise not_a_number(layout.first if cells[i] else line.number, i + 1, "")
        if i >= shape.margin and not is_label(cells[i]):
            raise InvalidInput(
                f"line {line.number}, column {i + 1} is {quoted(cells[i])}, but other rows have "
                "text there; give every row a label, or none"
            )
    return cells


def _doubts(rows: list[tuple[int, list[str]]], layout: Layout) -> Iterator[str]:
    """Refuses what is likely misread, and notes what only might be."""
    shape = layout.shape
    numbers = [cells[shape.start :] for _, cells in rows]
    if len(layout.header) > shape.stop and layout.delimiter != " ":
        yield f"the header has {len(layout.header)} names, but rows have {shape.stop} cells"
    if layout.delimiter == "," and not layout.header and all(map(is_whole, chain(*numbers))):
        for (line, _), cells in zip(rows, numbers, strict=True):
            halves = any(re.match(r"0\d", cell) for cell in cells[1::2]) or "-0" in cells[::2]
            # One name above two cells suggests one column.
            if (halves and shape.numbers % 2 == 0) or (layout.titled and shape.stop == 2):
                raise InvalidInput(
                    f"line {line} is ambiguous: its commas may separate cells or mark decimals; "
                    "use decimal points, or semicolons between cells"
                )
        if shape.numbers == 2 and not any(cells[1][0] in "+-" for cells in numbers):
            yield "read commas as separating two columns, not as decimal marks"
    if layout.indexed or shape.numbers < 2 or len(rows) < 2:
        return
    if counts_up([cells[0] for cells in numbers]):
        fractions = not any(is_whole(cell) for cells in numbers for cell in cells[1:])
        if fractions and not layout.header and len(rows) > 2:
            raise InvalidInput(
                f"column {shape.start + 1} is ambiguous: from line {layout.first} it counts up, as "
                "an index might; remove it if it is one, or else give the columns a header"
            )
        if fractions or len(rows) > (2 if numbers[0][0] == "0" else 4):
            yield f"read column {shape.start + 1} as data, though it counts up as an index might"
