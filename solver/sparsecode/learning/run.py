"""A whole run of learning: the passes, the held-out signals, and when to stop."""

from __future__ import annotations

import itertools
import math
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sparsecode.arrays import Array
from sparsecode.dictionary import Dictionary
from sparsecode.errors import InvalidInput, quoted
from sparsecode.learning.learner import checked_settings
from sparsecode.learning.signals import BasePool, Sample, Source
from sparsecode.learning.training import Progress, Settings, Training, progress_of
from sparsecode.option_types import one_number, positive_integer

_MOST_HELD_OUT = 2000
# Between two checks, it learns from this many times as many signals as are held out.
_CHECK_EVERY = 10
# It has converged when the last half of the run lowered the cost by less than this share.
_LEAST_GAIN, _LEAST_STEPS = 0.003, 100
_LEAST_COST = 1e-6  # Less than this is rounding.


def learn(
    signals: Any,
    n_atoms: int,
    n_nonzero_coefs: int | None = None,
    *,
    mask: Any = None,
    passes: int | None = None,
    max_seconds: float | None = None,
    progress: bool | Callable[[Progress], object] = False,
    **options: Any,
) -> Dictionary:
    """Learns a dictionary whose atoms have length 1. On Ctrl-C it returns what it has by then.

    With neither `passes` nor `max_seconds`, it stops when the error on held-out signals no longer
    falls. Those are a tenth of the signals, and at most 2,000. If there are fewer than four signals
    for each atom, none is held out, and the error is taken on signals that it learns from.

    Args:
        signals: B × M, as an array or a memory map; or a list or any other iterable of those. A
            list is shuffled as a whole. Other iterables are read in order, and an iterator only
            once.
        n_atoms: How many atoms to learn.
        n_nonzero_coefs: At most this many atoms in a code.
        mask: True where a signal is observed, as in `Dictionary.encode`. For several arrays it must
            fit each; or they may be masked arrays.
        passes: Go through the signals at most so many times.
        max_seconds: Stop after the batch that ends past this time.
        progress: True prints the held-out error now and then, to standard error. A function is
            called with each `Progress`.
        **options: Those of `Learner`.
    """
    settings = checked_settings(n_atoms, n_nonzero_coefs, **options)
    run = Run(settings, passes, max_seconds, progress)
    source = Source(signals, mask)
    if not source.repeats and (passes or 1) > 1:
        raise InvalidInput(
            f"passes is {passes}, but an iterator can be read only once; give a list"
        )
    least = max(settings.batch_size, 4 * settings.n_atoms)

    def step(pool: BasePool, rows: Array) -> bool:
        if sample := pool.sample(rows):
            run.ensure_training(sample).learn_from(sample)
        return bool(sample)

    return run.learn(lambda: source.pools(least), step, source.repeats)


