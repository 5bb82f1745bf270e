"""What every request has on any transport: an id, a share of memory, and a record when it ends."""

from __future__ import annotations

import random
import re
import time
import traceback
from typing import Any

from sparsecode_service import logs
from sparsecode_service.core import metrics
from sparsecode_service.core.budget import Budget, Hold
from sparsecode_service.core.errors import ServiceError, translate
from sparsecode_service.core.service import Service
from sparsecode_service.core.work import Job

_REQUEST_ID = re.compile(r"[A-Za-z0-9._:-]{1,128}")
_QUIET = ("healthz", "readyz", "metrics")


class Visit:
    hold: Hold

    def __init__(self, service: Service, headers: dict[bytes, bytes]) -> None:
        self.service, self.headers = service, headers
        self.started = time.monotonic()
        self.job: Job | None = None
        given = self.header(b"x-request-id")
        self.id = given if given and _REQUEST_ID.fullmatch(given) else random.randbytes(8).hex()
        logs.request_id.set(self.id)

    def header(self, name: bytes) -> str:
        return self.headers.get(name, b"").decode("latin-1")

    def holding(self, budget: Budget) -> Hold:
        self.hold = Hold(budget)
        return self.hold

    def explain(self, raised: Exception) -> ServiceError:
        error = translate(raised)
        # Its frames hold the request's arrays, in a cycle that only the collector would end.
        traceback.clear_frames(raised.__traceback__)
        raised.__traceback__ = None
        return error

    def end(
        self, transport: str, operation: str, status: int, error: ServiceError | None, **about: Any
    ) -> None:
        job, self.job = self.job, None
        seconds = time.monotonic() - self.started
        metrics.count_request(transport, operation, status, seconds)
        if operation in _QUIET:
            return
        about.update(request_id=self.id, transport=transport, operation=operation, status=status)
        if error:
            about["code"] = error.code
        if self.service.traces:
            self.service.traces.record(self.headers, self.started, job, about)
        self.service.log.add(seconds=round(seconds, 6), **about)
