"""What lives on a torch device, and the limits of rounding that all its solvers share.

The limits are those of native/kernel/fit/fit.h, which gives the reasons.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, Generic, NamedTuple, Self, TypeVar

import torch
from torch import Tensor

V = TypeVar("V")


@dataclass(frozen=True)
class DeviceAtoms:
    """The arrays of `Atoms`, and for some solvers their Gram matrix.

    Zero atoms fill them up to a multiple of 16, so that every row of the Gram matrix is aligned.
    """

    values_and_zero: Tensor  # One more zero atom, which stands for none in a support.
    weights: Tensor
    gram: Tensor | None

    @property
    def count(self) -> int:
        return len(self.weights)

    @property
    def values(self) -> Tensor:
        return self.values_and_zero[:-1]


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
    """All are in the dictionary's precision."""

    signals: Tensor  # Divided by powers of two, so that no square overflows or vanishes.
    norms: Tensor
    max_atoms: Tensor
    targets: Tensor  # Stop at this ‖r‖.


class Summary(NamedTuple, Generic[V]):
    """For each signal, the numbers by which the host decides whether to accept its code.

    L is the Cholesky factor of the picked atoms' Gram matrix, and α is the signal along each new
    direction.
    """

    atom_count: V
    residual_norm: V
    coefficient_norm: V
    largest_growth: V  # The longest row of L⁻¹.
    amplified_norm: V  # The length of α, with each entry multiplied by its row's length.
    weakest_correlation: V  # The least in size among the picked atoms', as each was picked.
    last_size: V  # The last entry of α.


class Result(NamedTuple):
    """`support` and `coefficients` are padded past each signal's count."""

    support: Tensor
    coefficients: Tensor
    summary: Summary[Tensor]


def epsilon(like: Tensor) -> float:
    return float(torch.finfo(like.dtype).eps)


def norms(vectors: Tensor) -> Tensor:
    result: Tensor = torch.linalg.vector_norm(vectors, dim=-1)
    return result


def squares(vectors: Tensor) -> Tensor:
    return vectors.square().sum(-1)


def combine(weights: Tensor, rows: Tensor) -> Tensor:
    """For each signal, Σ weights[i] × rows[i]."""
    # On CUDA, torch gives a sum of one term to a Triton kernel of its own, which needs a C compiler
    # and has 32-bit offsets.
    if weights.shape[1] == 1:
        return weights * rows[:, 0]
    return torch.bmm(weights[:, None], rows)[:, 0]


def add_combination(start: Tensor, weights: Tensor, rows: Tensor, sign: int = 1) -> Tensor:
    """start + sign × combine(weights, rows), in one operation."""
    if weights.shape[1] == 1:
        return torch.addcmul(start, weights, rows[:, 0], value=sign)
    return torch.baddbmm(start[:, None], weights[:, None], rows, alpha=sign)[:, 0]


def inner_products(rows: Tensor, vectors: Tensor) -> Tensor:
    """For each signal, ⟨rows[i], vector⟩."""
    return combine(vectors, rows.mT)


def energy_floor(energies: Any, counts: Any, eps: float) -> Any:
    """The ‖r‖² that rounding alone leaves in a perfect fit. `energies` is ‖y‖² + ‖x‖²."""
    return (8 + 2 * counts) * eps**2 * energies


def first_best(scores: Tensor, weights: Tensor, tolerance: Tensor) -> Tensor:
    """The lowest index among the positive scores that are the largest to within rounding."""
    top, where = scores.max(1)
    threshold = torch.addcmul(top * (1 - 4 * epsilon(scores)), tolerance, weights[where], value=-1)
    tied = scores >= torch.maximum(threshold, top / 2)[:, None]
    return tied.view(torch.uint8).argmax(1)
