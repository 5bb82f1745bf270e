"""The routes that manage aliases."""

from __future__ import annotations

import codecs
from functools import partial

import orjson
from fastapi import APIRouter

from sparsecode import InvalidInput
from sparsecode.engine import Options
from sparsecode_service.dictionaries.alias_catalog import Alias, AliasList
from sparsecode_service.errors import Unreadable
from sparsecode_service.rest import openapi
from sparsecode_service.rest.context import Context, HttpContext
from sparsecode_service.rest.openapi import AliasName
from sparsecode_service.rest.reply import Reply, json_reply

router = APIRouter(prefix="/aliases", tags=["aliases"])

_MAX_BODY_BYTES = 4096
_FORM = 'send {"dictionary": "<id>"}'


@router.put(
    "/{name}",
    status_code=201,
    response_model=Alias,
    response_description="The name is new.",
    responses={200: {"model": Alias, "description": "The name was there already."}},
    openapi_extra=openapi.ALIAS_BODY,
)
async def set_alias(name: AliasName, context: Context) -> Reply:
    """Points a name at a dictionary. `@name` then stands for its id in every route that reads."""
    alias, created = await context.service.set_alias(context, name, partial(_read_id, context))
    return json_reply(alias, 201 if created else 200)


async def _read_id(context: HttpContext) -> object:
    try:
        fields = orjson.loads((await context.body(_MAX_BODY_BYTES)).removeprefix(codecs.BOM_UTF8))
    except orjson.JSONDecodeError:
        raise Unreadable(f"the body is not JSON; {_FORM}") from None
    if not isinstance(fields, dict) or not fields:
        raise InvalidInput(f"the body names no dictionary; {_FORM}")
    for name in fields.keys() - {"dictionary"}:
        raise Options().unknown(name, ("dictionary",))
    return fields["dictionary"]


@router.get("", response_model=AliasList)
async def list_aliases(context: Context) -> Reply:
    """Lists all aliases by name."""
    return json_reply(AliasList(await context.service.list_aliases(context)))


@router.get("/{name}", response_model=Alias)
async def describe_alias(name: AliasName, context: Context) -> Reply:
    """Says which dictionary a name points to."""
    return json_reply(await context.service.describe_alias(context, name))


@router.delete("/{name}", status_code=204)
async def delete_alias(name: AliasName, context: Context) -> None:
    """Deletes an alias. Its dictionary stays."""
    await context.service.delete_alias(context, name)
