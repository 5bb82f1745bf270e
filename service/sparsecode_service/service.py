"""The operations. A transport parses a request, calls one of these, and formats the answer."""

from __future__ import annotations

import asyncio
import copy
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any, Literal, TypeVar, cast

import numpy as np

from sparsecode import Codes, InvalidInput, Unavailable, __version__, engine
from sparsecode_service.access import Access, Role
from sparsecode_service.context import RequestContext
from sparsecode_service.dictionaries.alias_catalog import Alias, AliasCatalog
from sparsecode_service.dictionaries.aliases import Aliases
from sparsecode_service.dictionaries.catalog import Catalog, Description, LoadedDictionary, Page
from sparsecode_service.dictionaries.registry import Registry
from sparsecode_service.dictionaries.stores import open_store
from sparsecode_service.dictionaries.stores.access import StoreAccess
from sparsecode_service.errors import (
    Conflict,
    Damaged,
    Forbidden,
    NotFound,
    NotReady,
    ServiceError,
    StoreDown,
    StoreFull,
    StoreUnsafe,
)
from sparsecode_service.scheduling.admission import Admission, check_count
from sparsecode_service.scheduling.batcher import Batcher
from sparsecode_service.scheduling.memory import MemoryBudget, Reservation
from sparsecode_service.settings import Settings
from sparsecode_service.telemetry import logs, metrics
from sparsecode_service.telemetry.requests import PROBES, RequestLog
from sparsecode_service.wire.arrays import Array
from sparsecode_service.wire.ids import check_alias, check_id, references_in

if TYPE_CHECKING:
    from sparsecode_service.telemetry.traces import Traces

F = TypeVar("F", bound=Callable[..., Any])
# Gives a request's main value and its checked options. An operation calls it only once it has
# refused all that it can refuse without them, so that no body is uploaded in vain.
Read = Callable[[], Awaitable[tuple[Any, Mapping[str, Any]]]]
Budget = Literal["signals", "dictionaries"]

_REQUIREMENTS: dict[str, tuple[Role, Budget]] = {}
_LIMITS = {
    *("max_signal_bytes", "max_dictionary_bytes", "queue_bytes", "gram_cache_bytes"),
    *("dictionary_cache_bytes", "request_timeout", "max_work"),
}