class Run:
    """Hands out the batches, measures the atoms, and says when learning is done."""

    def __init__(
        self,
        settings: Settings,
        passes: int | None,
        max_seconds: float | None,
        progress: bool | Callable[[Progress], object],
    ) -> None:
        self._settings, self._rng = settings, np.random.default_rng(settings.seed)
        self.training: Training | None = None
        self._passes = None if passes is None else positive_integer("passes", passes)
        self._max_seconds = (
            math.inf if max_seconds is None else one_number("max_seconds", max_seconds)
        )
        self._until_converged = passes is None and max_seconds is None
        if not (isinstance(progress, bool | np.bool_) or callable(progress)):
            raise InvalidInput(f"progress is {quoted(progress)}; use True, False or a function")
        self._printer = ProgressPrinter() if progress and not callable(progress) else None
        self._report = progress if callable(progress) else self._printer
        self._held_out: Sample | None = None
        self._costs: list[float] = []
        self._measured_at = 0
        self._best: Array | None = None  # The atoms that had the least cost.
        self._least_cost = math.inf
        self._started = time.perf_counter()

    def ensure_training(self, sample: Sample) -> Training:
        """The state of training. The first call makes it, with atoms taken from this sample."""
        self.training = self.training or Training(self._settings, sample, self._rng)
        return self.training

    def learn(
        self,
        pools: Callable[[], Iterable[BasePool]],
        step: Callable[[BasePool, Array], bool],
        repeats: bool = True,
    ) -> Dictionary:
        """Takes steps until learning is done, or until Ctrl-C.

        Args:
            pools: Gives the signals of one pass.
            step: Learns from some rows of a pool. It returns False if they were all zeros.
            repeats: Whether there can be more than one pass.
        """
        try:
            self._take_steps(pools, step, self._passes if repeats else 1)
        except KeyboardInterrupt:
            if self.training is None:
                raise
        return self._finish()

    def _take_steps(
        self,
        pools: Callable[[], Iterable[BasePool]],
        step: Callable[[BasePool, Array], bool],
        passes: int | None,
    ) -> None:
        held_out = None
        for _ in itertools.islice(itertools.count(), passes):
            has_learned = False
            for number, pool in enumerate(pools()):
                held_out = self._hold_out(pool) if held_out is None else held_out
                for rows in pool.shuffled(self._settings.batch_size, self._rng):
                    if not step(pool, rows if number else _without(rows, held_out)):
                        continue
                    has_learned = True
                    if self._is_over():
                        return
            if not has_learned:
                return

    def _hold_out(self, pool: BasePool) -> Array:
        """Picks the signals to measure on, and returns the rows that must not be learned from."""
        has_enough = len(pool) >= max(4 * self._settings.n_atoms, 20)
        count = min(len(pool) // 10 if has_enough else len(pool), _MOST_HELD_OUT)
        rows = np.sort(self._rng.choice(len(pool), count, replace=False))
        self._held_out = pool.sample(rows)
        # If most signals are zeros, too few are left to keep any from learning.
        return rows if has_enough and 2 * len(self._held_out) > count else rows[:0]

    def _is_over(self) -> bool:
        """Whether to stop after this step. It also measures the atoms when that is due."""
        training = self.training
        assert training is not None
        if time.perf_counter() - self._started >= self._max_seconds:
            return True
        is_due = training.signals - self._measured_at >= _CHECK_EVERY * len(self._held_out or ())
        if not (is_due and (self._report or self._until_converged)):
            return False
        self._measure(training)
        return self._until_converged and training.steps >= _LEAST_STEPS and self._has_converged()

    def _finish(self) -> Dictionary:
        if self.training is None:
            raise InvalidInput(
                "there is nothing to learn from: no observed value is other than zero"
            )
        if not self.training.has_coded:
            raise InvalidInput(
                "no signal used any atom, so nothing was learned; lower alpha or the limit on the "
                "residual, and with nonnegative check the signals' sign"
            )
        if (self._report or self._until_converged) and self._measured_at < self.training.signals:
            self._measure(self.training)
        if self._printer:
            self._printer.flush()
        return Dictionary(self.training.fitted if self._best is None else self._best, "rows")

    def _measure(self, training: Training) -> None:
        quality = training.measure(self._held_out) if self._held_out else training.quality
        self._costs.append(training.coding.cost(quality))
        self._measured_at = training.signals
        if self._until_converged and self._held_out and self._costs[-1] < self._least_cost:
            self._best, self._least_cost = training.fitted, self._costs[-1]
        if self._report:
            self._report(
                progress_of(quality, training.signals, time.perf_counter() - self._started)
            )

    def _has_converged(self) -> bool:
        half = len(self._costs) // 2
        if half < 2:
            return False
        earlier, later = min(self._costs[:half]), min(self._costs[half:])
        return not later < earlier * (1 - _LEAST_GAIN) - _LEAST_COST


class ProgressPrinter:
    """Writes at most one line a second, by default to standard error, and keeps the last."""

    def __init__(self, write: Callable[[Progress], object] | None = None) -> None:
        self._write = write or (lambda progress: print(progress, file=sys.stderr, flush=True))
        self.last: Progress | None = None
        self._written: Progress | None = None
        self._next = 0.0

    def __call__(self, progress: Progress) -> None:
        self.last = progress
        if progress.seconds >= self._next:
            self._next = progress.seconds + 1
            self.flush()

    def flush(self) -> None:
        """Writes the last one, unless that has been done."""
        if self.last and self.last is not self._written:
            self._write(self.last)
        self._written = self.last


def _without(rows: Array, others: Array) -> Array:
    """The rows that are not in `others`, which must be sorted."""
    kept: Array = rows[np.searchsorted(others, rows) == np.searchsorted(others, rows, "right")]
    return kept
