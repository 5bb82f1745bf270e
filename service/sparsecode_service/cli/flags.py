"""Flags that the commands share, and those made from the tables of options."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from sparsecode import Dictionary, InvalidInput
from sparsecode.engine import Input, LoadedArray, quoted
from sparsecode_service.cli.terminal import note
from sparsecode_service.wire.arrays import Array

ApiKey = Annotated[
    str | None, typer.Option(envvar="SPARSECODE_API_KEY", metavar="KEY", help="The server's key.")
]
CaFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Certificates to trust instead of the usual ones."),
]
Url = Annotated[
    str,
    typer.Option("--url", envvar="SPARSECODE_URL", metavar="URL", help="http(s):// or grpc(s)://."),
]
LOCAL_URL = "http://127.0.0.1:8000"
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
_METAVARS = {"numbers": "X|FILE", "count": "N", "text": "NAME"}


def add_flags(command: Callable[..., None], options: Mapping[str, Any]) -> None:
    """Gives a command that takes `**flags` one flag for each option."""
    signature = inspect.signature(command, eval_str=True)
    parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    for name, option in options.items():
        names, metavar = [_flag(name)], _METAVARS.get(option.kind, "FILE" * option.takes_file)
        if option.kind == "flag":
            names = [f"{_flag(name)}/{_flag('no_' + name)}"]
        elif option.kind == "choice":
            metavar = "|".join(option.choices)
        if name == "n_nonzero_coefs":
            names.append("-k")
        flag = typer.Option(*names, help=option.help, metavar=metavar)
        kind = (bool if option.kind == "flag" else str) | None
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, flag]
            )
        )
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]


def values_of(flags: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, checked. One that has many values may be a file."""
    values: dict[str, Any] = {}
    for name, option in options.items():
        if (given := flags[name]) is None:
            continue
        flag = _flag(name)
        if option.kind == "flag":
            value = given
        elif not option.takes_file or _is_numbers(given):
            value = option.parse(flag, given)
        elif file := file_in(given):
            value = _from_file(flag, option.kind, *file)
        elif "," in given or (option.kind in ("labels", "names") and "." not in given):
            value = option.parse(flag, given)
        else:
            what = "a list of names" if option.kind == "names" else "a number"
            raise InvalidInput(f"{flag} is {quoted(given)}, neither {what} nor a file")
        values[name] = option.check(flag, value)
    return values


def file_in(text: str) -> tuple[Path, str | None] | None:
    """FILE, or FILE:KEY."""
    name, _, key = text.rpartition(":")
    if os.path.exists(text):
        return Path(text), None
    return (Path(name), key) if os.path.exists(name) else None


def _from_file(flag: str, kind: str, path: Path, key: str | None) -> Array:
    try:
        return _noted(path, Input(path).option(kind, key)).array
    except InvalidInput as error:
        raise type(error)(str(error).replace("with key:", f"with {flag} FILE:KEY:")) from None


def read(path: Path, options: Mapping[str, Any]) -> Array:
    """`options` are the file's. Errors name their flags."""
    with _naming_flags(""):
        return _noted(path, Input(path).load(options)).array


def read_dictionary(
    path: Path, options: Mapping[str, Any], prefix: str = ""
) -> tuple[Array, dict[str, Any]]:
    """The matrix and its dictionary options. The flags for its file start with `prefix`."""
    with _naming_flags(prefix):
        found = _noted(path, Input(path).dictionary(options))
    return found.array, dict(found.options)


@contextmanager
def _naming_flags(prefix: str) -> Iterator[None]:
    try:
        yield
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
        ("set layout to", f"add {_flag(prefix + 'layout')}"),
        ("with atom_names", "with --atom-names"),
        ("atom_names or names_from_labels", "--atom-names or --names-from-labels"),
    ):
        message = message.replace(words, flag)
    return message


def _noted(path: Path, found: LoadedArray) -> LoadedArray:
    for text in found.notes:
        note(f"{path}: {text}")
    return found


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _is_numbers(text: str) -> bool:
    try:
        return bool([float(part) for part in text.split(",")])
    except ValueError:
        return False


def open_dictionary(path: Path | None, prefix: str = "") -> Dictionary | None:
    """For a command that takes no options for the file. A matrix has its atoms in the columns."""
    if path is None:
        return None
    matrix, options = read_dictionary(path, {}, prefix)
    return Dictionary(matrix, device="cpu", **{"layout": "columns", **options})
