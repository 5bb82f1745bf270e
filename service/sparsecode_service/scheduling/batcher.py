"""Takes checked requests on the event loop, and gives each its codes through one future."""

from __future__ import annotations

import asyncio
import time
from collections import deque

import numpy as np

from sparsecode import Codes
from sparsecode.engine import TORCH_ONLY, Gpu, Problem, prepare_problem
from sparsecode_service.dictionaries.catalog import LoadedDictionary
from sparsecode_service.errors import SolverUnavailable
from sparsecode_service.scheduling.cpu_worker import CpuWorker
from sparsecode_service.scheduling.gpu_worker import GpuWorker, start_workers
from sparsecode_service.scheduling.jobs import LEAST_SHARE, Job, JobSlice, MicroBatch, deliver
from sparsecode_service.scheduling.queue import SubQueue, WorkQueue
from sparsecode_service.scheduling.rates import Rates
from sparsecode_service.settings import Settings

# Work that takes less than waking a thread and being woken by it, in estimated seconds.
_NOT_WORTH_A_THREAD = 0.0003


class Batcher:
    def __init__(self, settings: Settings) -> None:
        self._window = settings.batch_window
        self._queue = WorkQueue()
        threads, budget = settings.threads, settings.gram_cache_bytes
        self._rates = Rates(threads, budget)
        self.gpus = start_workers(self._queue, self._rates, settings)
        self._cpu = CpuWorker(self._queue, self._rates, threads, budget, self.gpus)
        self._arrivals: list[JobSlice] = []

    @property
    def cached_bytes(self) -> int:
        """On the host."""
        return self._cpu.cache.used

    def estimate(self, solver: str, problem: Problem) -> tuple[float, float]:
        """Seconds of one core for a signal: at most, and as a rule.

        Raises if the solver cannot run, and may import it.
        """
        if solver in TORCH_ONLY and self.gpus:
            self._check_gpus(solver, problem)
        chosen = self._cpu.solver_for(solver, problem)
        most = chosen.estimate(problem)
        if self.gpus and Gpu.can_run(problem):
            likely = self._rates.likely_work(problem)
        else:
            likely = most * problem.likely_share(chosen.uses_gram)
        return most, max(likely, most * LEAST_SHARE)

    def submit(self, job: Job) -> asyncio.Future[Codes]:
        """Cancel the future, or give it an exception, and what is left of the job is dropped."""
        loop = asyncio.get_running_loop()
        job.future = loop.create_future()
        job.queued_at = time.monotonic()
        if not self._arrivals:
            # Requests that are read in the same turn of the loop go on together.
            if self._window:
                loop.call_later(self._window, self._dispatch)
            else:
                loop.call_soon(self._dispatch)
        self._arrivals.append(JobSlice(job, 0, len(job.problem)))
        return job.future

    async def warm(self, dictionary: LoadedDictionary) -> None:
        """Computes its Gram matrix, on each device that would use it, before a request needs it."""
        atoms = dictionary.atoms
        # This signal is zero once the offset is subtracted, so solving it costs nothing.
        signal = np.zeros(atoms.signal_length) if atoms.offset is None else atoms.offset
        problem = prepare_problem(atoms, signal, {"n_nonzero_coefs": np.array(1)}).for_device()
        on_gpus = [self._warm_on(gpu, dictionary, problem) for gpu in self.gpus]
        await asyncio.gather(self._cpu.warm(dictionary, problem), *on_gpus)

    async def _warm_on(
        self, gpu: GpuWorker, dictionary: LoadedDictionary, problem: Problem
    ) -> None:
        if gpu.would_use(problem):
            job = Job(dictionary, problem, gpu.name, *self.estimate("auto", problem))
            await self.submit(job)

    def close(self) -> None:
        self._queue.close()

    def _check_gpus(self, solver: str, problem: Problem) -> None:
        if any(gpu.solver_for(solver, problem) or not gpu.health.passed for gpu in self.gpus):
            return
        gpu = self.gpus[0]
        why = gpu.health.switched_off.get(solver, "the Gram matrix does not fit its memory budget")
        raise SolverUnavailable(f"solver {solver!r} cannot run on {gpu.name}: {why}; use 'auto'")

    def _dispatch(self) -> None:
        slices, self._arrivals = self._arrivals, []
        batch = MicroBatch(slices[0].job.dictionary, slices[0].job.solver, slices)
        outcomes = self._cpu.solve_if_warm(batch) if self._is_tiny(batch) else None
        if outcomes is None:
            self._queue.put(slices)
        else:
            deliver(outcomes)

    def _is_tiny(self, batch: MicroBatch) -> bool:
        """Whether these slices do make one batch, and it is best solved here and now."""
        jobs = [part.job for part in batch.slices]
        # This would run on the event loop, so it is the worst case that counts.
        if sum(job.signal_count * job.max_signal_seconds for job in jobs) >= _NOT_WORTH_A_THREAD:
            return False
        if len({(job.dictionary, job.solver, job.problem.method) for job in jobs}) > 1:
            return False
        waiting = SubQueue(batch.dictionary, batch.solver, deque(batch.slices))
        return not any(gpu.plan_for(waiting) for gpu in self.gpus)
