"""The calls with one answer, or one stream of chunks. Each has the name of its operation."""

from __future__ import annotations

from dataclasses import asdict
from functools import partial
from typing import Any

from sparsecode import Codes, InvalidInput
from sparsecode.engine import option_table
from sparsecode_service.errors import TooLarge
from sparsecode_service.grpc.context import GrpcContext, parse
from sparsecode_service.offload import off_loop_if_large
from sparsecode_service.wire import protobuf
from sparsecode_service.wire.arrays import Array, array_from
from sparsecode_service.wire.codes import size_of
from sparsecode_service.wire.generated import sparsecode_pb2 as pb

_DICTIONARY_OPTIONS = option_table("dictionary")
_ENCODE_OPTIONS = option_table("encode", "digest")
_DECODE_OPTIONS = option_table("digest")


async def register(context: GrpcContext) -> None:
    first = await context.read(pb.RegisterDictionaryRequest)
    dict_id = first.dict_id if first.HasField("dict_id") else None
    read = partial(_read_matrix, context, first)
    record, created = await context.service.register(context, dict_id, read)
    about = protobuf.pack_description(record.as_json())
    await context.write(pb.RegisterDictionaryResponse(dictionary=about, created=created))


async def _read_matrix(
    context: GrpcContext, first: pb.RegisterDictionaryRequest
) -> tuple[Array, dict[str, Any]]:
    settings, options = context.service.settings, protobuf.options_of(first, _DICTIONARY_OPTIONS)
    data = bytearray(first.matrix.data)
    while len(data) <= settings.max_dictionary_bytes:
        more = await context.read_bytes(settings.stall_timeout)
        if more is None:
            return array_from(first.matrix.dtype, first.matrix.shape, data, "matrix"), options
        with context.service.reserve("dictionaries") as for_parsing:
            chunk = (await parse(pb.RegisterDictionaryRequest, more, for_parsing)).matrix.data
        context.memory.add(len(chunk))
        data += chunk
    raise TooLarge(f"the matrix is over the limit of {settings.max_dictionary_bytes:,} bytes")


async def describe(context: GrpcContext) -> None:
    request = await context.read(pb.DictionaryRequest)
    record = await context.service.describe(context, request.dict_id)
    await context.write(protobuf.pack_description(record.as_json()))


async def list_dictionaries(context: GrpcContext) -> None:
    request = await context.read(pb.ListDictionariesRequest)
    limit = request.limit if request.HasField("limit") else 100
    page = await context.service.list_dictionaries(context, request.after, limit)
    await context.write(pb.ListDictionariesResponse(**asdict(page)))


async def matrix(context: GrpcContext) -> None:
    request = await context.read(pb.DictionaryRequest)
    for chunk in protobuf.chunks(await context.service.matrix(context, request.dict_id)):
        await context.write(chunk)


async def delete(context: GrpcContext) -> None:
    request = await context.read(pb.DictionaryRequest)
    await context.service.delete(context, request.dict_id)
    await context.write(pb.DeleteDictionaryResponse())


async def set_alias(context: GrpcContext) -> None:
    request = await context.read(pb.Alias)

    async def read_id() -> str:
        return request.dictionary

    alias, created = await context.service.set_alias(context, request.name, read_id)
    await context.write(pb.SetAliasResponse(alias=asdict(alias), created=created))


async def describe_alias(context: GrpcContext) -> None:
    request = await context.read(pb.AliasRequest)
    alias = await context.service.describe_alias(context, request.name)
    await context.write(pb.Alias(**asdict(alias)))


async def list_aliases(context: GrpcContext) -> None:
    await context.read(pb.ListAliasesRequest)
    aliases = await context.service.list_aliases(context)
    await context.write(pb.ListAliasesResponse(aliases=map(asdict, aliases)))


async def delete_alias(context: GrpcContext) -> None:
    request = await context.read(pb.AliasRequest)
    await context.service.delete_alias(context, request.name)
    await context.write(pb.DeleteAliasResponse())


async def encode(context: GrpcContext) -> None:
    request = await context.read(pb.EncodeRequest)
    codes = await context.service.encode(context, request.dict_id, partial(read_signals, request))
    await write_codes(context, codes)


async def read_signals(request: pb.EncodeRequest) -> tuple[Array, dict[str, Any]]:
    if not request.HasField("signals"):
        raise InvalidInput("the request has no signals")
    options = protobuf.options_of(request, _ENCODE_OPTIONS)
    return protobuf.unpack(request.signals, "signals"), options


async def write_codes(context: GrpcContext, codes: Codes) -> None:
    size = size_of(codes)
    await context.write(await off_loop_if_large(size, protobuf.pack_codes, codes), size)


async def decode(context: GrpcContext) -> None:
    request = await context.read(pb.DecodeRequest)
    read = partial(_read_codes, request.codes)
    signals = await context.service.decode(context, request.dict_id, read)
    answer = await off_loop_if_large(
        signals.nbytes, lambda: pb.DecodeResponse(signals=protobuf.pack(signals))
    )
    await context.write(answer, signals.nbytes)


async def _read_codes(codes: pb.Codes) -> tuple[dict[str, Any], dict[str, Any]]:
    options = _DECODE_OPTIONS.check({"digest": codes.digest or None})
    names = ("indptr", "indices", "coefficients")
    fields: dict[str, Any] = {name: protobuf.unpack(getattr(codes, name), name) for name in names}
    return fields | ({"n_atoms": codes.n_atoms} if codes.n_atoms else {}), options
