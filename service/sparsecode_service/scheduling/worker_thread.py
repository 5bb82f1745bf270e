"""A worker's thread. Whatever ends its loop, the jobs that it holds go on, and it starts again."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable

from sparsecode_service.scheduling.jobs import FALLBACK, JobSlice, deliver_from_thread
from sparsecode_service.scheduling.queue import WorkQueue
from sparsecode_service.telemetry import logs, metrics

# A worker's loop. It lists the slices that it holds, and returns when the queue closes.
Loop = Callable[[list[JobSlice]], None]

_RESTART_SECONDS = 0.1


def start_worker(name: str, device: str, queue: WorkQueue, loop: Loop) -> None:
    exits = metrics.WORKER_EXITS.labels(device)

    def run() -> None:
        held: list[JobSlice] = []
        while True:
            try:
                return loop(held)
            except BaseException as error:
                exits.inc()
                logs.event(
                    logging.ERROR, f"the worker {name} failed, and starts again", error=error
                )
                _hand_on(held, queue, is_cpu=device == "cpu")
            held.clear()
            time.sleep(_RESTART_SECONDS)

    threading.Thread(target=run, name=name, daemon=True).start()


def _hand_on(slices: list[JobSlice], queue: WorkQueue, is_cpu: bool) -> None:
    """To the CPU. A job on which a second CPU worker fails may be the cause, and so it ends."""
    unsolved = [part for part in slices if not part.is_solved]
    if is_cpu:
        failure = RuntimeError("two workers have failed on this request")
        jobs = {part.job for part in unsolved}
        deliver_from_thread([(job.future, failure) for job in jobs if job.has_ended_a_worker])
        unsolved = [part for part in unsolved if not part.job.has_ended_a_worker]
        for job in jobs:
            job.has_ended_a_worker = True
    queue.put(unsolved, FALLBACK)
