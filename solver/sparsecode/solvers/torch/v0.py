"""The batched inverse Cholesky method, 19 torch calls a step. docs/kernel.md has the steps.

Every signal takes every step. Where each should have stopped is worked out once, at the end, which
spares each step its masks. What a signal computes after that point may be NaN, and is dropped.
"""

from __future__ import annotations

import torch
from torch import Tensor

from sparsecode.solvers.torch.state import (
    DeviceAtoms,
    DeviceSignals,
    Result,
    add_combination,
    epsilon,
    first_best,
)
from sparsecode.solvers.torch.steps import MIN_CORRELATION, Steps, fit, identity, smallest_pivot

_MIN_STEPS_TO_CHECK = 4


def numbers_for_a_signal(length: int, count: int, capacity: int) -> int:
    return capacity * (max(count, length) + 4 * capacity) + 5 * count + 4 * length


def solve(on_device: DeviceAtoms, batch: DeviceSignals, capacity: int, may_end: bool) -> Result:
    return fit(on_device, batch, _pursue(on_device, batch, capacity, may_end))


def _pursue(on_device: DeviceAtoms, batch: DeviceSignals, capacity: int, may_end: bool) -> Steps:
    gram, weights = on_device.gram, on_device.weights
    assert gram is not None
    correlations = batch.signals @ on_device.values.T
    directions = gram.new_empty(len(batch), capacity, len(gram))  # D: each against every atom.
    # Correlations that differ by less than this are equal.
    tolerance = 2 * epsilon(gram) * batch.signals.shape[1] ** -0.5 * batch.norms
    # Asking whether all signals have stopped makes the host wait, so that is done twice at most.
    checks = (capacity // 4, capacity // 2) if may_end else ()
    picks, peaks, pivots = [], [], []

    for k in range(capacity):
        best = first_best(correlations.abs().mul_(weights), weights, tolerance)
        row, at = gram[best], best[:, None]
        if k:
            overlaps = directions[:, :k].gather(2, at[:, None].expand(-1, k, 1))[:, :, 0]
            row = add_combination(row, overlaps, directions[:, :k], -1)
        peak, pivot = correlations.gather(1, at), row.gather(1, at)
        length = pivot.sqrt()
        direction = torch.div(row, length, out=directions[:, k])
        correlations.addcmul_(direction, peak / length, value=-1)
        picks.append(at)
        peaks.append(peak)
        pivots.append(pivot)
        if k >= _MIN_STEPS_TO_CHECK and k in checks:
            used = _used_steps(batch, torch.cat(peaks, 1), torch.cat(pivots, 1))
            if not used[:, -1].any():
                break
    taken = (torch.cat(each, 1) for each in (picks, peaks, pivots))
    return _as_steps(batch, directions, *taken)


def _used_steps(batch: DeviceSignals, peaks: Tensor, pivots: Tensor) -> Tensor:
    """For each signal and step, whether the signal had not stopped before it."""
    eps, norms, targets = epsilon(peaks), batch.norms[:, None], batch.targets[:, None]
    gains = (peaks.square() / pivots).cumsum(1)
    energies = norms.square() - torch.nn.functional.pad(gains[:, :-1], (1, 0))
    # ‖r‖² by subtraction may reach zero early, which must not stop a signal with no target.
    is_unmet = (energies > targets.square()) | (targets == 0)
    has_room = torch.arange(peaks.shape[1], device=peaks.device) < batch.max_atoms[:, None]
    is_clear = (peaks.abs() > MIN_CORRELATION * eps * norms) & (pivots > smallest_pivot(eps))
    return (~(is_unmet & has_room & is_clear)).cumsum(1) == 0


def _as_steps(
    batch: DeviceSignals, directions: Tensor, picks: Tensor, peaks: Tensor, pivots: Tensor
) -> Steps:
    used, width = _used_steps(batch, peaks, pivots), picks.shape[1]
    sizes = torch.where(used, peaks / pivots.sqrt(), 0)
    # Row k of the factor is column picks[k] of D.
    columns = directions[:, :width].gather(2, picks[:, None].expand(-1, width, -1))
    factor = torch.where(used[:, :, None], columns.mT.tril(), identity(width, sizes))
    counts = used.sum(1)
    return Steps(
        torch.where(used, picks, directions.shape[2]),
        factor,
        sizes,
        counts.to(sizes.dtype),
        torch.where(used, peaks.abs(), torch.inf).amin(1),
        sizes.gather(1, (counts - 1).clamp(min=0)[:, None])[:, 0],
    )
