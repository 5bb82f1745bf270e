"""Works out from a table's first lines what separates its cells, and where its numbers are."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from sparsecode.errors import InvalidInput, Unreadable
from sparsecode.files.table.cells import is_date, is_label, is_number, not_a_number, quantity
from sparsecode.files.table.lines import Line, cells_of, quotes_of, trimmed

DELIMITERS = "\t;|, "  # On a tie, the first.


class Shape(NamedTuple):
    """A row has `width` cells, and its longest run of numbers is [start, stop)."""

    start: int
    stop: int
    width: int


@dataclass
class Sample:
    """The first lines of a table, without comments and empty rows."""

    lines: list[Line]
    rows: list[list[str]]
    delimiter: str
    shape: Shape
    shapes: list[Shape | None]  # Of each row.

    def quotes(self, row: int) -> list[bool]:
        line = self.lines[row]
        return quotes_of(line, self.delimiter) if '"' in line.text else []


def sample_of(lines: list[Line], index_columns: int) -> Sample:
    """The first `index_columns` cells of a row may hold anything."""
    delimiters = DELIMITERS
    if declared := re.fullmatch(r'"?sep=([\t;|,])"?\s*', lines[0].text):
        delimiters, lines = declared[1], lines[1:]
    delimiter, shapes = max(
        ((each, [_shape_of(line, each, index_columns) for line in lines]) for each in delimiters),
        key=lambda candidate: _score(candidate[1]),
    )
    found = [shape for shape in shapes if shape]
    if not found:
        raise _no_rows(lines, index_columns)
    # The commonest, and of those the last, since a title can look like a row.
    shape = Counter(reversed(found)).most_common(1)[0][0]
    return Sample(lines, [cells_of(line, delimiter) for line in lines], delimiter, shape, shapes)


def _score(shapes: list[Shape | None]) -> int:
    """How many lines have the commonest shape."""
    return max(Counter(filter(None, shapes)).values(), default=0)


def _shape_of(line: Line, delimiter: str, index_columns: int) -> Shape | None:
    """None if the line is no row with this delimiter. A single cell counts as space-delimited."""
    cells = cells_of(line, delimiter) if delimiter in line.text + " " else []
    if len(cells) < 2 and delimiter != " ":
        return None
    cells = trimmed(cells)
    start = stop = 0
    at = index_columns
    for numbers, run in groupby(map(is_number, cells[index_columns:])):
        size = len(list(run))
        if numbers and size >= stop - start:
            start, stop = at, at + size
        at += size
    left = all(
        not c or is_label(c) or is_number(c) or quantity(c) for c in cells[index_columns:start]
    )
    right = all(is_number(cell) or is_trailing_label(cell) for cell in cells[stop:])
    sound = (
        left
        and right
        and not any(map(_holds_several_numbers, cells[index_columns:start] + cells[stop:]))
    )
    return Shape(start, stop, len(cells)) if stop and sound else None


def _holds_several_numbers(cell: str) -> bool:
    """With a wrong delimiter, a stretch of a row would pass for one label."""
    parts = re.split(r"[\s;|,]+", cell, maxsplit=3)
    several = sum(map(is_number, parts)) >= (2 if len(parts) == 2 else 3 if " " in cell else 2)
    return several and not is_number(cell)


def is_trailing_label(cell: str) -> bool:
    """On the right, a cell such as "3 kg" is more likely a value than a label."""
    return cell.lower() in ("true", "false") or (
        is_label(cell) and (is_date(cell) or not quantity(cell))
    )


def _no_rows(lines: list[Line], index_columns: int) -> InvalidInput:
    for line in lines:
        cells = cells_of(line, next((d for d in DELIMITERS if d in line.text), " "))[index_columns:]
        start = next((i for i, cell in enumerate(cells) if not is_label(cell)), len(cells))
        for column, cell in enumerate(cells[start:], index_columns + start + 1):
            if not is_number(cell) and any(map(str.isdigit, line.text)):
                return not_a_number(line.number, column, cell)
    past = f" past the {index_columns:,} index_columns" if index_columns else ""
    return Unreadable(f"the file has no rows of numbers{past}")
