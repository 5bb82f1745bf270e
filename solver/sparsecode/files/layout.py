"""Works out from a table's first lines what separates its cells, and where its numbers are."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from sparsecode.errors import InvalidInput, Unreadable, quoted
from sparsecode.files.cells import is_label, is_number, is_whole, not_a_number
from sparsecode.files.lines import Line, cells_of

_DELIMITERS = "\t;|, "  # On a tie, the first.
_INDEX_NAMES = re.compile(r"|#|id|idx|index|no\.?|nr\.?|row|unnamed: 0", re.IGNORECASE)


class Shape(NamedTuple):
    """A row's cells, from left to right."""

    margin: int  # Empty ones.
    labels: int
    numbers: int

    @property
    def start(self) -> int:
        return self.margin + self.labels

    @property
    def stop(self) -> int:
        return self.start + self.numbers


@dataclass
class Layout:
    delimiter: str
    shape: Shape
    first: int = 0  # The line of the first row.
    titled: bool = False
    header: list[str] = field(default_factory=list)
    indexed: bool = False  # Whether the first numbers are no more than the rows' names.
    notes: list[str] = field(default_factory=list)


def layout_of(sample: list[Line]) -> Layout:
    delimiters = _DELIMITERS
    if declared := re.fullmatch(r'"?sep=([\t;|,])"?\s*', sample[0].text):
        delimiters, sample = declared[1], sample[1:]
    delimiter, shapes = max(
        ((delimiter, _shapes(sample, delimiter)) for delimiter in delimiters),
        key=lambda candidate: len(candidate[1]),
    )
    if not shapes:
        raise _no_rows(sample)
    # The commonest, and of those the last, since a title can look like a row.
    layout = Layout(delimiter, Counter(reversed(shapes)).most_common(1)[0][0])
    rows = [cells_of(line, delimiter) for line in sample]
    titles = _count_titles(rows, layout.shape)
    above = titles + _is_header_of_numbers(rows[titles:], layout.shape, sample[titles].number)
    layout.first, layout.titled = sample[above].number, above > 0
    if above:
        layout.header = _header(rows[above - 1], rows[above:], layout.shape)
    for line in sample[:above][-3:]:
        kind = "header" if layout.header and line is sample[above - 1] else "title"
        layout.notes.append(f"skipped the {kind} on line {line.number}, {quoted(line.text)}")
    if above > 3:
        layout.notes.append(f"skipped {above - 3} more from line {sample[0].number}")
    if layout.header and not layout.shape.labels and layout.shape.numbers > 1:
        layout.indexed = bool(_INDEX_NAMES.fullmatch(layout.header[layout.shape.margin]))
    return layout


def trimmed(cells: list[str]) -> list[str]:
    stop = len(cells)
    while stop and not cells[stop - 1]:
        stop -= 1
    return cells[:stop]


def counts_up(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in starts)


def _shape(cells: list[str]) -> Shape | None:
    cells = trimmed(cells)
    margin = start = next((i for i, cell in enumerate(cells) if cell), 0)
    while start < len(cells) and is_label(cells[start]):
        start += 1
    if start == len(cells) or not all(map(is_number, cells[start:])):
        return None
    return Shape(margin, start - margin, len(cells) - start)


def _shapes(sample: list[Line], delimiter: str) -> list[Shape]:
    """Of the lines that this delimiter makes rows of. Only white space may be absent."""
    shapes = []
    for line in sample:
        cells = cells_of(line, delimiter) if delimiter in line.text + " " else []
        if (len(cells) > 1 or delimiter == " ") and (shape := _shape(cells)):
            shapes.append(shape)
    return shapes


def _no_rows(sample: list[Line]) -> InvalidInput:
    for line in sample:
        cells = cells_of(line, next((d for d in _DELIMITERS if d in line.text), " "))
        start = next((i for i, cell in enumerate(cells) if not is_label(cell)), len(cells))
        for column, cell in enumerate(cells[start:], start + 1):
            if not is_number(cell) and any(map(str.isdigit, line.text)):
                return not_a_number(line.number, column, cell)
    return Unreadable("the file has no rows of numbers")


def _count_titles(rows: list[list[str]], shape: Shape) -> int:
    """How many lines at the top cannot be rows, even with a slip of the keyboard in them."""
    count = 0
    for i, cells in enumerate(rows):
        filled = [cell for cell in cells if cell]
        words = sum(map(is_label, filled))
        if _shape(cells) == shape or (filled and not is_label(filled[0])):
            break
        if words == len(filled):
            count = i + 1
        elif count == i:
            spare = words - shape.labels  # Words where a row has numbers.
            as_wide = len(trimmed(cells)) == shape.stop
            count += spare > as_wide and 2 * words >= len(filled) + as_wide
    return count


def _is_header_of_numbers(rows: list[list[str]], shape: Shape, line: int) -> bool:
    """pandas numbers the columns from 0, and leaves the corner above its index empty."""
    first, below = trimmed(rows[0])[shape.margin :], rows[1:]
    if not below or not first:
        return False
    index = [row[shape.margin] for row in below if len(row) > shape.margin]
    width = shape.labels + shape.numbers
    if not first[0] and len(first) == width:
        numbered = width > 2 and counts_up(first[1:], (0,))
        counted = counts_up(index, (0, 1) if len(index) > 1 else (0,))
        return bool(shape.labels or numbered or (counted and (len(index) > 1 or first[1] == "0")))
    if len(first) == width - 1 and counts_up(first, (0,)):
        return bool(shape.labels) or counts_up(index, (0,))
    names = first[shape.labels :]
    if len(first) != width:
        return False
    if not shape.labels and _INDEX_NAMES.fullmatch(first[0]) and counts_up(first[1:]):
        return True
    if not counts_up(names):
        return False
    fractions = not any(is_whole(cell) for row in below for cell in row[shape.start :])
    from_zero = names[0] == "0"
    if fractions and from_zero and len(names) > 2:
        return True
    if (from_zero and (fractions or len(names) > 2)) or (fractions and len(names) > 4):
        raise InvalidInput(
            f"line {line} is ambiguous: it counts up from {names[0]}, as a header might; "
            f"remove it if it is one, or else write its first number as {names[0]}.0"
        )
    return False


def _header(cells: list[str], below: list[list[str]], shape: Shape) -> list[str]:
    """A name for each cell of a row, or none if this line is only a title."""
    cells = trimmed(cells)
    if len(cells) == shape.stop - 1 and not shape.margin:
        # R gives the rows' names no corner.
        index = [row[0] for row in below if row]
        named = len(cells) > 1 and len(index) > 1  # One word may as well be a title.
        if shape.labels or (counts_up(index) and (named or counts_up(cells, (0,)))):
            return ["", *cells]
    return cells if len(cells) >= shape.stop else []
