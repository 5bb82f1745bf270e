"""The gRPC server, and what every call passes through."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2

from sparsecode_service.errors import ClientGone, DeadlineExceeded, ServiceError
from sparsecode_service.grpc import methods, stream
from sparsecode_service.grpc.context import GrpcContext
from sparsecode_service.grpc.statuses import status_of
from sparsecode_service.grpc.transit import Transit
from sparsecode_service.service import Service
from sparsecode_service.telemetry.requests import PROBES
from sparsecode_service.wire.errors import write_trailers
from sparsecode_service.wire.protobuf import SERVICE

Method = Callable[[GrpcContext], Awaitable[None]]


class Call(NamedTuple):
    operation: str  # It says who may call, and is the call's name in logs and metrics.
    method: Method


class Api(NamedTuple):
    """A gRPC service, and its calls by their names."""

    descriptor: ServiceDescriptor
    calls: Mapping[str, Call]


_METHODS: dict[str, Method] = {
    "RegisterDictionary": methods.register,
    "GetDictionary": methods.describe,
    "ListDictionaries": methods.list_dictionaries,
    "GetMatrix": methods.matrix,
    "DeleteDictionary": methods.delete,
    "SetAlias": methods.set_alias,
    "GetAlias": methods.describe_alias,
    "ListAliases": methods.list_aliases,
    "DeleteAlias": methods.delete_alias,
    "Encode": methods.encode,
    "EncodeStream": stream.encode_stream,
    "Decode": methods.decode,
}
_STREAMING = (methods.matrix, stream.encode_stream)
_OWN = Api(SERVICE, {name: Call(method.__name__, method) for name, method in _METHODS.items()})


class GrpcServer:
    def __init__(self, service: Service, *others: Api) -> None:
        self._service = service
        self._calls = 0
        settings = service.settings
        self._transit = Transit(service)
        options = {
            "grpc.max_receive_message_length": min(
                max(settings.max_signal_bytes, 2 << 20), 2**31 - 1
            ),
            "grpc.max_connection_age_ms": min(
                int(settings.grpc_max_connection_age * 1e3), 2**31 - 2
            ),
            "grpc.http2.min_ping_interval_without_data_ms": 10_000,
            "grpc.keepalive_permit_without_calls": 1,
            # With a window that grows, whole messages would arrive before they are asked for.
            "grpc.http2.bdp_probe": 0,
            "grpc.http2.lookahead_bytes": 1 << 20,
            "grpc.http2.max_frame_size": 1 << 18,
            "grpc.so_reuseport": 0,  # Or two servers would silently share a port.
        }
        self._server = grpc.aio.server(options=list(options.items()))
        apis = (_OWN, *others)
        self._names = [api.descriptor.full_name for api in apis]
        self._server.add_generic_rpc_handlers([self._handlers(api) for api in apis])
        self._health: Any = health.aio.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        # Not every file is in protobuf's default pool; see proto/generate.py.
        pool = DescriptorPool()
        files: list[Any] = [api.descriptor.file for api in apis]
        files += health_pb2.DESCRIPTOR, reflection_pb2.DESCRIPTOR
        for file in files:
            pool.AddSerializedFile(file.serialized_pb)
        names = [*self._names, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self._server, pool)

    def _handlers(self, api: Api) -> grpc.GenericRpcHandler:
        # A returned answer leaves in one write with its headers and status, so a crash leaves
        # all or nothing, and a proxy can retry.
        handlers: dict[str, Any] = {
            name: (
                grpc.stream_stream_rpc_method_handler
                if method in _STREAMING
                else grpc.stream_unary_rpc_method_handler
            )(partial(self._handle, operation, method))
            for name, (operation, method) in api.calls.items()
        }
        return grpc.method_handlers_generic_handler(api.descriptor.full_name, handlers)

    async def start(self, host: str) -> int:
        """The port. `host` is as in a URL."""
        settings = self._service.settings
        address = f"{host}:{settings.grpc_port}"
        try:
            if settings.tls_cert and settings.tls_key:
                pair = settings.tls_key.read_bytes(), settings.tls_cert.read_bytes()
                port = self._server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
            else:
                port = self._server.add_insecure_port(address)
        except RuntimeError:
            raise OSError(f"cannot listen for gRPC on {address}; set --grpc-port") from None
        await self.report_health()
        await self._server.start()
        return port

    async def report_health(self) -> None:
        if self._service.ready:
            self._transit.measure_program()
        states = health_pb2.HealthCheckResponse
        for name in ("", *self._names):
            await self._health.set(
                name, states.SERVING if self._service.ready else states.NOT_SERVING
            )

    async def stop(self) -> None:
        """Takes no more calls, and finishes those that it has."""
        stopping = asyncio.create_task(self._server.stop(self._service.settings.request_timeout))
        # A client that only watches the health would hold that up for its whole grace.
        while self._calls and not stopping.done():
            await asyncio.sleep(0.05)
        if (await asyncio.wait([stopping], timeout=2))[1]:
            await self._server.stop(0)

    async def _handle(
        self,
        operation: str,
        method: Method,
        _: object,
        call: grpc.aio.ServicerContext[bytes, bytes],
    ) -> bytes:
        service = self._service
        context = GrpcContext(service, self._transit, call)
        context.streams = method in _STREAMING
        limit = service.settings.request_timeout
        error: ServiceError | None = None
        self._calls += 1
        try:
            if operation not in PROBES:
                service.authorize(context, operation)
            async with asyncio.timeout(None if method is stream.encode_stream else limit):
                await method(context)
        except asyncio.CancelledError:  # The client left, or its own deadline passed.
            error = ClientGone("the client left")
            raise
        except TimeoutError:
            error = DeadlineExceeded(f"no answer within {limit:g} seconds; send fewer signals")
        except grpc.aio.BaseError:
            error = ClientGone("the connection broke")
        except Exception as raised:
            error = context.explain(raised)
        finally:
            self._calls -= 1
            service.finish(context, "grpc", operation, error.status if error else 200, error)
        trailers = (("x-request-id", context.id), *(write_trailers(error) if error else ()))
        if error:
            await call.abort(status_of(error), str(error)[:1000], trailers)
        call.set_trailing_metadata(trailers)
        context.hold_answer()
        return context.answer
