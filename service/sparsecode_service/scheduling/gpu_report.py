"""What `/info` and `check-gpu` say of a GPU."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from sparsecode_service.scheduling.gpu_health import GpuHealth

MinWork = Callable[[str, str], float]  # From a solver and a precision.


def report(health: GpuHealth, min_work: MinWork) -> dict[str, Any]:
    """The choice and the figures are for float32. Those for float64 stand under that name."""
    solvers: dict[str, Any] = {
        name: {"passed": False, "why": why} for name, why in health.switched_off.items()
    }
    for name in health.passed:
        single, double = (_figures(health, min_work, name, each) for each in ("float32", "float64"))
        solvers[name] = {"passed": True, **single, "float64": double}
    return {
        "healthy": not health.fault,
        **_choice(health, min_work, "float32"),
        "float64": _choice(health, min_work, "float64"),
        "solvers": solvers,
    }


def _figures(health: GpuHealth, min_work: MinWork, solver: str, dtype: str) -> dict[str, Any]:
    timing, least = health.passed[solver][dtype], min_work(solver, dtype)
    return {
        "signals_per_second": round(timing.signals_a_second),
        "cpu_signals_per_second": round(timing.cpu_signals_a_second),
        "overhead_seconds": timing.overhead,
        "min_work": least if math.isfinite(least) else None,
    }


def _choice(health: GpuHealth, min_work: MinWork, dtype: str) -> dict[str, Any]:
    if health.fault:
        return {"auto": None, "why": f"the device is resting: {health.fault}"}
    chosen = health.ranking(dtype)[0]
    why = f"{chosen} is the first choice of the solvers that agreed with the CPU"
    if math.isfinite(min_work(chosen, dtype)):
        return {"auto": chosen, "why": why}
    return {"auto": None, "why": f"{why}, but one core of the CPU is faster still"}
