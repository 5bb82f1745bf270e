"""Waiting work, in one sub-queue for each dictionary, solver and method.

Sub-queues take turns, and so do the requests within one. A worker forms its batch only when it is
free, from whatever waits by then.
"""

from __future__ import annotations

import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from sparsecode.engine import Problem
from sparsecode_service.dictionaries.catalog import LoadedDictionary
from sparsecode_service.scheduling.jobs import JobSlice, MicroBatch
from sparsecode_service.telemetry import metrics

T = TypeVar("T")

# Work that is left for a GPU is looked at again this often, since that GPU may be overdue.
_RECONSIDER_SECONDS = 0.1


@dataclass(eq=False)
class SubQueue:
    dictionary: LoadedDictionary
    solver: str
    slices: deque[JobSlice] = field(default_factory=deque)

    @property
    def first_problem(self) -> Problem:
        """A problem with the atoms and the method that all slices have."""
        return self.slices[0].job.problem

    def work(self, most: float) -> float:
        """How much waits, in estimated seconds. It counts no further than `most`."""
        total = 0.0
        for part in self.slices:
            if (total := total + part.seconds) >= most:
                return most
        return total

    def merge(self, seconds: float) -> MicroBatch | None:
        """The slices that fit whole in this much work, oldest first."""
        taken: list[JobSlice] = []
        left: list[JobSlice] = []
        while self.slices and len(left) < 64:
            part = self.slices.popleft()
            if part.job.future.done():
                metrics.DROPPED_SIGNALS.inc(part.stop - part.start)
            elif part.seconds <= seconds:
                seconds -= part.seconds
                taken.append(part)
            else:
                left.append(part)
        self.slices.extendleft(reversed(left))
        return MicroBatch(self.dictionary, self.solver, taken) if taken else None

    def first(self) -> JobSlice | None:
        """The slice whose turn it is."""
        while self.slices and self.slices[0].job.future.done():
            part = self.slices.popleft()
            metrics.DROPPED_SIGNALS.inc(part.stop - part.start)
        return self.slices[0] if self.slices else None

    def slice(self, count: int) -> MicroBatch:
        """The start of the first slice. Its rest goes to the back."""
        part = self.slices.popleft()
        middle = min(part.job.problem.next_group_boundary(part.start + count), part.stop)
        if middle < part.stop:
            self.slices.append(JobSlice(part.job, middle, part.stop))
        return MicroBatch(self.dictionary, self.solver, [JobSlice(part.job, part.start, middle)])


class WorkQueue:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._sub_queues: OrderedDict[tuple[int, str, object], SubQueue] = OrderedDict()
        self._wakeups: list[threading.Condition] = []
        self._closed = False
        metrics.QUEUE_SIGNALS.set_function(self._count_signals)

    def new_wakeup(self) -> threading.Condition:
        """What the threads of one kind of worker wait on."""
        self._wakeups.append(threading.Condition(self.lock))
        return self._wakeups[-1]

    def put(self, slices: Iterable[JobSlice], solver: str | None = None) -> None:
        """`solver` overrules the one that the jobs asked for."""
        with self.lock:
            for part in slices:
                dictionary, name = part.job.dictionary, solver or part.job.solver
                key = dictionary.token, name, part.job.problem.method
                if key not in self._sub_queues:
                    self._sub_queues[key] = SubQueue(dictionary, name)
                self._sub_queues[key].slices.append(part)
            self.notify()

    def take(
        self,
        wakeup: threading.Condition,
        choose: Callable[[SubQueue], T | None],
        held: list[JobSlice],
    ) -> T | None:
        """Waits until `choose`, which runs under the lock, takes work. None once closed.

        If `choose` raises, the sub-queue that it looked at is moved to `held`.
        """
        held.clear()
        with self.lock:
            while not self._closed:
                if (taken := self._offer(choose, held)) is not None:
                    self.notify()
                    return taken
                wakeup.wait(_RECONSIDER_SECONDS if self._sub_queues else None)
        return None

    def notify(self) -> None:
        """Under the lock. Wakes one thread of each kind; one that finds work wakes the next."""
        if self._sub_queues:
            for wakeup in self._wakeups:
                wakeup.notify()

    def _count_signals(self) -> int:
        with self.lock:
            slices = [part for waiting in self._sub_queues.values() for part in waiting.slices]
        return sum(part.stop - part.start for part in slices)

    def close(self) -> None:
        with self.lock:
            self._closed = True
            for wakeup in self._wakeups:
                wakeup.notify_all()

    def _offer(self, choose: Callable[[SubQueue], T | None], held: list[JobSlice]) -> T | None:
        for key, waiting in list(self._sub_queues.items()):
            before = len(waiting.slices)
            try:
                taken = choose(waiting) if waiting.first() else None
            except BaseException:
                held += self._sub_queues.pop(key).slices
                raise
            if taken is None and len(waiting.slices) < before:
                self.notify()  # With less work in it, the sub-queue may be for another worker.
            if not waiting.slices:
                del self._sub_queues[key]
            elif taken is not None:
                self._sub_queues.move_to_end(key)
            if taken is not None:
                return taken
        return None
