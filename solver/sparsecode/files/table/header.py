"""Finds the lines above a table's data: titles, the columns' names, and an axis."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, quoted
from sparsecode.files.table import axes
from sparsecode.files.table.axes import Evidence, Trend
from sparsecode.files.table.cells import is_label, is_real, is_whole, quantity, real_value
from sparsecode.files.table.lines import trimmed
from sparsecode.files.table.shape import Sample

_MAX_ROWS_OF_NUMBERS = 4


@dataclass
class Header:
    size: int  # How many of the sample's lines lie above the data.
    names: list[str]  # One for each cell of a row, or none.
    notes: list[str] = field(default_factory=list)


def header_of(sample: Sample, wanted: bool | None) -> Header:
    """`wanted` is the option `header`."""
    size = _count_titles(sample)
    if wanted is False:
        wide = (i for i in range(size) if len(trimmed(sample.rows[i])) >= sample.shape.width)
        size = next(wide, size)
        return Header(size, [], _notes(sample, size, None))
    names = names_in(sample, size - 1) if size else []
    named_by = size - 1 if names else None
    weak_notes = []
    for _ in range(_MAX_ROWS_OF_NUMBERS):
        evidence = (
            Evidence.CLEAR
            if wanted and named_by is None
            else _judge_row(sample, size, named_by is not None)
        )
        line = sample.lines[size].number
        if evidence == Evidence.DOUBTFUL and wanted is None:
            raise _ambiguous(line, named_by is not None)
        if evidence == Evidence.WEAK and wanted is None:
            weak_notes.append(f"read line {line} as data, though it runs as an axis might")
        if evidence != Evidence.CLEAR:
            break
        if size + 1 == len(sample.rows):
            raise InvalidInput(f"the file has no rows below the header on line {line}")
        more = names_in(sample, size)
        # The corner of a second row of names may be empty, or may be the only one that is not.
        names = (
            [new or old for new, old in zip(more, names, strict=False)] if names and more else more
        )
        named_by, size = size, size + 1
    return Header(size, names, _notes(sample, size, named_by) + weak_notes)


def counts_up(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in starts)


def _ambiguous(line: int, below_a_header: bool) -> InvalidInput:
    choice = (
        "remove it, or set header to true to skip only the header above it"
        if below_a_header
        else "set header to true to skip it, or to false to read it as data"
    )
    return InvalidInput(f"line {line} is ambiguous: it may be data, or an axis or header; {choice}")


def _notes(sample: Sample, size: int, named_by: int | None) -> list[str]:
    notes = [
        f"skipped the {'header' if i == named_by else 'title'} on line {line.number}, "
        f"{quoted(line.text)}"
        for i, line in enumerate(sample.lines[:size])
    ]
    more = [f"skipped {size - 3} more from line {sample.lines[0].number}"] if size > 3 else []
    return notes[-3:] + more


def _count_titles(sample: Sample) -> int:
    """How many lines at the top cannot be rows, even rows with a typing error."""
    shape = sample.shape
    labels = sum(map(is_label, sample.rows[sample.shapes.index(shape)]))
    count = 0
    for i, cells in enumerate(sample.rows):
        filled = [cell for cell in cells if cell]
        words = sum(map(is_label, filled))
        if sample.shapes[i] == shape or (filled and not is_label(filled[0])):
            break
        if words == len(filled):
            count = i + 1
        elif count == i:
            spare = words - labels  # Words where a row has numbers.
            as_wide = len(trimmed(cells)) == shape.width
            count += spare > as_wide and 2 * words >= len(filled) + as_wide
    return count


def names_in(sample: Sample, row: int) -> list[str]:
    """A name for each cell of a row, or none if this line is only a title."""
    cells, shape = trimmed(sample.rows[row]), sample.shape
    if len(cells) == shape.width - 1 and cells[0]:
        # R leaves out the corner above the rows' names.
        index = [below[0] for below in sample.rows[row + 1 :]]
        several = len(cells) > 1 and len(index) > 1  # One word may as well be a title.
        if (shape.start and all(index)) or (
            counts_up(index) and (several or counts_up(cells, (0,)))
        ):
            return ["", *cells]
    return cells if len(cells) >= shape.width else []


def _judge_row(sample: Sample, row: int, below_a_header: bool) -> Evidence:
    """Whether a row with numbers in it is a header all the same."""
    shape, cells = sample.shape, names_in(sample, row)
    below = [each for each in sample.rows[row + 1 :] if len(each) >= shape.width]
    if not below or len(cells) != shape.width:
        return Evidence.NONE
    parsed = {i: each for i in range(shape.start, shape.stop) if (each := quantity(cells[i]))}
    if not parsed or max(parsed) - min(parsed) + 1 != len(parsed):
        return Evidence.NONE
    run = slice(min(parsed), max(parsed) + 1)
    values, units = np.array([v for v, _ in parsed.values()]), {u for _, u in parsed.values()}
    if units != {""}:
        return Evidence.CLEAR if len(units) == 1 and axes.trend_of(values) else Evidence.NONE
    # Its cells beside the numbers, each with the cell below it.
    corners = [(cells[i], below[0][i]) for i in range(shape.width) if i not in parsed]
    corners = [(cell, under) for cell, under in corners if cell or under]
    name, neighbour = next(iter(corners), ("", ""))
    if axes.is_axis_name(name) and not axes.alike(name, neighbour) and axes.trend_of(values):
        return Evidence.CLEAR
    numbered = counts_up(cells[run], (0,))
    if below_a_header and not numbered and (len(values) < 3 or not axes.trend_of(values)):
        return Evidence.NONE
    if _stands_out_in_quotes(sample, row, run):
        return Evidence.CLEAR

    from_numbers = _judge_numbers(values, [each[run] for each in below], name, neighbour)
    evidence = max(
        from_numbers, _judge_corners(corners, values), _judge_count(cells, run, below, corners)
    )
    if below_a_header and not numbered and axes.trend_of(values) != Trend.EVEN:
        evidence = from_numbers  # A gap there is more likely a label that is missing.
    if not any(is_real(under) for _, under in corners):
        return evidence
    # It has text or a gap above numbers, so it is either a header or a mistake.
    few = len(values) < 5
    by_chance = few and axes.trend_of(values) != Trend.EVEN
    if evidence <= (from_numbers if by_chance else Evidence.NONE):
        return Evidence.NONE
    # Fractions below a header are more likely data, unless their label is known.
    like_data = below_a_header and name and evidence < Evidence.CLEAR and not axes.is_whole(values)
    in_doubt = few and (like_data or any(_is_failed_value(cell) for cell, _ in corners))
    return Evidence.DOUBTFUL if in_doubt else Evidence.CLEAR


def _is_failed_value(cell: str) -> bool:
    """#DIV/0!, N/A and 1.2.3 are. A dash is not, since it may fill a header's corner."""
    return any(map(str.isalnum, cell)) and not is_label(cell)


