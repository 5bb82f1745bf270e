"""`sparsecode serve`."""

from __future__ import annotations

import inspect
from typing import Annotated, Any

import pydantic
import typer

from sparsecode import InvalidInput
from sparsecode_service.cli.terminal import fail
from sparsecode_service.errors import ServiceError
from sparsecode_service.settings import Settings


def serve(**flags: Any) -> None:
    """Run the server. Each flag is also a variable: --port is SPARSECODE_PORT."""
    from sparsecode_service import server

    try:
        server.run(Settings(**{name: value for name, value in flags.items() if value is not None}))
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
        if not fault["loc"]:
            fail(str(fault["ctx"]["error"]))
        name = str(fault["loc"][0])
        reason = fault["msg"].removeprefix("Value error, ")
        fail(f"--{name.replace('_', '-')} (SPARSECODE_{name.upper()}): {reason}")
    except (InvalidInput, ServiceError, OSError) as error:
        fail(str(error))


def _flags() -> inspect.Signature:
    """One for each setting. They are passed on as text, for `Settings` to check."""
    parameters = []
    for name, field in Settings.model_fields.items():
        if not (text := field.description):
            continue
        if not field.default_factory and (default := field.default):
            is_size = isinstance(default, pydantic.ByteSize)
            text = f"{text} Default: {default.human_readable() if is_size else default}."
        flag = "--" + name.replace("_", "-")
        option = typer.Option(flag, help=text, metavar=_metavar(field.annotation))
        kind = (bool if field.annotation is bool else str) | None
        parameters.append(
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind, option],
            )
        )
    return inspect.Signature(parameters)


def _metavar(annotation: Any) -> str:
    names = {"ByteSize": "SIZE", "float": "SECONDS", "'int'": "N", "bool": "", "Path": "FILE"}
    return next((name for kind, name in names.items() if kind in str(annotation)), "TEXT")


serve.__signature__ = _flags()  # type: ignore[attr-defined]
