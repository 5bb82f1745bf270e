"""The residual form: one product with all atoms in each step, and no Gram matrix.

The Cholesky factor grows by orthogonalising each atom twice, and every decision rests on the real
residual. So this is also where signals go that the faster solvers cannot be trusted with.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import torch
from torch import Tensor

from sparsecode.codes import Stop
from sparsecode.solvers.torch.state import (
    STEPS_BETWEEN_SYNCS,
    UNFINISHED,
    DeviceAtoms,
    DeviceSignals,
    Result,
    Rows,
    apply_rules,
    combine,
    energy_floor,
    epsilon,
    first_best,
    inner_products,
    squares,
)


@dataclass
class _Fit(Rows):
    """Rows past a signal's count are zero."""

    residuals: Tensor
    picked: Tensor  # The atoms.
    basis: Tensor  # The same, orthonormalised: inverse @ picked.
    inverse: Tensor  # The inverse Cholesky factor.
    excluded: Tensor  # Atoms that are picked, or dependent on those that are.


def numbers_for_a_signal(length: int, count: int, capacity: int) -> int:
    return 2 * capacity * (2 * length + capacity) + 5 * count + 6 * length


def solve(on_device: DeviceAtoms, batch: DeviceSignals, capacity: int) -> Result:
    size, length = batch.signals.shape
    zeros = batch.signals.new_zeros
    result, answer = Result.empty(batch, capacity), Result.empty(batch, capacity)
    answer.stops = apply_rules(batch, answer, answer.stops)
    fit = _Fit(
        batch.signals,
        zeros(size, capacity, length),
        zeros(size, capacity, length),
        zeros(size, capacity, capacity),
        zeros((size, len(on_device.weights)), dtype=torch.bool),
    )
    rows = torch.arange(size, device=batch.signals.device)
    for step in itertools.count():
        running = (answer.stops == UNFINISHED) & (answer.counts < capacity)
        if step % STEPS_BETWEEN_SYNCS == 0 or step == capacity:
            result.put(rows, answer)
            kept = running.nonzero()[:, 0]
            if not len(kept):
                break
            if len(kept) < len(rows):
                rows, running = rows[kept], running[kept]
                batch, answer, fit = batch[kept], answer[kept], fit[kept]
        _step(on_device, batch, answer, fit, running, min(step + 1, capacity))
    return result


def _step(
    on_device: DeviceAtoms,
    batch: DeviceSignals,
    answer: Result,
    fit: _Fit,
    running: Tensor,
    width: int,
) -> None:
    """Tries one more atom for each running signal. None has more than `width` afterwards."""
    best, found = _pick(on_device, batch, answer, fit)
    answer.stops.masked_fill_(running & ~found, int(Stop.EXHAUSTED))
    fit.excluded.scatter_(1, best[:, None], True)

    atoms = on_device.values[best]
    picked, basis = fit.picked[:, :width], fit.basis[:, :width]
    inverse = fit.inverse[:, :width, :width]
    direction, row = atoms, atoms.new_zeros(len(atoms), width)
    for _ in range(2):
        overlaps = inner_products(basis, direction)
        direction = direction - combine(overlaps, basis)
        row -= combine(overlaps, inverse)
    pivots = squares(direction)
    added = running & found & (pivots > epsilon(atoms) ** (4 / 3) * (1 + squares(row)))

    # Adding zeros leaves the other signals as they are.
    at = torch.arange(len(atoms), device=atoms.device), answer.counts.clamp(max=width - 1)
    scale = torch.where(added, pivots.rsqrt(), 0)[:, None]
    row.scatter_(1, at[1][:, None], 1)
    picked[at] += atoms * added[:, None]
    basis[at] += direction * scale
    inverse[at] += row * scale
    answer.support[at] += best * added
    answer.counts += added

    coefficients = answer.coefficients[:, :width]
    for _ in range(2):
        coefficients += combine(inner_products(basis, fit.residuals), inverse) * added[:, None]
        fit.residuals = batch.signals - combine(coefficients, picked)
    answer.energies = torch.where(added, squares(fit.residuals), answer.energies)
    answer.stops = torch.where(added, apply_rules(batch, answer, answer.stops), answer.stops)


def _pick(
    on_device: DeviceAtoms, batch: DeviceSignals, answer: Result, fit: _Fit
) -> tuple[Tensor, Tensor]:
    """The best atom whose correlation is more than rounding, and whether there is one."""
    length, eps = batch.signals.shape[1], epsilon(batch.signals)
    noise = (energy_floor(batch, answer) / length + 4 * eps**2 * answer.energies).sqrt()
    scores = (fit.residuals @ on_device.values.T).abs_()
    scores.masked_fill_(fit.excluded | (scores <= noise[:, None]), 0).mul_(on_device.weights)
    best = first_best(scores, on_device.weights, 2 * eps * (answer.energies / length).sqrt())
    return best, scores.gather(1, best[:, None])[:, 0] > 0
