"""What a transport calls."""

from __future__ import annotations

import asyncio
import logging
import sys
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from sparsecode import __version__, native
from sparsecode.arrays import Array, as_array
from sparsecode.codes import Codes
from sparsecode.errors import Unavailable
from sparsecode.problem import Problem
from sparsecode.request import Request
from sparsecode.variant import TORCH_ONLY
from sparsecode_service import logs
from sparsecode_service.core import metrics
from sparsecode_service.core.access import Access
from sparsecode_service.core.batcher import Batcher
from sparsecode_service.core.budget import Budget, Hold
from sparsecode_service.core.catalog import Catalog, Loaded
from sparsecode_service.core.errors import Damaged, NotFound, StoreDown, TooLarge
from sparsecode_service.core.names import ids_in
from sparsecode_service.core.record import Record
from sparsecode_service.core.registry import Registry
from sparsecode_service.core.stores import open_store
from sparsecode_service.core.validation import check_count, check_digest
from sparsecode_service.core.work import Job
from sparsecode_service.settings import Settings

if TYPE_CHECKING:
    from sparsecode_service.core.traces import Traces

T = TypeVar("T")

# Bytes that are quicker to parse, check or format on the event loop than to hand to a thread.
_SMALL = 64 << 10
# One signal cannot be sliced or stopped, so it has this share of a request's work at most.
_SIGNAL_SHARE = 1 / 300


async def sized(size: int, work: Callable[..., T], *arguments: Any) -> T:
    """Runs `work` on a thread, unless the bytes that it handles are few."""
    return work(*arguments) if size <= _SMALL else await asyncio.to_thread(work, *arguments)


