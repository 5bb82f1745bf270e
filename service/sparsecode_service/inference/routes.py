"""The protocol over REST. A route's name is the operation that it is counted and logged as."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path

from sparsecode import InvalidInput
from sparsecode_service.inference import model, schemas
from sparsecode_service.inference.bodies import JSON_LENGTH, Request, write_answer
from sparsecode_service.inference.compression import expanded_body
from sparsecode_service.offload import off_loop_if_large
from sparsecode_service.rest.context import Context
from sparsecode_service.rest.gateway import Api
from sparsecode_service.rest.openapi import DictionaryReference
from sparsecode_service.rest.reply import Reply, json_reply
from sparsecode_service.rest.schema import Schema
from sparsecode_service.wire.arrays import Array
from sparsecode_service.wire.codes import size_of
from sparsecode_service.wire.errors import write_inference_error
from sparsecode_service.wire.media_types import JSON


async def server_live() -> Reply:
    """As /healthz."""
    return json_reply({"live": True})


async def server_ready(context: Context) -> Reply:
    """As /readyz."""
    context.service.check_ready()
    return json_reply({"ready": True})


async def server_metadata() -> Reply:
    """The server's name and version, and its extensions of the protocol."""
    return json_reply(model.SERVER)


async def model_ready(name: DictionaryReference, context: Context) -> Reply:
    """Whether this replica can encode with the dictionary."""
    context.service.check_ready()
    await context.service.describe(context, name)
    return json_reply({"name": name, "ready": True})


async def model_metadata(name: DictionaryReference, context: Context) -> Reply:
    """The shapes and types of the dictionary's signals and codes."""
    return json_reply(model.metadata(name, await context.service.describe(context, name)))


async def model_infer(name: DictionaryReference, context: Context) -> Reply:
    """Encodes the input `signals`. The options are the request's parameters."""
    if context.query:
        raise InvalidInput("this route takes no query; options go in the request's parameters")
    limit = context.service.settings.max_signal_bytes
    request: Request

    async def read() -> tuple[Array, dict[str, Any]]:
        nonlocal request
        body = await expanded_body(context, limit)
        json_length = context.header(JSON_LENGTH.lower().encode())
        request = await off_loop_if_large(len(body), Request, body, json_length)
        context.memory.add(3 * request.json_size)  # A copy of each list, and its array twice.
        inputs, outputs = partial(request.read_inputs, limit), list(request.outputs)
        return await model.read_arguments(
            len(body), inputs, request.parameters, outputs, context.memory
        )

    codes = await context.service.encode(context, name, read)
    return await off_loop_if_large(size_of(codes), write_answer, name, request, codes)


async def _check_version(
    version: Annotated[str, Path(json_schema_extra={"enum": [model.VERSION]})],
) -> None:
    model.check_version(version)


def _add(
    path: str, endpoint: Callable[..., Any], operation: str, answer: Schema, **more: Any
) -> None:
    has_version = "{version}" in path
    name = endpoint.__name__ + "_by_version" * has_version
    _router.add_api_route(
        path,
        endpoint,
        name=operation,
        operation_id=name,
        summary=name.replace("_", " ").title(),
        responses={200: answer, **schemas.ERRORS},
        dependencies=[Depends(_check_version)] * has_version,
        **more,
    )


_router = APIRouter(tags=["Open Inference Protocol"])
_LIVE, _READY = "/v2/health/live", "/v2/health/ready"
_add(_LIVE, server_live, "healthz", schemas.LIVE)
_add(_READY, server_ready, "readyz", schemas.READY)
_add("/v2", server_metadata, "info", schemas.SERVER)
for _model in ("/v2/models/{name}", "/v2/models/{name}/versions/{version}"):
    _add(_model, model_metadata, "describe", schemas.MODEL)
    _add(f"{_model}/ready", model_ready, "describe", schemas.MODEL_READY)
    _post = {"methods": ["POST"], "openapi_extra": schemas.TAKES_REQUEST}
    _add(f"{_model}/infer", model_infer, "encode", schemas.CODES, **_post)

API = Api("/v2", _router, frozenset((_LIVE, _READY)), write_inference_error, JSON)
