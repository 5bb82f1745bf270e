"""Waiting work, in one lane for each dictionary, solver and variant.

Lanes take turns, and so do the requests within one. A worker forms its batch only when it is free,
from whatever waits by then.
"""

from __future__ import annotations

import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from sparsecode.variant import Variant
from sparsecode_service.core import metrics
from sparsecode_service.core.catalog import Loaded
from sparsecode_service.core.work import Batch, Span

T = TypeVar("T")


@dataclass(eq=False)
class Lane:
    dictionary: Loaded
    solver: str
    variant: Variant
    spans: deque[Span] = field(default_factory=deque)

    def has(self, seconds: float) -> bool:
        """Whether at least this much work waits."""
        return any((seconds := seconds - span.seconds) <= 0 for span in self.spans)

    def merge(self, seconds: float) -> Batch | None:
        """The spans that fit whole in this much work, oldest first."""
        taken: list[Span] = []
        left: list[Span] = []
        while self.spans and len(left) < 64:
            span = self.spans.popleft()
            if span.job.future.done():
                metrics.DROPPED_SIGNALS.inc(span.stop - span.start)
            elif span.seconds <= seconds:
                seconds -= span.seconds
                taken.append(span)
            else:
                left.append(span)
        self.spans.extendleft(reversed(left))
        return Batch(self.dictionary, self.solver, taken) if taken else None

    def first(self) -> Span | None:
        """The span whose turn it is."""
        while self.spans and self.spans[0].job.future.done():
            span = self.spans.popleft()
            metrics.DROPPED_SIGNALS.inc(span.stop - span.start)
        return self.spans[0] if self.spans else None

    def slice(self, count: int) -> Batch:
        """The start of the first span. Its rest goes to the back."""
        span = self.spans.popleft()
        middle = min(span.job.problem.cut_at(span.start + count), span.stop)
        if middle < span.stop:
            self.spans.append(Span(span.job, middle, span.stop))
        return Batch(self.dictionary, self.solver, [Span(span.job, span.start, middle)])


class WorkQueue:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._lanes: OrderedDict[tuple[int, str, Variant], Lane] = OrderedDict()
        self._bells: list[threading.Condition] = []
        self._closed = False
        metrics.QUEUE_SIGNALS.set_function(self.waiting)

    def new_bell(self) -> threading.Condition:
        """What the threads of one kind of worker wait on."""
        self._bells.append(threading.Condition(self.lock))
        return self._bells[-1]

    def put(self, spans: Iterable[Span], solver: str | None = None) -> None:
        """`solver` overrules the one that the jobs asked for."""
        with self.lock:
            for span in spans:
                dictionary, name = span.job.dictionary, solver or span.job.solver
                key = dictionary.token, name, span.job.problem.variant
                if key not in self._lanes:
                    self._lanes[key] = Lane(dictionary, name, key[2])
                self._lanes[key].spans.append(span)
            self.ring()

    def take(self, bell: threading.Condition, choose: Callable[[Lane], T | None]) -> T | None:
        """Waits until `choose`, which runs under the lock, takes from a lane. None once closed."""
        with self.lock:
            while not self._closed:
                if (taken := self._offer(choose)) is not None:
                    self.ring()
                    return taken
                bell.wait()
        return None

    def ring(self) -> None:
        """Under the lock. Wakes one thread of each kind; one that finds work wakes the next."""
        if self._lanes:
            for bell in self._bells:
                bell.notify()

    def waiting(self) -> int:
        with self.lock:
            spans = [span for lane in self._lanes.values() for span in lane.spans]
        return sum(span.stop - span.start for span in spans)

    def close(self) -> None:
        with self.lock:
            self._closed = True
            for bell in self._bells:
                bell.notify_all()

    def _offer(self, choose: Callable[[Lane], T | None]) -> T | None:
        for key, lane in list(self._lanes.items()):
            before = len(lane.spans)
            taken = choose(lane) if lane.first() else None
            if taken is None and len(lane.spans) < before:
                self.ring()  # Without the spans that were dropped, the lane may be another's.
            if not lane.spans:
                del self._lanes[key]
            elif taken is not None:
                self._lanes.move_to_end(key)
            if taken is not None:
                return taken
        return None
