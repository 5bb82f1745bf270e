"""The parts that the JSON schemas of all routes are built from."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

Schema = dict[str, Any]

BYTES = {"type": "string", "format": "binary"}


def list_of(items: Schema, description: str = "") -> Schema:
    return {"type": "array", "items": items} | ({"description": description} if description else {})


def object_of(properties: Schema, required: Iterable[str] | None = None, title: str = "") -> Schema:
    """By default every property is required."""
    names = list(properties if required is None else required)
    schema = {"type": "object", "properties": properties, "additionalProperties": False}
    return schema | ({"required": names} if names else {}) | ({"title": title} if title else {})


def error_answers(media_type: str, schema: Schema) -> dict[int | str, Schema]:
    texts = {"4XX": "The request must change, or wait.", "5XX": "Try again later."}
    return {
        status: {"description": text, "content": {media_type: {"schema": schema}}}
        for status, text in texts.items()
    }
