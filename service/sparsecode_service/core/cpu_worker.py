"""Solves batches on the CPU. Each thread runs the kernel on a batch of its own, without the GIL."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from sparsecode import solvers
from sparsecode.solvers import Solver
from sparsecode.solvers.cpu import steps_worth_a_gram_matrix
from sparsecode.variant import TORCH_ONLY, Variant
from sparsecode_service.core import metrics
from sparsecode_service.core.cache import Lease, PreparedCache
from sparsecode_service.core.catalog import Loaded
from sparsecode_service.core.queue import Lane, WorkQueue
from sparsecode_service.core.work import FALLBACK, Batch, Outcome, Span, deliver_from_thread

if TYPE_CHECKING:
    from sparsecode_service.core.gpu.worker import GpuWorker

# Amounts of work, in estimated seconds of one core.
_BRIEF = 0.002  # Requests are merged up to this. Such a batch never waits for a long one.
_SLICE = 0.010  # A large request is cut into slices of this.
_LONGEST_SLICE = 1.0
# A large dictionary streams in from memory once for each batch, which takes this many to repay.
_SIGNALS_FOR_A_PRODUCT = 96


@dataclass(frozen=True)
class _Turn:
    batch: Batch
    brief: bool
    cold: bool


class CpuWorker:
    """`threads` batches run at once, and one brief batch more if all of those are long."""

    def __init__(
        self, queue: WorkQueue, threads: int, budget: int, gpus: Sequence[GpuWorker]
    ) -> None:
        self.cache = PreparedCache("cpu", budget)
        self._queue = queue
        self._gpus = gpus
        self._threads = threads
        self._bell = queue.new_bell()
        self._running = self._brief = 0
        self._warming: set[Loaded] = set()
        self._steps_without_gram: WeakKeyDictionary[Loaded, int] = WeakKeyDictionary()
        metrics.FALLBACKS.labels("cache_full")
        for number in range(threads + 1):
            threading.Thread(target=self._work, name=f"cpu-{number}", daemon=True).start()

    def solver_for(self, dictionary: Loaded, name: str, variant: Variant) -> Solver:
        if name == FALLBACK or (self._gpus and name in TORCH_ONLY):
            name = "auto"
        return solvers.choose(name, dictionary.atoms, "cpu", self.cache.budget, variant)

    def solve_if_warm(self, batch: Batch) -> list[Outcome] | None:
        """On the caller's thread, if that needs nothing but the kernel."""
        if batch.solver in TORCH_ONLY:
            return None
        solver = self.solver_for(batch.dictionary, batch.solver, batch.variant)
        lease = self.cache.lease(batch.dictionary, solver, create=False)
        return self._solve(batch, solver, lease) if lease else None

    def _work(self) -> None:
        while self._take_a_turn():
            pass

    def _take_a_turn(self) -> bool:
        turn = self._queue.take(self._bell, self._choose)
        if turn is None:
            return False
        batch = turn.batch
        solver = self.solver_for(batch.dictionary, batch.solver, batch.variant)
        outcomes = self._solve(batch, solver, self._lease(batch, solver))
        with self._queue.lock:
            self._running -= 1
            self._brief -= turn.brief
            if turn.cold:
                self._warming.discard(batch.dictionary)
            if self._gpus:
                self._queue.ring()  # The job may have proved large enough for one of them.
        deliver_from_thread(outcomes)
        return True

    def _choose(self, lane: Lane) -> _Turn | None:
        meant_for = [gpu for gpu in self._gpus if gpu.suits(lane)]
        if any(not gpu.health.fault for gpu in meant_for):
            return None
        cold = not self.cache.holds(
            lane.dictionary, self.solver_for(lane.dictionary, lane.solver, lane.variant)
        )
        if cold and lane.dictionary in self._warming:
            return None  # One thread computes the Gram matrix; the others have better things to do.
        first = lane.spans[0]
        if self._running - self._brief >= self._threads:
            batch = None if cold or self._brief else lane.merge(_BRIEF)
        elif self._running >= self._threads:
            return None
        elif first.seconds <= _BRIEF:
            batch = lane.merge(_BRIEF)
        else:
            batch = lane.slice(self._slice_size(first))
        if batch is None:
            return None
        if meant_for:
            metrics.FALLBACKS.labels("device_resting").inc()
        turn = _Turn(batch, not cold and batch.seconds <= _BRIEF, cold)
        self._running += 1
        self._brief += turn.brief
        if cold:
            self._warming.add(lane.dictionary)
        return turn

    def _slice_size(self, span: Span) -> int:
        job = span.job
        # With many threads, short slices would leave them queueing for the GIL.
        size = _SLICE * max(1, self._threads / 16) / job.seconds
        size = max(size, min(_SIGNALS_FOR_A_PRODUCT, _LONGEST_SLICE / job.seconds))
        size = min(size, _LONGEST_SLICE / job.worst_seconds)
        # Equal slices, and as many for each thread.
        total = len(job.problem)
        slices = self._threads * -(-total // (max(int(size), 1) * self._threads))
        return max(-(-total // slices), min(int(size), int(_BRIEF / 2 / job.seconds)))

    def _lease(self, batch: Batch, solver: Solver) -> Lease | None:
        dictionary, cache = batch.dictionary, self.cache
        crowded = cache.used + solver.prepared_bytes(dictionary.atoms) > cache.budget
        if batch.solver in ("auto", FALLBACK) and crowded and not cache.holds(dictionary, solver):
            # Two busy dictionaries could evict each other at every turn. So one evicts only after
            # going without has cost as much as its Gram matrix will.
            steps = self._steps_without_gram.pop(dictionary, 0)
            steps += sum(
                (span.stop - span.start) * span.job.problem.capacity for span in batch.spans
            )
            if steps < steps_worth_a_gram_matrix(dictionary.atoms):
                self._steps_without_gram[dictionary] = steps
                return None
        return cache.lease(dictionary, solver)

    def _solve(self, batch: Batch, solver: Solver, lease: Lease | None) -> list[Outcome]:
        try:
            if lease is None:
                metrics.FALLBACKS.labels("cache_full").inc()
                return self._run(batch, solvers.get("naive"), None)
            with lease:
                return self._run(batch, solver, lease.get(batch.dictionary, solver, self._threads))
        except Exception as error:
            return batch.fail(error)

    def _run(self, batch: Batch, solver: Solver, prepared: object) -> list[Outcome]:
        problem = batch.start()
        started = time.perf_counter()
        codes = solver.solve(batch.dictionary.atoms, prepared, problem, 1)
        seconds = time.perf_counter() - started
        if len(batch.spans) == 1:
            # With an error rule, signals take far less than their worst case.
            job = batch.spans[0].job
            job.seconds = max(seconds / max(len(problem), 1), job.seconds / 8)
        return batch.finish(codes, seconds)