def _operation(role: Role, budget: Budget) -> Callable[[F], F]:
    """Says who may call a method, and which budget its memory comes from."""

    def decorate(method: F) -> F:
        _REQUIREMENTS[method.__name__] = role, budget

        @wraps(method)
        def authorized(self: Service, context: RequestContext, *arguments: Any) -> Any:
            self.authorize(context, method.__name__)
            return method(self, context, *arguments)

        return cast(F, authorized)

    return decorate


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.ready = False
        self.closing = asyncio.Event()  # Set once no new work is taken.
        self.access = Access(settings)
        self._log = RequestLog()
        self._traces = _start_traces(settings.otlp_endpoint) if settings.otlp_endpoint else None
        self._instruction_set = engine.describe_machine().instruction_set
        self._batcher = Batcher(settings)
        store = self.store = StoreAccess(open_store(settings.store))
        catalog = Catalog(store.store, settings.threads)
        self._registry = Registry(catalog, store, settings.dictionary_cache_bytes)
        self._alias_catalog = AliasCatalog(store.store, catalog)
        self._aliases = Aliases(self._alias_catalog, store, self._registry, self._batcher.warm)
        self._admission = Admission(settings, self._batcher)
        # An oversized request fits only an idle budget, which the one for signals rarely is.
        self._budgets = {
            "signals": MemoryBudget.for_signals(settings),
            "dictionaries": MemoryBudget.for_dictionaries(settings),
        }
        metrics.QUEUE_BYTES.set_function(lambda: self._budgets["signals"].used)
        metrics.QUEUE_LIMIT_BYTES.set(settings.queue_bytes)

    @_operation(Role.ADMIN, "dictionaries")
    async def register(
        self, context: RequestContext, dict_id: str | None, read: Read
    ) -> tuple[Description, bool]:
        """Its description, and whether it is new. With no id, one is made from the digest."""
        if dict_id is not None:
            check_id(dict_id)
        await self.store.check_writable()
        atoms = await self._read_atoms(read, context.memory)
        return await self._registry.register(dict_id, atoms)

    @_operation(Role.ADMIN, "dictionaries")
    async def delete(self, context: RequestContext, dict_id: str) -> None:
        await self._registry.delete(dict_id, self._alias_catalog.delete_dictionary)

    @_operation(Role.ADMIN, "dictionaries")
    async def set_alias(
        self, context: RequestContext, name: str, read_id: Callable[[], Awaitable[object]]
    ) -> tuple[Alias, bool]:
        """The alias, and whether its name is new."""
        name, dict_id = check_alias(name), await read_id()
        return await context.wait_for_load(self._aliases.point(name, dict_id))

    @_operation(Role.ADMIN, "dictionaries")
    async def delete_alias(self, context: RequestContext, name: str) -> None:
        await self._aliases.delete(name)

    @_operation(Role.USER, "dictionaries")
    async def describe_alias(self, context: RequestContext, name: str) -> Alias:
        return await self._aliases.describe(name)

    @_operation(Role.USER, "dictionaries")
    async def list_aliases(self, context: RequestContext) -> list[Alias]:
        return await self._aliases.describe_all()

    @_operation(Role.USER, "dictionaries")
    async def describe(self, context: RequestContext, dict_id: str) -> Description:
        dictionary = await context.wait_for_load(self._find(dict_id))
        return Description.of(dictionary.record, dictionary.atoms)

    @_operation(Role.USER, "dictionaries")
    async def list_dictionaries(self, context: RequestContext, after: str, limit: int) -> Page:
        if not 1 <= limit <= 1000:
            raise InvalidInput(f"limit is {limit}; use 1 to 1000")
        return await self._registry.page(after, limit)

    @_operation(Role.USER, "dictionaries")
    async def matrix(self, context: RequestContext, dict_id: str) -> Array:
        dictionary = await context.wait_for_load(self._find(dict_id))
        atoms = dictionary.atoms
        context.memory.add(dictionary.record.nbytes)
        out = np.empty((atoms.signal_length, atoms.count), atoms.dtype)
        return await asyncio.to_thread(atoms.matrix, out)

    @_operation(Role.USER, "signals")
    async def encode(self, context: RequestContext, dict_id: str, read: Read) -> Codes:
        dictionary = await context.wait_for_load(self._find(dict_id))
        job = context.job = await self._admission.new_job(dictionary, *await read(), context.memory)
        job.request_count = context.request_count
        return await context.wait(self._batcher.submit(job))

    @_operation(Role.USER, "signals")
    async def encode_stream(
        self, context: RequestContext, dict_id: str, read: Read, memory: Reservation
    ) -> asyncio.Future[Codes]:
        """Queues one request of a stream, which has memory of its own, and does not wait for it."""
        dictionary = await context.wait_for_load(self._find(dict_id))
        return self._batcher.submit(
            await self._admission.new_job(dictionary, *await read(), memory)
        )

    @_operation(Role.USER, "signals")
    async def decode(self, context: RequestContext, dict_id: str, read: Read) -> Array:
        dictionary = await context.wait_for_load(self._find(dict_id))
        fields, options = await read()
        is_for_another = options.get("digest") not in (None, dictionary.record.digest)
        if is_for_another and dict_id.startswith("@"):
            # The codes may come from a replica that has followed a move sooner than this one.
            alias = await self._aliases.describe(dict_id[1:])
            dictionary = await context.wait_for_load(self._registry.get(alias.dictionary))
        codes = await asyncio.to_thread(engine.prepare_codes, fields, dictionary.atoms)
        self._admission.check_decoding(dictionary, codes, options, context.memory)
        return await asyncio.to_thread(dictionary.atoms.decode, codes)

    @_operation(Role.USER, "signals")
    def info(self, context: RequestContext) -> dict[str, Any]:
        return self.summary()

    def check_ready(self) -> None:
        if not self.store.is_readable:
            raise NotReady("the store has not answered yet; the server's log has the cause")
        if not self.ready:
            raise NotReady("the server is starting or stopping")

    def authenticate(self, context: RequestContext) -> Role:
        context.role = context.role or self.access.role_of(context.headers)
        return context.role

    def authorize(self, context: RequestContext, operation: str) -> None:
        """Checks the caller's role and reserves memory, as each operation does first.

        gRPC calls it early, because it must read a message before it can call the operation.
        """
        self.check_role(context, operation)
        if not context.is_authorized:
            context.memory, context.is_authorized = self.reserve(_REQUIREMENTS[operation][1]), True

    def check_role(self, context: RequestContext, operation: str) -> None:
        if self.authenticate(context) < _REQUIREMENTS[operation][0]:
            raise Forbidden("changing dictionaries and aliases takes an admin key")

    def release(self, context: RequestContext) -> None:
        """Gives back a request's memory. It may then be tried again."""
        if context.is_authorized:
            context.memory.release()
        context.is_authorized, context.job, context.request_count = False, None, 1

    def reserve(self, budget: Budget) -> Reservation:
        return Reservation(self._budgets[budget])

    def accounted_bytes(self) -> int:
        """What the caches and the budgets say that they hold of the host's memory."""
        in_budgets = sum(budget.used for budget in self._budgets.values())
        return in_budgets + self._registry.nbytes + self._batcher.cached_bytes

    def finish(
        self,
        context: RequestContext,
        transport: str,
        operation: str,
        status: int,
        error: ServiceError | None,
        **about: Any,
    ) -> None:
        """Gives back a request's memory, and counts, traces and logs it."""
        job = context.job
        self.release(context)
        about["request_id"] = context.id
        about["transport"], about["operation"], about["status"] = transport, operation, status
        if error:
            about["code"] = error.code
        self._log.add(time.monotonic() - context.started, about)
        if self._traces and operation not in PROBES:
            self._traces.record(context.headers, context.started, job, about)

    def export_metrics(self) -> bytes:
        """In Prometheus's text format."""
        self._log.flush()
        return metrics.export()

    async def start(self, dictionaries: Mapping[str, Array]) -> list[str]:
        """What must happen before the server turns ready.

        It registers each of these dictionaries whose id no other has, and returns their ids.
        """
        await self.store.probe()
        registered = []
        for dict_id, matrix in dictionaries.items():
            try:
                await self.store.check_writable()
                await self._registry.register(dict_id, engine.prepare_dictionary(matrix, {}, 1))
                registered.append(dict_id)
            except (Conflict, StoreDown, StoreFull, StoreUnsafe) as error:
                logs.event(logging.WARNING, f"an example is not registered: {error}")
        while not all(gpu.tested.is_set() for gpu in self._batcher.gpus):
            await asyncio.sleep(0.05)
        deadline = time.monotonic() + self.settings.request_timeout
        for dict_id in references_in(self.settings.preload):
            await self._preload(dict_id, deadline)
        return registered

    def summary(self) -> dict[str, Any]:
        gpus = [gpu.info() for gpu in self._batcher.gpus]
        return {
            "version": __version__,
            "device": ",".join(gpu["device"] for gpu in gpus) or "cpu",
            "gpus": gpus,
            "instruction_set": self._instruction_set,
            "threads": self.settings.threads,
            "store_is_writable": self.store.is_writable,
            "limits": self.settings.model_dump(include=_LIMITS),
        }

    def close(self) -> None:
        self._batcher.close()
        self._log.flush()
        if self._traces:
            self._traces.close()

    def _find(self, dict_id: str) -> Awaitable[LoadedDictionary]:
        """By its id, or by `@` and the name of an alias."""
        if dict_id.startswith("@"):
            return self._aliases.resolve(dict_id[1:])
        return self._registry.get(dict_id)

    async def _read_atoms(self, read: Read, memory: Reservation) -> engine.Atoms:
        """The upload is freed when this returns, and so before the stored object is made."""
        matrix, options = await read()
        check_count(matrix.size, self.settings.max_dictionary_bytes, "the matrix has")
        if not matrix.flags.aligned:
            # It must be copied, and copying it here frees the upload before the atoms are made.
            memory.resize(2 * matrix.nbytes)
            matrix, options = await asyncio.to_thread(copy.deepcopy, (matrix, options))
        memory.resize(engine.Atoms.peak_bytes(matrix, options.get("dtype")))
        threads = self.settings.threads
        return await asyncio.to_thread(engine.prepare_dictionary, matrix, options, threads)

    async def _preload(self, dict_id: str, deadline: float) -> None:
        """Waits a while for a store that is down. One bad name must not keep a replica unready."""
        while True:
            try:
                return await self._batcher.warm(await self._find(dict_id))
            except (StoreDown, NotFound, Damaged) as error:
                if not isinstance(error, StoreDown) or time.monotonic() > deadline:
                    return logs.event(logging.ERROR, f"not preloaded: {error}")
            await asyncio.sleep(1)


def _start_traces(endpoint: str) -> Traces:
    try:
        from sparsecode_service.telemetry.traces import Traces
    except ImportError:
        raise Unavailable("--otlp-endpoint needs sparsecode's 'otel' extra") from None
    return Traces(endpoint)
