"""`sparsecode check-gpu`."""

from __future__ import annotations

import logging
from typing import Annotated, Any

import typer

from sparsecode import InvalidInput
from sparsecode.engine import Gpu
from sparsecode_service.cli.terminal import fail, table
from sparsecode_service.settings import Settings


def check_gpu(
    device: Annotated[
        str,
        typer.Option(help="cuda for all GPUs, or a list. cpu:0 runs the GPU's code on the CPU."),
    ] = "cuda",
) -> None:
    """Check each GPU solver against the CPU's, and time both. Exits with 1 if any fails."""
    from sparsecode_service.scheduling.gpu_worker import start_workers
    from sparsecode_service.scheduling.queue import WorkQueue
    from sparsecode_service.scheduling.rates import Rates

    logging.disable()
    settings = Settings(device="cuda" if device == "auto" else device)
    try:
        workers = start_workers(WorkQueue(), Rates(settings.threads, 0), settings)
    except InvalidInput as error:
        fail(str(error))
    if not workers:
        fail("there is no GPU to check; --device cpu:0 runs the GPU's code on the CPU")
    for worker in workers:
        worker.tested.wait()
        typer.echo(_report(worker.info(), settings.threads))
    raise typer.Exit(any(w.health.switched_off or w.health.fault for w in workers))


def _report(about: dict[str, Any], threads: int) -> str:
    rows = [
        ("solver", "precision", "answers", "signals/s", "CPU signals/s", "speed-up", "overhead")
    ]
    failures = []
    for name, result in about["solvers"].items():
        if not result["passed"]:
            failures.append(f"{name} FAILED: {result['why']}")
            continue
        for dtype, figures in (("float32", result), ("float64", result["float64"])):
            rate, cpu_rate = figures["signals_per_second"], figures["cpu_signals_per_second"]
            speeds = f"{rate:,}", f"{cpu_rate:,}", f"{rate / max(cpu_rate, 1):.3g}"
            overhead = f"{figures['overhead_seconds'] * 1e3:.3g} ms"
            rows.append((name, dtype, "right", *speeds, overhead))
    return "\n".join(
        [
            f"{about['device']} ({about['name']}), with {about['software']}",
            f"Timed on {Gpu.trial}, copies included. The CPU is v0_blas on {threads} threads.",
            "",
            table(rows),
            "",
            *failures,
            f"In float32, {about['why']}.",
            f"In float64, {about['float64']['why']}.",
        ]
    )
