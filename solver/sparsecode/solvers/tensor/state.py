"""What lives on a torch device, and the limits of rounding that all its solvers share.

The limits are those of native/kernel/fit.h, which gives the reasons.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor

from sparsecode.codes import Stop

# Besides `Stop`: the signal needs room for more atoms, or a more careful method.
UNFINISHED, DOUBTFUL = len(Stop), len(Stop) + 1

# Steps between two looks at which signals have finished. A look makes the host wait for the device.
STEPS_BETWEEN_LOOKS = 8


@dataclass(frozen=True)
class Resident:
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
class Batch(Rows):
    signals: Tensor  # Scaled by powers of two, so that no square overflows or vanishes.
    energies: Tensor  # ‖y‖²
    most_atoms: Tensor
    targets: Tensor  # Stop at this ‖r‖.


@dataclass
class Answer(Rows):
    """`support` and `coefficients` are padded past each signal's count."""

    support: Tensor
    coefficients: Tensor
    counts: Tensor
    energies: Tensor  # ‖r‖²
    stops: Tensor

    @staticmethod
    def blank(batch: Batch, capacity: int) -> Answer:
        zeros = torch.zeros_like(batch.most_atoms)
        shape = (len(batch), capacity)
        return Answer(
            zeros.new_zeros(shape),
            batch.signals.new_zeros(shape),
            zeros,
            batch.energies.clone(),
            zeros + UNFINISHED,
        )

    def put(self, rows: Tensor | slice, part: Answer) -> None:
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


def against(rows: Tensor, vectors: Tensor) -> Tensor:
    """For each signal, ⟨rows[i], vector⟩."""
    return combine(vectors, rows.mT)


def energy_floor(batch: Batch, answer: Answer) -> Tensor:
    """The ‖r‖² that rounding alone leaves in a perfect fit."""
    mass = batch.energies + squares(answer.coefficients)
    return (8 + 2 * answer.counts) * epsilon(mass) ** 2 * mass


def resolution(batch: Batch) -> Tensor:
    """Correlations that differ by less than this are equal."""
    return 2 * epsilon(batch.signals) * (batch.energies / batch.signals.shape[1]).sqrt()


def first_best(scores: Tensor, weights: Tensor, tolerance: Tensor) -> Tensor:
    """The lowest index among the positive scores that are the largest to within rounding."""
    top, where = scores.max(1)
    bar = top * (1 - 4 * epsilon(scores)) - tolerance * weights[where]
    tied = scores >= torch.maximum(bar, top / 2)[:, None]
    return tied.view(torch.uint8).argmax(1)


def apply_rules(batch: Batch, answer: Answer, otherwise: Tensor) -> Tensor:
    """Why each signal stops, given its real residual."""
    met = (answer.energies.sqrt() <= batch.targets) | (
        answer.energies <= energy_floor(batch, answer)
    )
    stops = torch.where(answer.counts >= batch.most_atoms, int(Stop.SPARSITY), otherwise)
    return torch.where(met, int(Stop.RESIDUAL), stops)
