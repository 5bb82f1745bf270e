"""The residual form: one product with all atoms in each step, and no Gram matrix.

The Cholesky factor grows by orthogonalising each atom twice, and every decision rests on the real
residual. A signal for which no atom is left stops short, and so is solved again on the CPU.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import torch
from torch import Tensor

from sparsecode.solvers.torch.state import (
    DeviceAtoms,
    DeviceSignals,
    Result,
    Rows,
    Summary,
    combine,
    energy_floor,
    epsilon,
    first_best,
    inner_products,
    norms,
    squares,
)

# Steps between two checks of which signals have finished. Each makes the host wait for the device.
_STEPS_BETWEEN_CHECKS = 8


@dataclass
class _Answer(Rows):
    support: Tensor
    coefficients: Tensor
    counts: Tensor
    energies: Tensor  # ‖r‖²
    is_open: Tensor

    @staticmethod
    def empty(batch: DeviceSignals, capacity: int) -> _Answer:
        coefficients = batch.signals.new_zeros(len(batch), capacity)
        support = torch.zeros_like(coefficients, dtype=torch.int64)
        is_open = (batch.norms > batch.targets) & (batch.max_atoms > 0)
        return _Answer(support, coefficients, support[:, 0].clone(), batch.norms.square(), is_open)

    def floor(self, batch: DeviceSignals) -> Tensor:
        energies = batch.norms.square() + squares(self.coefficients)
        floor: Tensor = energy_floor(energies, self.counts.to(energies), epsilon(energies))
        return floor

    def as_result(self) -> Result:
        """Its steps were checked as they were taken, so the summary gives no cause for doubt."""
        zeros = torch.zeros_like(self.energies)
        sizes = self.counts.to(zeros), self.energies.sqrt(), norms(self.coefficients)
        summary = Summary(*sizes, zeros, zeros, zeros + torch.inf, zeros + torch.inf)
        return Result(self.support, self.coefficients, summary)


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


def solve(on_device: DeviceAtoms, batch: DeviceSignals, capacity: int, may_end: bool) -> Result:
    size, length = batch.signals.shape
    zeros = batch.signals.new_zeros
    result, answer = _Answer.empty(batch, capacity), _Answer.empty(batch, capacity)
    fit = _Fit(
        batch.signals,
        zeros(size, capacity, length),
        zeros(size, capacity, length),
        zeros(size, capacity, capacity),
        zeros((size, on_device.count), dtype=torch.bool),
    )
    rows = torch.arange(size, device=batch.signals.device)
    for step in itertools.count():
        running = answer.is_open & (answer.counts < capacity)
        if step % _STEPS_BETWEEN_CHECKS == 0 or step == capacity:
            for whole, part in zip(result.tensors(), answer.tensors(), strict=True):
                whole[rows] = part
            kept = running.nonzero()[:, 0]
            if not len(kept):
                break
            if len(kept) < len(rows):
                rows, running = rows[kept], running[kept]
                batch, answer, fit = batch[kept], answer[kept], fit[kept]
        _step(on_device, batch, answer, fit, running, min(step + 1, capacity))
    return result.as_result()


def _step(
    on_device: DeviceAtoms,
    batch: DeviceSignals,
    answer: _Answer,
    fit: _Fit,
    running: Tensor,
    width: int,
) -> None:
    """Tries one more atom for each running signal. None has more than `width` afterwards."""
    best, found = _pick(on_device, batch, answer, fit)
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
    is_unmet = (answer.energies.sqrt() > batch.targets) & (answer.energies > answer.floor(batch))
    answer.is_open &= found & is_unmet & (answer.counts < batch.max_atoms)


def _pick(
    on_device: DeviceAtoms, batch: DeviceSignals, answer: _Answer, fit: _Fit
) -> tuple[Tensor, Tensor]:
    """The best atom whose correlation is more than rounding, and whether there is one."""
    length, eps = batch.signals.shape[1], epsilon(batch.signals)
    noise = (answer.floor(batch) / length + 4 * eps**2 * answer.energies).sqrt()
    scores = (fit.residuals @ on_device.values.T).abs_()
    scores.masked_fill_(fit.excluded | (scores <= noise[:, None]), 0).mul_(on_device.weights)
    best = first_best(scores, on_device.weights, 2 * eps * (answer.energies / length).sqrt())
    return best, scores.gather(1, best[:, None])[:, 0] > 0
