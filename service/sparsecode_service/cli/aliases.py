"""`sparsecode aliases`."""

from __future__ import annotations

from typing import Annotated

import typer

from sparsecode_service.cli.dictionaries import Id
from sparsecode_service.cli.flags import LOCAL_URL, ApiKey, AsJson, CaFile, Url
from sparsecode_service.cli.terminal import connected, show, table

app = typer.Typer(help="Manage a server's aliases. @NAME stands for an id.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The alias's name, without the @.")]


@app.command("set", no_args_is_help=True)
def set_one(
    name: Name,
    dict_id: Id,
    url: Url = LOCAL_URL,
    api_key: ApiKey = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Point a name at a dictionary, or move it there."""
    with connected(url, api_key, ca_file) as client:
        _describe(client.set_alias(name, dict_id), as_json)


@app.command("list")
def list_all(
    url: Url = LOCAL_URL, api_key: ApiKey = None, ca_file: CaFile = None, as_json: AsJson = False
) -> None:
    """List the aliases."""
    with connected(url, api_key, ca_file) as client:
        found = client.aliases().items()
    document = [{"name": name, "dictionary": dict_id} for name, dict_id in found]
    show(document, table([("name", "dictionary"), *found]), as_json)


@app.command("show", no_args_is_help=True)
def show_one(
    name: Name,
    url: Url = LOCAL_URL,
    api_key: ApiKey = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Say which dictionary a name points to."""
    with connected(url, api_key, ca_file) as client:
        _describe(client._describe_alias(name), as_json)


@app.command(no_args_is_help=True)
def remove(
    name: Name,
    url: Url = LOCAL_URL,
    api_key: ApiKey = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Delete an alias. Its dictionary stays."""
    with connected(url, api_key, ca_file) as client:
        client.delete_alias(name)
    show({"removed": name}, f"removed {name}", as_json)


def _describe(alias: dict[str, str], as_json: bool) -> None:
    show(alias, table([*alias.items()]), as_json)
