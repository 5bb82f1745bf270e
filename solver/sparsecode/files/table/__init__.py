"""Delimited text, as people and spreadsheets save it.

Only lines above the first row, comments and empty rows are ever skipped. Every other line must have
the same cells as the rest, and what could be read in two ways is refused.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, TooLarge, Unreadable, quoted
from sparsecode.files.base import LoadedArray
from sparsecode.files.npy import Bytes
from sparsecode.files.table.cells import Numbers, is_number, is_whole, not_a_number
from sparsecode.files.table.columns import without_axes
from sparsecode.files.table.labels import Labels
from sparsecode.files.table.layout import Layout
from sparsecode.files.table.lines import (
    Line,
    cells_of,
    decoded,
    encoding_notes,
    is_comment,
    lines_of,
    pieces_of,
    trimmed,
)
from sparsecode.files.table.shape import DELIMITERS, sample_of

# Empty cells, or a line drawn across the table.
_EMPTY = re.compile(r'(?:[\s,;|"]|([-=+*_~`])\1{2,}+)*+')
_MAYBE_NO_ROW = re.compile(r'\n(?=(?:[^\S\n]|[,;|"])*+(?:[\n#%/>]|[-=+*_~`]{3}|\Z))')
_STARTS_A_ROW = np.array([chr(code).isalnum() or chr(code) == "." for code in range(256)])
_SUMS = ("total", "totals", "sum", "mean", "average")
_SAMPLE_LINES = 200


def read_table(
    data: Bytes,
    limit: int,
    header: bool | None = None,
    index_columns: int | None = None,
    labels: str | None = None,
) -> LoadedArray:
    """A matrix of float64 or complex128, with no more values than `limit` bytes of float32.

    `labels` is "columns" or "rows" to have their labels as the option `atom_names`.
    """
    text, most = decoded(data), limit // 4
    skipped = _Skipped()
    lines = skipped.filter(lines_of(text))
    first_lines = _first_lines(lines, most)
    sample = sample_of(first_lines, index_columns or 0)
    layout = Layout(sample, header, index_columns)
    _check_count(text, layout, most)

    numbers, (start, stop) = Numbers(layout.delimiter), (layout.data.start, layout.data.stop)
    rows: list[int] = []  # The line number of each row, kept only for row labels.
    for line in chain(first_lines, lines):
        if line.number < layout.first_line:
            continue
        try:
            cells = layout.cells(line)
            numbers.add(line.number, cells[start:stop], start + 1)
        except InvalidInput as error:
            if header is None and line.number == layout.first_line and not layout.names:
                raise InvalidInput(
                    f"{error}; if that line is not data, set header to true"
                ) from None
            raise
        if labels == "rows":
            rows.append(line.number)
        if len(numbers) > most:
            raise _too_many(most)
    values = numbers.values().reshape(-1, stop - start)
    if any(cell.lower() in _SUMS for cell in cells[:start]):
        raise InvalidInput(f"line {line.number} looks like a total; remove it, or rename it")
    skipped.check(layout)

    numbered = [line.number for line in first_lines if line.number >= layout.first_line]
    notes = [*layout.notes(), *skipped.notes(), *_check_delimiter(layout, numbered, values)]
    kept = range(stop - start)
    if index_columns is None:
        names = layout.names or skipped.names(layout)
        kept, more = without_axes(values, names[start:stop], start + 1)
        values, notes = np.ascontiguousarray(values[:, kept.start : kept.stop]), notes + more
    if labels is None:
        return LoadedArray(values, notes)
    found = Labels(data, sample, layout, layout.data[kept.start : kept.stop])
    names, where = found.of_rows(rows) if labels == "rows" else found.of_columns()
    return LoadedArray(values, [*notes, where, *encoding_notes(data, names)], {"atom_names": names})


def _first_lines(lines: Iterator[Line], most: int) -> list[Line]:
    """The sample that the layout is judged from. Long lines make it shorter."""
    sample: list[Line] = []
    size = 0
    for line in lines:
        if len(line.text) > 2 * most:
            delimiter = next(each for each in DELIMITERS if each in line.text + " ")
            if len(cells_of(line, delimiter)) > most + 100:
                raise _too_many(most)
        sample.append(line)
        size += len(line.text)
        if len(sample) >= (3 if size > 1 << 22 else 8 if size > 1 << 17 else _SAMPLE_LINES):
            break
    if not sample:
        raise Unreadable("the file has no rows of numbers")
    return sample


def _check_count(text: str, layout: Layout, most: int) -> None:
    """Counting the rows takes a small part of the time that reading them does."""
    if len(text) < 2 * most:
        return
    rows = -layout.first_line
    for piece in pieces_of(text):
        codes = np.frombuffer(f"\n{piece}\n".encode(), np.uint8)
        starts = codes[1:][codes[:-1] == ord("\n")]
        plain = _STARTS_A_ROW[starts].all()
        rows += len(starts) - (0 if plain else len(_MAYBE_NO_ROW.findall("\n" + piece)))
        if rows * len(layout.data) > most:
            raise _too_many(most)


def _too_many(most: int) -> TooLarge:
    return TooLarge(f"the text has over the limit of {most:,} values; send fewer")


class _Skipped:
    """Filters out comments and empty rows, and remembers them for notes and checks."""

    def __init__(self) -> None:
        self._kinds: dict[str, list[int]] = {}  # The first line, and how many.
        self._unspaced: list[Line] = []  # Comments with no space after their mark.
        self._header_comment = Line(0, "")  # The last comment above the first row.
        self._seen_a_row = False
        self._empty_cell_line = 0  # The first line that is one empty cell.

    def filter(self, lines: Iterator[Line]) -> Iterator[Line]:
        for line in lines:
            if _EMPTY.fullmatch(line.text):
                self._kinds.setdefault("empty row", [line.number, 0])[1] += 1
                if line.text == '""' and not self._empty_cell_line:
                    self._empty_cell_line = line.number
            elif is_comment(line.text):
                self._kinds.setdefault("comment line", [line.number, 0])[1] += 1
                if not self._seen_a_row:
                    self._header_comment = line
                if line.text[1:2].strip() and len(self._unspaced) < _SAMPLE_LINES:
                    self._unspaced.append(line)
            else:
                self._seen_a_row = True
                yield line

    def names(self, layout: Layout) -> list[str]:
        """`numpy.savetxt` writes the columns' names as a comment."""
        text = self._header_comment.text.lstrip("#%/ ")
        names = [cell for cell in cells_of(Line(0, text), layout.delimiter) if cell]
        return names if len(names) == layout.width and not any(map(is_number, names)) else []

    def check(self, layout: Layout) -> None:
        if self._empty_cell_line > layout.first_line and layout.width == 1:
            raise not_a_number(self._empty_cell_line, 1, "")
        start, stop = layout.data.start, layout.data.stop
        for line in self._unspaced if start and layout.rows[0][0] else ():
            cells = trimmed(cells_of(line, layout.delimiter))
            if len(cells) == layout.width and all(map(is_number, cells[start:stop])):
                raise InvalidInput(
                    f"line {line.number} is ambiguous: it may be a comment, or a row called "
                    f"{quoted(cells[0])}; remove it, or rename it"
                )

    def notes(self) -> Iterator[str]:
        for kind, (first, count) in self._kinds.items():
            many = f"skipped {count:,} {kind}s, from line {first}"
            yield many if count > 1 else f"skipped the {kind} on line {first}"


