"""Matrix Market's text, dense or sparse.

SciPy's reader is native code that starts threads and trusts the sizes in the file.
"""

from __future__ import annotations

import re

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import Unreadable
from sparsecode.files.base import check_size, complex_from, damage_in
from sparsecode.files.npy import Bytes
from sparsecode.files.number_list import read_numbers
from sparsecode.files.sparse import from_coordinates
from sparsecode.files.table.lines import decoded

_HEADER = re.compile(
    r"\s*+%%?MatrixMarket +matrix +(?P<layout>array|coordinate) +"
    r"(?P<field>real|double|(?:unsigned-)?integer|complex|pattern) +"
    r"(?P<symmetry>general|symmetric|skew-symmetric|hermitian)\s++(?:%.*+\s++)*+"
    r"(?P<sizes>[0-9]{1,15}(?:[ \t]+[0-9]{1,15}){1,2})[ \t]*(?:\n|\Z)",
    re.IGNORECASE,
)


def read_matrix_market(data: Bytes, limit: int) -> Array:
    text = decoded(data)
    if not (header := _HEADER.match(text)):
        raise Unreadable("the Matrix Market file does not start with a matrix's kind and size")
    layout, field, symmetry = (header[name].lower() for name in ("layout", "field", "symmetry"))
    parts = {"complex": 2, "pattern": 0}.get(field, 1)
    with damage_in("the Matrix Market file"):
        rows, columns, *stored = map(int, header["sizes"].split())
        check_size((rows, columns), np.dtype(complex if parts == 2 else float), limit)
        sparse = layout == "coordinate"
        if (
            sparse != bool(stored)
            or not (sparse or parts)
            or (symmetry != "general" and rows != columns)
        ):
            raise ValueError("its size does not suit its kind")
        # A symmetric matrix has only its lower triangle, and a skew-symmetric one no diagonal.
        skew = int(symmetry == "skew-symmetric")
        dense_count = rows * columns if symmetry == "general" else rows * (rows + 1 - 2 * skew) // 2
        count, width = stored[0] if sparse else dense_count, parts + 2 * sparse
        table = read_numbers(text[header.end() :], count * width, limit).reshape(count, width).T
        values = (
            np.ones(count) if not parts else table[-1] if parts == 1 else complex_from(*table[-2:])
        )
        if not sparse and symmetry == "general":
            return values.reshape(rows, columns, order="F")
        places = table[:2] - 1 if sparse else np.triu_indices(rows, skew)[::-1]
        matrix = from_coordinates((rows, columns), list(places), values, limit)
    return matrix if symmetry == "general" else _mirrored(matrix, symmetry)


def _mirrored(matrix: Array, symmetry: str) -> Array:
    mirror = matrix.T
    if symmetry == "hermitian":
        mirror = mirror.conj()
    elif symmetry == "skew-symmetric":
        mirror = -mirror
    return np.where(matrix != 0, matrix, mirror)
