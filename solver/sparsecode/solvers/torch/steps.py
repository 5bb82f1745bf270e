"""Turns the picks of a Gram-matrix solver into coefficients, refined against the real residual.

Such a solver never sees the residual, and loses digits when atoms are nearly dependent or the fit
is nearly exact. It needs no guards of its own for that: it stops at the first sign, and whatever
verification.py does not accept is solved again on the CPU.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from sparsecode.solvers.torch.state import (
    DeviceAtoms,
    DeviceSignals,
    Result,
    Rows,
    Summary,
    add_combination,
    combine,
    inner_products,
    norms,
)

# A correlation that was carried forward is rounding if it is below this many ε ‖y‖.
MIN_CORRELATION = 32


@dataclass
class Steps(Rows):
    """Past a signal's count the support is the zero atom, the factor the identity, and α zero."""

    support: Tensor
    factor: Tensor  # The Cholesky factor L of the picked atoms' Gram matrix.
    sizes: Tensor  # α: the signal along each new direction. The coefficients solve Lᵀx = α.
    counts: Tensor
    weakest_correlations: Tensor
    last_sizes: Tensor


def smallest_pivot(eps: float) -> float:
    """Below this, the subtraction that gives a pivot has lost half its digits."""
    return float(eps**0.5)


def identity(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.dtype, device=like.device)


def fit(on_device: DeviceAtoms, batch: DeviceSignals, steps: Steps) -> Result:
    ones = identity(steps.sizes.shape[1], steps.sizes)
    inverse = torch.linalg.solve_triangular(steps.factor, ones, upper=False)
    picked = on_device.values_and_zero[steps.support]

    coefficients = combine(steps.sizes, inverse)
    residuals = add_combination(batch.signals, coefficients, picked, -1)
    for _ in range(2):
        sizes = inner_products(inverse, inner_products(picked, residuals))
        coefficients = add_combination(coefficients, sizes, inverse)
        residuals = add_combination(batch.signals, coefficients, picked, -1)

    growth = norms(inverse)
    summary = Summary(
        steps.counts,
        norms(residuals),
        norms(coefficients),
        growth.amax(1),
        norms(steps.sizes * growth),
        steps.weakest_correlations,
        steps.last_sizes,
    )
    return Result(steps.support, coefficients, summary)
