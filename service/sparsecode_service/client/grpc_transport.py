"""The client's calls in gRPC."""

from __future__ import annotations

import asyncio
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import grpc
import numpy as np

from sparsecode import Codes
from sparsecode_service.client.errors import ClientError, error_from_answer, unreachable
from sparsecode_service.client.waiting import Waiting
from sparsecode_service.wire import protobuf
from sparsecode_service.wire.arrays import Array, sendable
from sparsecode_service.wire.codes import size_of
from sparsecode_service.wire.errors import read_trailers
from sparsecode_service.wire.generated import sparsecode_pb2 as pb

_OPTIONS = {
    "grpc.max_receive_message_length": -1,
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 1000,
    # While a call waits, pings find a peer that is dead. The server allows one in 10 seconds.
    "grpc.keepalive_time_ms": 12_000,
    "grpc.keepalive_timeout_ms": 8_000,
    "grpc.http2.ping_timeout_ms": 8_000,  # Newer releases of gRPC go by this one.
    "grpc.http2.max_pings_without_data": 0,  # Or they stop after two.
}
# What gRPC itself reports, without our trailers.
_FROM_GRPC_ITSELF = {
    grpc.StatusCode.RESOURCE_EXHAUSTED: (413, "too_large"),
    grpc.StatusCode.DEADLINE_EXCEEDED: (504, "deadline_exceeded"),
    grpc.StatusCode.UNIMPLEMENTED: (404, "not_found"),  # As REST, from an older server.
}


class GrpcTransport(ABC):
    """Builds requests and reads answers. A subclass moves the bytes."""

    def __init__(
        self,
        waiting: Waiting,
        url: str,
        headers: dict[str, str],
        timeout: float,
        ca_file: str | None,
    ) -> None:
        self._url, self._compute = url, waiting.compute
        self._settings = {"timeout": timeout, "metadata": tuple(headers.items())}
        scheme, _, self._address = url.rstrip("/").partition("://")
        self._trust = None
        if scheme == "grpcs":
            certificates = Path(ca_file).read_bytes() if ca_file else None
            self._trust = grpc.ssl_channel_credentials(certificates)

    @abstractmethod
    async def _exchange(self, name: str, request: Any) -> Any: ...

    @abstractmethod
    async def close(self) -> None: ...

    async def register(self, dict_id: str | None, matrix: Array, options: dict[str, Any]) -> Any:
        chunks = protobuf.chunks(matrix)
        if "offset" in options:
            options = options | {"offset": protobuf.pack(options["offset"])}
        first = pb.RegisterDictionaryRequest(dict_id=dict_id, matrix=next(chunks), **options)
        rest = (pb.RegisterDictionaryRequest(matrix=chunk) for chunk in chunks)
        answer = await self._call("RegisterDictionary", itertools.chain([first], rest))
        return protobuf.unpack_description(answer.dictionary)

    async def get(self, reference: str) -> Any:
        answer = await self._call("GetDictionary", pb.DictionaryRequest(dict_id=reference))
        return protobuf.unpack_description(answer)

    async def page(self, after: str) -> Any:
        page = await self._call("ListDictionaries", pb.ListDictionariesRequest(after=after))
        return {
            "dictionaries": [*map(protobuf.unpack_description, page.dictionaries)],
            "damaged": [{"id": each.id, "detail": each.detail} for each in page.damaged],
            "next": page.next or None,
        }

    async def delete(self, dict_id: str) -> None:
        await self._call("DeleteDictionary", pb.DictionaryRequest(dict_id=dict_id))

    async def set_alias(self, name: str, dict_id: str) -> Any:
        alias = (await self._call("SetAlias", pb.Alias(name=name, dictionary=dict_id))).alias
        return {"name": alias.name, "dictionary": alias.dictionary}

    async def describe_alias(self, name: str) -> Any:
        alias = await self._call("GetAlias", pb.AliasRequest(name=name))
        return {"name": alias.name, "dictionary": alias.dictionary}

    async def aliases(self) -> dict[str, str]:
        found = (await self._call("ListAliases", pb.ListAliasesRequest())).aliases
        return {alias.name: alias.dictionary for alias in found}

    async def delete_alias(self, name: str) -> None:
        await self._call("DeleteAlias", pb.AliasRequest(name=name))

    async def encode(self, reference: str, signals: Array, options: dict[str, Any]) -> Codes:
        request = await self._compute(signals.nbytes, _encode_request, reference, signals, options)
        answer = await self._call("Encode", request)
        size = 16 * (answer.indices.shape[0] + answer.indptr.shape[0])
        return await self._compute(size, protobuf.unpack_codes, answer)

    async def decode(self, dict_id: str, codes: Codes, digest: str | None) -> Array:
        request = await self._compute(size_of(codes), _decode_request, dict_id, codes, digest)
        return protobuf.unpack((await self._call("Decode", request)).signals, "signals")

    async def _call(self, name: str, request: Any) -> Any:
        try:
            return await self._exchange(name, request)
        except grpc.RpcError as error:
            raise self._explain(error) from None

    def _open(self, library: Any) -> Any:
        """A channel of `grpc` or of `grpc.aio`."""
        options = list(_OPTIONS.items())
        if self._trust:
            return library.secure_channel(self._address, self._trust, options)
        return library.insecure_channel(self._address, options)

    def _method(self, channel: Any, name: str) -> Callable[[Any], Any]:
        method = protobuf.SERVICE.methods_by_name[name]
        call = (channel.stream_unary if method.client_streaming else channel.unary_unary)(
            f"/{protobuf.SERVICE.full_name}/{name}",
            lambda message: message.SerializeToString(),
            getattr(pb, method.output_type.name).FromString,
        )
        return partial(call, **self._settings)

    def _explain(self, error: Any) -> ClientError:
        trailers, detail = dict(tuple(error.trailing_metadata() or ())), error.details() or ""
        if failure := read_trailers(trailers, detail):
            return error_from_answer(*failure)
        if error.code() in _FROM_GRPC_ITSELF:
            return error_from_answer(detail, *_FROM_GRPC_ITSELF[error.code()])
        return unreachable(self._url, detail)


