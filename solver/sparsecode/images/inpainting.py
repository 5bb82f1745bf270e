"""Fills in missing pixels.

They start from a smooth guess. Then, in each of several rounds, the patches are coded with a few
more atoms, and the missing pixels move to the mean of the patches that cover them.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sparsecode.arrays import Array
from sparsecode.dictionary import Dictionary
from sparsecode.errors import InvalidInput
from sparsecode.images.coding import approximate
from sparsecode.images.dictionaries import SIDE, cosine_atoms, given_atoms, learned_atoms, side_of
from sparsecode.images.grid import Grid, Tile
from sparsecode.images.picture import Picture
from sparsecode.images.smooth_fill import REACH, SmoothFill

_ATOMS_IN_EACH_ROUND = (2, 3, 3, 4, 5, 6, 8, 10)  # For patches of `SIDE`; others in proportion.
_OVERRELAXATION = 1.6  # Pixels overshoot the mean by this factor, which saves rounds.
_TRAINING_PATCHES, _PASSES, _TRAINING_ATOMS = 30_000, 2, 3
_TILE_SIDE = 1024


def inpaint(picture: Any, mask: Any, dictionary: Dictionary | None = None) -> Array:
    """Fills in what is not observed. The result has the picture's shape, type and range.

    Observed values do not change. The middle of a hole that is wider than a patch is filled
    smoothly, without texture.

    Args:
        picture: H × W, or H × W × C with 1 to 4 channels. The last of 2 or 4 is alpha, and is kept.
        mask: True where the picture is observed; elsewhere it may hold anything, even NaN. It has
            the picture's shape, or just its height and width.
        dictionary: For square patches as `patches` gives them, grey or with three colours. By
            default one is learned from the picture.
    """
    if mask is None:
        raise InvalidInput("mask is None; give an array that is true where the picture is observed")
    damaged = Picture(picture, mask)
    side, channels = side_of(dictionary, damaged.channels), damaged.channels
    damaged.pad_to(side)
    observed = damaged.observed
    assert observed is not None
    if observed.all():
        return damaged.unchanged()
    atoms = _learn(damaged) if dictionary is None else given_atoms(dictionary, side, channels)
    coder = Dictionary(atoms, "columns", device="cpu")
    smooth = SmoothFill(damaged, observed)
    counts = [math.ceil(count * side / SIDE) for count in _ATOMS_IN_EACH_ROUND]

    def estimate(tile: Tile) -> Array:
        values, missing = smooth.of(tile.source), ~observed[tile.source]
        for count in counts:
            values = _refined(values, missing, tile.grid, coder, count)
        return values[tile.inner]

    margin = REACH + len(counts) * (side - 1)
    return damaged.rebuild(damaged.grid(side, 2).tiles(_TILE_SIDE, margin), estimate)


def _refined(values: Array, missing: Array, grid: Grid, coder: Dictionary, count: int) -> Array:
    """One round, with `count` atoms for each patch that lacks a pixel."""
    result = values.copy()
    for tile in grid.small_tiles(values.shape[2]):
        if not missing[tile.area].any():
            continue
        patches = tile.grid.cut(values[tile.source])
        lacking = tile.grid.cut(missing[tile.source]).any(axis=(1, 2, 3))
        patches[lacking] = approximate(coder, patches[lacking], n_nonzero_coefs=count)
        mean = (tile.grid.add(patches) / tile.grid.cover())[tile.inner]
        result[tile.area] += _OVERRELAXATION * missing[tile.area] * (mean - values[tile.area])
    return result


def _learn(damaged: Picture) -> Array:
    """Atoms learned from the observed pixels alone, and cosines for what those do not show."""
    patches, observed = damaged.sample(SIDE, _TRAINING_PATCHES)
    assert observed is not None
    counts = observed.sum(axis=(1, 2), keepdims=True, dtype=np.float32)
    means = patches.sum(axis=(1, 2), keepdims=True) / np.maximum(counts, 1)
    details = (patches - means) * observed
    useful = details.any(axis=(1, 2, 3))
    atoms = learned_atoms(
        details[useful], observed[useful], _PASSES, n_nonzero_coefs=_TRAINING_ATOMS
    )
    return np.hstack([atoms, cosine_atoms(damaged.channels)])
