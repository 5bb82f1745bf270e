"""Before a solver is trusted on a device, it is checked against `v0_blas`, and timed."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sparsecode import solvers
from sparsecode.arrays import Array
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes, Stop
from sparsecode.errors import Unavailable
from sparsecode.problem import Problem
from sparsecode.solvers.base import Solver

if TYPE_CHECKING:
    from sparsecode.solvers.torch import TorchSolver

PRECISIONS = ("float32", "float64")
TRIAL = "256 × 1,024 with 16 atoms a signal"

_COUNTS = (1, 16, 256, 4096, 16384)
_LONG_ENOUGH = 0.03


class Disagreement(Unavailable):
    """A solver's answer is not the CPU's."""


@dataclass(frozen=True)
class Timing:
    """A batch takes `overhead + work / speed`, where work is in estimated seconds of one core."""

    overhead: float
    speed: float
    core_speed: float  # That of one core, since the estimate is rough.
    signals_a_second: float
    cpu_signals_a_second: float  # Of `v0_blas` on all threads, for the same batch.


def check(solver: TorchSolver) -> None:
    """Both precisions, every way to stop, a tie, a zero atom, and counts that end mid-block.

    The two counts take every build of the fused kernel, so no request has to compile one.
    """
    rng = np.random.default_rng(0)
    rules = {
        "n_nonzero_coefs": np.array([6, 6, 6, 4, 1, 20]),
        "max_relative_residual": np.array([0] * 5 + [0.5]),
    }
    for count in (150, 600):
        matrix, signals = rng.standard_normal((24, count)), rng.standard_normal((6, 24))
        matrix[:, 140], matrix[:, 3], matrix[-1] = matrix[:, 7], 0, 0
        signals[0], signals[1], signals[2] = 0, 3 * matrix[:, 7] - matrix[:, -1], np.eye(24)[-1]
        for dtype in PRECISIONS:
            _check_on(solver, Atoms(matrix, 1, dtype=dtype), signals.astype(dtype), rules)


def _check_on(solver: TorchSolver, atoms: Atoms, signals: Array, rules: dict[str, Array]) -> None:
    problem, prepared = Problem.from_input(atoms, signals, rules), solver.prepare(atoms, 1)
    expected, codes = (
        solvers.get("naive").solve(None, problem, 1),
        solver.solve(prepared, problem, 1),
    )
    tolerance = 200 * float(np.finfo(atoms.dtype).eps)
    for name in ("indptr", "indices", "coefficients", "residual_norms", "stop_numbers"):
        ours, theirs = getattr(codes, name), getattr(expected, name)
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, tolerance, tolerance):
            raise Disagreement(f"in {atoms.dtype}, its {name} differ from the CPU's")
    # The CPU solves again what cannot be trusted, which would hide a solver that is always wrong.
    if solver.solve_on_device(prepared, problem[3:5]).stop_numbers.max() > Stop.SPARSITY:
        raise Disagreement(f"in {atoms.dtype}, its codes for easy signals cannot be trusted")


def measure(solver: Solver, dtype: str, threads: int) -> Timing:
    """On ever larger batches, which are checked too: a race may show only on a busy device."""
    rng = np.random.default_rng(0)
    atoms = Atoms(rng.standard_normal((256, 1024)), 1, dtype=dtype)
    cpu = solvers.get("v0_blas")
    prepared, gram = solver.prepare(atoms, 1), cpu.prepare(atoms, threads)
    rules = {"n_nonzero_coefs": np.array(16)}
    times = []
    for count in _COUNTS:
        problem = Problem.from_input(atoms, rng.standard_normal((count, 256)).astype(dtype), rules)
        # The first run of a size allocates.
        seconds, codes = min((_timed(solver, prepared, problem) for _ in range(2)), key=_first)
        cpu_seconds, expected = _timed(cpu, gram, problem, threads)
        _compare(codes, expected)
        times.append(seconds)
        if seconds > max(_LONG_ENOUGH, 3 * times[0]) or seconds > 10 * _LONG_ENOUGH:
            break
    some, each = problem[:1024], cpu.estimate(problem)
    core_speed = len(some) * each / _timed(cpu, gram, some)[0]
    overhead = min(times[0], seconds / 2)
    speed = count * each / (seconds - overhead)
    return Timing(overhead, speed, core_speed, count / seconds, count / cpu_seconds)


def _first(pair: tuple[float, Codes]) -> float:
    return pair[0]


def _timed(
    solver: Solver, prepared: object, problem: Problem, threads: int = 1
) -> tuple[float, Codes]:
    started = time.perf_counter()
    codes = solver.solve(prepared, problem, threads)
    return time.perf_counter() - started, codes


def _compare(codes: Codes, expected: Codes) -> None:
    """Rounding settles about one near-tie in ten thousand signals the other way."""
    wrong = int((~np.isclose(codes.residual_norms, expected.residual_norms, 1e-4)).sum())
    if wrong > len(codes) // 200 or not np.array_equal(codes.indptr, expected.indptr):
        raise Disagreement(f"{wrong} of {len(codes)} residuals differ from the CPU's")
