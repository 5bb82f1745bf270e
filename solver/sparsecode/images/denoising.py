"""Removes noise: each patch takes atoms until only noise is left, and the patches are averaged."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sparsecode.arrays import Array
from sparsecode.dictionary import Dictionary
from sparsecode.images.coding import approximate, remove_means
from sparsecode.images.dictionaries import SIDE, cosine_atoms, given_atoms, learned_atoms, side_of
from sparsecode.images.grid import Tile
from sparsecode.images.noise import clipping_curve, estimate_sigma
from sparsecode.images.picture import Picture
from sparsecode.option_types import one_number

# Coding stops this many standard deviations above the usual length of a patch of noise.
_MARGIN = 1.6
_TRAINING_PATCHES, _PASSES, _TRAINING_ATOMS = 60_000, 3, 12
_LEAST_USE = 0.3  # As a share of the atoms' mean use.
_LEAST_SIGMA = 1e-30  # In working values. Less than this is lost in float32.


def denoise(
    picture: Any, sigma: float | None = None, dictionary: Dictionary | None = None
) -> Array:
    """Removes white Gaussian noise. The result has the picture's shape, type and range.

    Args:
        picture: H × W, or H × W × C with 1 to 4 channels. The last of 2 or 4 is alpha, and is kept.
        sigma: The noise's standard deviation, in the picture's units. By default it is estimated.
        dictionary: For square patches as `patches` gives them, grey or with three colours. By
            default one is learned from the picture.
    """
    noisy = Picture(picture)
    side = side_of(dictionary, noisy.channels)
    if sigma is None:
        noise = estimate_sigma(noisy)
    else:
        noise = one_number("sigma", sigma, ", which serves all channels") * noisy.scale
    if noise < _LEAST_SIGMA or noisy.low == noisy.high:
        return noisy.unchanged()
    noise = min(noise, 2)  # No patch varies by more than this.
    curve = clipping_curve(noisy, noise)
    noisy.pad_to(side)
    limit = _residual_limit(noisy, side, noise)
    atoms = (
        _learn(noisy, limit)
        if dictionary is None
        else given_atoms(dictionary, side, noisy.channels)
    )
    coder = Dictionary(atoms, "columns", device="cpu")

    def estimate(tile: Tile) -> Array:
        patches = tile.grid.cut(noisy.working(noisy.values[tile.source]))
        cleaned = approximate(coder, patches, max_residual=limit)
        mean: Array = (tile.grid.add(cleaned) / tile.grid.cover())[tile.inner]
        return mean if curve is None else np.interp(mean, *curve)

    return noisy.rebuild(noisy.grid(side, 1).small_tiles(noisy.channels), estimate)


def _residual_limit(noisy: Picture, side: int, sigma: float) -> float:
    """The length that noise alone seldom exceeds in a patch without its means."""
    some = noisy.sample(1, 1000)[0]
    # A grey picture that is stored as RGB has the same noise three times.
    copies = noisy.channels if (some == some[..., :1]).all() else 1
    independent = (side * side - 1) * noisy.channels / copies
    return sigma * math.sqrt(copies) * (math.sqrt(independent) + _MARGIN / math.sqrt(2))


def _learn(noisy: Picture, limit: float) -> Array:
    patches = noisy.sample(SIDE, _TRAINING_PATCHES)[0]
    remove_means(patches)
    detailed = patches[np.einsum("byxc,byxc->b", patches, patches) > limit**2]
    rules: dict[str, Any] = {"n_nonzero_coefs": _TRAINING_ATOMS, "max_residual": limit}
    atoms = learned_atoms(detailed, None, _PASSES, **rules)
    # An atom that few patches use is mostly their noise. Plain cosines take the place of those, so
    # that any patch can still be coded.
    signals = detailed.reshape(len(detailed), len(atoms))
    codes = Dictionary(atoms, "columns", device="cpu").encode(signals, **rules)
    uses = np.bincount(codes.indices, minlength=atoms.shape[1])
    kept = atoms[:, uses >= _LEAST_USE * uses.mean()]
    return np.hstack([kept, cosine_atoms(noisy.channels, SIDE * SIDE)])
