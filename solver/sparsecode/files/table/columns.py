"""Which of a table's columns of numbers are data, and which are an index, an axis or a class."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, quoted
from sparsecode.files.table import axes
from sparsecode.files.table.axes import Evidence
from sparsecode.files.table.cells import is_label, quantity

_MAX_AXES = 8


def numbered_columns(names: Sequence[str]) -> range | None:
    """The run of names that are wavelengths or 0, 1, 2, if there is one."""
    parsed = [*map(quantity, names)]
    at = [i for i, each in enumerate(parsed) if each]
    if not at or at[-1] - at[0] + 1 != len(at):
        return None
    values = np.array([each[0] for each in parsed if each])
    from_zero = np.array_equal(values, np.arange(len(values)))
    run = from_zero or (2 * len(at) > len(names) and axes.trend_of(values))
    return range(at[0], at[-1] + 1) if run else None


def without_indexes(
    names: Sequence[str], columns: range, has_fractions: Callable[[int], bool]
) -> range:
    """These columns, less those at the edges that are named as an index and could be one."""

    def is_index(i: int) -> bool:
        if not names[i]:  # Only the corner is empty on purpose.
            return not any(names[:i])
        return axes.is_index_name(names[i]) and not has_fractions(i)

    while len(columns) > 1 and is_index(columns[0]):
        columns = columns[1:]
    while len(columns) > 1 and is_index(columns[-1]):
        columns = columns[:-1]
    return columns


def without_axes(values: Array, names: Sequence[str], first: int) -> tuple[range, list[str]]:
    """The table's columns, less those at its edges that are clearly not data, and notes on those.

    Args:
        values: A matrix.
        names: One for each of its columns, or none.
        first: The number that its first column has in the file, counting from 1.
    """
    notes, kept = [], range(values.shape[1])
    for edge in (0, -1):
        for _ in range(min(_MAX_AXES, len(kept) - 1)):
            at, rest = kept[edge], kept[:-1] if edge else kept[1:]
            name, others = (names[at], names[rest.start : rest.stop]) if names else (None, [])
            evidence = _judge(
                values[:, at], values[:, rest.start : rest.stop].T, name, others, edge
            )
            column = f"column {first + at}" + (f", {quoted(name)}," if name else "")
            if evidence == Evidence.DOUBTFUL:
                skip = "remove it" if edge else f"set index_columns to {first + at} to skip it"
                keep = first + kept.start - 1
                raise InvalidInput(
                    f"{column} is ambiguous: it may be data, or an axis or index; {skip}, "
                    f"or set index_columns to {keep} to read it as data"
                )
            if evidence == Evidence.WEAK:
                notes.append(f"read {column} as data, though it runs as an axis or index might")
            if evidence != Evidence.CLEAR:
                break
            notes.append(
                f"skipped {column} which is not data" if name else f"skipped the axis in {column}"
            )
            kept = rest
    for at in kept[1:-1] if names else ():
        if axes.is_axis_name(names[at]) and axes.trend_of(values[:, at]) and len(values) > 2:
            raise InvalidInput(
                f"column {first + at}, {quoted(names[at])}, is an axis among the data; remove it, "
                "or set index_columns to read it as data"
            )
    return kept, notes


def _judge(
    column: Array, others: Array, name: str | None, names: Sequence[str], edge: int
) -> Evidence:
    if column.dtype.kind == "c" and column.imag.any():
        return Evidence.NONE
    column, others = column.real, others.real
    whole = axes.is_whole(column)
    if name and whole and axes.is_class_name(name) and not axes.alike(name, names[edge]):
        return Evidence.CLEAR
    steady = len(column) > 2 and axes.trend_of(column)
    if name and steady and axes.is_index_name(name):
        return Evidence.CLEAR
    # A name such as "n/a" or "ca. 400" may be a mistyped wavelength.
    word = name and is_label(name) and not quantity(name) and not re.search(r"\d[\d.,]{2}", name)
    if name and word and numbered_columns(names):
        known = axes.is_class_name(name) or axes.is_axis_name(name) or axes.is_index_name(name)
        set_apart = whole and not axes.is_whole(others[:9, :1000])
        return Evidence.CLEAR if known or set_apart else Evidence.DOUBTFUL
    # An axis stands on the left, unless its name says otherwise.
    wanted = not edge or (name and axes.is_axis_name(name))
    evidence = (
        axes.judge(column, others, name, names[edge] if names else None)
        if wanted
        else Evidence.NONE
    )
    if not whole or len(column) < 2 or column.min() == column.max():
        return evidence
    beside_fractions = np.mean([*map(axes.is_whole, others[:9, :1000])]) < 0.5
    if not edge and column[0] in (0, 1) and (np.diff(column) == 1).all():
        if axes.trend_of(others[0]) == axes.Trend.EVEN and not beside_fractions:
            return evidence
        if beside_fractions:
            return max(evidence, Evidence.DOUBTFUL if len(column) > 2 else Evidence.WEAK)
        return max(
            evidence, Evidence.WEAK if len(column) > (4 if column[0] else 2) else Evidence.NONE
        )
    # Such as "trial" beside band1, band2 and band3.
    odd_name = (
        name
        and len(names) > 2
        and axes.alike(names[-1], names[-2])
        and not axes.alike(name, names[-1])
    )
    return max(evidence, Evidence.DOUBTFUL) if odd_name and beside_fractions else evidence
