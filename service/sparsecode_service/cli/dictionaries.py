"""`sparsecode dictionaries`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from sparsecode.engine import option_table
from sparsecode_service.cli.flags import (
    LOCAL_URL,
    ApiKey,
    AsJson,
    CaFile,
    Url,
    add_flags,
    read_dictionary,
    values_of,
)
from sparsecode_service.cli.terminal import connected, show, table

app = typer.Typer(help="Manage a server's dictionaries.", no_args_is_help=True)

Id = Annotated[str, typer.Argument(metavar="ID", help="The dictionary's name on the server.")]
Reference = Annotated[str, typer.Argument(metavar="ID", help="An id, or @ and an alias's name.")]
_OPTIONS = option_table("dictionary", "labels", "file")
_COLUMNS = ("id", "signal_length", "n_atoms", "dtype", "created_at")
_SHOWN = 8  # Names, or values of an offset.


def add(
    dict_id: Id,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The matrix, or a saved dictionary.")
    ],
    url: Url = LOCAL_URL,
    api_key: ApiKey = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
    **flags: Any,
) -> None:
    """Register a dictionary. Adding the same one again changes nothing."""
    with connected(url, api_key, ca_file) as client:
        matrix, options = read_dictionary(file, values_of(flags, _OPTIONS))
        _describe(client.register(dict_id, matrix, **options), as_json)


add_flags(add, _OPTIONS)
app.command(no_args_is_help=True)(add)


@app.command("list")
def list_all(
    url: Url = LOCAL_URL, api_key: ApiKey = None, ca_file: CaFile = None, as_json: AsJson = False
) -> None:
    """List the dictionaries."""
    with connected(url, api_key, ca_file) as client:
        found = client.list()
    rows = [_COLUMNS, *(tuple(str(about[name]) for name in _COLUMNS) for about in found)]
    show(found, table(rows), as_json)


@app.command("show", no_args_is_help=True)
def show_one(
    dict_id: Reference,
    url: Url = LOCAL_URL,
    api_key: ApiKey = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Describe a dictionary."""
    with connected(url, api_key, ca_file) as client:
        _describe(client.get(dict_id), as_json)


@app.command(no_args_is_help=True)
def remove(
    dict_id: Id,
    url: Url = LOCAL_URL,
    api_key: ApiKey = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Delete a dictionary, unless an alias points to it."""
    with connected(url, api_key, ca_file) as client:
        client.delete(dict_id)
    show({"removed": dict_id}, f"removed {dict_id}", as_json)


def _describe(about: dict[str, Any], as_json: bool) -> None:
    fields = {name: value for name, value in about.items() if not name.startswith("has_")}
    fields["warnings"] = "; ".join(about["warnings"]) or "none"
    for name in fields.keys() & {"atom_names", "offset"}:
        # `repr` keeps a name's control characters from reaching the terminal.
        more = ", ... (--json gives all)" * (len(about[name]) > _SHOWN)
        fields[name] = ", ".join(map(repr, about[name][:_SHOWN])) + more
    show(about, "\n".join(f"{name:<15}{value}" for name, value in fields.items()), as_json)
