"""Turns the picks of a Gram-matrix solver into an answer that the real residual bears out.

Such a solver never sees the residual, and loses digits when atoms are nearly dependent or the fit
is nearly exact. It needs no guards of its own for that: it stops at the first sign, and whatever
is not confirmed here is solved again with more care.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from sparsecode.solvers.tensor.state import (
    DOUBTFUL,
    UNFINISHED,
    Answer,
    Batch,
    Resident,
    Rows,
    against,
    apply_rules,
    combine,
    energy_floor,
    epsilon,
    squares,
)

# A correlation that was carried forward is rounding if it is below this many ε ‖y‖.
FAINT = 32


@dataclass
class Trail(Rows):
    """Past a signal's count the factor is the identity, and the rest is zero."""

    support: Tensor
    factor: Tensor  # The Cholesky factor L of the picked atoms' Gram matrix.
    steps: Tensor  # α: the signal along each new direction. The coefficients solve Lᵀx = α.
    counts: Tensor

    @staticmethod
    def blank(batch: Batch, capacity: int) -> Trail:
        answer = Answer.blank(batch, capacity)
        factor = torch.diag_embed(torch.ones_like(answer.coefficients))
        return Trail(answer.support, factor, answer.coefficients, answer.counts)


def smallest_pivot(like: Tensor) -> float:
    """Below this, the subtraction that gives a pivot has lost half its digits."""
    return float(epsilon(like) ** 0.5)


def confirm(resident: Resident, batch: Batch, trail: Trail) -> Answer:
    capacity = trail.steps.shape[1]
    identity = torch.eye(capacity, dtype=trail.steps.dtype, device=trail.steps.device)
    inverse = torch.linalg.solve_triangular(trail.factor, identity, upper=False)
    used = torch.arange(capacity, device=inverse.device) < trail.counts[:, None]
    picked = resident.values[trail.support].mul_(used[:, :, None])

    coefficients = combine(trail.steps, inverse)
    residuals = batch.signals - combine(coefficients, picked)
    for _ in range(2):
        coefficients += combine(against(inverse, against(picked, residuals)), inverse)
        residuals = batch.signals - combine(coefficients, picked)
    answer = Answer(trail.support, coefficients, trail.counts, squares(residuals), trail.counts)
    stops = apply_rules(batch, answer, torch.where(trail.counts == capacity, UNFINISHED, DOUBTFUL))

    # Rounding grows with the changes to the coefficients, which the inverse's rows scale.
    growth = squares(inverse)
    mass = batch.energies + (trail.steps.square() * growth).sum(1)
    correlations = trail.steps * trail.factor.diagonal(dim1=1, dim2=2)
    clear = correlations.abs() > FAINT * epsilon(mass) * mass.sqrt()[:, None]
    sound = ((clear & (growth * smallest_pivot(mass) < 1)) | ~used).all(1)

    last = trail.steps.gather(1, (trail.counts - 1).clamp(min=0)[:, None])[:, 0]
    before = torch.where(trail.counts == 1, batch.energies, answer.energies + last.square())
    needed = (before.sqrt() > batch.targets) & (before > energy_floor(batch, answer))
    answer.stops = torch.where(sound & (needed | (trail.counts == 0)), stops, DOUBTFUL)
    return answer
