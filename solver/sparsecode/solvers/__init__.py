"""Where work runs: what each solver can do, and the one choice among them."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Sequence
from functools import cache

from sparsecode.algorithms import ALGORITHMS
from sparsecode.algorithms.base import FEATURES, MASK, Method
from sparsecode.algorithms.omp import OMP
from sparsecode.devices import has_torch
from sparsecode.errors import InvalidInput, Unavailable
from sparsecode.problem import Problem
from sparsecode.solvers.base import Abilities, Solver
from sparsecode.solvers.cpu import Naive, V0Blas

_ALL = tuple(ALGORITHMS.values())
KERNEL_SOLVERS = {
    # Under a mask, each signal would have a Gram matrix of its own.
    "v0_blas": Abilities(_ALL, tuple(each for each in FEATURES if each is not MASK)),
    "naive": Abilities(_ALL, FEATURES),
}
TORCH_SOLVERS = ("v0_fused", "v0", "naive")
TORCH_ABILITIES = Abilities((OMP,), ())


def choose(
    name: str,
    problem: Problem,
    budget: int,
    device: str,
    ranking: Sequence[str] = ("v0", "naive"),
) -> Solver:
    """The solver asked for, or for "auto" the fastest that runs the method within the budget.

    If "v0_blas" or a device's "naive" cannot run the method, the CPU's "naive" runs it instead.
    "v0" and "v0_fused" have no such fallback, and raise.

    Args:
        budget: The most bytes that the solver may prepare.
        device: Where to look first.
        ranking: The torch solvers that "auto" may use on that device, fastest first.
    """
    atoms = problem.atoms
    for candidate in _candidates(name, problem.method, device, tuple(ranking)):
        solver = get(*candidate)
        needed = solver.prepared_bytes(atoms)
        if needed <= budget:
            return solver
        if name not in ("auto", "naive"):
            break
    raise Unavailable(
        f"solver {name!r} needs {needed:,} bytes for the Gram matrix of {atoms.count:,} atoms, "
        f"and the budget is {budget:,}; raise the budget, or use solver 'auto' or 'naive'"
    )


def check_abilities(name: str, method: Method) -> None:
    """Raises if the solver cannot run the method, and no solver of the kernel stands in for it."""
    if name not in ("auto", *KERNEL_SOLVERS) and (lacking := TORCH_ABILITIES.lacks(method)):
        raise InvalidInput(f"solver {name!r} does not take {' or '.join(lacking)}; use 'auto'")


@cache
def _candidates(
    name: str, method: Method, device: str, ranking: tuple[str, ...]
) -> list[tuple[str, str]]:
    """Names and devices, in the order to try. All of them can run the method."""
    if name != "auto" and name not in KERNEL_SOLVERS:
        check_abilities(name, method)
        return [(name, device)]
    on_device = [
        (each, device)
        for each in (ranking if device != "cpu" else ())
        if name in ("auto", each) and not TORCH_ABILITIES.lacks(method)
    ]
    # A device's budget says nothing of the host's memory, so after a device comes no Gram matrix.
    wanted = ["naive"] if on_device or name == "naive" else KERNEL_SOLVERS
    return on_device + [(each, "cpu") for each in wanted if not KERNEL_SOLVERS[each].lacks(method)]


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
    from sparsecode.solvers.torch import TorchSolver

    return TorchSolver(name, device)
