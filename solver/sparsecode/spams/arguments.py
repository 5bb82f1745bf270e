"""Checks SPAMS's arguments, and converts between its types and ours."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from scipy.sparse import csc_matrix

from sparsecode.arrays import Array
from sparsecode.codes import Codes
from sparsecode.dictionary import Dictionary
from sparsecode.errors import InvalidInput

L1COEFFS, L2ERROR, PENALTY, SPARSITY, L2ERROR2 = 0, 1, 2, 3, 4

Sparse: TypeAlias = "csc_matrix[Any]"


def checked_integer(name: str, value: Any) -> int:
    if not isinstance(value, Integral):
        raise InvalidInput(f"{name} must be an integer, not {type(value).__name__}")
    return int(value)


def checked_amount(name: str, value: Any, signals: int | None = None) -> Array:
    """A number that is not negative. Given a count of `signals`, each may have its own."""
    amount = np.asarray(value)
    if amount.dtype.kind not in "iuf" or not (np.isfinite(amount) & (amount >= 0)).all():
        raise InvalidInput(f"{name} must be a finite number, 0 or more")
    if amount.size != 1 and amount.shape != (signals,):
        allowed = "" if signals is None else f", or one for each of the {signals} signals"
        raise InvalidInput(f"{name} has shape {amount.shape}; give one number{allowed}")
    return (amount.reshape(()) if amount.size == 1 else amount).astype(np.float64)


def checked_matrix(name: str, value: Any) -> Array:
    matrix = np.asarray(value)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InvalidInput(f"{name} must be a dense array of real numbers, with two dimensions")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InvalidInput(f"{name}[{row}, {column}] is {matrix[row, column]}; it must be finite")
    return matrix if matrix.dtype == np.float32 else matrix.astype(np.float64, copy=False)


def signals_and_atoms(X: Any, D: Any, name: str) -> tuple[Array, Array]:
    """The atoms are in the wider precision of the two."""
    signals, atoms = checked_matrix("X", X), checked_matrix(name, D)
    if len(signals) != len(atoms):
        raise InvalidInput(
            f"X has {len(signals)} rows and {name} has {len(atoms)}; signals and atoms are "
            "columns of one length"
        )
    return signals, atoms.astype(np.result_type(signals, atoms), copy=False)


def from_products(Q: Array, q: Array, n_signals: int) -> tuple[Array, Array]:
    """Signals and atoms, in float64, that have these inner products."""
    if not len(Q) or Q.shape != (len(q), len(q)) or q.shape[1] != n_signals:
        raise InvalidInput(
            f"Q must be N × N and q must be N × {n_signals}, but they are {Q.shape} and {q.shape}"
        )
    rounding = float(max(np.finfo(Q.dtype).eps, np.finfo(q.dtype).eps))
    lengths = np.sqrt(np.where(Q.diagonal() > 0, Q.diagonal(), 1), dtype=np.float64)
    cosines, products = Q / lengths / lengths[:, None], q / lengths[:, None]
    # Cholesky's factor, with pivots, has as many rows as Q has rank.
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(cosines, tol=32 * rounding)
    atoms, signals = np.zeros((max(rank, 1), len(Q))), np.zeros((max(rank, 1), n_signals))
    atoms[:rank, pivots - 1] = np.triu(factor[:rank])
    if rank:
        signals = scipy.linalg.solve_triangular(
            factor[:rank, :rank], products[pivots[:rank] - 1], trans="T"
        )
    slack = 16 * rounding**0.5
    if np.abs(atoms.T @ atoms - cosines).max() > slack:
        raise InvalidInput("Q must be symmetric and positive semidefinite, as DᵀD is")
    if (np.abs(atoms.T @ signals - products) > slack * np.sqrt(energies_of(signals))).any():
        raise InvalidInput("q must be DᵀX for a D with DᵀD = Q, but it is outside the range of Q")
    return signals, atoms * lengths


def new_encoder(
    atoms: Array, threads: int, normalize: bool = False, **options: Any
) -> Callable[..., Codes]:
    dictionary = Dictionary(atoms, "columns", normalize=normalize, device="cpu")
    count = threads if checked_integer("numThreads", threads) > 0 else None
    return partial(dictionary.encode, layout="columns", threads=count, **options)


def energies_of(signals: Array) -> Array:
    energies: Array = np.einsum("ij,ij->j", signals, signals, dtype=np.float64)
    return energies


def as_sparse(codes: Codes) -> Sparse:
    """It takes over the arrays of `codes`, and sorts them."""
    parts: Any = (codes.coefficients, codes.indices, codes.indptr)
    matrix = csc_matrix(parts, shape=(codes.n_atoms, len(codes)))
    matrix.sort_indices()
    return matrix
