"""Finds atoms that do no work, and makes new ones."""

from __future__ import annotations

import numpy as np

from sparsecode.arrays import Array
from sparsecode.dictionary import Dictionary

# An atom can be idle only if it is used less than this share of what the median atom is.
_IDLE_SHARE = 0.2
# Two atoms are always duplicates if the sine of their angle is below this.
_ALWAYS_DUPLICATES = 1e-3


def unit_atoms(rows: Array, nonnegative: bool, rng: np.random.Generator) -> Array:
    """The rows at length 1, in float64. A row that has nothing to scale becomes a random atom."""
    atoms = np.array(rows, np.float64)
    if nonnegative:  # Negate a mostly negative row first, so that clipping loses less of it.
        atoms = np.maximum(np.where(atoms.sum(axis=1, keepdims=True) < 0, -atoms, atoms), 0)
    empty = ~atoms.any(axis=1)
    drawn = rng.standard_normal((int(empty.sum()), atoms.shape[1]))
    atoms[empty] = abs(drawn) if nonnegative else drawn
    atoms /= abs(atoms).max(axis=1, keepdims=True)
    atoms /= np.sqrt((atoms * atoms).sum(axis=1, keepdims=True))
    return atoms


def idle_atoms(uses: Array, explained: Array, gain: float) -> Array:
    """True for each atom that is hardly used, and explains less energy than a new one would."""
    idle: Array = (uses <= _IDLE_SHARE * np.median(uses)) & (explained <= gain)
    return idle


def duplicate_atoms(
    atoms: Array, uses: Array, signed: bool, farthest: float, threads: int
) -> Array:
    """True for the less used of each pair of duplicates.

    The distance of two atoms is the sine of their angle. They are duplicates if it is below two
    thirds of the median distance from an atom to its nearest neighbour.

    Args:
        signed: Whether coefficients may be negative, so that opposites are duplicates too.
        farthest: The largest distance that duplicates may have.
    """
    numbers = np.arange(len(atoms))
    codes = Dictionary(atoms, "rows", device="cpu").encode(
        atoms, 1, exclude=numbers, nonnegative=not signed, solver="naive", threads=threads
    )
    nearest = numbers.copy()
    nearest[np.diff(codes.indptr) > 0] = codes.indices
    sines = codes.residual_norms
    is_near = sines < np.clip(np.median(sines) * 2 / 3, _ALWAYS_DUPLICATES, farthest)
    is_lesser = (uses < uses[nearest]) | ((uses == uses[nearest]) & (numbers > nearest))
    duplicates: Array = is_near & is_lesser
    return duplicates