class BlockingGrpc(GrpcTransport):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._channel = self._open(grpc)

    async def _exchange(self, name: str, request: Any) -> Any:
        return self._method(self._channel, name)(request)

    async def close(self) -> None:
        self._channel.close()


class AsyncGrpc(GrpcTransport):
    @cached_property
    def _channel(self) -> Any:
        """Made on first use, since it belongs to the loop that is running then."""
        return self._open(grpc.aio)

    async def _exchange(self, name: str, request: Any) -> Any:
        if not protobuf.SERVICE.methods_by_name[name].client_streaming:
            return await self._method(self._channel, name)(request)
        # If the server refuses an upload during a write, grpc.aio reports an internal error in
        # place of the reason. So an upload takes a thread, and closing its channel cancels it.
        with self._open(grpc) as channel:
            return await asyncio.to_thread(self._method(channel, name), request)

    async def close(self) -> None:
        await self._channel.close()


def _encode_request(reference: str, signals: Array, options: dict[str, Any]) -> pb.EncodeRequest:
    fields = {name: _as_field(name, value) for name, value in options.items()}
    return pb.EncodeRequest(dict_id=reference, signals=protobuf.pack(signals), **fields)


def _decode_request(dict_id: str, codes: Codes, digest: str | None) -> pb.DecodeRequest:
    message = pb.Codes(
        indptr=protobuf.pack(sendable(codes.indptr)),
        indices=protobuf.pack(sendable(codes.indices)),
        coefficients=protobuf.pack(sendable(codes.coefficients)),
        n_atoms=codes.n_atoms,
        digest=digest,
    )
    return pb.DecodeRequest(dict_id=dict_id, codes=message)


def _as_field(name: str, value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    field: Any = pb.EncodeRequest.DESCRIPTOR.fields_by_name[name]
    if field.message_type:
        return protobuf.pack(value)
    whole = field.type == field.TYPE_INT64 and value.dtype.kind == "f"
    return (value.clip(max=2**62).astype(np.int64) if whole else value).ravel().tolist()
