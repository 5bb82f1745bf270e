"""The `sparsecode` command."""

from __future__ import annotations

import inspect
import logging
from typing import Annotated, Any, NoReturn

import pydantic
import typer

from sparsecode.errors import InvalidInput
from sparsecode_service.core.errors import ServiceError
from sparsecode_service.settings import Settings

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def _about() -> None:
    """Fast, exact Orthogonal Matching Pursuit."""


def serve(**flags: Any) -> None:
    """Run the server. Each flag is also a variable: --port is SPARSECODE_PORT."""
    from sparsecode_service import server

    try:
        server.run(Settings(**{name: value for name, value in flags.items() if value is not None}))
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
        if not fault["loc"]:
            _fail(str(fault["ctx"]["error"]))
        name = str(fault["loc"][0])
        _fail(f"--{name.replace('_', '-')} (SPARSECODE_{name.upper()}): {fault['msg']}")
    except (InvalidInput, ServiceError, OSError) as error:
        _fail(str(error))


def _flags() -> inspect.Signature:
    """One for each setting. They are passed on as text, for `Settings` to check."""
    parameters = []
    for name, field in Settings.model_fields.items():
        if not (text := field.description):
            continue
        if not field.default_factory and (default := field.default):
            sized = isinstance(default, pydantic.ByteSize)
            text = f"{text} Default: {default.human_readable() if sized else default}."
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
app.command()(serve)


@app.command()
def check_gpu(
    device: Annotated[str, typer.Option(help="cuda for all GPUs, or a list.")] = "cuda",
) -> None:
    """Check each GPU solver against the CPU's, and time it. Exits with 1 if any fails."""
    from sparsecode_service.core.gpu import start_workers
    from sparsecode_service.core.queue import WorkQueue

    logging.disable()
    try:
        workers = start_workers(WorkQueue(), Settings(device=device))
    except InvalidInput as error:
        _fail(str(error))
    if not workers:
        _fail("there is no GPU to check")
    for worker in workers:
        worker.examined.wait()
        report = worker.info()
        typer.echo(f"{report['device']} ({report['name']}): {report['why']}")
        for name, result in report["solvers"].items():
            speed = f"passed, {result.get('signals_per_second', 0):,} signals a second"
            typer.echo(f"  {name}: {speed if result['passed'] else 'FAILED: ' + result['why']}")
    raise typer.Exit(any(worker.health.switched_off for worker in workers))


def _fail(message: str) -> NoReturn:
    typer.echo(f"sparsecode: {message}", err=True)
    raise typer.Exit(1)


def main() -> None:
    app()
