"""Solves batches on the CPU. Each thread runs the kernel on a batch of its own, without the GIL."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sparsecode.engine import TORCH_ONLY, Atoms, Gpu, Problem, Solver, choose_solver
from sparsecode_service.dictionaries.cache import Lease, PreparedCache
from sparsecode_service.dictionaries.catalog import LoadedDictionary
from sparsecode_service.scheduling.gpu_worker import GpuWorker
from sparsecode_service.scheduling.jobs import (
    FALLBACK,
    JobSlice,
    MicroBatch,
    Outcome,
    deliver_from_thread,
)
from sparsecode_service.scheduling.queue import SubQueue, WorkQueue
from sparsecode_service.scheduling.rates import LONGEST_BACKLOG, Rates, Speeds
from sparsecode_service.scheduling.worker_thread import start_worker
from sparsecode_service.telemetry import metrics

# Amounts of work, in estimated seconds of one core.
_SHORT = 0.002  # Requests are merged up to this. Such a batch never waits for a long one.
_SLICE = 0.010  # A large request is cut into slices of this.
_LONGEST_SLICE = 1.0
# Where the worst case is far above the usual one, it may not make a slice smaller than a few
# signals, unless those could take longer than this.
_FEW_SIGNALS, _LONGEST_FEW_SIGNALS = 24, 10.0
# Each batch reads the whole dictionary from memory. This many signals amortise that.
_SIGNALS_FOR_A_PRODUCT = 96


@dataclass(frozen=True)
class _Assignment:
    batch: MicroBatch
    short: bool
    cold: bool  # Its Gram matrix is not computed yet.


class CpuWorker:
    """`threads` batches run at once, and one short batch more if all of those are long."""

    def __init__(
        self, queue: WorkQueue, rates: Rates, threads: int, budget: int, gpus: Sequence[GpuWorker]
    ) -> None:
        self.cache = PreparedCache("cpu", budget)
        self._queue = queue
        self._rates, self._gpus = rates, gpus
        self._threads = threads
        self._wakeup = queue.new_wakeup()
        self._running = self._short = 0
        self._warming: set[LoadedDictionary] = set()  # By a batch, for which the others wait.
        self._warming_ahead: set[Atoms] = set()  # By `warm`, for which no batch waits.
        metrics.FALLBACKS.labels("cache_full")
        for number in range(threads + 1):
            start_worker(f"cpu-{number}", "cpu", queue, self._work)

    def solver_for(self, name: str, problem: Problem) -> Solver:
        if name == FALLBACK or (self._gpus and name not in ("naive", "v0_blas")):
            name = "auto"
        goes_without = name == "auto" and problem.atoms in self._warming_ahead
        return choose_solver(name, problem, 0 if goes_without else self.cache.budget)

    async def warm(self, dictionary: LoadedDictionary, problem: Problem) -> None:
        """Prepares for such problems. Until that is done, requests go without and do not wait."""
        solver = choose_solver("auto", problem, self.cache.budget)
        if self.cache.holds(dictionary, solver):
            return
        if lease := self.cache.lease(dictionary, solver):
            self._warming_ahead.add(dictionary.atoms)
            try:
                with lease:
                    await asyncio.to_thread(lease.get, dictionary, solver, self._threads)
            finally:
                self._warming_ahead.discard(dictionary.atoms)

    def solve_if_warm(self, batch: MicroBatch) -> list[Outcome] | None:
        """On the caller's thread, if that needs nothing but the kernel."""
        if batch.solver in TORCH_ONLY:
            return None
        solver = self.solver_for(batch.solver, batch.first_problem)
        lease = self.cache.lease(batch.dictionary, solver, create=False)
        if lease is None:
            return None
        self._solve(batch, solver, lease)
        return batch.outcomes

    def _work(self, held: list[JobSlice]) -> None:
        while self._solve_next(held):
            pass

    def _solve_next(self, held: list[JobSlice]) -> bool:
        assignment = self._queue.take(self._wakeup, self._choose, held)
        if assignment is None:
            return False
        batch = assignment.batch
        held += batch.slices
        try:
            solver = self.solver_for(batch.solver, batch.first_problem)
            self._solve(batch, solver, self._lease(batch, solver))
        finally:
            with self._queue.lock:
                self._running -= 1
                self._short -= assignment.short
                if assignment.cold:
                    self._warming.discard(batch.dictionary)
                if self._gpus:
                    self._queue.notify()  # The job may have proved large enough for one of them.
            deliver_from_thread(batch.outcomes)
        return True

    def _choose(self, waiting: SubQueue) -> _Assignment | None:
        solver = self.solver_for(waiting.solver, waiting.first_problem)
        plans = {gpu: plan for gpu in self._gpus if (plan := gpu.plan_for(waiting))}
        working = {gpu: plan.speeds for gpu, plan in plans.items() if not gpu.health.fault}
        cold = not self.cache.holds(waiting.dictionary, solver)
        if working and not self._can_help(waiting, working, solver, cold):
            return None
        if cold and waiting.dictionary in self._warming:
            return None  # One thread computes the Gram matrix; the others take other work.
        first = waiting.slices[0]
        if self._running - self._short >= self._threads:
            batch = None if cold or self._short else waiting.merge(_SHORT)
        elif self._running >= self._threads:
            return None
        elif first.seconds <= _SHORT:
            batch = waiting.merge(_SHORT)
        else:
            batch = waiting.slice(self._slice_size(first))
        if batch is None:
            return None
        if plans and not working:
            metrics.FALLBACKS.labels("device_resting").inc()
        assignment = _Assignment(batch, not cold and batch.seconds <= _SHORT, cold)
        self._running += 1
        self._short += assignment.short
        if cold:
            self._warming.add(waiting.dictionary)
        return assignment

    def _can_help(
        self, waiting: SubQueue, gpus: Mapping[GpuWorker, Speeds], solver: Solver, cold: bool
    ) -> bool:
        """Whether the GPUs are all busy, and would not be through this work before a core is."""
        waits = [gpu.busy_seconds() for gpu in gpus]
        if None in waits or any(gpu.is_bound(waiting) for gpu in gpus):
            return False
        first, speeds = waiting.slices[0], next(iter(gpus.values()))
        work = min(first.seconds, self._slice_size(first) * first.job.signal_seconds)
        work += cold * solver.estimate_preparing(waiting.dictionary.atoms) / self._threads
        together = sum(each.gpu for each in gpus.values())
        backlog = waiting.work(together * max(LONGEST_BACKLOG, work / speeds.core)) / together
        return work / speeds.core < min(wait or 0 for wait in waits) + speeds.overhead + backlog

    def _slice_size(self, part: JobSlice) -> int:
        job = part.job
        # With many threads, short slices would leave them queueing for the GIL.
        size = _SLICE * max(1, self._threads / 16) / job.signal_seconds
        size = max(size, min(_SIGNALS_FOR_A_PRODUCT, _LONGEST_SLICE / job.signal_seconds))
        few = min(_FEW_SIGNALS, _LONGEST_FEW_SIGNALS / job.max_signal_seconds)
        size = min(size, max(_LONGEST_SLICE / job.max_signal_seconds, few))
        # Equal slices, and as many for each thread.
        total = max(len(job.problem), 1)
        slices = self._threads * -(-total // (max(int(size), 1) * self._threads))
        return max(-(-total // slices), min(int(size), int(_SHORT / 2 / job.signal_seconds)))

    def _lease(self, batch: MicroBatch, solver: Solver) -> Lease | None:
        dictionary, cache = batch.dictionary, self.cache
        crowded = cache.used + solver.prepared_bytes(dictionary.atoms) > cache.budget
        if batch.solver in ("auto", FALLBACK) and crowded and not cache.holds(dictionary, solver):
            # Two busy dictionaries could evict each other again and again. So one evicts only after
            # going without has cost as much as its Gram matrix will.
            steps = sum((s.stop - s.start) * s.job.problem.likely_steps for s in batch.slices)
            if not solver.is_worth_preparing(dictionary.atoms, steps):
                return None
        return cache.lease(dictionary, solver)

    def _solve(self, batch: MicroBatch, solver: Solver, lease: Lease | None) -> None:
        try:
            if lease is None:
                metrics.FALLBACKS.labels("cache_full").inc()
                self._run(batch, choose_solver("naive", batch.first_problem, 0), None)
            else:
                with lease:
                    self._run(batch, solver, lease.get(batch.dictionary, solver, self._threads))
        except Exception as error:
            batch.fail(error)

    def _run(self, batch: MicroBatch, solver: Solver, prepared: object) -> None:
        problem = batch.start()
        started = time.perf_counter()
        codes = solver.solve(prepared, problem, 1)
        seconds = time.perf_counter() - started
        if self._gpus and Gpu.can_run(problem):
            steps = self._rates.record_steps(batch, codes)
            self._rates.record_speed(problem, steps, seconds)
        elif len(batch.slices) == 1:
            # With an error rule, signals take far less than their worst case.
            job = batch.slices[0].job
            job.signal_seconds = max(seconds / max(len(problem), 1), job.signal_seconds / 8)
        batch.finish(codes, seconds)
