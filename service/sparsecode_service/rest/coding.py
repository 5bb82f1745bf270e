"""The routes that encode and decode."""

from __future__ import annotations

from fastapi import APIRouter

from sparsecode.options import FILE_OPTIONS
from sparsecode_service.core.service import size_of, sized
from sparsecode_service.core.wire import DECODE_OPTIONS, REQUEST_OPTIONS
from sparsecode_service.rest import answers, openapi
from sparsecode_service.rest.answers import CODE_FORMATS, SIGNAL_FORMATS, negotiate
from sparsecode_service.rest.bodies import ARRAY_FORMATS, JSON, MSGPACK, NPZ, Form
from sparsecode_service.rest.call import CurrentCall
from sparsecode_service.rest.openapi import DictionaryId
from sparsecode_service.rest.reply import Reply

router = APIRouter(tags=["coding"])

_SIGNALS = Form("signals", REQUEST_OPTIONS | FILE_OPTIONS, ARRAY_FORMATS)
_CODES = Form("codes", DECODE_OPTIONS, (JSON, MSGPACK, NPZ))


@router.post(
    "/encode/{dict_id}",
    openapi_extra=openapi.takes(_SIGNALS),
    responses={200: openapi.gives("Codes", CODE_FORMATS)},
)
async def encode(dict_id: DictionaryId, call: CurrentCall) -> Reply:
    """Codes each signal by orthogonal matching pursuit. The first stopping rule met stops it."""
    service = call.service
    dictionary = await service.registry.get(dict_id)
    sent = await _SIGNALS.read_array(call, service.settings.max_signal_bytes)
    media_type = negotiate(call.header(b"accept"), sent.media_type, CODE_FORMATS)
    job = call.job = await service.new_job(dictionary, sent.array, sent.options, call.hold)
    codes = await call.wait(service.batcher.submit(job))
    size = size_of(codes)
    reply = await sized(size, answers.write_codes, codes, dictionary.record.digest, media_type)
    reply.raw_headers += sent.headers()
    return reply


@router.post(
    "/decode/{dict_id}",
    openapi_extra=openapi.takes(_CODES),
    responses={200: openapi.gives("Signals", SIGNAL_FORMATS)},
)
async def decode(dict_id: DictionaryId, call: CurrentCall) -> Reply:
    """Turns codes, as encode returned them, back into signals."""
    service = call.service
    dictionary = await service.registry.get(dict_id)
    body, query = await _CODES.receive(call, service.settings.max_signal_bytes)
    media_type = negotiate(call.header(b"accept"), body.media_type, SIGNAL_FORMATS)
    codes, options = await sized(body.most_bytes, _CODES.codes, body, query, dictionary)
    signals = await service.decode(dictionary, codes, options, call.hold)
    return await sized(signals.nbytes, answers.write_signals, signals, media_type)
