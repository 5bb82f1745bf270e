"""The /v2 routes' schemas, for /openapi.json."""

from __future__ import annotations

from typing import Any

from sparsecode import Codes
from sparsecode_service import example
from sparsecode_service.inference import model, tensors
from sparsecode_service.inference.bodies import BINARY, JSON_LENGTH
from sparsecode_service.rest.schema import BYTES, Schema, error_answers, list_of, object_of
from sparsecode_service.wire.media_types import JSON


def _object(required: Schema, optional: Schema | None = None) -> Schema:
    return object_of(required | (optional or {}), required)


def _one_of(*names: str) -> Schema:
    return {"type": "string", "enum": list(names)}


def _json(description: str, schema: Schema) -> Schema:
    return {"description": description, "content": {JSON: {"schema": schema}}}


def _or_text(schema: Schema) -> Schema:
    return schema if schema.get("type") == "string" else {"anyOf": [schema, _TEXT]}


_TEXT, _WHOLE, _FLAG = {"type": "string"}, {"type": "integer"}, {"type": "boolean"}
_BYTES = {"schema": BYTES}
_SIZE = {"type": "integer", "minimum": 0}
_UNUSED = {"description": "It is ignored."}
_UNUSED_ON_TENSORS = dict.fromkeys(model.IGNORED_ON_TENSORS, _UNUSED)
_VALUES = [{"type": "number"}, _FLAG, {"type": "null"}]
_DATA = list_of({"anyOf": [*_VALUES, list_of({"anyOf": [*_VALUES, list_of({"anyOf": _VALUES})]})]})

_INPUT = _object(
    {
        "name": _one_of(*model.INPUTS),
        "datatype": _one_of(*tensors.DATATYPES),
        "shape": list_of(_SIZE),
    },
    {
        "data": _DATA | {"description": "Row-major: flat, or nested as the shape says."},
        "parameters": _object({}, {model.BINARY_SIZE: _SIZE} | _UNUSED_ON_TENSORS),
    },
)
_WANTED = _object(
    {"name": _one_of(*model.OUTPUTS)},
    {"parameters": _object({}, {model.BINARY_OUTPUT: _or_text(_FLAG)} | _UNUSED_ON_TENSORS)},
)
_PARAMETERS = {
    **{name: _or_text(o.schema()) | {"description": o.help} for name, o in model.OPTIONS.items()},
    model.BINARY_OUTPUTS: _or_text(_FLAG),
    **dict.fromkeys(model.IGNORED, _UNUSED),
}
_REQUEST = _object(
    {"inputs": list_of(_INPUT)},
    {
        "id": _TEXT,
        "parameters": _object({}, _PARAMETERS),
        "outputs": list_of(_WANTED),
        **dict.fromkeys(("model_name", "model_version"), _TEXT | _UNUSED),
    },
)
_SIGNALS: Any = example.REQUEST["signals"]
_EXAMPLE = {
    "inputs": [
        {
            "name": "signals",
            "datatype": "FP64",
            "shape": [len(_SIGNALS), len(_SIGNALS[0])],
            "data": _SIGNALS,
        }
    ],
    "parameters": {name: value for name, value in example.REQUEST.items() if name != "signals"},
}
_TENSOR = {"name": _TEXT, "datatype": _TEXT, "shape": list_of(_WHOLE)}
_OUTPUT_DATA = {"anyOf": [list_of({"type": "number"}), list_of(_one_of(*Codes.STOP_REASONS))]}
_ANSWER = _object(
    {
        "model_name": _TEXT,
        "model_version": _TEXT,
        "parameters": _object(
            {"n_atoms": _WHOLE, "dictionary": _TEXT, "digest": _TEXT, "solver": _TEXT}
        ),
        "outputs": list_of(_object(_TENSOR | {"data": _OUTPUT_DATA})),
    },
    {"id": _TEXT},
)
_LENGTH = {"description": "The JSON's length, if binary tensors follow it.", "schema": _WHOLE}

ERRORS = error_answers(JSON, _object(dict.fromkeys(("error", "code", "request_id"), _TEXT)))
LIVE = _json("It is alive.", _object({"live": _FLAG}))
READY = _json("It is ready.", _object({"ready": _FLAG}))
SERVER = _json(
    "The server.", _object({"name": _TEXT, "version": _TEXT, "extensions": list_of(_TEXT)})
)
MODEL_READY = _json("It is ready.", _object({"name": _TEXT, "ready": _FLAG}))
MODEL = _json(
    "The model.",
    _object(
        {"name": _TEXT, "versions": list_of(_TEXT), "platform": _TEXT}
        | dict.fromkeys(("inputs", "outputs"), list_of(_object(_TENSOR)))
    ),
)
CODES = {
    "description": "The codes. Outputs that were asked for in binary follow the JSON.",
    "content": {JSON: {"schema": _ANSWER}, BINARY: _BYTES},
    "headers": {JSON_LENGTH: _LENGTH},
}
TAKES_REQUEST = {
    "requestBody": {
        "required": True,
        "content": {JSON: {"schema": _REQUEST, "example": _EXAMPLE}, BINARY: _BYTES},
    },
    "parameters": [{"name": JSON_LENGTH, "in": "header", **_LENGTH}],
}
