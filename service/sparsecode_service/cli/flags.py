"""Flags that the commands share, and those made from the tables of options."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, quoted
from sparsecode.files.formats import open_array
from sparsecode.files.found import Found
from sparsecode.files.per_signal import open_labels, open_mask
from sparsecode.options import Choice, Count, Flag, Labels, Mask, Option, Rule, Text
from sparsecode_service.cli.terminal import note

ApiKey = Annotated[
    str | None, typer.Option(envvar="SPARSECODE_API_KEY", metavar="KEY", help="The server's key.")
]
CaFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Certificates to trust instead of the usual ones."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def add_flags(command: Callable[..., None], options: Mapping[str, Option]) -> None:
    """Gives a command that takes `**flags` one flag for each option."""
    signature = inspect.signature(command, eval_str=True)
    parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    for name, option in options.items():
        names, metavar = (
            [_flag(name)],
            {Rule: "X|FILE", Count: "N", Text: "NAME"}.get(type(option), "FILE"),
        )
        if isinstance(option, Flag):
            names, metavar = [f"{_flag(name)}/{_flag('no_' + name)}"], ""
        elif isinstance(option, Choice):
            metavar = "|".join(option.choices)
        if name == "n_nonzero_coefs":
            names.append("-k")
        flag = typer.Option(*names, help=option.help, metavar=metavar)
        kind = (bool if isinstance(option, Flag) else str) | None
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, flag]
            )
        )
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]


def values_of(flags: Mapping[str, Any], options: Mapping[str, Option]) -> dict[str, Any]:
    """The options that were given, checked. One that is for each signal may be a file."""
    values: dict[str, Any] = {}
    for name, option in options.items():
        if (given := flags[name]) is None:
            continue
        flag = _flag(name)
        if isinstance(option, Flag):
            value = given
        elif not isinstance(option, Rule | Mask | Labels) or _is_numbers(given):
            value = option.parse(flag, given)
        elif file := file_in(given):
            value = _from_file(flag, option, *file)
        elif "," in given or (isinstance(option, Labels) and "." not in given):
            value = option.parse(flag, given)
        else:
            raise InvalidInput(f"{flag} is {quoted(given)}, neither a number nor a file")
        values[name] = option.check(flag, value)
    return values


def file_in(text: str) -> tuple[Path, str | None] | None:
    """FILE, or FILE:KEY."""
    name, _, key = text.rpartition(":")
    if os.path.exists(text):
        return Path(text), None
    return (Path(name), key) if os.path.exists(name) else None


def _from_file(flag: str, option: Option, path: Path, key: str | None) -> Array:
    reader = (
        open_mask
        if isinstance(option, Mask)
        else open_labels
        if isinstance(option, Labels)
        else open_array
    )
    try:
        array = _noted(path, reader(path, key))
    except InvalidInput as error:
        raise type(error)(str(error).replace("with key:", f"with {flag} FILE:KEY:")) from None
    # Text and MATLAB have no flat lists. Whether a mask is one depends on the signals.
    flat = array.ndim == 2 and 1 in array.shape and not isinstance(option, Mask)
    return array.ravel() if flat else array


def read(path: Path, options: Mapping[str, Any], prefix: str = "") -> Array:
    """`options` are the file's. Errors name their flags, which start with `prefix`."""
    try:
        return _noted(path, open_array(path, **options))
    except InvalidInput as error:
        raise type(error)(with_flags(str(error), prefix)) from None


def with_flags(message: str, prefix: str = "") -> str:
    """An error about a file, with its options spelled as flags."""
    header, index, key = (_flag(prefix + name) for name in ("header", "index_columns", "key"))
    for words, flag in (
        ("with key:", f"with {key}:"),
        ("set header to true", f"add {header}"),
        ("or to false", f"or --no-{header[2:]}"),
        ("set index_columns to", f"add {index}"),
    ):
        message = message.replace(words, flag)
    return message


def _noted(path: Path, found: Found) -> Array:
    for text in found.notes:
        note(f"{path}: {text}")
    return found.array


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _is_numbers(text: str) -> bool:
    try:
        return bool([float(part) for part in text.split(",")])
    except ValueError:
        return False
