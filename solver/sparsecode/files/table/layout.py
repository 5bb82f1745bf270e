"""Where the data lies in a table's rows, and the check that each row keeps to that."""

from __future__ import annotations

import numpy as np

from sparsecode.errors import InvalidInput, quoted
from sparsecode.files.table import axes
from sparsecode.files.table.cells import (
    is_label,
    is_number,
    is_real,
    not_a_number,
    quantity,
    real_value,
)
from sparsecode.files.table.columns import numbered_columns, without_indexes
from sparsecode.files.table.header import counts_up, header_of
from sparsecode.files.table.lines import Line, cells_of, trimmed
from sparsecode.files.table.shape import Sample


class Layout:
    """`data` is the columns that are read as numbers. Some may yet turn out to be an axis."""

    def __init__(self, sample: Sample, header: bool | None, index_columns: int | None) -> None:
        self.delimiter, self.width = sample.delimiter, sample.shape.width
        self.header = header_of(sample, header)
        self.names = self.header.names
        self.first_line = sample.lines[self.header.size].number
        self.rows = sample.rows[self.header.size :]
        self._margin = next(i for i in range(self.width) if self._name(i) or self._column(i))
        self._labels: list[int] = []  # The columns that have text in every row.

        start, stop, _ = sample.shape
        if index_columns is None:
            self.data = self._without_named(sample, range(start, stop))
        else:
            self.data = range(max(index_columns, self._margin), stop)
        for i in (
            *range(index_columns or 0, min(start, self.data.start)),
            *range(stop, self.width),
        ):
            if i >= self._margin and not self._is_named_as_labels(i):
                self._check_labels(i)

    def cells(self, line: Line) -> list[str]:
        """Its cells, once all but its numbers are checked."""
        cells, width = cells_of(line, self.delimiter), self.width
        if len(cells) != width:
            count = len(cells) if len(cells) < width else max(len(trimmed(cells)), width)
            if count != width:
                raise InvalidInput(
                    f"line {line.number} has {count} cell{'s' * (count != 1)}, but other rows have "
                    f"{width}: {quoted(line.text)}"
                )
            if len(self.names) > width and self.data.stop == width:
                raise not_a_number(line.number, width + 1, "")
        for i in range(self._margin):
            if cells[i]:
                raise not_a_number(self.first_line, i + 1, "")
        for i in self._labels:
            if not cells[i] or is_number(cells[i]):
                mend = f", or set index_columns to {self.data.start}" if i < self.data.start else ""
                raise InvalidInput(
                    f"line {line.number}, column {i + 1} is {quoted(cells[i])}, but other rows "
                    f"have text there; give every row a label, or none{mend}"
                )
        return cells

    def notes(self) -> list[str]:
        notes = list(self.header.notes)
        sides = {"first": self.data.start - self._margin, "last": self.width - self.data.stop}
        for side, count in sides.items():
            if count:
                columns = "column" if count == 1 else f"{count} columns"
                notes.append(f"skipped the row labels in the {side} {columns}")
        if self._margin or len(self.rows[-1]) > self.width:
            notes.append("skipped empty columns at the edge")
        if len(self.names) > self.width and self.delimiter != " ":
            notes.append(
                f"the header has {len(self.names)} names, but rows have {self.width} cells"
            )
        return notes

    def _name(self, i: int) -> str:
        return self.names[i] if self.names else ""

    def _column(self, i: int) -> list[str]:
        return [row[i] for row in self.rows if i < len(row) and row[i]]

    def _has_fractions(self, i: int) -> bool:
        return any(is_real(cell) and real_value(cell) % 1 for cell in self._column(i))

    def _without_named(self, sample: Sample, columns: range) -> range:
        """Less the columns whose names or quotes set them apart."""
        if self.names:
            columns = without_indexes(self.names, columns, self._has_fractions)
            name = self.names[columns[0]]
            if len(columns) == 1 and self.width > columns.stop and axes.is_index_name(name):
                raise InvalidInput(f"the only numbers are the index in column {columns.stop}")
        rows = range(self.header.size, min(self.header.size + 9, len(sample.rows)))
        quotes = [sample.quotes(row)[columns.start : columns.stop] for row in rows]
        if len(rows) > 1 and all(len(row) > 1 and row[0] and not any(row[1:]) for row in quotes):
            return columns[1:]
        return columns

    def _is_named_as_labels(self, i: int) -> bool:
        if not self.names:
            return False
        name = self.names[i]
        beside_an_axis = numbered_columns(
            self.names[self.data.start : self.data.stop]
        ) and not quantity(name)
        return bool(
            axes.is_index_name(name)
            or axes.is_class_name(name)
            or axes.is_axis_name(name)
            or beside_an_axis
        )

    def _check_labels(self, i: int) -> None:
        """A column beside the data must be text, a count, or an axis with units."""
        cells = self._column(i)
        if not cells:
            raise not_a_number(self.first_line, i + 1, "")
        if all(map(is_number, cells)):
            if i < self.data.start and len(cells) > 1 and counts_up(cells):
                return
            skip = f", or set index_columns to {self.data.start} to skip it" * (i < self.data.start)
            raise InvalidInput(
                f"line {self.first_line} has text or an empty cell between column {i + 1} and the "
                f"other numbers; fill in that cell, or remove its column{skip}"
            )
        with_units = [each[0] for each in map(quantity, cells) if each and each[1]]
        if not (len(with_units) == len(cells) > 2 and axes.trend_of(np.array(with_units))):
            for cell in cells[:1] if i < self.data.start else ():
                if not is_label(cell) and not is_number(cell):
                    raise not_a_number(self.first_line, i + 1, cell)
        self._labels.append(i)
