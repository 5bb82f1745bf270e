"""What lives on a torch device, and the limits of rounding that all its solvers share.

The limits are those of native/kernel/fit/fit.h, which gives the reasons.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor

from sparsecode.codes import Stop

# Besides `Stop`: the signal needs room for more atoms, or a more careful method.
UNFINISHED, DOUBTFUL = len(Stop), len(Stop) + 1

# Steps between two checks of which signals have finished. Each makes the host wait for the device.
STEPS_BETWEEN_SYNCS = 8


@dataclass(frozen=True)
class DeviceAtoms:
    """The arrays of `Atoms`, and for some solvers their Gram matrix."""

    values: Tensor
    weights: Tensor
    gram: Tensor | None


@dataclass
class Rows:
    """Tensors with one row for each signal."""

    def tensors(self) -> list[Tensor]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(self.tensors()[0])

    def __getitem__(self, rows: Tensor | slice) -> Self:
        return type(self)(*(tensor[rows] for tensor in self.tensors()))


@dataclass
class DeviceSignals(Rows):
    signals: Tensor  # Scaled by powers of two, so that no square overflows or vanishes.
    energies: Tensor  # ‖y‖²
    max_atoms: Tensor
    targets: Tensor  # Stop at this ‖r‖.


@dataclass
class Result(Rows):
    """`support` and `coefficients` are padded past each signal's count."""

    support: Tensor
    coefficients: Tensor
    counts: Tensor
    energies: Tensor  # ‖r‖²
    stops: Tensor

    @staticmethod
    def empty(batch: DeviceSignals, capacity: int) -> Result:
        zeros = torch.zeros_like(batch.max_atoms)
        shape = (len(batch), capacity)
        return Result(
            zeros.new_zeros(shape),
            batch.signals.new_zeros(shape),
            zeros,
            batch.energies.clone(),
            zeros + UNFINISHED,
        )

    def put(self, rows: Tensor | slice, part: Result) -> None:
        width = max(self.support.shape[1], part.support.shape[1])
        for answer in (self, part):
            if extra := width - answer.support.shape[1]:
                answer.support = torch.nn.functional.pad(answer.support, (0, extra))
                answer.coefficients = torch.nn.functional.pad(answer.coefficients, (0, extra))
        for tensor, values in zip(self.tensors(), part.tensors(), strict=True):
            tensor[rows] = values


def epsilon(like: Tensor) -> float:
    return float(torch.finfo(like.dtype).eps)


def squares(vectors: Tensor) -> Tensor:
    return vectors.square().sum(-1)


def combine(weights: Tensor, rows: Tensor) -> Tensor:
    """For each signal, Σ weights[i] × rows[i]."""
    return torch.bmm(weights[:, None], rows)[:, 0]


def inner_products(rows: Tensor, vectors: Tensor) -> Tensor:
    """For each signal, ⟨rows[i], vector⟩."""
    return combine(vectors, rows.mT)


def energy_floor(batch: DeviceSignals, answer: Result) -> Tensor:
    """The ‖r‖² that rounding alone leaves in a perfect fit."""
    scale = batch.energies + squares(answer.coefficients)
    return (8 + 2 * answer.counts) * epsilon(scale) ** 2 * scale


def resolution(batch: DeviceSignals) -> Tensor:
    """Correlations that differ by less than this are equal."""
    return 2 * epsilon(batch.signals) * (batch.energies / batch.signals.shape[1]).sqrt()


def first_best(scores: Tensor, weights: Tensor, tolerance: Tensor) -> Tensor:
    """The lowest index among the positive scores that are the largest to within rounding."""
    top, where = scores.max(1)
    threshold = top * (1 - 4 * epsilon(scores)) - tolerance * weights[where]
    tied = scores >= torch.maximum(threshold, top / 2)[:, None]
    return tied.view(torch.uint8).argmax(1)


def apply_rules(batch: DeviceSignals, answer: Result, otherwise: Tensor) -> Tensor:
    """Why each signal stops, given its real residual."""
    met = (answer.energies.sqrt() <= batch.targets) | (
        answer.energies <= energy_floor(batch, answer)
    )
    stops = torch.where(answer.counts >= batch.max_atoms, int(Stop.SPARSITY), otherwise)
    return torch.where(met, int(Stop.RESIDUAL), stops)
