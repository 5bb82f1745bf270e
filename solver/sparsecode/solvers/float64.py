"""Finishes in float64 the signals for which float32 has run out of digits.

On coherent atoms, the correlations that are left sink into float32's rounding long before the
residual is as low as float32 coefficients can make it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sparsecode.arrays import Array, as_array, converted
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes, Stop, join
from sparsecode.problem import Problem
from sparsecode.solvers.kernel import run_kernel

_EPSILON = float(np.finfo(np.float32).eps)
# Any nearer to the picked atoms' span, and an atom needs coefficients so large that rounding them
# to float32 undoes much of what it gains.
_MIN_DISTANCE = 16 * _EPSILON
# The float64 copy of the atoms lasts for one call, and no memory budget knows of it.
_LARGEST_DICTIONARY_BYTES = 256 << 20


def finish_in_float64(atoms: Atoms, problem: Problem, codes: Codes, threads: int) -> Codes:
    """The codes, with no signal left `OUT_OF_DIGITS`."""
    if Stop.OUT_OF_DIGITS not in codes._stops.tobytes():
        return codes
    unfinished = codes._stops == Stop.OUT_OF_DIGITS
    codes._stops[unfinished] = Stop.EXHAUSTED
    if atoms.values.nbytes > _LARGEST_DICTIONARY_BYTES:
        return codes
    rows = np.flatnonzero(_group_totals(unfinished, problem))
    part = problem.take(rows)
    again = _solved_in_float64(atoms, part, threads, codes.solver)

    before, after = (
        _group_totals(norms**2, part)
        for norms in (codes.residual_norms[rows], again.residual_norms)
    )
    better = (after < before * (1 - 2 * _EPSILON)) | (
        _group_totals(again._stops != Stop.RESIDUAL, part) == 0
    )
    order = np.arange(len(codes))
    order[rows[better]] = len(codes) + np.flatnonzero(better)
    return join([codes, again])[order]


def _solved_in_float64(atoms: Atoms, problem: Problem, threads: int, solver: str) -> Codes:
    """The coefficients are rounded to float32, and the norms are those that they leave."""
    dtype = np.result_type(atoms.dtype, np.float64)
    wide = Atoms(atoms.matrix(), threads, "columns", dtype.name, atoms.normalize)
    signals = converted(as_array(problem.signals, "signals"), dtype)
    codes = run_kernel(
        wide, None, replace(problem, signals=signals), threads, solver, _MIN_DISTANCE
    )

    largest = np.finfo(atoms.dtype).max  # A signal that needs more is left as it was.
    codes.coefficients = converted(
        np.where(abs(codes.coefficients) < largest, codes.coefficients, 0), atoms.dtype
    )
    codes.path = None if codes.path is None else converted(codes.path, atoms.dtype)
    residuals = signals - wide.decode(codes)
    norms = np.linalg.norm(residuals if problem.mask is None else residuals * problem.mask, axis=1)

    # Rounding can lift a residual back over its target, or far above the signal's own rounding.
    sizes = np.linalg.norm(signals, axis=1)
    targets = np.maximum(problem.max_residual, problem.max_relative_residual * sizes)
    missed = (codes._stops == Stop.RESIDUAL) & (norms > np.maximum(targets, 32 * _EPSILON * sizes))
    full = np.diff(codes.indptr) == problem.most_atoms
    codes._stops[missed] = np.where(full, Stop.SPARSITY, Stop.EXHAUSTED)[missed]
    codes.residual_norms = norms
    return codes


def _group_totals(values: Array, problem: Problem) -> Array:
    """For each signal, the sum over its group."""
    if problem.leads is None:
        return values
    groups = problem.leads.cumsum() - 1
    totals: Array = np.bincount(groups, values)[groups]
    return totals
