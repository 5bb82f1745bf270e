"""The state of learning, and one step of it: code a batch, add to the sums, and refit the atoms."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsecode import native
from sparsecode.arrays import Array
from sparsecode.dictionary import Dictionary
from sparsecode.errors import InvalidInput
from sparsecode.learning.replacement import duplicate_atoms, idle_atoms, unit_atoms
from sparsecode.learning.signals import Sample
from sparsecode.learning.statistics import Coding, Quality, Statistics

# Step t multiplies the sums by (1 − 1/t) to this power, so the last few percent of the steps count
# most.
_FORGETTING = 16
_WARM_UP_STEPS = 32
# Atoms are checked for replacement each time there have been this many signals for each atom.
_REPLACE_AFTER = 16
_IDLE_CHECKS = 4  # An atom is replaced once it has been idle at this many checks in a row.


@dataclass(frozen=True)
class Progress:
    """How learning stood at one time.

    Attributes:
        signals: How many signals it had learned from, counting each pass.
        seconds: Since the first of them.
        error: ‖residuals‖ / ‖signals‖, on signals that it had not learned from. If `learn` has
            too few signals to hold any out, it is on those that it learns from.
        atoms_per_signal: In the codes of those signals.
    """

    signals: int
    seconds: float
    error: float
    atoms_per_signal: float

    def __str__(self) -> str:
        return (
            f"{self.signals:,} signals, {self.seconds:.1f} s: error {self.error:.4f} "
            f"with {self.atoms_per_signal:.1f} atoms a signal"
        )


@dataclass(frozen=True)
class Settings:
    """`Learner`'s arguments, checked. `init` has its atoms in the rows."""

    n_atoms: int
    options: Mapping[str, Any]
    nonnegative_atoms: bool
    init: Array | None
    batch_size: int
    seed: int
    threads: int


class Training:
    """It begins with the first signals, which fix the atoms' length and precision.

    Attributes:
        atoms: Those that the next step codes with, in the rows. The array is never changed.
        fitted: The atoms as the last step fitted them, before it replaced any by untrained ones.
        has_coded: Whether any signal has used an atom.
        quality: Of the last step's signals, with the atoms from before it.
    """

    def __init__(self, settings: Settings, first: Sample, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        signals = first.signals
        self.atoms = self.fitted = self._first_atoms(signals).astype(signals.dtype)
        reach = np.finfo(signals.dtype).maxexp - 2
        exponent = int(np.clip(np.frexp(abs(signals).max())[1], -reach, reach))
        self._final_coding = Coding(settings.options, 2.0**-exponent)
        self.quality, self.has_coded = Quality(), False
        self.steps = self.signals = 0
        self._sums = Statistics(*self.atoms.shape)
        self._batches = 0.0  # How many batches' weight the sums hold, after forgetting.
        self._replaced_at = 0
        self._idle_checks = np.zeros(len(self.atoms), int)

    @property
    def coding(self) -> Coding:
        """For the next step. Rough atoms improve faster on short codes, which also cost less."""
        final = self._final_coding
        count = final.options.get("n_nonzero_coefs")
        if count is None or self._settings.init is not None or final.options["algorithm"] != "omp":
            return final
        share = min((self.steps + 4) / _WARM_UP_STEPS, 1)
        return Coding({**final.options, "n_nonzero_coefs": math.ceil(count * share)}, final.scale)

    def learn_from(self, sample: Sample) -> None:
        dictionary, threads = Dictionary(self.atoms, "rows", device="cpu"), self._settings.threads
        codes, quality = self.coding.encode(dictionary, sample, threads)
        self._decay_sums(quality)
        self._sums.add_signals(dictionary, sample, codes, self.coding.scale, threads)
        self._update(quality)

    def learn_from_sums(self, sums: Statistics, quality: Quality) -> None:
        """The same for signals that were coded elsewhere, with `atoms` and `coding`."""
        self._decay_sums(quality)
        self._sums.add(sums)
        self._update(quality)

    def measure(self, sample: Sample) -> Quality:
        dictionary = Dictionary(self.fitted, "rows", device="cpu")
        return self._final_coding.encode(dictionary, sample, self._settings.threads)[1]

    def _first_atoms(self, signals: Array) -> Array:
        (count, length), rows = signals.shape, self._settings.init
        if rows is None:
            rows = np.zeros((self._settings.n_atoms, length))
            chosen = self._rng.permutation(count)[: len(rows)]
            rows[: len(chosen)] = signals[chosen]
        elif rows.shape[1] != length:
            raise InvalidInput(
                f"each signal has {length:,} values, but the atoms in init have {rows.shape[1]:,}"
            )
        return unit_atoms(rows, self._settings.nonnegative_atoms, self._rng)

    def _decay_sums(self, coming: Quality) -> None:
        if not coming.signal_energy < 1e200:
            raise InvalidInput("these signals are far larger than the first ones; rescale them")
        factor = (self.steps / (self.steps + 1)) ** _FORGETTING
        self._sums.decay(factor)
        self._batches = factor * self._batches + 1

    def _update(self, quality: Quality) -> None:
        atoms, sums, settings = self.atoms.copy(), self._sums, self._settings
        native.update_atoms(sums.with_codes, sums.with_signals, atoms, settings.nonnegative_atoms)
        self.steps += 1
        self.signals += quality.signals
        self.atoms = self.fitted = atoms
        self.quality, self.has_coded = quality, self.has_coded or quality.atoms > 0
        if self.signals - self._replaced_at >= _REPLACE_AFTER * len(atoms):
            self._replaced_at = self.signals
            self.atoms = self._with_replacements(atoms.copy())

    def _with_replacements(self, atoms: Array) -> Array:
        """Replaces idle and duplicate atoms by the residuals of the worst-coded signals."""
        sums, settings = self._sums, self._settings
        residuals = sums.worst[sums.worst.any(axis=1)]
        # The energy that a new atom would explain, if each batch had one signal like the worst.
        gain = self._batches * (residuals[:1] ** 2).sum()
        idle = idle_atoms(sums.uses, sums.with_codes.diagonal(), gain)
        self._idle_checks = (self._idle_checks + 1) * idle
        spare = self._idle_checks >= _IDLE_CHECKS
        signed = not settings.options.get("nonnegative")
        # Under an error rule the residuals may be only noise, which is a poor exchange for an atom.
        farthest = 0.05 if self.coding.has_error_rule else 0.5
        spare |= duplicate_atoms(atoms, sums.uses, signed, farthest, settings.threads)
        order = np.argsort(sums.uses, kind="stable")
        chosen = order[spare[order]][: len(residuals)]
        sums.remove_atoms(atoms, chosen)
        self._idle_checks[chosen] = 0
        sums.uses[chosen] = np.median(sums.uses)
        atoms[chosen] = unit_atoms(residuals[: len(chosen)], settings.nonnegative_atoms, self._rng)
        return atoms


def progress_of(quality: Quality, signals: int, seconds: float) -> Progress:
    return Progress(signals, seconds, quality.error, quality.atoms / quality.signals)
