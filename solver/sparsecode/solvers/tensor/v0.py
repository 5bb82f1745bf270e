"""The batched inverse Cholesky method, a few torch calls a step. docs/kernel.md has the steps."""

from __future__ import annotations

import torch

from sparsecode.solvers.tensor.state import (
    STEPS_BETWEEN_LOOKS,
    Answer,
    Batch,
    Resident,
    combine,
    epsilon,
    first_best,
    resolution,
    squares,
)
from sparsecode.solvers.tensor.trail import FAINT, Trail, confirm, smallest_pivot


def numbers_for_a_signal(length: int, count: int, capacity: int) -> int:
    return capacity * (max(count, length) + 3 * capacity) + 5 * count + 4 * length


def solve(resident: Resident, batch: Batch, capacity: int) -> Answer:
    return confirm(resident, batch, _pursue(resident, batch, capacity))


def _pursue(resident: Resident, batch: Batch, capacity: int) -> Trail:
    gram, weights = resident.gram, resident.weights
    assert gram is not None
    trail = Trail.blank(batch, capacity)
    everyone = torch.arange(len(batch), device=gram.device)
    correlations = batch.signals @ resident.values.T
    directions = gram.new_empty(len(batch), capacity, len(gram))  # D: each against every atom.
    energies = batch.energies.clone()
    tolerance = resolution(batch)
    faint = FAINT * epsilon(gram) * energies.sqrt()
    running = torch.ones_like(everyone, dtype=torch.bool)

    for k in range(capacity):
        # ‖r‖² by subtraction may reach zero early, which must not stop a signal with no target.
        unmet = (energies > batch.targets.square()) | (batch.targets == 0)
        running &= unmet & (k < batch.most_atoms)
        if k and k % STEPS_BETWEEN_LOOKS == 0 and not running.any():
            break
        best = first_best(correlations.abs().mul_(weights), weights, tolerance)
        overlaps = directions[everyone, :k, best]
        pivots = gram[best, best] - squares(overlaps)
        correlation = correlations[everyone, best]
        running &= (correlation.abs() > faint) & (pivots > smallest_pivot(gram))

        # A signal that has stopped takes steps of zero.
        lengths = torch.where(running, pivots, 1).sqrt()
        scale = running / lengths
        steps = correlation * scale
        trail.support[:, k] = best * running
        trail.factor[:, k, :k] = overlaps * running[:, None]
        trail.factor[:, k, k] = lengths
        trail.steps[:, k] = steps
        trail.counts += running
        energies -= steps.square()
        if k + 1 < capacity:
            row = gram[best].sub_(combine(overlaps, directions[:, :k])).mul_(scale[:, None])
            directions[:, k] = row
            correlations.addcmul_(row, steps[:, None], value=-1)
    return trail
