"""What is asked of a solver: signals, each with its own stopping rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparsecode.arrays import Array
from sparsecode.variant import PLAIN, Variant


@dataclass(slots=True)
class Problem:
    """Each rule is an array with no dimensions, for all signals, or with one value for each."""

    signals: Array  # B × M; for a torch solver, it may be a tensor on its device
    most_atoms: Array  # int32, at most min(M, N)
    max_residual: Array  # float64; `tol` is folded in
    max_relative_residual: Array  # float64
    variant: Variant = PLAIN
    mask: Array | None = None  # Like `signals`, which are zero where it is false.
    leads: Array | None = None  # Whether each signal is its group's first. A group lies together.

    def __len__(self) -> int:
        return len(self.signals)

    @property
    def rules(self) -> tuple[Array, Array, Array]:
        return self.most_atoms, self.max_residual, self.max_relative_residual

    @property
    def capacity(self) -> int:
        """The most atoms that any signal may take."""
        return int(self.most_atoms.max(initial=0) if self.most_atoms.ndim else self.most_atoms)

    @property
    def values_for_a_signal(self) -> int:
        """The most that its codes can hold."""
        most = self.capacity
        return most + most * (most + 1) // 2 * self.variant.return_path

    def cut_at(self, at: int) -> int:
        """The first place, from here on, that does not split a group."""
        if self.leads is None or at >= len(self):
            return min(at, len(self))
        later = at + int(self.leads[at:].argmax())
        return later if self.leads[later] else len(self)

    def part(self, start: int, stop: int) -> Problem:
        if start == 0 and stop >= len(self):
            return self
        return self.take(slice(start, stop))

    def take(self, rows: slice | Array) -> Problem:
        most, absolute, relative = (rule[rows] if rule.ndim else rule for rule in self.rules)
        mask, leads = (None if each is None else each[rows] for each in (self.mask, self.leads))
        return Problem(self.signals[rows], most, absolute, relative, self.variant, mask, leads)

    @staticmethod
    def join(parts: Sequence[Problem]) -> Problem:
        if len(parts) == 1:
            return parts[0]
        signals = np.concatenate([part.signals for part in parts])
        sizes = [len(part) for part in parts]
        rules = zip(*(part.rules for part in parts), strict=True)
        most, absolute, relative = (_join_rule(rule, sizes) for rule in rules)
        masks = [part.mask for part in parts if part.mask is not None]
        leads = [part.leads for part in parts if part.leads is not None]
        extras = (np.concatenate(arrays) if arrays else None for arrays in (masks, leads))
        return Problem(signals, most, absolute, relative, parts[0].variant, *extras)


def _join_rule(rules: Sequence[Array], sizes: Sequence[int]) -> Array:
    if not any(rule.ndim for rule in rules):
        return np.repeat(np.array(rules), sizes)
    return np.concatenate([np.broadcast_to(r, n) for r, n in zip(rules, sizes, strict=True)])
