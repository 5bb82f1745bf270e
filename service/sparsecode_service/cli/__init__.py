"""The `sparsecode` command."""

from __future__ import annotations

import typer

from sparsecode_service.cli import check_gpu, dictionaries, encode, serve

app = typer.Typer(
    help="Fast, exact Orthogonal Matching Pursuit.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Its tables cut long flags short.
)
app.command()(serve.serve)
app.command(no_args_is_help=True)(encode.encode)
app.command()(check_gpu.check_gpu)
app.add_typer(dictionaries.app, name="dictionaries")


def main() -> None:
    app()
