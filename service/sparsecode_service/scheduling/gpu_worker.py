"""Feeds one device, and hands to the CPU whatever the device fails to solve."""

from __future__ import annotations

import logging
import math
import threading
import time
from functools import partial
from typing import Any, NamedTuple

from sparsecode import Codes, Unavailable, engine
from sparsecode.engine import TORCH_ONLY, Atoms, Gpu, Problem, Solver
from sparsecode_service.dictionaries.cache import PreparedCache
from sparsecode_service.scheduling import gpu_report
from sparsecode_service.scheduling.device_thread import DeviceHung, DeviceThread
from sparsecode_service.scheduling.gpu_health import GpuHealth
from sparsecode_service.scheduling.jobs import FALLBACK, JobSlice, MicroBatch, deliver_from_thread
from sparsecode_service.scheduling.queue import SubQueue, WorkQueue
from sparsecode_service.scheduling.rates import LONGEST_BACKLOG, Rates, Speeds
from sparsecode_service.scheduling.worker_thread import start_worker
from sparsecode_service.settings import Settings
from sparsecode_service.telemetry import logs, metrics

# A batch takes the device about this long, or ten times its overhead.
_BATCH_SECONDS = 0.025


def start_workers(queue: WorkQueue, rates: Rates, settings: Settings) -> list[GpuWorker]:
    """One for each device that the settings name. A named one that is not there is an error."""
    gpus, reasons = engine.open_gpus(settings.device)
    for reason in reasons:
        logs.event(logging.WARNING, f"a GPU of this host is not used: {reason}")
    return [GpuWorker(gpu, queue, rates, settings) for gpu in gpus]


class Plan(NamedTuple):
    """How a GPU would solve a sub-queue's work."""

    solver: Solver
    speeds: Speeds


