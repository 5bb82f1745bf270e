"""Turns the picks of a Gram-matrix solver into an answer, verified by the real residual.

Such a solver never sees the residual, and loses digits when atoms are nearly dependent or the fit
is nearly exact. It needs no guards of its own for that: it stops at the first sign, and whatever
is not verified here is solved again with more care.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from sparsecode.solvers.torch.state import (
    DOUBTFUL,
    UNFINISHED,
    DeviceAtoms,
    DeviceSignals,
    Result,
    Rows,
    apply_rules,
    combine,
    energy_floor,
    epsilon,
    inner_products,
    squares,
)

# A correlation that was carried forward is rounding if it is below this many ε ‖y‖.
MIN_CORRELATION = 32


@dataclass
class Steps(Rows):
    """Past a signal's count the factor is the identity, and the rest is zero."""

    support: Tensor
    factor: Tensor  # The Cholesky factor L of the picked atoms' Gram matrix.
    sizes: Tensor  # α: the signal along each new direction. The coefficients solve Lᵀx = α.
    counts: Tensor

    @staticmethod
    def empty(batch: DeviceSignals, capacity: int) -> Steps:
        answer = Result.empty(batch, capacity)
        factor = torch.diag_embed(torch.ones_like(answer.coefficients))
        return Steps(answer.support, factor, answer.coefficients, answer.counts)


def smallest_pivot(like: Tensor) -> float:
    """Below this, the subtraction that gives a pivot has lost half its digits."""
    return float(epsilon(like) ** 0.5)


def verify(on_device: DeviceAtoms, batch: DeviceSignals, steps: Steps) -> Result:
    capacity = steps.sizes.shape[1]
    identity = torch.eye(capacity, dtype=steps.sizes.dtype, device=steps.sizes.device)
    inverse = torch.linalg.solve_triangular(steps.factor, identity, upper=False)
    used = torch.arange(capacity, device=inverse.device) < steps.counts[:, None]
    picked = on_device.values[steps.support].mul_(used[:, :, None])

    coefficients = combine(steps.sizes, inverse)
    residuals = batch.signals - combine(coefficients, picked)
    for _ in range(2):
        coefficients += combine(inner_products(inverse, inner_products(picked, residuals)), inverse)
        residuals = batch.signals - combine(coefficients, picked)
    answer = Result(steps.support, coefficients, steps.counts, squares(residuals), steps.counts)
    stops = apply_rules(batch, answer, torch.where(steps.counts == capacity, UNFINISHED, DOUBTFUL))

    # Rounding grows with the changes to the coefficients, which the inverse's rows scale.
    growth = squares(inverse)
    scale = batch.energies + (steps.sizes.square() * growth).sum(1)
    correlations = steps.sizes * steps.factor.diagonal(dim1=1, dim2=2)
    clear = correlations.abs() > MIN_CORRELATION * epsilon(scale) * scale.sqrt()[:, None]
    sound = ((clear & (growth * smallest_pivot(scale) < 1)) | ~used).all(1)

    last = steps.sizes.gather(1, (steps.counts - 1).clamp(min=0)[:, None])[:, 0]
    before = torch.where(steps.counts == 1, batch.energies, answer.energies + last.square())
    needed = (before.sqrt() > batch.targets) & (before > energy_floor(batch, answer))
    answer.stops = torch.where(sound & (needed | (steps.counts == 0)), stops, DOUBTFUL)
    return answer
