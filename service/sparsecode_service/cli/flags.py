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
from sparsecode.options import Choice, Flag, Labels, Option, Rule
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
        names, metavar = [_flag(name)], "X|FILE" if isinstance(option, Rule) else "FILE"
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
    """The options that were given. One that is for each signal may be a file."""
    values: dict[str, Any] = {}
    for name, option in options.items():
        if (given := flags[name]) is None:
            continue
        if isinstance(option, Flag | Choice):
            values[name] = option.check(_flag(name), given)
        elif not _is_numbers(given) and (file := file_in(given)):
            values[name] = _from_file(_flag(name), *file)
        elif (
            _is_numbers(given) or "," in given or (isinstance(option, Labels) and "." not in given)
        ):
            values[name] = option.check(_flag(name), option.parse(_flag(name), given))
        else:
            raise InvalidInput(f"{_flag(name)} is {quoted(given)}, neither a number nor a file")
    return values


def file_in(text: str) -> tuple[Path, str | None] | None:
    """FILE, or FILE:KEY."""
    name, _, key = text.rpartition(":")
    if os.path.exists(text):
        return Path(text), None
    return (Path(name), key) if os.path.exists(name) else None


def _from_file(flag: str, path: Path, key: str | None) -> Array:
    array = read(path, key, f"{flag} FILE:KEY")
    # Text and MATLAB have no flat lists.
    flat = array.ndim == 2 and 1 in array.shape
    return array.ravel() if flat else array


def read(path: Path, key: str | None, flag: str = "--key") -> Array:
    try:
        array, notes = open_array(path, key)
    except InvalidInput as error:
        raise type(error)(str(error).replace("with key:", f"with {flag}:")) from None
    for text in notes:
        note(f"{path}: {text}")
    return array


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _is_numbers(text: str) -> bool:
    try:
        return bool([float(part) for part in text.split(",")])
    except ValueError:
        return False
