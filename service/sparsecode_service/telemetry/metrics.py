"""Prometheus metrics. Every label takes its values from a fixed list; none comes from a user."""

from __future__ import annotations

import prometheus_client
from prometheus_client import Counter, Gauge, Histogram

prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]

_SECONDS = (
    *(ms / 1000 for ms in (0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500)),
    1,
    2.5,
    10,
    60,
)

REQUESTS = Counter(
    "sparsecode_requests", "Requests answered.", ["transport", "operation", "status"]
)
REQUEST_SECONDS = Histogram(
    "sparsecode_request_seconds",
    "From a request's arrival to the end of its answer.",
    ["transport", "operation"],
    buckets=_SECONDS,
)
QUEUE_SIGNALS = Gauge("sparsecode_queue_signals", "Signals waiting for a worker.")
QUEUE_BYTES = Gauge("sparsecode_queue_bytes", "Bytes held for accepted requests.")
QUEUE_LIMIT_BYTES = Gauge("sparsecode_queue_limit_bytes", "The budget for those bytes.")
QUEUE_WAIT_SECONDS = Histogram(
    "sparsecode_queue_wait_seconds",
    "From a request's validation to the start of its first batch.",
    buckets=_SECONDS,
)
BATCH_SIGNALS = Histogram(
    "sparsecode_batch_signals", "Signals in a batch.", buckets=[2**i for i in range(17)]
)
BATCH_REQUESTS = Histogram(
    "sparsecode_batch_requests", "Requests in a batch.", buckets=[2**i for i in range(9)]
)
SOLVE_SECONDS = Histogram(
    "sparsecode_solve_seconds", "Time to solve a batch.", ["solver"], buckets=_SECONDS
)
SIGNALS = Counter("sparsecode_signals", "Signals solved.", ["solver"])
STOPS = Counter("sparsecode_stop_reasons", "Signals solved, by why they stopped.", ["reason"])
DROPPED_SIGNALS = Counter(
    "sparsecode_dropped_signals", "Signals left unsolved because nobody was waiting for them."
)
FALLBACKS = Counter(
    "sparsecode_fallbacks", "Batches that another solver took than the one meant.", ["reason"]
)
CACHE_BYTES = Gauge("sparsecode_cache_bytes", "Bytes in a cache.", ["cache"])
CACHE_HITS = Counter("sparsecode_cache_hits", "Uses of what a cache held.", ["cache"])
CACHE_MISSES = Counter("sparsecode_cache_misses", "Entries computed or loaded.", ["cache"])
CACHE_EVICTIONS = Counter("sparsecode_cache_evictions", "Entries evicted for room.", ["cache"])
WORKER_EXITS = Counter(
    "sparsecode_worker_exits", "Worker threads that failed, and were started again.", ["device"]
)
DEVICE_UP = Gauge(
    "sparsecode_device_up",
    "1 while a GPU takes work, 0 while it is left unused after a fault.",
    ["device"],
)
STORE_ERRORS = Counter("sparsecode_store_errors", "Failures of the store.", ["code"])
# A series that appears with its first count has no rate for it.
for _code in ("store_unavailable", "store_full", "dictionary_damaged"):
    STORE_ERRORS.labels(_code)


class CacheMetrics:
    def __init__(self, name: str) -> None:
        self.bytes = CACHE_BYTES.labels(name)
        self.hits = CACHE_HITS.labels(name)
        self.misses = CACHE_MISSES.labels(name)
        self.evictions = CACHE_EVICTIONS.labels(name)


def export() -> bytes:
    return prometheus_client.generate_latest()
