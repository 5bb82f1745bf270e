"""Octave's text format, which its `save` writes by default.

A variable is lines of the form "# field: value", then its numbers. The members of a cell or a
struct are the variables that follow it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from sparsecode.arrays import Array
from sparsecode.files.base import (
    Entry,
    check_entries,
    check_size,
    complex_from,
    damage_in,
    pick,
    unreadable_entry,
)
from sparsecode.files.npy import Bytes
from sparsecode.files.number_list import read_numbers
from sparsecode.files.sparse import from_coordinates
from sparsecode.files.table.lines import decoded

_VARIABLE = re.compile(
    r"^[#%] name: (.{1,255})\n[#%] type: (?:global )?(.{1,99})(?:\n|\Z)", re.MULTILINE
)
_FIELD = re.compile(r"[#%] (?:(rows|columns|nnz|length|ndims): (\d{1,15})|base, .*)\n")
_NUMERIC = re.compile(
    r"(?:(?:float|sparse|complex|bool|diagonal|u?int(?:8|16|32|64)) )*(?:scalar|matrix)"
    r"|bool|(?:double_)?range|null_matrix"
)


class _Variable(NamedTuple):
    name: str
    kind: str
    shape: tuple[int, ...]
    fields: dict[str, int]
    numbers: str


def read_octave(data: Bytes, key: str | None, limit: int) -> Array:
    """Keys are spelled as in Octave: `name.field` and `name{1}`."""
    with damage_in("the Octave file"):
        variables = _variables(decoded(data))
        entries: dict[str, Entry] = {}
        for variable in variables:
            entries.update(_entries(variable, variable.name, variables, limit, 0))
        return pick(entries, key)


def _variables(text: str) -> Iterator[_Variable]:
    header, count = _VARIABLE.search(text), 0
    while header:
        check_entries(count := count + 1)
        following = _VARIABLE.search(text, header.end())
        at, end = header.end(), following.start() if following else len(text)
        fields: dict[str, int] = {}
        shape: tuple[int, ...] = ()
        while field := _FIELD.match(text, at, end):
            at = field.end()
            if field[1]:
                fields[field[1]] = int(field[2])
            if field[1] == "ndims":
                stop = text.index("\n", at, at + 1000)
                shape, at = tuple(map(int, text[at:stop].split())), stop + 1
        if "rows" in fields:
            shape = fields["rows"], fields["columns"]
        if len(shape) > 32 or min(shape, default=0) < 0:
            raise ValueError("a variable has an impossible shape")
        yield _Variable(header[1].strip(), header[2].strip(), shape or (1, 1), fields, text[at:end])
        header = following


def _entries(
    variable: _Variable, name: str, rest: Iterator[_Variable], limit: int, depth: int
) -> Iterator[tuple[str, Entry]]:
    kind = variable.kind
    if depth > 32:
        raise ValueError("its cells are nested too deeply")
    if kind == "cell":
        for i, member in enumerate(islice(rest, math.prod(variable.shape)), 1):
            yield from _entries(member, f"{name}{{{i}}}", rest, limit, depth + 1)
    elif kind in ("scalar struct", "struct"):
        for member in islice(rest, variable.fields["length"]):
            if kind == "scalar struct":
                yield from _entries(member, f"{name}.{member.name}", rest, limit, depth + 1)
                continue
            # In an array of structs, each field is a cell.
            for i, each in enumerate(islice(rest, math.prod(member.shape)), 1):
                yield from _entries(each, f"{name}({i}).{member.name}", rest, limit, depth + 1)
    elif _NUMERIC.fullmatch(kind):
        yield (
            name,
            Entry(
                "(a range)" if "range" in kind else variable.shape, partial(_array, variable, limit)
            ),
        )
    elif "string" not in kind:
        yield name, unreadable_entry(name, f"a {kind[:40]}", "save it as a full matrix")


def _array(variable: _Variable, limit: int) -> Array:
    words, shape = variable.kind.split(), variable.shape
    parts = 1 + ("complex" in words)
    text = (
        variable.numbers.translate(str.maketrans("(,)", "   ")) if parts == 2 else variable.numbers
    )
    if "range" in variable.kind:
        return _range(text, limit)
    count, width = math.prod(shape), parts
    if "sparse" in words:
        count, width = variable.fields["nnz"], parts + 2
    elif "diagonal" in words:
        count = min(shape)
    table = read_numbers(text, count * width, limit).reshape(count, width).T
    with np.errstate(over="ignore"):
        numbers = table[-parts:].astype(np.float32 if "float" in words else np.float64, copy=False)
    values = numbers[0] if parts == 1 else complex_from(*numbers)
    if "sparse" in words or "diagonal" in words:
        places = list(table[:2] - 1) if "sparse" in words else [np.arange(count)] * 2
        return from_coordinates(shape, places, values, limit)
    # A plain matrix is written row by row, and all else column by column.
    return np.asarray(values).reshape(shape, order="C" if "rows" in variable.fields else "F")


def _range(text: str, limit: int) -> Array:
    base, end, step = map(float, text.split(maxsplit=4)[:3])
    count = max(math.floor((end - base) / step * (1 + 1e-15)) + 1, 0) if step else 0
    check_size((count,), np.dtype(float), limit)
    return base + step * np.arange(count)[None]
