"""The `sparsecode` command."""

from __future__ import annotations

from typing import Annotated

import typer

from sparsecode import __version__
from sparsecode_service.cli import aliases, check_gpu, dictionaries, encode, learn, pictures, serve

app = typer.Typer(
    help="Fast, exact sparse coding: OMP, the Lasso and more.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Its tables cut long flags short.
)
app.command()(serve.serve)
app.command(no_args_is_help=True)(encode.encode)
app.command(no_args_is_help=True)(learn.learn)
app.command(no_args_is_help=True)(pictures.denoise)
app.command(no_args_is_help=True)(pictures.inpaint)
app.command()(check_gpu.check_gpu)
app.add_typer(dictionaries.app, name="dictionaries")
app.add_typer(aliases.app, name="aliases")


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"sparsecode {__version__}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_print_version, is_eager=True, help="Print the version."
)


@app.callback()
def _before_any_command(version: Annotated[bool, _VERSION] = False) -> None:
    pass


def main() -> None:
    app()
