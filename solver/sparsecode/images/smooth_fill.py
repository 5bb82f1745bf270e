"""Fills holes smoothly, which gives inpainting its first guess."""

from __future__ import annotations

import numpy as np

from sparsecode.arrays import Array
from sparsecode.images.grid import Area
from sparsecode.images.picture import Picture

_BLOCK = 4  # The guess is kept at one value for so many rows and columns.
_STRIP_PIXELS = 1 << 18
_RELAXATIONS = 8
_DESCENT_STEPS, _STEP_SIZE, _MOMENTUM = 30, 0.6, 0.8
REACH = 2 * _DESCENT_STEPS  # How many pixels away a value can affect `SmoothFill.of`.


class SmoothFill:
    """Averages observed pixels over ever larger blocks, and fills holes from coarse to fine."""

    def __init__(self, picture: Picture, observed: Array) -> None:
        height, width, channels = observed.shape
        shape = -(-height // _BLOCK), -(-width // _BLOCK), channels
        sums, counts = np.empty(shape, np.float32), np.empty(shape, np.float32)
        step = max(_STRIP_PIXELS // (width * _BLOCK), 1)
        for top in range(0, len(sums), step):
            rows = np.s_[top * _BLOCK : (top + step) * _BLOCK]
            values = picture.working(picture.values[rows], observed[rows])
            sums[top : top + step] = _block_sums(values, _BLOCK)
            counts[top : top + step] = _block_sums(observed[rows], _BLOCK)
        self._coarse = _filled(sums, counts)
        self._picture, self._observed = picture, observed

    def of(self, area: Area) -> Array:
        """Working values, whose holes bend as little as they can: biharmonic interpolation."""
        observed = self._observed[area]
        values = self._picture.working(self._picture.values[area], observed)
        np.copyto(values, _enlarged(self._coarse, _BLOCK, area), where=~observed)
        rates, velocity = ~observed * np.float32(_STEP_SIZE), np.zeros_like(values)
        for _ in range(_DESCENT_STEPS):
            velocity *= _MOMENTUM
            velocity -= rates * _laplacian(_laplacian(values))
            values += velocity
        return values


def _filled(sums: Array, counts: Array) -> Array:
    means: Array = sums / np.maximum(counts, 1)
    if counts.all():
        return means
    holes, whole = counts == 0, np.s_[0 : sums.shape[0], 0 : sums.shape[1]]
    coarse = _filled(_block_sums(sums, 2), _block_sums(counts, 2))
    np.copyto(means, _enlarged(coarse, 2, whole), where=holes)
    for _ in range(_RELAXATIONS):
        means += holes * _laplacian(means)
    return means


def _laplacian(values: Array) -> Array:
    """The mean of each pixel's four neighbours, less the pixel."""
    wide = np.pad(values, ((1, 1), (1, 1), (0, 0)), "edge")
    around: Array = wide[:-2, 1:-1] + wide[2:, 1:-1]
    around += wide[1:-1, :-2]
    around += wide[1:-1, 2:]
    around /= 4
    around -= values
    return around


def _block_sums(values: Array, size: int) -> Array:
    for axis in (0, 1):
        starts = np.arange(0, values.shape[axis], size)
        values = np.add.reduceat(values, starts, axis, np.float32)
    return values


def _enlarged(coarse: Array, factor: int, area: Area) -> Array:
    """One area of the bilinear enlargement."""
    (above, below, down), (left, right, across) = (
        _neighbours(span, factor, length) for span, length in zip(area, coarse.shape, strict=False)
    )
    upper, lower = (
        coarse[rows[:, None], left] * (1 - across) + coarse[rows[:, None], right] * across
        for rows in (above, below)
    )
    enlarged: Array = upper + (lower - upper) * down[:, None]
    return enlarged


def _neighbours(span: slice, factor: int, length: int) -> tuple[Array, Array, Array]:
    """The coarse positions on both sides of each fine one, and the share of the second."""
    at = ((np.arange(span.start, span.stop) + 0.5) / factor - 0.5).clip(0, length - 1)
    first = at.astype(int)
    return first, np.minimum(first + 1, length - 1), (at - first).astype(np.float32)[:, None]
