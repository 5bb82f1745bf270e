"""The calls with one answer, or one stream of chunks."""

from __future__ import annotations

import asyncio
from dataclasses import asdict

from sparsecode.codes import Codes
from sparsecode.errors import InvalidInput
from sparsecode.options import DICTIONARY_OPTIONS, checked
from sparsecode_service.core.budget import Hold
from sparsecode_service.core.errors import TooLarge
from sparsecode_service.core.names import check_id
from sparsecode_service.core.service import Service, size_of, sized
from sparsecode_service.core.validation import (
    check_atom_count,
    codes_from,
)
from sparsecode_service.core.wire import DECODE_OPTIONS, REQUEST_OPTIONS, array_from
from sparsecode_service.core.work import Job
from sparsecode_service.grpc import messages
from sparsecode_service.grpc.call import Call, parse
from sparsecode_service.grpc.generated import sparsecode_pb2 as pb


async def register(call: Call) -> None:
    settings = call.service.settings
    first = await call.read(pb.RegisterDictionaryRequest)
    dict_id = first.dict_id if first.HasField("dict_id") else None
    if dict_id is not None:
        check_id(dict_id)
    options = messages.options_of(first, DICTIONARY_OPTIONS)
    data = bytearray(first.matrix.data)
    while len(data) <= settings.max_dictionary_bytes:
        more = await call.read_bytes(settings.stall_timeout)
        if more is None:
            break
        with Hold(call.service.dictionary_budget) as passing:
            chunk = (await parse(pb.RegisterDictionaryRequest, more, passing)).matrix.data
        call.hold.add(len(chunk))
        data += chunk
    else:
        raise TooLarge(f"the matrix is over the limit of {settings.max_dictionary_bytes:,} bytes")
    matrix = array_from(first.matrix.dtype, first.matrix.shape, data, "matrix")
    record, created = await call.service.register(dict_id, matrix, options)
    await call.write(pb.RegisterDictionaryResponse(dictionary=asdict(record), created=created))


async def describe(call: Call) -> None:
    request = await call.read(pb.DictionaryRequest)
    dictionary = await call.service.registry.get(request.dict_id)
    await call.write(pb.Dictionary(**asdict(dictionary.record)))


async def list_dictionaries(call: Call) -> None:
    request = await call.read(pb.ListDictionariesRequest)
    limit = request.limit if request.HasField("limit") else 100
    if not 1 <= limit <= 1000:
        raise InvalidInput(f"limit is {limit}; use 1 to 1000")
    page = await call.service.registry.page(request.after, limit)
    await call.write(pb.ListDictionariesResponse(**asdict(page)))


async def matrix(call: Call) -> None:
    request = await call.read(pb.DictionaryRequest)
    for chunk in messages.chunks(await call.service.matrix(request.dict_id, call.hold)):
        await call.write(chunk)


async def delete(call: Call) -> None:
    await call.service.registry.delete((await call.read(pb.DictionaryRequest)).dict_id)
    await call.write(pb.DeleteDictionaryResponse())


async def encode(call: Call) -> None:
    job = call.job = await new_job(call.service, await call.read(pb.EncodeRequest), call.hold)
    await write_codes(call, job, await call.service.batcher.submit(job))


async def new_job(service: Service, request: pb.EncodeRequest, hold: Hold) -> Job:
    dictionary = await service.registry.get(request.dict_id)
    if not request.HasField("signals"):
        raise InvalidInput("the request has no signals")
    options = messages.options_of(request, REQUEST_OPTIONS)
    signals = messages.unpack(request.signals, "signals")
    return await service.new_job(dictionary, signals, options, hold)


async def write_codes(call: Call, job: Job, codes: Codes) -> None:
    size = size_of(codes)
    await call.write(
        await sized(size, messages.pack_codes, codes, job.dictionary.record.digest), size
    )


async def decode(call: Call) -> None:
    request = await call.read(pb.DecodeRequest)
    dictionary, given = await call.service.registry.get(request.dict_id), request.codes
    options = checked({"digest": given.digest or None}, DECODE_OPTIONS)
    check_atom_count(dictionary, given.n_atoms or dictionary.atoms.count)
    arrays = [messages.unpack(getattr(given, n), n) for n in ("indptr", "indices", "coefficients")]
    codes = await asyncio.to_thread(codes_from, dictionary, *arrays)
    signals = await call.service.decode(dictionary, codes, options, call.hold)
    answer = await sized(signals.nbytes, lambda: pb.DecodeResponse(signals=messages.pack(signals)))
    await call.write(answer, signals.nbytes)
