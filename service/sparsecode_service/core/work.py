"""The units of work: a job is a request, a span is some of its signals, a batch is some spans."""

from __future__ import annotations

import asyncio
import threading
import time
from dataclasses import dataclass, field
from functools import cache

from prometheus_client import Counter, Histogram

from sparsecode.codes import STOP_REASONS, Codes, Stop, join, part_of
from sparsecode.errors import InvalidInput
from sparsecode.problem import Problem
from sparsecode.request import Request
from sparsecode.variant import Variant
from sparsecode_service.core import metrics
from sparsecode_service.core.catalog import Loaded

Outcome = tuple["asyncio.Future[Codes]", Codes | Exception]

# The solver that a lane asks for when it holds what a GPU could not solve.
FALLBACK = "fallback"

_STOP_COUNTERS = [metrics.STOPS.labels(reason) for reason in STOP_REASONS]
_parts_lock = threading.Lock()


@dataclass(slots=True, eq=False)
class Job:
    """Once its future is done, by a deadline or a client that left, nobody waits for the rest."""

    dictionary: Loaded
    request: Request
    problem: Problem
    solver: str
    worst_seconds: float  # For each signal on one core, if it takes all the atoms that it may.
    seconds: float = 0.0  # The same, as its slices have shown it to be.
    future: asyncio.Future[Codes] = field(init=False)
    queued_at: float = 0.0
    started_at: float = 0.0
    finished_at: float = 0.0
    solved: int = 0
    parts: dict[int, Codes] = field(default_factory=dict)

    def add(self, start: int, codes: Codes) -> Codes | None:
        """All of the codes, if this part was the last."""
        if len(codes) == len(self.problem):
            return codes
        with _parts_lock:
            self.parts[start] = codes
            self.solved += len(codes)
            if self.solved < len(self.problem):
                return None
        return join(self.parts.pop(start) for start in sorted(self.parts))


@dataclass(slots=True)
class Span:
    job: Job
    start: int
    stop: int

    @property
    def seconds(self) -> float:
        return (self.stop - self.start) * self.job.seconds


@dataclass(slots=True, eq=False)
class Batch:
    """Spans of one dictionary that ask for one solver and one variant."""

    dictionary: Loaded
    solver: str
    spans: list[Span]

    @property
    def seconds(self) -> float:
        return sum(span.seconds for span in self.spans)

    @property
    def variant(self) -> Variant:
        return self.spans[0].job.problem.variant

    def start(self) -> Problem:
        now = time.monotonic()
        for span in self.spans:
            if not span.job.started_at:
                span.job.started_at = now
                metrics.QUEUE_WAIT_SECONDS.observe(now - span.job.queued_at)
        return Problem.join([span.job.problem.part(span.start, span.stop) for span in self.spans])

    def finish(self, codes: Codes, seconds: float) -> list[Outcome]:
        """Hands each job its share, and returns the jobs that are complete."""
        _count(codes, len(self.spans), seconds)
        outcomes: list[Outcome] = []
        at, overflow = 0, Stop.OVERFLOW in codes._stops.tobytes()
        for span in self.spans:
            part = part_of(codes, at, at := at + span.stop - span.start)
            try:
                if overflow:
                    span.job.request.check(part, span.start)
            except InvalidInput as error:
                outcomes.append((span.job.future, error.with_traceback(None)))
                continue
            if (whole := span.job.add(span.start, part)) is not None:
                span.job.finished_at = time.monotonic()
                outcomes.append((span.job.future, span.job.request.in_order(whole)))
        return outcomes

    def fail(self, error: Exception) -> list[Outcome]:
        return [(span.job.future, error) for span in self.spans]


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
    stops = codes._stops.tobytes()
    for reason, counter in enumerate(_STOP_COUNTERS):
        if count := stops.count(reason):
            counter.inc(count)
