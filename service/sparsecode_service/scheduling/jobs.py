"""The units of work: a job is a request, and a micro-batch is slices of one or more jobs."""

from __future__ import annotations

import asyncio
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

from prometheus_client import Counter, Histogram

from sparsecode import Codes, InvalidInput
from sparsecode.engine import Problem
from sparsecode_service.dictionaries.catalog import LoadedDictionary
from sparsecode_service.telemetry import metrics

Outcome = tuple["asyncio.Future[Codes]", Codes | Exception]

# The solver that a sub-queue asks for when it holds what a worker could not solve.
FALLBACK = "fallback"
# A signal is counted as at least this share of its worst case. Requests that are merged for 2 ms
# of work then take a second at worst, as a slice does.
LEAST_SHARE = 1 / 500

_STOP_COUNTERS = [metrics.STOPS.labels(reason) for reason in Codes.STOP_REASONS]
_parts_lock = threading.Lock()


@dataclass(slots=True, eq=False)
class Job:
    """Once its future is done, by a deadline or a client that left, nobody waits for the rest."""

    dictionary: LoadedDictionary
    problem: Problem
    solver: str
    max_signal_seconds: float  # On one core, if a signal takes all the atoms that it may.
    signal_seconds: float  # What it is likely to take; later, what its slices have shown.
    request_count: int = 1
    future: asyncio.Future[Codes] = field(init=False)
    queued_at: float = 0.0
    started_at: float = 0.0
    finished_at: float = 0.0
    solved: int = 0
    has_ended_a_worker: bool = False  # Of the CPU.
    parts: dict[int, Codes] = field(default_factory=dict)

    @property
    def signal_count(self) -> int:
        return len(self.problem)

    def add(self, start: int, codes: Codes) -> Codes | None:
        """All of the codes, in the user's order, if these were the last."""
        parts: Iterable[Codes] = [codes]
        if len(codes) < len(self.problem):
            with _parts_lock:
                self.parts[start] = codes
                self.solved += len(codes)
                if self.solved < len(self.problem):
                    return None
            parts = (self.parts.pop(start) for start in sorted(self.parts))
        whole, record = self.problem.assemble(parts), self.dictionary.record
        whole.dictionary, whole.digest = record.id, record.digest
        self.finished_at = time.monotonic()
        return whole


@dataclass(slots=True)
class JobSlice:
    job: Job
    start: int
    stop: int
    is_solved: bool = False  # Its job has its codes.

    @property
    def seconds(self) -> float:
        return (self.stop - self.start) * self.job.signal_seconds

    @property
    def problem(self) -> Problem:
        return self.job.problem[self.start : self.stop]


@dataclass(slots=True, eq=False)
class MicroBatch:
    """Slices that ask for one dictionary, one solver and one method."""

    dictionary: LoadedDictionary
    solver: str
    slices: list[JobSlice]
    outcomes: list[Outcome] = field(default_factory=list)  # Of the jobs that it has ended.

    @property
    def seconds(self) -> float:
        return sum(part.seconds for part in self.slices)

    @property
    def first_problem(self) -> Problem:
        """A problem with the atoms and the method that all slices have."""
        return self.slices[0].job.problem

    def start(self) -> Problem:
        now = time.monotonic()
        for part in self.slices:
            if not part.job.started_at:
                part.job.started_at = now
                for _ in range(part.job.request_count):
                    metrics.QUEUE_WAIT_SECONDS.observe(now - part.job.queued_at)
        first, *others = (part.problem for part in self.slices)
        return first.concatenate(others)

    def finish(self, codes: Codes, seconds: float) -> None:
        """Hands each job its share."""
        _count(codes, sum(part.job.request_count for part in self.slices), seconds)
        at, has_failures = 0, codes.stop_numbers.max(initial=0) >= len(Codes.STOP_REASONS)
        for part in self.slices:
            own = codes[at : (at := at + part.stop - part.start)]
            try:
                whole = part.job.add(part.start, part.problem.check(own) if has_failures else own)
            except InvalidInput as error:
                self.outcomes.append((part.job.future, error.with_traceback(None)))
            except Exception as error:  # The job may have lost its other parts, so it ends here.
                self.outcomes.append((part.job.future, error))
            else:
                if whole is not None:
                    self.outcomes.append((part.job.future, whole))
            part.is_solved = True

    def fail(self, error: Exception) -> None:
        self.outcomes += [(part.job.future, error) for part in self.slices]


def deliver(outcomes: list[Outcome]) -> None:
    """On the event loop."""
    for future, outcome in outcomes:
        if future.done():
            continue
        if isinstance(outcome, Exception):
            future.set_exception(outcome)
        else:
            future.set_result(outcome)


def deliver_from_thread(outcomes: list[Outcome]) -> None:
    if outcomes and not (loop := outcomes[0][0].get_loop()).is_closed():
        loop.call_soon_threadsafe(deliver, outcomes)


@cache
def _for_solver(solver: str) -> tuple[Counter, Histogram]:
    return metrics.SIGNALS.labels(solver), metrics.SOLVE_SECONDS.labels(solver)


def _count(codes: Codes, requests: int, seconds: float) -> None:
    signals, solve_seconds = _for_solver(codes.solver)
    signals.inc(len(codes))
    solve_seconds.observe(seconds)
    metrics.BATCH_SIGNALS.observe(len(codes))
    metrics.BATCH_REQUESTS.observe(requests)
    stops = codes.stop_numbers.tobytes()
    for reason, counter in enumerate(_STOP_COUNTERS):
        if count := stops.count(reason):
            counter.inc(count)