def _check_delimiter(layout: Layout, lines: list[int], values: Array) -> Iterator[str]:
    """Refuses a delimiter that is likely part of the numbers, and notes one that only might be."""
    count = len(layout.data)
    rows = [cells[layout.data.start : layout.data.stop] for cells in layout.rows]
    if layout.delimiter == "," and not layout.names and all(map(is_whole, chain(*rows))):
        for line, cells in zip(lines, rows, strict=True):
            halves = any(re.match(r"0\d", cell) for cell in cells[1::2]) or "-0" in cells[::2]
            # One name above two cells suggests one column.
            if (halves and count % 2 == 0) or (layout.header.size and layout.width == 2):
                raise InvalidInput(
                    f"line {line} is ambiguous: its commas may separate cells or mark decimals; "
                    "use decimal points, or semicolons between cells"
                )
        if count == 2 and not any(cells[1][0] in "+-" for cells in rows):
            yield "read commas as separating two columns, not as decimal marks"
    paired = layout.delimiter == " " and values.dtype.kind == "c" and count % 2 == 0
    if paired and not (values[:, ::2].imag.any() or values[:, 1::2].real.any()):
        raise InvalidInput(
            f"line {lines[0]} is ambiguous: its spaces may separate cells, or the two parts of a "
            "complex number; write each number with no space in it, and commas between them"
        )
