"""How fast the CPU and each GPU are on a dictionary, and how they share work by that.

Work is in estimated seconds of one core, and a speed is the work done in a second. The speeds start
from the trial at start-up, and follow real batches from then on.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sparsecode import Codes
from sparsecode.engine import Atoms, Gpu, Problem, choose_solver
from sparsecode_service.scheduling.jobs import LEAST_SHARE, MicroBatch

# Waiting work is counted up to so many seconds of a device. More would change no decision.
LONGEST_BACKLOG = 1.0

_CORE = "one core"
_FIRST_STEPS = 16  # What a signal with an error rule is thought to take, until some are solved.
_WEIGHT = 0.25  # Of the newest batch in a speed.
_MIN_SECONDS = 0.001  # A shorter batch says little of a speed.
# A device that has proved slow gets no more work to prove otherwise, so speeds are forgotten.
_KEPT_SECONDS = 60


class Speeds(NamedTuple):
    """Of one solver on one GPU, beside the CPU."""

    overhead: float
    gpu: float
    core: float
    threads: int

    @property
    def cpu(self) -> float:
        return self.core * self.threads

    def gpu_seconds(self, work: float) -> float:
        return self.overhead + work / self.gpu

    def min_work(self) -> float:
        """The least waiting work of which the GPU should take some."""
        if self.gpu <= self.core:
            return math.inf  # Feeding it takes a core.
        # From here on, its share takes it at least as long as its overhead.
        as_helper = self.overhead * (2 * self.cpu + self.gpu)
        saving = 1 / self.cpu - 1 / self.gpu
        return min(self.overhead / saving, as_helper) if saving > 0 else as_helper

    def share(self, work: float) -> float:
        """The part that takes the GPU as long as the rest takes the CPU."""
        return (work / self.cpu - self.overhead) / (1 / self.gpu + 1 / self.cpu)


@dataclass
class _History:
    steps: float = _FIRST_STEPS
    speeds: dict[str, tuple[float, float]] = field(default_factory=dict)  # Each with its time.

    def speed(self, worker: str) -> float | None:
        speed, seen_at = self.speeds.get(worker, (None, -math.inf))
        return speed if time.monotonic() - seen_at < _KEPT_SECONDS else None


class Rates:
    """Any thread may call it. Of two updates at once, one may be lost, which does no harm."""

    def __init__(self, threads: int, gram_budget: int) -> None:
        self._threads, self._gram_budget = threads, gram_budget
        self._histories: WeakKeyDictionary[Atoms, _History] = WeakKeyDictionary()

    def speeds(self, atoms: Atoms | None, worker: str, trial: Gpu.Timing) -> Speeds:
        """`worker` names a solver on a GPU. With no atoms, they are the trial's."""
        history = self._history(atoms) if atoms else _History()
        gpu, core = history.speed(worker) or trial.speed, history.speed(_CORE) or trial.core_speed
        return Speeds(trial.overhead, gpu, core, self._threads)

    def likely_work(self, problem: Problem) -> float:
        """For one signal. With an error rule, that is what the dictionary's last signals took."""
        if not problem.has_error_rule:
            return self._work(problem, problem.capacity)
        return self._work(problem, min(self._history(problem.atoms).steps, problem.capacity))

    def record_steps(self, batch: MicroBatch, codes: Codes) -> float:
        """Learns from a solved batch what its job's other signals, and later jobs', will take.

        It returns the batch's typical steps, for `record_speed`.
        """
        if not len(codes):
            return 0
        problem, steps = batch.first_problem, _typical_steps(codes)
        if len(batch.slices) == 1:
            job = batch.slices[0].job
            job.signal_seconds = max(
                self._work(problem, steps), job.max_signal_seconds * LEAST_SHARE
            )
        if all(part.job.problem.has_error_rule for part in batch.slices):
            history = self._history(problem.atoms)
            history.steps += _WEIGHT * (steps - history.steps)
        return steps

    def record_speed(
        self, problem: Problem, steps: float, seconds: float, worker: str = _CORE, trial: float = 0
    ) -> None:
        """Moves a speed towards this batch's. If none is known, it starts from `trial`."""
        if seconds < _MIN_SECONDS or not len(problem):
            return
        history = self._history(problem.atoms)
        speed = len(problem) * self._work(problem, steps) / seconds
        before = history.speed(worker) or trial or speed
        history.speeds[worker] = before * (speed / before) ** _WEIGHT, time.monotonic()

    def _work(self, problem: Problem, steps: float) -> float:
        return choose_solver("auto", problem, self._gram_budget).estimate(problem, steps)

    def _history(self, atoms: Atoms) -> _History:
        return self._histories.get(atoms) or self._histories.setdefault(atoms, _History())


def _typical_steps(codes: Codes) -> float:
    """The root mean square, since a signal's cost grows with the square of its steps."""
    return math.sqrt(np.mean(np.diff(codes.indptr) ** 2.0))
