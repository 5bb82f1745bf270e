"""Feeds one device, and hands to the CPU whatever the device fails to solve."""

from __future__ import annotations

import math
import threading
import time
from typing import Any

from sparsecode import solvers
from sparsecode.codes import Codes, join
from sparsecode.problem import Problem
from sparsecode.solvers import Solver
from sparsecode.solvers.tensor.device import device_named, is_out_of_memory
from sparsecode.variant import PLAIN, TORCH_ONLY
from sparsecode_service.core import metrics
from sparsecode_service.core.cache import PreparedCache
from sparsecode_service.core.catalog import Loaded
from sparsecode_service.core.gpu.driver import Driver, Hung
from sparsecode_service.core.gpu.health import Health
from sparsecode_service.core.queue import Lane, WorkQueue
from sparsecode_service.core.work import FALLBACK, Batch, deliver_from_thread
from sparsecode_service.settings import Settings

# A batch takes the device about this long, or ten times its overhead.
_BATCH_SECONDS = 0.025
_HALVINGS = 4


class GpuWorker:
    def __init__(self, name: str, queue: WorkQueue, settings: Settings) -> None:
        self.name = name
        self._device = device_named(name)
        self._queue, self._settings = queue, settings
        self._bell = queue.new_bell()
        self._driver = Driver(self._device)
        self.health = Health(name, self._driver, settings.gpu_rest)
        self.examined = threading.Event()
        budget = settings.gpu_cache_bytes
        self._cache = PreparedCache(name, budget or self._device.room_for_dictionaries())
        for reason in ("out_of_memory", "device_error", "timeout", "device_resting"):
            metrics.FALLBACKS.labels(reason)
        threading.Thread(target=self._work, name=name, daemon=True).start()

    def solver_for(self, dictionary: Loaded, name: str) -> Solver | None:
        """What would run this request here, if the device is well."""
        for candidate in self.health.ranking():
            if name in ("auto", candidate):
                solver = solvers.get(candidate, self.name)
                if solver.prepared_bytes(dictionary.atoms) <= self._cache.budget:
                    return solver
        return None

    def suits(self, lane: Lane) -> bool:
        """Whether what waits in the lane belongs here, if the device is well."""
        if lane.variant is not PLAIN:
            return False
        solver = self.solver_for(lane.dictionary, lane.solver)
        return bool(
            solver and (lane.solver in TORCH_ONLY or lane.has(self._least_work(solver.name)))
        )

    def info(self) -> dict[str, Any]:
        health = self.health
        report: dict[str, Any] = {
            name: {"passed": False, "why": why} for name, why in health.switched_off.items()
        }
        for name, timing in health.passed.items():
            least = self._least_work(name)
            report[name] = {
                "passed": True,
                "signals_per_second": round(timing.signals_a_second),
                "min_work": least if math.isfinite(least) else None,
            }
        chosen = next(iter(health.ranking()), None)
        why = f"{chosen} is the fastest of the solvers that agreed with v0_blas"
        if health.fault:
            chosen, why = None, f"the device is resting: {health.fault}"
        elif chosen and report[chosen]["min_work"] is None:
            chosen, why = None, f"{why}, but the CPU is faster still"
        return {
            "device": self.name,
            "name": self._device.label,
            "healthy": not health.fault,
            "auto": chosen,
            "why": why,
            "solvers": report,
            "cache_bytes": self._cache.budget,
        }

    def _least_work(self, solver: str) -> float:
        if self._settings.gpu_min_work is not None:
            return self._settings.gpu_min_work
        return self.health.passed[solver].least_work(self._settings.threads)

    def _work(self) -> None:
        while True:
            well = self.health.examine(self._settings.gpu_timeout)
            self.examined.set()
            while well and not self.health.fault:
                if not self._take_a_turn():
                    return
            with self._queue.lock:
                self._queue.ring()  # What was left for this device is the CPU's now.
            time.sleep(self.health.rest)

    def _take_a_turn(self) -> bool:
        taken = self._queue.take(self._bell, self._choose)
        if taken is None:
            return False
        batch, solver = taken
        cache, timing = self._cache, self.health.passed[solver.name]
        timeout = self._settings.gpu_timeout + 20 * batch.seconds / timing.speed
        try:
            problem, started = batch.start(), time.perf_counter()
            codes = self._driver.call(lambda: self._solve(cache, batch, solver, problem), timeout)
        except Exception as error:
            self._fall_back(batch, "timeout" if isinstance(error, Hung) else "device_error", error)
            return True
        if codes is None:
            self._fall_back(batch, "out_of_memory")
        else:
            self.health.rest = 0
            deliver_from_thread(batch.finish(codes, time.perf_counter() - started))
        return True

    def _choose(self, lane: Lane) -> tuple[Batch, Solver] | None:
        solver = self.solver_for(lane.dictionary, lane.solver)
        if solver is None or not self.suits(lane):
            return None
        timing, first = self.health.passed[solver.name], lane.spans[0]
        work = max(_BATCH_SECONDS, 10 * timing.overhead) * timing.speed
        if first.seconds <= work:
            batch = lane.merge(work)
        else:
            # Equal slices leave no small rest, for which the CPU would compute a Gram matrix too.
            batch = lane.slice(-((first.start - first.stop) // math.ceil(first.seconds / work)))
        return (batch, solver) if batch else None

    def _solve(
        self, cache: PreparedCache, batch: Batch, solver: Solver, problem: Problem
    ) -> Codes | None:
        """On the driver's thread. None if the memory does not suffice."""
        dictionary, size = batch.dictionary, max(len(problem), 1)
        lease = cache.lease(dictionary, solver)
        if lease is None:
            return None
        with lease:
            for _ in range(_HALVINGS + 1):
                try:
                    prepared = lease.get(dictionary, solver, 1)
                    return join(
                        solver.solve(dictionary.atoms, prepared, problem.part(at, at + size), 1)
                        for at in range(0, max(len(problem), 1), size)
                    )
                except Exception as error:
                    if not is_out_of_memory(error):
                        raise
                # Only here, past the handler, have the failed attempt's tensors been let go.
                cache.evict_idle()
                self._device.release_memory()
                size = -(-size // 2)
        return None

    def _fall_back(self, batch: Batch, reason: str, error: Exception | None = None) -> None:
        metrics.FALLBACKS.labels(reason).inc()
        if error:
            self.health.fail(error)
            # What the device held may be spoilt, or locked by a call that never returns.
            self._cache = self._cache.successor()
        self._queue.put(batch.spans, FALLBACK)
