"""OpenTelemetry traces. A request's spans are made when it ends, from the times that it noted."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any, Protocol

from opentelemetry import propagate, trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor


class Timeline(Protocol):
    """When a request's signals were queued and solved, by `time.monotonic`, or else 0."""

    queued_at: float
    started_at: float
    finished_at: float

    @property
    def signal_count(self) -> int: ...


class Traces:
    def __init__(self, endpoint: str) -> None:
        self._provider = TracerProvider(resource=Resource.create({"service.name": "sparsecode"}))
        exporter = OTLPSpanExporter(f"{endpoint.rstrip('/').removesuffix('/v1/traces')}/v1/traces")
        self._provider.add_span_processor(BatchSpanProcessor(exporter))
        self._tracer = self._provider.get_tracer("sparsecode")

    def record(
        self,
        headers: Mapping[bytes, bytes],
        started: float,
        job: Timeline | None,
        about: dict[str, Any],
    ) -> None:
        offset = time.time_ns() - time.monotonic_ns()

        def at(seconds: float) -> int:
            return offset + int(seconds * 1e9)

        names = (b"traceparent", b"tracestate")
        carrier = {
            name.decode(): headers[name].decode("latin-1") for name in names if name in headers
        }
        span = self._tracer.start_span(
            about["operation"],
            propagate.extract(carrier),
            trace.SpanKind.SERVER,
            {f"sparsecode.{name}": value for name, value in about.items()},
            start_time=at(started),
        )
        if job and job.queued_at:
            inside, now = trace.set_span_in_context(span), time.monotonic()
            span.set_attribute("sparsecode.signals", job.signal_count)
            queue = self._tracer.start_span("queue", inside, start_time=at(job.queued_at))
            queue.end(at(job.started_at or now))
            if job.started_at:
                solve = self._tracer.start_span("solve", inside, start_time=at(job.started_at))
                solve.end(at(job.finished_at or now))
        if about["status"] >= 500:
            span.set_status(trace.StatusCode.ERROR)
        span.end()

    def close(self) -> None:
        self._provider.force_flush(3000)
