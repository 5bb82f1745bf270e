"""Sparse matrices become dense. SciPy's conversions trust the indices, so they are not used."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sparsecode.arrays import Array
from sparsecode.files.base import check_size, damage_in


def from_coordinates(
    shape: Sequence[int], coordinates: Sequence[Array], values: Array, limit: int
) -> Array:
    """Coordinates count from 0, and values at the same place add up."""
    check_size(shape, values.dtype, limit)
    if len(coordinates) != len(shape) or values.dtype.kind not in "fiubc":
        raise ValueError("its sparse matrix is incomplete")
    for size, indices in zip(shape, coordinates, strict=True):
        if indices.shape != values.shape:
            raise ValueError("its sparse matrix has not as many indices as values")
        if not ((indices >= 0) & (indices < size) & (indices == np.floor(indices))).all():
            raise ValueError("its sparse matrix has an index outside its shape")
    dense = np.zeros(shape, values.dtype)
    with np.errstate(all="ignore"):
        np.add.at(dense, tuple(indices.astype(np.int64) for indices in coordinates), values)
    return dense


def from_columns(rows: int, starts: Array, indices: Array, values: Array, limit: int) -> Array:
    """A matrix that was stored in compressed columns."""
    columns = _expanded(starts, min(len(indices), len(values)))
    coordinates = indices[: len(columns)], columns
    return from_coordinates((rows, len(starts) - 1), coordinates, values[: len(columns)], limit)


def is_scipy_matrix(names: Sequence[str]) -> bool:
    return {"format", "shape", "data"} <= set(names) and len(names) > 3


def from_scipy(arrays: Mapping[str, Array], limit: int) -> Array:
    """What `scipy.sparse.save_npz` wrote, in any of its formats."""
    with damage_in("the .npz file"):
        kind, values = arrays["format"].astype("U3").item(), arrays["data"]
        shape = [int(size) for size in arrays["shape"][:33]]
        check_size(shape, values.dtype, limit)
        if kind == "coo":
            places = (
                arrays["coords"][:33]
                if "coords" in arrays
                else (arrays["row"], arrays["col"])[-len(shape) :]
            )
            return from_coordinates(shape, list(places), values, limit)
        if kind == "dia":
            return _from_diagonals(shape, arrays["offsets"], values)
        starts, indices = arrays["indptr"], arrays["indices"]
        if kind == "bsr":
            return _from_blocks(shape, starts, indices, values, limit)
        by_rows = {"csr": True, "csc": False}[kind]
        dense = from_columns(shape[-1 if by_rows else 0], starts, indices, values, limit)
        return (dense.T if by_rows else dense).reshape(shape)


def _expanded(starts: Array, stored: int) -> Array:
    """For each stored value, the number of its row or column."""
    counts: Array = np.diff(starts.astype(np.int64, casting="same_kind"))
    if starts[0] or (counts < 0).any() or (starts > stored).any() or (starts < 0).any():
        raise ValueError("its sparse matrix's rows or columns do not add up")
    return np.repeat(np.arange(len(counts)), counts)


def _from_blocks(
    shape: list[int], starts: Array, indices: Array, blocks: Array, limit: int
) -> Array:
    tops = _expanded(starts, min(len(indices), len(blocks)))
    blocks = blocks[: len(tops)]
    _, height, width = blocks.shape
    rows = tops[:, None, None] * height + np.arange(height)[:, None]
    columns = indices[: len(tops), None, None].astype(np.int64) * width + np.arange(width)
    return from_coordinates(shape, np.broadcast_arrays(rows, columns), blocks, limit)


def _from_diagonals(shape: list[int], offsets: Array, diagonals: Array) -> Array:
    """`diagonals[k, j]` lies in column j and row j − `offsets[k]`."""
    height, width = shape
    dense = np.zeros(shape, diagonals.dtype)
    if offsets.shape != diagonals.shape[:1] or diagonals.ndim != 2:
        raise ValueError("its sparse matrix has not as many offsets as diagonals")
    columns = np.arange(min(width, diagonals.shape[1]))
    rows = columns - offsets[:, None].astype(np.int64)
    k, j = np.nonzero((rows >= 0) & (rows < height))
    dense[rows[k, j], j] = diagonals[k, j]
    return dense
