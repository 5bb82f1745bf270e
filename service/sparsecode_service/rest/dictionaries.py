"""The routes that manage dictionaries."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from sparsecode.engine import Options, option_table
from sparsecode_service.dictionaries.catalog import Description, Page
from sparsecode_service.rest import openapi
from sparsecode_service.rest.bodies import BodyParser
from sparsecode_service.rest.context import Context, HttpContext
from sparsecode_service.rest.openapi import DictionaryId, DictionaryReference
from sparsecode_service.rest.reply import Reply, json_reply
from sparsecode_service.wire.arrays import as_npy
from sparsecode_service.wire.media_types import ARRAY_FORMATS, NPY

router = APIRouter(prefix="/dictionaries", tags=["dictionaries"])

_MATRIX = BodyParser("matrix", option_table("dictionary", "file", "labels"), ARRAY_FORMATS)
_REGISTRATION: dict[str, Any] = {
    "status_code": 201,
    "response_model": Description,
    "response_description": "It is registered, and safe on disk.",
    "responses": {
        200: {"model": Description, "description": "The same dictionary was there already."}
    },
    "openapi_extra": openapi.takes(_MATRIX),
}


@router.put("/{dict_id}", **_REGISTRATION)
async def register(dict_id: DictionaryId, context: Context) -> Reply:
    """Registers a dictionary. It never changes: a different one under the same id gets 409."""
    return await _register(dict_id, context)


@router.post("", **_REGISTRATION)
async def register_by_content(context: Context) -> Reply:
    """Registers a dictionary under an id made from its digest."""
    return await _register(None, context)


async def _register(dict_id: str | None, context: HttpContext) -> Reply:
    read = partial(_MATRIX.read_array, context, context.service.settings.max_dictionary_bytes)
    record, created = await context.service.register(context, dict_id, read)
    # What was skipped is about this upload, so it is told once and not stored.
    record = replace(record, warnings=[*record.warnings, *context.notes])
    reply = json_reply(record.as_json(), 201 if created else 200)
    reply.raw_headers.append((b"location", f"/dictionaries/{record.id}".encode()))
    return reply


@router.get("", response_model=Page)
async def list_dictionaries(
    context: Context,
    request: Request,
    limit: Annotated[int, Query(ge=1, le=1000, description="The most ids on a page.")] = 100,
    after: Annotated[str, Query(description="The `next` of the page before.")] = "",
) -> Reply:
    """Lists dictionaries by id, without names and offsets. `next` is null on the last page."""
    for name in request.query_params.keys() - {"limit", "after"}:
        raise Options().unknown(name, ("limit", "after"))
    return json_reply(await context.service.list_dictionaries(context, after, limit))


@router.get("/{dict_id}", response_model=Description)
async def describe(dict_id: DictionaryReference, context: Context) -> Reply:
    """Describes a dictionary, once it has been loaded and found whole."""
    return json_reply((await context.service.describe(context, dict_id)).as_json())


@router.get(
    "/{dict_id}/matrix", response_class=Response, responses={200: openapi.gives("Matrix", (NPY,))}
)
async def matrix(dict_id: DictionaryReference, context: Context) -> Reply:
    """The matrix as registered, M × N, in the dictionary's precision."""
    return Reply(as_npy(await context.service.matrix(context, dict_id)), NPY)


@router.delete("/{dict_id}", status_code=204)
async def delete(dict_id: DictionaryId, context: Context) -> None:
    """Deletes a dictionary, unless an alias points to it. Accepted requests still finish."""
    await context.service.delete(context, dict_id)