class GpuWorker:
    """A sub-queue that has the device's name for its solver is for this device alone."""

    def __init__(self, gpu: Gpu, queue: WorkQueue, rates: Rates, settings: Settings) -> None:
        name = self.name = gpu.name
        self._gpu = gpu
        self._queue, self._rates, self._settings = queue, rates, settings
        self._wakeup = queue.new_wakeup()
        self._thread = DeviceThread(self._gpu)
        self.health = GpuHealth(gpu, self._thread, settings.gpu_rest, settings.threads)
        self.tested = threading.Event()
        self._free_at: float | None = None  # When its batch should end, while it has one.
        budget = settings.gpu_cache_bytes
        self._cache = PreparedCache(name, budget or self._gpu.room_for_dictionaries())
        for reason in ("out_of_memory", "device_error", "timeout", "device_resting"):
            metrics.FALLBACKS.labels(reason)
        start_worker(name, name, queue, self._work)

    def solver_for(self, name: str, problem: Problem) -> Solver | None:
        """What would run this request here, if the device has no fault."""
        if not Gpu.can_run(problem):
            return None
        ranking = self.health.ranking(problem.atoms.dtype.name)
        name = "auto" if name == self.name else name
        if not ranking or name not in ("auto", *ranking):
            return None
        try:
            solver = engine.choose_solver(name, problem, self._cache.budget, self.name, ranking)
        except Unavailable:
            return None
        return solver if solver.device == self.name else None

    def plan_for(self, waiting: SubQueue) -> Plan | None:
        """None unless the device should take some of this work, if it has no fault."""
        problem = waiting.first_problem
        if (solver := self.solver_for(waiting.solver, problem)) is None:
            return None
        speeds = self._speeds(solver.name, problem.atoms.dtype.name, problem.atoms)
        least = 0 if self.is_bound(waiting) else self._min_work(speeds)
        return Plan(solver, speeds) if least < math.inf and waiting.work(least) >= least else None

    def would_use(self, problem: Problem) -> bool:
        """Whether `auto` would send enough of such work here."""
        if self.health.fault or (solver := self.solver_for("auto", problem)) is None:
            return False
        atoms = problem.atoms
        return self._min_work(self._speeds(solver.name, atoms.dtype.name, atoms)) < math.inf

    def is_bound(self, waiting: SubQueue) -> bool:
        """Whether the work has asked for a GPU, so that the CPU may not take a share."""
        return waiting.solver in (*TORCH_ONLY, self.name)

    def busy_seconds(self) -> float | None:
        """None if it is free. A batch that is overdue is expected to take as long again."""
        return None if self._free_at is None else abs(self._free_at - time.monotonic())

    def info(self) -> dict[str, Any]:
        def min_work(solver: str, dtype: str) -> float:
            return self._min_work(self._speeds(solver, dtype, None))

        return {
            "device": self.name,
            "name": self._gpu.label,
            "software": self._gpu.software(),
            **gpu_report.report(self.health, min_work),
            "cache_bytes": self._cache.budget,
        }

    def _speeds(self, solver: str, dtype: str, atoms: Atoms | None) -> Speeds:
        return self._rates.speeds(atoms, self._label(solver), self.health.passed[solver][dtype])

    def _label(self, solver: str) -> str:
        return f"{solver} on {self.name}"

    def _min_work(self, speeds: Speeds) -> float:
        given = self._settings.gpu_min_work
        return speeds.min_work() if given is None else given

    def _work(self, held: list[JobSlice]) -> None:
        try:
            while True:
                time.sleep(self.health.backoff)
                passed = self.health.test(self._settings.gpu_timeout)
                self.tested.set()
                while passed and not self.health.fault:
                    if not self._solve_next(held):
                        return
        except BaseException as error:
            self._rest(error)
            self.tested.set()
            self._wake_the_cpu()
            raise

    def _wake_the_cpu(self) -> None:
        with self._queue.lock:
            self._queue.notify()  # What was left for this device may be the CPU's now.

    def _solve_next(self, held: list[JobSlice]) -> bool:
        taken = self._queue.take(self._wakeup, self._choose, held)
        if taken is None:
            return False
        batch, plan = taken
        held += batch.slices
        try:
            self._solve_or_fall_back(batch, plan, held)
        finally:
            self._free_at = None
            self._wake_the_cpu()
            deliver_from_thread(batch.outcomes)
        return True

    def _choose(self, waiting: SubQueue) -> tuple[MicroBatch, Plan] | None:
        if (plan := self.plan_for(waiting)) is None:
            return None
        speeds, first = plan.speeds, waiting.slices[0]
        work = max(_BATCH_SECONDS, 10 * speeds.overhead) * speeds.gpu
        is_free_to_share = not self.is_bound(waiting) and self._settings.gpu_min_work is None
        if is_free_to_share and speeds.gpu <= speeds.cpu:
            work = min(work, speeds.share(waiting.work(speeds.cpu * LONGEST_BACKLOG)))
        work = max(work, first.job.signal_seconds)
        if first.seconds <= work:
            batch = waiting.merge(work)
        else:
            # Equal slices leave no small remainder, for which the CPU would need a Gram matrix.
            batch = waiting.slice(-((first.start - first.stop) // math.ceil(first.seconds / work)))
        if batch is None:
            return None
        self._free_at = time.monotonic() + speeds.gpu_seconds(batch.seconds)
        return batch, plan

    def _solve_or_fall_back(self, batch: MicroBatch, plan: Plan, held: list[JobSlice]) -> None:
        cache, (solver, speeds) = self._cache, plan
        worst = sum((s.stop - s.start) * s.job.max_signal_seconds for s in batch.slices)
        # One core may have to solve all of it again, with no Gram matrix.
        timeout = (
            self._settings.gpu_timeout + 2 * worst / speeds.gpu + 20 * batch.seconds / speeds.core
        )
        is_warm, reason = cache.holds(batch.dictionary, solver), "out_of_memory"
        problem, started = batch.start(), time.perf_counter()
        try:
            codes = self._thread.call(lambda: self._solve(cache, batch, solver, problem), timeout)
        except Exception as error:
            codes, reason = None, "timeout" if isinstance(error, DeviceHung) else "device_error"
            self._rest(error)
        if codes is None:
            metrics.FALLBACKS.labels(reason).inc()
            held.clear()
            return self._queue.put(batch.slices, FALLBACK)
        seconds = time.perf_counter() - started
        label = self._label(solver.name)
        steps = self._rates.record_steps(batch, codes)
        # A small batch shows the overhead, and a cold one the Gram matrix, more than the speed.
        if is_warm and batch.seconds / speeds.gpu > 2 * speeds.overhead:
            working = max(seconds - speeds.overhead, seconds / 2)
            self._rates.record_speed(problem, steps, working, label, speeds.gpu)
        batch.finish(codes, seconds)
        self.health.backoff = 0
        return None

    def _solve(
        self, cache: PreparedCache, batch: MicroBatch, solver: Solver, problem: Problem
    ) -> Codes | None:
        """On the device's thread. None if the memory does not suffice."""
        lease = cache.lease(batch.dictionary, solver)
        if lease is None:
            return None
        with lease:
            prepare = partial(lease.get, batch.dictionary, solver, 1)
            return self._gpu.solve(solver, prepare, problem, cache.evict_idle)

    def _rest(self, error: BaseException) -> None:
        self.health.fail(error)
        # What the device held may be spoilt, or locked by a call that never returns.
        self._cache = self._cache.replacement()
