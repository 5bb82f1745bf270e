"""`sparsecode check-gpu`."""

from __future__ import annotations

import logging
from typing import Annotated

import typer

from sparsecode import InvalidInput
from sparsecode_service.cli.terminal import fail
from sparsecode_service.settings import Settings


def check_gpu(
    device: Annotated[str, typer.Option(help="cuda for all GPUs, or a list.")] = "cuda",
) -> None:
    """Check each GPU solver against the CPU's, and time it. Exits with 1 if any fails."""
    from sparsecode_service.scheduling.gpu_worker import start_workers
    from sparsecode_service.scheduling.queue import WorkQueue

    logging.disable()
    try:
        workers = start_workers(WorkQueue(), Settings(device=device))
    except InvalidInput as error:
        fail(str(error))
    if not workers:
        fail("there is no GPU to check")
    for worker in workers:
        worker.tested.wait()
        report = worker.info()
        typer.echo(f"{report['device']} ({report['name']}): {report['why']}")
        for name, result in report["solvers"].items():
            speed = f"passed, {result.get('signals_per_second', 0):,} signals a second"
            typer.echo(f"  {name}: {speed if result['passed'] else 'FAILED: ' + result['why']}")
    raise typer.Exit(any(worker.health.switched_off for worker in workers))
