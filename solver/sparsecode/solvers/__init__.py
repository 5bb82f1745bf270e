"""The solvers behind one interface, and the choice among them."""

from __future__ import annotations

import importlib.util
import os
from functools import cache
from typing import Any, Protocol

from sparsecode.atoms import Atoms
from sparsecode.codes import Codes
from sparsecode.devices import has_torch
from sparsecode.errors import Unavailable
from sparsecode.problem import Problem
from sparsecode.solvers.cpu import Naive, V0Blas
from sparsecode.variant import PLAIN, Variant


class Solver(Protocol):
    """Holds no state of its own. Whoever calls `prepare` decides how long its result is kept."""

    name: str
    device: str
    keeps: str  # Names what `prepare` returns. Solvers that agree on it and the device can share.

    def prepared_bytes(self, atoms: Atoms) -> int:
        """The memory that `prepare` takes on the device."""

    def prepare(self, atoms: Atoms, threads: int) -> Any:
        """What is worth keeping between batches, such as the Gram matrix."""

    def solve(self, atoms: Atoms, prepared: Any, problem: Problem, threads: int) -> Codes: ...


@cache
def get(name: str, device: str = "cpu") -> Solver:
    """The solver of this name. `v0_blas` runs on the CPU whatever the device."""
    if name == "v0_blas":
        return V0Blas()
    if name == "naive" and device == "cpu":
        return Naive()
    interpreted = os.environ.get("TRITON_INTERPRET") == "1"
    if name == "v0_fused" and not (device.startswith("cuda") or interpreted):
        raise Unavailable("solver 'v0_fused' needs a GPU, or TRITON_INTERPRET=1")
    if name == "v0_fused" and not importlib.util.find_spec("triton"):
        raise Unavailable("solver 'v0_fused' needs Triton; install sparsecode's 'gpu' extra")
    if not has_torch():
        raise Unavailable(f"solver {name!r} needs torch; install sparsecode's 'gpu' extra")
    from sparsecode.solvers.tensor import TensorSolver

    return TensorSolver(name, device)


def choose(name: str, atoms: Atoms, device: str, budget: int, variant: Variant = PLAIN) -> Solver:
    """The solver asked for, or for "auto" the fastest whose Gram matrix fits the budget."""
    if variant is not PLAIN:
        device = "cpu"
    if variant.mask:  # Under a mask, each signal would have a Gram matrix of its own.
        return get("naive")
    fastest = "v0_blas" if device == "cpu" else "v0"
    solver = get(fastest if name == "auto" else name, device)
    needed = solver.prepared_bytes(atoms)
    if needed <= budget:
        return solver
    if name == "auto" or name == "naive":
        solver = get("naive", device)
        return solver if solver.prepared_bytes(atoms) <= budget else get("naive")
    raise Unavailable(
        f"solver {name!r} needs {needed:,} bytes for the Gram matrix of {atoms.count:,} atoms, "
        f"and the budget is {budget:,}; raise the budget, or use solver 'auto' or 'naive'"
    )
