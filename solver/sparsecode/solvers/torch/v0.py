"""The batched inverse Cholesky method, a few torch calls a step. docs/kernel.md has the steps."""

from __future__ import annotations

import torch

from sparsecode.solvers.torch.state import (
    STEPS_BETWEEN_SYNCS,
    DeviceAtoms,
    DeviceSignals,
    Result,
    combine,
    epsilon,
    first_best,
    resolution,
    squares,
)
from sparsecode.solvers.torch.steps import MIN_CORRELATION, Steps, smallest_pivot, verify


def numbers_for_a_signal(length: int, count: int, capacity: int) -> int:
    return capacity * (max(count, length) + 3 * capacity) + 5 * count + 4 * length


def solve(on_device: DeviceAtoms, batch: DeviceSignals, capacity: int) -> Result:
    return verify(on_device, batch, _pursue(on_device, batch, capacity))


def _pursue(on_device: DeviceAtoms, batch: DeviceSignals, capacity: int) -> Steps:
    gram, weights = on_device.gram, on_device.weights
    assert gram is not None
    steps = Steps.empty(batch, capacity)
    rows = torch.arange(len(batch), device=gram.device)
    correlations = batch.signals @ on_device.values.T
    directions = gram.new_empty(len(batch), capacity, len(gram))  # D: each against every atom.
    energies = batch.energies.clone()
    tolerance = resolution(batch)
    min_correlation = MIN_CORRELATION * epsilon(gram) * energies.sqrt()
    running = torch.ones_like(rows, dtype=torch.bool)

    for k in range(capacity):
        # ‖r‖² by subtraction may reach zero early, which must not stop a signal with no target.
        unmet = (energies > batch.targets.square()) | (batch.targets == 0)
        running &= unmet & (k < batch.max_atoms)
        if k and k % STEPS_BETWEEN_SYNCS == 0 and not running.any():
            break
        best = first_best(correlations.abs().mul_(weights), weights, tolerance)
        overlaps = directions[rows, :k, best]
        pivots = gram[best, best] - squares(overlaps)
        correlation = correlations[rows, best]
        running &= (correlation.abs() > min_correlation) & (pivots > smallest_pivot(gram))

        # A signal that has stopped takes steps of zero.
        lengths = torch.where(running, pivots, 1).sqrt()
        scale = running / lengths
        sizes = correlation * scale
        steps.support[:, k] = best * running
        steps.factor[:, k, :k] = overlaps * running[:, None]
        steps.factor[:, k, k] = lengths
        steps.sizes[:, k] = sizes
        steps.counts += running
        energies -= sizes.square()
        if k + 1 < capacity:
            row = gram[best].sub_(combine(overlaps, directions[:, :k])).mul_(scale[:, None])
            directions[:, k] = row
            correlations.addcmul_(row, sizes[:, None], value=-1)
    return steps