def size_of(codes: Codes) -> int:
    """Roughly, in bytes of any format."""
    return 16 * (len(codes.indices) + (0 if codes.path is None else len(codes.path))) + 64 * len(
        codes
    )


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.ready = False
        self.closing = asyncio.Event()  # Set once no new work is taken.
        self.access = Access(settings)
        self.log = logs.RequestLog()
        self.traces = _start_traces(settings.otlp_endpoint) if settings.otlp_endpoint else None
        self.version = __version__
        self._instruction_set = native.instruction_set()
        catalog = Catalog(open_store(settings.store), settings.threads)
        self.registry = Registry(catalog, settings.dictionary_cache_bytes)
        self.batcher = Batcher(settings)
        # Dictionaries have a budget of their own, or a large one would never find the queue empty.
        self.signal_budget = Budget(settings.queue_bytes)
        self.dictionary_budget = Budget(settings.max_dictionary_bytes + (64 << 20))
        metrics.QUEUE_BYTES.set_function(lambda: self.signal_budget.used)
        metrics.QUEUE_LIMIT_BYTES.set(settings.queue_bytes)

    async def start(self) -> None:
        """What must happen before the server turns ready."""
        while not all(gpu.examined.is_set() for gpu in self.batcher.gpus):
            await asyncio.sleep(0.05)
        deadline = time.monotonic() + self.settings.request_timeout
        for dict_id in ids_in(self.settings.preload):
            await self._preload(dict_id, deadline)

    def close(self) -> None:
        self.batcher.close()
        self.log.flush()
        if self.traces:
            self.traces.close()

    async def matrix(self, dict_id: str, hold: Hold) -> Array:
        hold.add((await self.registry.get(dict_id)).record.nbytes)
        return await self.registry.matrix(dict_id)

    async def register(
        self, dict_id: str | None, matrix: Array, options: dict[str, Any]
    ) -> tuple[Record, bool]:
        check_count(matrix.size, self.settings.max_dictionary_bytes, "the matrix has")
        return await self.registry.register(dict_id, matrix, options)

    async def new_job(
        self, dictionary: Loaded, signals: Any, options: Mapping[str, Any], hold: Hold
    ) -> Job:
        """A checked request, with its memory charged to `hold`."""
        check_digest(dictionary, options)
        given = as_array(signals, "signals")
        check_count(given.size, self.settings.max_signal_bytes, "the signals have")
        if "mask" in options or "groups" in options:  # These copy the signals.
            hold.add(2 * given.nbytes)
            request = await sized(given.nbytes, Request, dictionary.atoms, given, options)
        else:
            request = await sized(
                given.nbytes * (given.ndim > 2), Request, dictionary.atoms, given, options
            )
        asked, itemsize = request.problem, dictionary.atoms.dtype.itemsize
        count, values = len(asked), asked.values_for_a_signal
        if asked.variant.return_path:
            check_count(count * values, self.settings.max_signal_bytes, "the path could have")

        solver = options.get("solver", "auto")
        arguments = (dictionary, solver, asked)
        if solver not in TORCH_ONLY:
            seconds = self.batcher.estimate(*arguments)
        else:  # The first use imports torch.
            seconds = await asyncio.to_thread(self.batcher.estimate, *arguments)
        self._check_work(seconds, count)
        if asked.leads is not None:
            hold.add(self._group_bytes(dictionary, asked, seconds))

        # The signals as converted, and their codes: in slices, joined, and as sent.
        hold.add(given.size * itemsize + 3 * count * (24 + values * (4 + itemsize)))
        problem = await sized(given.size * itemsize // 8, request.whole)
        return Job(dictionary, request, problem, solver, seconds)

    async def decode(
        self, dictionary: Loaded, codes: Codes, options: Mapping[str, Any], hold: Hold
    ) -> Array:
        check_digest(dictionary, options, "; to decode with a paired dictionary, leave out digest")
        atoms = dictionary.atoms
        values = len(codes) * atoms.signal_length
        check_count(values, self.settings.max_signal_bytes, "the decoded signals would have")
        self._check_work(len(codes.indices) * atoms.signal_length / 1e9, 1)
        hold.add(3 * values * atoms.dtype.itemsize)
        return await asyncio.to_thread(atoms.decode, codes)

    def info(self) -> dict[str, Any]:
        limits = {
            "max_signal_bytes",
            "max_dictionary_bytes",
            "queue_bytes",
            "gram_cache_bytes",
            "dictionary_cache_bytes",
            "request_timeout",
            "max_work",
        }
        gpus = [gpu.info() for gpu in self.batcher.gpus]
        return {
            "version": self.version,
            "device": ",".join(gpu["device"] for gpu in gpus) or "cpu",
            "gpus": gpus,
            "instruction_set": self._instruction_set,
            "threads": self.settings.threads,
            "limits": self.settings.model_dump(include=limits),
        }

    async def _preload(self, dict_id: str, deadline: float) -> None:
        """Waits a while for a store that is down. One bad name must not keep a replica unready."""
        while True:
            try:
                dictionary = await self.registry.get(dict_id)
                break
            except (StoreDown, NotFound, Damaged) as error:
                if not isinstance(error, StoreDown) or time.monotonic() > deadline:
                    return logs.event(logging.ERROR, f"not preloaded: {error}")
            await asyncio.sleep(1)
        # Solving a signal computes the Gram matrix.
        with Hold(Budget(sys.maxsize)) as hold:
            signal = np.zeros(dictionary.atoms.signal_length)
            job = await self.new_job(dictionary, signal, {"n_nonzero_coefs": np.array(1)}, hold)
            await self.batcher.submit(job)
        return None

    def _group_bytes(self, dictionary: Loaded, problem: Problem, seconds: float) -> int:
        """A group is not sliced, and each of its signals has a fit of its own."""
        assert problem.leads is not None
        largest = int(np.diff(np.flatnonzero(problem.leads), append=len(problem)).max(initial=0))
        self._check_work(seconds * largest, 1)
        (count, length), most = (
            dictionary.atoms.values.shape,
            dictionary.atoms.width * problem.capacity,
        )
        size = (
            largest * dictionary.atoms.values.itemsize * (count + 4 * length + 2 * (most + 16) ** 2)
        )
        if size > (limit := self.settings.max_signal_bytes):
            raise TooLarge(
                f"the largest group could need {size:,} bytes, and the limit is {limit:,}; "
                "make it smaller, or allow it fewer atoms with n_nonzero_coefs"
            )
        return int(size)

    def _check_work(self, seconds: float, count: int) -> None:
        limit = self.settings.max_work * min(1, max(count, 1) * _SIGNAL_SHARE)
        if seconds * count > limit:
            raise TooLarge(
                f"this could take {seconds * count:,.3g} seconds of one core, and the limit is "
                f"{limit:,.3g}; send fewer signals, or allow each fewer atoms with n_nonzero_coefs"
            )


def _start_traces(endpoint: str) -> Traces:
    try:
        from sparsecode_service.core.traces import Traces
    except ImportError:
        raise Unavailable("--otlp-endpoint needs sparsecode's 'otel' extra") from None
    return Traces(endpoint)
