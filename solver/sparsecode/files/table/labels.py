"""The labels of a table's columns or rows, as names for the atoms."""

from __future__ import annotations

from collections.abc import Sequence

from sparsecode.errors import InvalidInput, quoted
from sparsecode.files.base import column_of_names, no_labels
from sparsecode.files.npy import Bytes
from sparsecode.files.table.cells import is_number
from sparsecode.files.table.header import names_in
from sparsecode.files.table.layout import Layout
from sparsecode.files.table.lines import Line, as_written, cells_of, is_comment, lines_of, trimmed
from sparsecode.files.table.shape import Sample


class Labels:
    """Each method gives the names, and a note on where they stood.

    Args:
        kept: The columns that are data.
    """

    def __init__(self, data: Bytes, sample: Sample, layout: Layout, kept: range) -> None:
        self._lines = {line.number: line for line in lines_of(as_written(data))}
        self._sample, self._layout, self._kept = sample, layout, kept

    def of_columns(self) -> tuple[list[str], str]:
        headers = self._headers()
        if not headers:
            raise no_labels(
                "no line above the data has a label for each column",
                "if the labels are numbers, set header to true; "
                "if each row is an atom, set layout to rows",
            )
        # A row of units repeats one word.
        headers = {n: row for n, row in headers.items() if len(set(row)) > 1} or headers
        if len(headers) > 1:
            first, second, *_ = headers
            raise no_labels(
                f"lines {first} and {second} both have a label for each column", "remove one"
            )
        [(number, names)] = headers.items()
        if "" in names:
            column = self._kept[names.index("")] + 1
            raise no_labels(f"line {number}, column {column} is empty", "fill it in")
        return names, f"took the atoms' names from line {number}"

    def of_rows(self, numbers: Sequence[int]) -> tuple[list[str], str]:
        """`numbers` are those of the lines that are data."""
        layout = self._layout
        others = [i for i in range(layout.width) if i not in self._kept]
        rows = [
            [cells[i] for i in others]
            for cells in (cells_of(self._lines[number], layout.delimiter) for number in numbers)
        ]
        columns = {
            i: cells for i, cells in zip(others, zip(*rows, strict=True), strict=True) if any(cells)
        }
        if not columns:
            raise no_labels(
                "no column has a label for each row",
                "if the labels are numbers, set index_columns to 1",
            )
        words = [i for i, cells in columns.items() if not all(map(is_number, filter(None, cells)))]
        at = column_of_names({i: layout.names[i] if layout.names else "" for i in words or columns})
        names = list(columns[at])
        if "" in names:
            raise no_labels(
                f"line {numbers[names.index('')]}, column {at + 1} is empty", "fill it in"
            )
        return names, f"took the atoms' names from column {at + 1}"

    def _headers(self) -> dict[int, list[str]]:
        """The cells above the data's columns, by line number, of each line as wide as a row."""
        sample, layout = self._sample, self._layout
        rows = {}
        for row, line in enumerate(sample.lines[: layout.header.size]):
            if size := len(names_in(sample, row)):
                cells = trimmed(cells_of(self._lines[line.number], layout.delimiter))
                rows[line.number] = [""] * (size - len(cells)) + cells
        if rows:
            self._refuse_too_wide(rows)
        elif comments := [
            line
            for number, line in self._lines.items()
            if number < layout.first_line and is_comment(line.text)
        ]:
            rows[comments[-1].number] = self._in_comment(comments[-1])
        return {
            number: cells[self._kept.start : self._kept.stop]
            for number, cells in rows.items()
            if len(cells) == layout.width
        }

    def _in_comment(self, line: Line) -> list[str]:
        """`numpy.savetxt` writes the header as a comment. In "%Fe,%Cu" the mark is a name's."""
        delimiter, text = self._layout.delimiter, line.text.lstrip()
        cells = trimmed(cells_of(Line(line.number, text), delimiter))
        if text[1:2].strip() and any(cell.startswith(text[0]) for cell in cells[1:]):
            return cells
        cells = trimmed(cells_of(Line(line.number, text.lstrip("#%/ ")), delimiter))
        return [] if any(map(is_number, cells)) else cells

    def _refuse_too_wide(self, rows: dict[int, list[str]]) -> None:
        """A title may have any number of words, but the line just above the data is the header."""
        number, width = max(rows), self._layout.width
        if len(rows[number]) > width:
            raise InvalidInput(
                f"line {number} has {len(rows[number])} labels, but rows have {width} cells; put "
                f"double quotes around a name that holds {quoted(self._layout.delimiter)}"
            )