def _stands_out_in_quotes(sample: Sample, row: int, run: slice) -> bool:
    own = sample.quotes(row)[run]
    rows = range(row + 1, min(row + 9, len(sample.rows)))
    return bool(own) and all(own) and not any(any(sample.quotes(i)[run]) for i in rows)


def _judge_numbers(values: Array, below: list[list[str]], name: str, neighbour: str) -> Evidence:
    if not (name or axes.trend_of(values[1:])):
        return Evidence.NONE
    others = np.array([[real_value(c) if is_real(c) else np.nan for c in row] for row in below])
    # Any row may have a label, so one that is unknown or vague says less than above a column.
    evidence = axes.judge(values, others, name if len(name) > 1 else None, neighbour)
    if axes.trend_of(others[:, 0]) and len(values) > 4:  # Two axes may meet in a corner of 0.
        return max(evidence, axes.judge(values[1:], others[:, 1:]))
    return evidence


def _judge_corners(corners: list[tuple[str, str]], values: Array) -> Evidence:
    """A row whose label is "id" or "class", or is empty above labels, names the columns."""
    for cell, under in corners:
        if not cell:
            if is_label(under) and not any(other for other, _ in corners):
                return Evidence.CLEAR
        elif (axes.is_index_name(cell) or axes.is_class_name(cell)) and not axes.alike(cell, under):
            trend = axes.trend_of(values)
            if is_real(under) or axes.is_whole(values):
                return Evidence.CLEAR if trend else Evidence.DOUBTFUL
            # A row of data may be called "target" too.
            if trend and (len(values) > 7 or (len(values) > 3 and trend == Trend.EVEN)):
                return Evidence.CLEAR
    return Evidence.NONE


def _judge_count(
    cells: list[str], run: slice, below: list[list[str]], corners: list[tuple[str, str]]
) -> Evidence:
    """pandas numbers the columns from 0, and leaves the corner above its index empty."""
    names = cells[run]
    from_zero = counts_up(names, (0,))
    if any(is_real(under) for _, under in corners):
        index = [row[run.start - 1] for row in below]
        counted = not cells[run.start - 1] and counts_up(index, (0, 1) if len(index) > 1 else (0,))
        clear = (from_zero and len(names) > 1) or (counted and (len(index) > 1 or from_zero))
        return Evidence.CLEAR if clear else Evidence.NONE
    if not counts_up(names):
        return Evidence.NONE
    fractions = not any(is_whole(cell) for row in below for cell in row[run])
    if fractions and from_zero and len(names) > 2:
        return Evidence.CLEAR
    doubtful = (from_zero and (fractions or len(names) > 2)) or (fractions and len(names) > 4)
    return Evidence.DOUBTFUL if doubtful else Evidence.NONE
