"""Codes signals with the present atoms, and keeps the sums that the next atoms are fitted to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparsecode import native
from sparsecode.algorithms.rules import ERROR_RULES
from sparsecode.arrays import Array
from sparsecode.codes import Codes
from sparsecode.dictionary import Dictionary
from sparsecode.learning.signals import Sample

_WORST_KEPT = 32


class Quality(NamedTuple):
    """Sums over signals, in the units of `Coding.scale`."""

    signals: int = 0
    atoms: int = 0
    signal_energy: float = 0
    residual_energy: float = 0
    penalty: float = 0

    def plus(self, other: Quality) -> Quality:
        return Quality(*(a + b for a, b in zip(self, other, strict=True)))  # type: ignore[arg-type]

    @property
    def error(self) -> float:
        return float(np.sqrt(self.residual_energy / self.signal_energy)) if self.signals else 0.0


@dataclass(frozen=True)
class Coding:
    """How signals are coded. `scale` brings them near 1, so that no square overflows."""

    options: Mapping[str, Any]
    scale: float

    @property
    def has_error_rule(self) -> bool:
        return not self.options.keys().isdisjoint(ERROR_RULES)

    def encode(self, dictionary: Dictionary, sample: Sample, threads: int) -> tuple[Codes, Quality]:
        codes = dictionary.encode(sample.signals, mask=sample.mask, threads=threads, **self.options)
        with np.errstate(all="ignore"):
            x, y = np.float64(self.scale) * codes.coefficients, sample.signals * self.scale
            penalty = 2 * self.scale * self.options.get("alpha", 0) * abs(x).sum()
            penalty += self.options.get("l2", 0) * (x * x).sum()
            residual_energy = ((self.scale * codes.residual_norms) ** 2).sum()
            energy = np.einsum("ij,ij->i", y, y).sum(dtype=np.float64)
        return codes, Quality(len(sample), len(x), energy, residual_energy, penalty)

    def cost(self, quality: Quality) -> float:
        """What learning lowers. Under an error rule, better atoms give shorter codes instead."""
        fit = np.sqrt((quality.residual_energy + quality.penalty) / quality.signal_energy)
        return float(fit * (quality.atoms if self.has_error_rule else 1))


class Statistics:
    """What is kept of signals Y and their codes X. Those of several batches add up.

    Attributes:
        with_codes: XᵀX.
        with_signals: XᵀY.
        uses: How many codes have each atom.
        worst: The residuals of the signals that were coded worst, the longest first.
    """

    def __init__(self, n_atoms: int, length: int) -> None:
        self.with_codes = np.zeros((n_atoms, n_atoms))
        self.with_signals = np.zeros((n_atoms, length))
        self.uses = np.zeros(n_atoms)
        self.worst = np.zeros((0, length))

    def decay(self, factor: float) -> None:
        for sums in self.with_codes, self.with_signals, self.uses:
            sums *= factor
        self.worst = self.worst[:0]

    def add_signals(
        self, dictionary: Dictionary, sample: Sample, codes: Codes, scale: float, threads: int
    ) -> None:
        signals = sample.signals
        if sample.mask is not None:  # The best guess at a hidden entry is what the code gives.
            signals = np.where(sample.mask, signals, dictionary.decode(codes))
        native.add_statistics(self.with_codes, self.with_signals, signals, codes, scale, threads)
        self.uses += np.bincount(codes.indices, minlength=len(self.uses))
        worst = np.argsort(-codes.residual_norms, kind="stable")[:_WORST_KEPT]
        self._keep_worst(np.float64(scale) * (signals[worst] - dictionary.decode(codes[worst])))

    def add(self, other: Statistics) -> None:
        self.with_codes += other.with_codes
        self.with_signals += other.with_signals
        self.uses += other.uses
        self._keep_worst(other.worst)

    def remove_atoms(self, atoms: Array, chosen: Array) -> None:
        """Takes the chosen atoms out, with the part of the signals that they explained."""
        for j in chosen:
            self.with_signals -= self.with_codes[j, :, None] * atoms[j]
            self.with_codes[j] = self.with_codes[:, j] = self.with_signals[j] = 0

    def _keep_worst(self, residuals: Array) -> None:
        rows = np.concatenate([self.worst, residuals])
        self.worst = rows[np.argsort(-(rows * rows).sum(axis=1), kind="stable")[:_WORST_KEPT]]
