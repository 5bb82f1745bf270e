"""Learns from signals that workers hold, however those workers are reached.

In each step a worker is sent the atoms and the numbers of some of its signals, and answers with
their sums. It remembers nothing of the run, so one that is lost can be replaced and asked again.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from sparsecode.arrays import Array
from sparsecode.dictionary import Dictionary
from sparsecode.learning.learner import checked_settings
from sparsecode.learning.run import Run
from sparsecode.learning.signals import BasePool, Pool, Sample, as_part
from sparsecode.learning.statistics import Coding, Quality, Statistics
from sparsecode.learning.training import Progress

# Calls one method on several shards at once. It takes the method's name and a map from shard number
# to arguments, and returns the answers in the order of that map.
Ask: TypeAlias = Callable[[str, Mapping[int, tuple[Any, ...]]], Sequence[Any]]
# The number that the user knows a shard's first signal by, and the run's `Pool.like`.
_Place: TypeAlias = tuple[int, Array]


class Shard:
    """One worker's arrays of signals."""

    def __init__(self, arrays: Sequence[Any], mask: Any = None, threads: int = 1) -> None:
        self._parts, self._threads = [as_part(each, mask) for each in arrays], threads
        self._pool: Pool | None = None

    def describe(self) -> tuple[int, Array]:
        """How many signals it has, and an empty array of their length and precision."""
        pool = Pool(self._parts)
        return len(pool), pool.like

    def sample(self, place: _Place, rows: Array) -> Sample:
        if self._pool is None:
            self._pool = Pool(self._parts, *place)
        return self._pool.sample(rows)

    def sums(
        self, place: _Place, rows: Array, atoms: Array, coding: Coding
    ) -> tuple[Statistics, Quality] | None:
        """None if all these signals are zeros."""
        if not (sample := self.sample(place, rows)):
            return None
        dictionary, sums = Dictionary(atoms, "rows", device="cpu"), Statistics(*atoms.shape)
        codes, quality = coding.encode(dictionary, sample, self._threads)
        sums.add_signals(dictionary, sample, codes, coding.scale, self._threads)
        return sums, quality


class _Shards(BasePool):
    """The signals of all shards, numbered as if they were one array."""

    def __init__(self, ask: Ask, count: int) -> None:
        self._ask = ask
        sizes, likes = zip(*ask("describe", dict.fromkeys(range(count), ())), strict=True)
        self._bounds = np.cumsum([0, *sizes])
        likes = tuple(itertools.compress(likes, sizes)) or likes
        self.like = np.empty(likes[0].shape, np.result_type(*likes))

    def __len__(self) -> int:
        return int(self._bounds[-1])

    def sample(self, rows: Array) -> Sample:
        """Every shard is asked, so one whose signals have another length says so at the start."""
        samples = self._ask("sample", self._shares(rows))
        signals = np.concatenate([each.signals for each in samples])
        if all(each.mask is None for each in samples):
            return Sample(signals, None)
        masks = [np.ones(s.signals.shape, bool) if s.mask is None else s.mask for s in samples]
        return Sample(signals, np.concatenate(masks))

    def sums(self, rows: Array, atoms: Array, coding: Coding) -> tuple[Statistics, Quality]:
        calls = {
            n: (*each, atoms, coding) for n, each in self._shares(rows).items() if len(each[1])
        }
        total, quality = Statistics(*atoms.shape), Quality()
        for sums, own in filter(None, self._ask("sums", calls)):
            total.add(sums)
            quality = quality.plus(own)
        return total, quality

    def _shares(self, rows: Array) -> dict[int, tuple[_Place, Array]]:
        parts = np.split(rows, np.searchsorted(rows, self._bounds[1:-1]))
        return {
            n: ((int(first), self.like), part - first)
            for n, (first, part) in enumerate(zip(self._bounds, parts, strict=False))
        }


def learn_from_shards(
    ask: Ask,
    count: int,
    n_atoms: int,
    *,
    passes: int | None = None,
    max_seconds: float | None = None,
    progress: bool | Callable[[Progress], object] = False,
    **options: Any,
) -> Dictionary:
    """As `learn`, for `count` shards. They share each batch.

    Only the held-out signals and the batch that gives the first atoms are fetched from them.
    """
    settings, shards = checked_settings(n_atoms, **options), _Shards(ask, count)
    run = Run(settings, passes, max_seconds, progress)

    def step(_: BasePool, rows: Array) -> bool:
        if run.training is None and (first := shards.sample(rows)):
            run.ensure_training(first)
        if run.training is None:
            return False
        sums, quality = shards.sums(rows, run.training.atoms, run.training.coding)
        if quality.signals:
            run.training.learn_from_sums(sums, quality)
        return quality.signals > 0

    return run.learn(lambda: [shards], step)
