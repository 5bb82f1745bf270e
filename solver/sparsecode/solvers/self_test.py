"""Before a solver is trusted on a device, it is checked against `v0_blas`, and timed."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from sparsecode import solvers
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes
from sparsecode.errors import Unavailable
from sparsecode.problem import Problem
from sparsecode.solvers.base import Solver

_SPARSITY = 16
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

    def min_work(self, threads: int) -> float:
        """From this much work on, the device is faster than all of the CPU."""
        saving = 1 / (self.core_speed * threads) - 1 / self.speed
        return self.overhead / saving if saving > 0 else math.inf


def check(solver: Solver) -> None:
    """Both precisions, every way to stop, a tie, a zero atom, and a length that ends mid-block."""
    rng = np.random.default_rng(0)
    matrix, signals = rng.standard_normal((24, 150)), rng.standard_normal((6, 24))
    matrix[:, 140], matrix[:, 3], matrix[-1] = matrix[:, 7], 0, 0
    signals[0], signals[1], signals[2] = 0, 3 * matrix[:, 7] - matrix[:, 149], np.eye(24)[-1]
    rules = {
        "n_nonzero_coefs": np.array([6, 6, 6, 6, 1, 20]),
        "max_relative_residual": np.array([0] * 5 + [0.5]),
    }
    for dtype in ("float32", "float64"):
        atoms = Atoms(matrix, 1, dtype=dtype)
        problem = Problem.from_input(atoms, signals.astype(dtype), rules)
        cpu = solvers.get("v0_blas")
        expected = cpu.solve(cpu.prepare(atoms, 1), problem, 1)
        codes = solver.solve(solver.prepare(atoms, 1), problem, 1)
        tolerance = 200 * float(np.finfo(dtype).eps)
        for name in ("indptr", "indices", "coefficients", "residual_norms", "stop_numbers"):
            ours, theirs = getattr(codes, name), getattr(expected, name)
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, tolerance, tolerance):
                raise Disagreement(f"in {dtype}, its {name} differ from the CPU's")


def measure(solver: Solver) -> Timing:
    """On ever larger batches, which are checked too: a race may show only on a busy device."""
    rng = np.random.default_rng(0)
    atoms = Atoms(rng.standard_normal((256, 1024), np.float32), 1)
    cpu = solvers.get("v0_blas" if solver.uses_gram else "naive")
    prepared, on_cpu = solver.prepare(atoms, 1), cpu.prepare(atoms, 1)
    rules = {"n_nonzero_coefs": np.array(_SPARSITY)}
    times = []
    for count in _COUNTS:
        problem = Problem.from_input(atoms, rng.standard_normal((count, 256), np.float32), rules)
        # The first run of a size compiles and allocates.
        seconds, codes = min((_timed(solver, prepared, problem) for _ in range(2)), key=_first)
        cpu_seconds, expected = _timed(cpu, on_cpu, problem)
        _compare(codes, expected)
        times.append(seconds)
        if seconds > max(_LONG_ENOUGH, 3 * times[0]) or seconds > 10 * _LONG_ENOUGH:
            break
    work = count * solver.estimate(problem)
    overhead = min(times[0], seconds / 2)
    return Timing(overhead, work / (seconds - overhead), work / cpu_seconds, count / seconds)


def _first(pair: tuple[float, Codes]) -> float:
    return pair[0]


def _timed(solver: Solver, prepared: object, problem: Problem) -> tuple[float, Codes]:
    started = time.perf_counter()
    codes = solver.solve(prepared, problem, 1)
    return time.perf_counter() - started, codes


def _compare(codes: Codes, expected: Codes) -> None:
    """Rounding settles about one near-tie in ten thousand signals the other way."""
    wrong = int((~np.isclose(codes.residual_norms, expected.residual_norms, 1e-4)).sum())
    if wrong > len(codes) // 200 or not np.array_equal(codes.indptr, expected.indptr):
        raise Disagreement(f"{wrong} of {len(codes)} residuals differ from the CPU's")
