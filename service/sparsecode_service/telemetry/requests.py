"""Counts and logs finished requests in batches. Doing one alone takes as long as a small solve."""

from __future__ import annotations

import asyncio
import logging
import sys
import time
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import orjson

from sparsecode_service.telemetry import logs, metrics

PROBES = ("healthz", "readyz", "metrics")  # These are counted, but not logged or traced.
_FLUSH_SECONDS = 0.05


class RequestLog:
    def __init__(self) -> None:
        self._finished: list[tuple[float, float, dict[str, Any]]] = []
        self._is_written = logs.logger.isEnabledFor(logging.INFO)

    def add(self, seconds: float, about: dict[str, Any]) -> None:
        """`about` has at least `transport`, `operation` and `status`."""
        if not self._finished:
            asyncio.get_running_loop().call_later(_FLUSH_SECONDS, self.flush)
        self._finished.append((time.time(), seconds, about))

    def flush(self) -> None:
        finished, self._finished = self._finished, []
        durations = defaultdict(list)
        for _, seconds, about in finished:
            durations[about["transport"], about["operation"], about["status"]].append(seconds)
        for (transport, operation, status), values in durations.items():
            metrics.REQUESTS.labels(transport, operation, status).inc(len(values))
            observe = metrics.REQUEST_SECONDS.labels(transport, operation).observe
            for seconds in values:
                observe(seconds)
        if self._is_written:
            with suppress(OSError):
                lines = [_line(*each) for each in finished if each[2]["operation"] not in PROBES]
                sys.stderr.buffer.write(b"".join(lines))
                sys.stderr.buffer.flush()


def _line(at: float, seconds: float, about: dict[str, Any]) -> bytes:
    line = {"time": datetime.fromtimestamp(at, UTC), "level": "info", "message": "request"}
    fields = {**line, "seconds": round(seconds, 6), **about}
    return orjson.dumps(fields, option=orjson.OPT_APPEND_NEWLINE)
