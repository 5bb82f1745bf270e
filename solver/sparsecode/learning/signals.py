"""Takes users' training signals, and hands them out as checked batches in a seeded order."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsecode.arrays import Array, converted, first_underflow, is_sparse, refuse_non_finite
from sparsecode.batch import Batch
from sparsecode.errors import InvalidInput
from sparsecode.options import ENCODE_OPTIONS

# Signals that take more than this may be on a disk, so they are read in runs of about a page.
_LARGE_BYTES, _RUN_BYTES = 1 << 30, 4096


@dataclass(frozen=True)
class Sample:
    """Finite signals in the rows. No signal is all zeros, and hidden entries are zero."""

    signals: Array
    mask: Array | None

    def __len__(self) -> int:
        return len(self.signals)


class BasePool(ABC):
    """Signals that are numbered from 0, wherever they are kept."""

    like: Array  # An empty array with the signals' length and precision.

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def sample(self, rows: Array) -> Sample:
        """These signals, without any that are all zeros. `rows` must be sorted."""

    def shuffled(self, size: int, rng: np.random.Generator) -> Iterator[Array]:
        """All rows once, in nearly equal batches of at most about `size`. It keeps no list."""
        row_bytes = max(self.like.shape[1] * self.like.itemsize, 1)
        run = max(_RUN_BYTES // row_bytes, 1) if len(self) * row_bytes > _LARGE_BYTES else 1
        runs, batches = -(-len(self) // run), -(-len(self) // size)
        if not runs:
            return
        # Steps of a fixed length visit every run, if that length and their number have no factor
        # in common.
        step, start = int(rng.integers(runs // 4, runs - runs // 4)), int(rng.integers(runs))
        while math.gcd(step, runs) != 1:
            step += 1
        for n in range(batches):
            begin, end = n * runs // batches, (n + 1) * runs // batches
            chosen = np.sort(((start + begin * step) % runs + np.arange(end - begin) * step) % runs)
            rows = (chosen[:, None] * run + np.arange(run)).ravel()
            yield rows[rows < len(self)]


class Pool(BasePool):
    """Arrays of signals, numbered as if they were one. Nothing is read until it is asked for.

    Args:
        first: The number that the user knows the first signal by.
        like: An array whose rows have the length and precision that the signals must take.
    """

    def __init__(self, parts: Sequence[Batch], first: int = 0, like: Array | None = None) -> None:
        self._parts, self._first = [part for part in parts if len(part)], first
        self._starts = np.cumsum([0, *map(len, self._parts)])
        arrays = [part.signals for part in self._parts]
        if like is None:
            single = arrays and all(each.dtype.char in "ef" for each in arrays)
            length = arrays[0].shape[1] if arrays else 0
            like = np.empty((0, length), np.float32 if single else np.float64)
        self.like = like[:0].copy()
        for array, start in zip(arrays, self._starts, strict=False):
            if array.shape[1] != like.shape[1]:
                raise InvalidInput(
                    f"signal {first + start:,} has {array.shape[1]:,} values, but those before it "
                    f"have {like.shape[1]:,}"
                )

    def __len__(self) -> int:
        return int(self._starts[-1])

    def sample(self, rows: Array) -> Sample:
        signals = np.empty((len(rows), self.like.shape[1]), self.like.dtype)
        masked = any("mask" in part.options for part in self._parts)
        mask = np.ones(signals.shape, bool) if masked else None
        cuts = np.searchsorted(rows, self._starts)
        for n in np.flatnonzero(np.diff(cuts)):
            part, here = self._parts[n], slice(cuts[n], cuts[n + 1])
            own = rows[here] - self._starts[n]
            given = part.signals[own]
            if mask is not None and "mask" in part.options:
                mask[here] = part.options["mask"][own]
                given[~mask[here]] = 0
            signals[here] = self._checked(given, self._first + rows[here])
        used = signals.any(axis=1)
        if used.all():
            return Sample(signals, mask)
        return Sample(signals[used], None if mask is None else mask[used])

    def check(self, size: int) -> None:
        """Raises if any signal is bad. It reads `size` at a time."""
        for first in range(0, len(self), size):
            self.sample(np.arange(first, min(first + size, len(self))))

    def _checked(self, given: Array, numbers: Array) -> Array:
        dtype = self.like.dtype
        signals = converted(given, dtype)
        if not np.isfinite(signals).all():
            refuse_non_finite(given, dtype, "signals", lambda row, at: (numbers[row], at))
        if (lost := first_underflow(given, signals, axis=1)) is not None:
            raise InvalidInput(
                f"signal {numbers[lost]} is too small for {dtype}; it would be all zeros"
            )
        return signals


def as_part(signals: Any, mask: Any = None) -> Batch:
    """One array of signals in the rows, without a copy."""
    part = Batch.of(signals, ENCODE_OPTIONS.check({"mask": mask}), pairs=False)
    if part.signals.dtype.kind == "c":
        raise InvalidInput("signals are complex, and only real dictionaries can be learned")
    if len(part) and not part.signals.shape[1]:
        raise InvalidInput("each signal has no values")
    return part


class Source:
    """An array, a list of arrays, or any other iterable of them, which is read as it comes."""

    def __init__(self, signals: Any, mask: Any) -> None:
        if isinstance(mask, list | tuple) and mask and _is_matrix(mask[0]):
            raise InvalidInput(
                "mask is a list of arrays; give the signals as masked arrays instead"
            )
        self._mask = mask
        self._stream: Iterable[Any] = ()
        self._pool: Pool | None = None
        if isinstance(signals, list | tuple) and signals and _is_matrix(signals[0]):
            self._pool = Pool([as_part(each, mask) for each in signals])
        elif _is_stream(signals):
            self._stream = signals
        else:
            self._pool = Pool([as_part(signals, mask)])
        self.repeats = not isinstance(self._stream, Iterator)

    def pools(self, least: int) -> Iterator[Pool]:
        """One pass. A stream's small arrays are joined until they have `least` signals."""
        if self._pool is not None:
            yield self._pool
            return
        parts: list[Batch] = []
        first, count, like = 0, 0, None
        for array in self._stream:
            part = as_part(array, self._mask)
            count += len(part)
            # An array that must wait is copied, since the stream may write the next one over it.
            parts.append(_copied(part) if count < least else part)
            if count >= least:
                yield (pool := Pool(parts, first, like))
                parts, first, count, like = [], first + count, 0, pool.like
        if count or not first:
            yield Pool(parts, first, like)


def _copied(part: Batch) -> Batch:
    return part.replaced(part.signals.copy(), part.options, part.positions)


def _is_matrix(value: Any) -> bool:
    return len(getattr(value, "shape", ())) == 2


def _is_stream(value: Any) -> bool:
    is_array = hasattr(value, "__array__") or is_sparse(value)
    return isinstance(value, Iterable) and not (is_array or isinstance(value, Sequence | dict))
