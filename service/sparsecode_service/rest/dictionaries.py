"""The routes that manage dictionaries."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from sparsecode.files.npy import write_npy
from sparsecode.options import DICTIONARY_OPTIONS, FILE_OPTIONS, unknown_option
from sparsecode_service.core.catalog import Page
from sparsecode_service.core.names import check_id
from sparsecode_service.core.record import Record
from sparsecode_service.rest import openapi
from sparsecode_service.rest.bodies import ARRAY_FORMATS, NPY, Form
from sparsecode_service.rest.call import Call, CurrentCall
from sparsecode_service.rest.openapi import DictionaryId
from sparsecode_service.rest.reply import Reply, json_reply

router = APIRouter(prefix="/dictionaries", tags=["dictionaries"])

_MATRIX = Form("matrix", DICTIONARY_OPTIONS | FILE_OPTIONS, ARRAY_FORMATS)
_REGISTRATION: dict[str, Any] = {
    "status_code": 201,
    "response_model": Record,
    "response_description": "It is registered, and safe on disk.",
    "responses": {200: {"model": Record, "description": "The same dictionary was there already."}},
    "openapi_extra": openapi.takes(_MATRIX),
}


@router.put("/{dict_id}", **_REGISTRATION)
async def register(dict_id: DictionaryId, call: CurrentCall) -> Reply:
    """Registers a dictionary. It never changes: a different one under the same id gets 409."""
    check_id(dict_id)
    return await _register(dict_id, call)


@router.post("", **_REGISTRATION)
async def register_by_content(call: CurrentCall) -> Reply:
    """Registers a dictionary under an id made from its digest."""
    return await _register(None, call)


async def _register(dict_id: str | None, call: Call) -> Reply:
    service = call.service
    sent = await _MATRIX.read_array(call, service.settings.max_dictionary_bytes)
    record, created = await service.register(dict_id, sent.array, sent.options)
    # What was skipped is about this upload, so it is told once and not stored.
    record = replace(record, warnings=[*record.warnings, *sent.notes])
    reply = json_reply(record, 201 if created else 200)
    reply.raw_headers.append((b"location", f"/dictionaries/{record.id}".encode()))
    reply.raw_headers += sent.headers()
    return reply


@router.get("", response_model=Page)
async def list_dictionaries(
    call: CurrentCall,
    request: Request,
    limit: Annotated[int, Query(ge=1, le=1000, description="The most ids on a page.")] = 100,
    after: Annotated[str, Query(description="The `next` of the page before.")] = "",
) -> Reply:
    """Lists dictionaries in the order of their ids. `next` is null on the last page."""
    for name in request.query_params.keys() - {"limit", "after"}:
        raise unknown_option(name, ("limit", "after"))
    return json_reply(await call.service.registry.page(after, limit))


@router.get("/{dict_id}", response_model=Record)
async def describe(dict_id: DictionaryId, call: CurrentCall) -> Reply:
    """Describes a dictionary, once it has been loaded and found whole."""
    return json_reply((await call.service.registry.get(dict_id)).record)


@router.get(
    "/{dict_id}/matrix", response_class=Response, responses={200: openapi.gives("Matrix", (NPY,))}
)
async def matrix(dict_id: DictionaryId, call: CurrentCall) -> Reply:
    """The matrix as registered, M × N, in the dictionary's precision."""
    return Reply(write_npy(await call.service.matrix(dict_id, call.hold)), NPY)


@router.delete("/{dict_id}", status_code=204)
async def delete(dict_id: DictionaryId, call: CurrentCall) -> None:
    """Deletes a dictionary. Requests that were accepted before still finish."""
    await call.service.registry.delete(dict_id)
