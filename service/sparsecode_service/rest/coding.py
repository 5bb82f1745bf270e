"""The routes that encode and decode."""

from __future__ import annotations

from functools import partial

from fastapi import APIRouter

from sparsecode.engine import option_table
from sparsecode_service.offload import off_loop_if_large
from sparsecode_service.rest import openapi
from sparsecode_service.rest.bodies import BodyParser
from sparsecode_service.rest.context import Context
from sparsecode_service.rest.openapi import DictionaryReference
from sparsecode_service.rest.reply import Reply
from sparsecode_service.wire.codes import size_of, write_codes, write_signals
from sparsecode_service.wire.media_types import ARRAY_FORMATS, CODE_FORMATS, SIGNAL_FORMATS

router = APIRouter(tags=["coding"])

SIGNALS = BodyParser(
    "signals", option_table("encode", "digest", "file"), ARRAY_FORMATS, CODE_FORMATS
)
CODES = BodyParser("codes", option_table("digest"), CODE_FORMATS, SIGNAL_FORMATS)


@router.post(
    "/encode/{dict_id}",
    openapi_extra=openapi.takes(SIGNALS),
    responses={200: openapi.gives("Codes", CODE_FORMATS)},
)
async def encode(dict_id: DictionaryReference, context: Context) -> Reply:
    """Codes each signal, by default with OMP. The first stopping rule met stops it."""
    read = partial(SIGNALS.read_array, context, context.service.settings.max_signal_bytes)
    codes = await context.service.encode(context, dict_id, read)
    pieces = await off_loop_if_large(size_of(codes), write_codes, codes, context.answer_type)
    return Reply(pieces, context.answer_type)


@router.post(
    "/decode/{dict_id}",
    openapi_extra=openapi.takes(CODES),
    responses={200: openapi.gives("Signals", SIGNAL_FORMATS)},
)
async def decode(dict_id: DictionaryReference, context: Context) -> Reply:
    """Turns codes, as encode returned them, back into signals."""
    read = partial(CODES.read_codes, context, context.service.settings.max_signal_bytes)
    signals = await context.service.decode(context, dict_id, read)
    pieces = await off_loop_if_large(signals.nbytes, write_signals, signals, context.answer_type)
    return Reply(pieces, context.answer_type)
