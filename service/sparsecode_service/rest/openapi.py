"""Schemas for /openapi.json. Bodies do not pass through pydantic, so theirs are made here, from the
same option tables that check them. A body's schema that has a title becomes a named component.
"""

from __future__ import annotations

from collections.abc import Set
from typing import Annotated

from fastapi import Path

from sparsecode import Codes
from sparsecode_service import errors, example
from sparsecode_service.rest.bodies import BodyParser
from sparsecode_service.rest.schema import BYTES, Schema, error_answers, list_of, object_of
from sparsecode_service.wire.ids import ID_PATTERN
from sparsecode_service.wire.media_types import JSON, MULTIPART, PROBLEM

DictionaryId = Annotated[
    str,
    Path(
        json_schema_extra={"pattern": f"^{ID_PATTERN}$"},
        openapi_examples={example.ID: {"value": example.ID}},
    ),
]
DictionaryReference = Annotated[
    str,
    Path(
        description="An id, or `@` and the name of an alias.",
        json_schema_extra={"pattern": f"^@?{ID_PATTERN}$"},
        openapi_examples={example.ID: {"value": example.ID}},
    ),
]
AliasName = Annotated[
    str,
    Path(
        json_schema_extra={"pattern": f"^{ID_PATTERN}$"},
        openapi_examples={"live": {"value": "live"}},
    ),
]


def _named(title: str, properties: Schema, required: list[str] | None = None) -> Schema:
    return object_of(properties, required, title)


_PAIR = list_of({"type": "number"}, "A complex number: [re, im].") | {"minItems": 2, "maxItems": 2}
_NUMBERS = list_of({"anyOf": [{"type": "number"}, _PAIR]})
_CODES = {
    "indices": list_of(
        list_of({"type": "integer", "minimum": 0}), "Each signal's atoms, as picked."
    ),
    "coefficients": list_of(_NUMBERS, "For the atoms as they were registered."),
    "residual_norms": list_of({"type": "number"}, "‖r‖ for each signal."),
    "stop_reasons": list_of({"type": "string", "enum": list(Codes.STOP_REASONS)}),
    "n_atoms": {"type": "integer"},
    "dictionary": {"type": "string", "description": "The id that served, also under an alias."},
    "digest": {"type": "string"},
    "solver": {"type": "string"},
}
_PATH = {"path": list_of(list_of(_NUMBERS), "For each signal, its coefficients after each step.")}
_ANSWERS = {
    "Codes": _named("Codes", _CODES | _PATH, list(_CODES)),
    "Signals": _named("Signals", {"signals": list_of(_NUMBERS, "B × M.")}),
}

# For each main value: its operation, its arrays, those that it needs, and an example.
_BODIES: dict[str, tuple[str, Schema, list[str], Schema]] = {
    "matrix": (
        "Register",
        {"matrix": list_of(_NUMBERS, "M × N, one atom in each column.")},
        ["matrix"],
        {"matrix": example.MATRIX},
    ),
    "signals": (
        "Encode",
        {
            "signals": {
                "anyOf": [list_of(_NUMBERS), _NUMBERS],
                "description": "B × M, or one signal.",
            }
        },
        ["signals"],
        example.REQUEST,
    ),
    "codes": ("Decode", _CODES | _PATH, ["indices", "coefficients"], example.CODES),
}

_ERROR_CODES = sorted({kind.code for kind in vars(errors).values() if hasattr(kind, "status")})
_PROBLEM = _named(
    "Problem",
    {
        **{name: {"type": "string"} for name in ("type", "title", "request_id")},
        "status": {"type": "integer"},
        "code": {"type": "string", "enum": _ERROR_CODES, "description": "Stable, for programs."},
        "detail": {"type": "string", "description": "What to change, for people."},
    },
)
PROBLEMS = error_answers(PROBLEM, _PROBLEM)

_INFO = _named(
    "Info",
    {
        **{name: {"type": "string"} for name in ("version", "device", "instruction_set")},
        "gpus": list_of({"type": "object", "additionalProperties": True}, "The state of each GPU."),
        "threads": {"type": "integer"},
        "store_is_writable": {"type": "boolean"},
        "limits": {"type": "object", "additionalProperties": {"type": "number"}},
    },
) | {"additionalProperties": True}
INFO = {"description": "This replica.", "content": {JSON: {"schema": _INFO}}}

_TARGET = _named("AliasRequest", {"dictionary": {"type": "string", "pattern": f"^{ID_PATTERN}$"}})
ALIAS_BODY = {
    "requestBody": {
        "required": True,
        "content": {JSON: {"schema": _TARGET, "example": {"dictionary": example.ID}}},
    }
}


def complete(document: Schema, open_paths: Set[str]) -> Schema:
    """FastAPI's document, with the keys that it knows nothing of, and our schemas by name."""
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path in document["paths"].keys() - open_paths:
        for operation in document["paths"][path].values():
            operation["security"] = [{"key": []}, {}]  # A server may have no keys.
    for operations in document["paths"].values():
        for operation in operations.values():
            for answer in operation["responses"].values():
                _share_schema(answer)
            for body in (operation.get("requestBody", {}), *operation["responses"].values()):
                for media in body.get("content", {}).values():
                    _move_to_components(media, document["components"]["schemas"])
    return document


def _share_schema(answer: Schema) -> None:
    """Gives an answer's binary formats the schema of its JSON. Generators join all formats into one
    type, and with bytes among them, as a string, no field of that type could be read.
    """
    content = answer.get("content", {})
    if JSON in content and {"schema": BYTES} in content.values():
        answer["content"] = {media_type: dict(content[JSON]) for media_type in content}
        answer["description"] += " The schema shows JSON; binary formats pack its arrays flat."


def _move_to_components(media: Schema, components: Schema) -> None:
    schema = media.get("schema", {})
    if (title := schema.get("title", "")).isidentifier():
        if components.setdefault(title, schema) != schema:
            raise ValueError(f"two different schemas have the title {title}")
        media["schema"] = {"$ref": f"#/components/schemas/{title}"}


def takes(parser: BodyParser) -> Schema:
    verb, arrays, required, sample = _BODIES[parser.main]
    options = {name: o.schema() | {"description": o.help} for name, o in parser.options.items()}
    content: Schema = {media_type: {"schema": BYTES} for media_type in parser.media_types}
    form = _named(f"{verb}Form", {parser.main: BYTES} | options, [parser.main])
    content[JSON] = {
        "schema": _named(f"{verb}Request", arrays | options, required),
        "example": sample,
    }
    content[MULTIPART] = {"schema": form}
    parameters = [
        {"name": name, "in": "query", "explode": False, "description": o.help, "schema": o.schema()}
        for name, o in parser.options.items()
    ]
    return {"requestBody": {"required": True, "content": content}, "parameters": parameters}


def gives(what: str, media_types: tuple[str, ...]) -> Schema:
    content = {name: {"schema": _ANSWERS[what] if name == JSON else BYTES} for name in media_types}
    return {"description": f"{what}, in the format that `Accept` asks for.", "content": content}
