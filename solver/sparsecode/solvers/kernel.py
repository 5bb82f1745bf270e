"""One call of the CPU kernel."""

from __future__ import annotations

import numpy as np

from sparsecode.arrays import interleaved
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes, path_starts
from sparsecode.problem import Problem
from sparsecode.variant import PLAIN


def run_kernel(
    atoms: Atoms,
    gram: object | None,
    problem: Problem,
    threads: int,
    solver: str,
    min_distance: float = 0,
) -> Codes:
    if problem.variant is PLAIN and not min_distance:
        arrays = atoms.kernel.encode(gram, problem.signals, *problem.rules, threads)
        return Codes(*arrays, atoms.count, solver)

    variant, mask, path = problem.variant, problem.mask, None
    if variant.return_path:
        path = np.empty(len(problem) * problem.values_for_a_signal, atoms.dtype)
    indptr, indices, values, norms, stops = atoms.kernel.encode(
        gram,
        interleaved(problem.signals),
        *problem.rules,
        threads,
        ols=variant.ols,
        nonnegative=variant.nonnegative,
        width=atoms.width,
        mask=None if mask is None else np.ascontiguousarray(mask.repeat(atoms.width, axis=1)),
        leads=problem.leads,
        path=None if path is None else interleaved(path),
        min_distance=min_distance,
    )
    if path is not None:
        path.resize(path_starts(indptr)[-1], refcheck=False)
    coefficients = values.view(atoms.dtype)
    return Codes(indptr, indices, coefficients, norms, stops, atoms.count, solver, path)
