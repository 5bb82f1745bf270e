"""The library's front door."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsecode import devices, machine, solvers
from sparsecode.arrays import Array, with_own_mask
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes, as_codes, join
from sparsecode.options import DICTIONARY_OPTIONS, ENCODE_OPTIONS, checked, positive_integer
from sparsecode.problem import Problem
from sparsecode.request import Request
from sparsecode.solvers import Solver
from sparsecode.solvers.cpu import seconds_for_a_signal, steps_worth_a_gram_matrix

# A batch is solved in waves, which bound the copy of signals that must be converted and the room
# set aside for their codes.
_WAVE_SIGNAL_BYTES = 32 << 20
_WAVE_CODES = 1 << 24
_NOT_WORTH_A_GPU = 0.02  # Estimated seconds on the CPU.


class Dictionary:
    """Atoms to code signals with. It copies `matrix`, never changes, and is safe across threads.

    Args:
        matrix: M × N, or N × M with `layout="rows"`.
        layout: "columns" or "rows": which are the atoms. A square matrix must say.
        dtype: float32, float64, complex64 or complex128. By default it follows `matrix`.
        normalize: Pick atoms by |⟨r, a⟩| / ‖a‖, or with False by plain |⟨r, a⟩|.
        device: "auto", "cpu", or a torch device such as "cuda:1".
        gram_budget: The most bytes for a Gram matrix; by default a quarter of the memory, or
            half of a GPU's.
    """

    def __init__(
        self,
        matrix: Any,
        layout: str | None = None,
        dtype: Any = None,
        normalize: bool = True,
        device: Any = "auto",
        *,
        gram_budget: int | None = None,
    ) -> None:
        options = {"layout": layout, "dtype": dtype, "normalize": normalize}
        self._atoms = Atoms(matrix, machine.cores(), **checked(options, DICTIONARY_OPTIONS))
        self._device = devices.resolve_device(device)
        self._roams = str(device) == "auto"
        self._budget: int | None = None
        if gram_budget is not None:
            zero = type(gram_budget) is int and gram_budget == 0
            self._budget = 0 if zero else positive_integer("gram_budget", gram_budget)
        self._prepared: dict[tuple[str, str], Any] = {}
        self._locks: dict[int, threading.Lock] = {}
        self._steps_without_gram = 0

    @property
    def signal_length(self) -> int:
        return int(self._atoms.signal_length)

    @property
    def n_atoms(self) -> int:
        return int(self._atoms.count)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._atoms.dtype

    @property
    def normalize(self) -> bool:
        return self._atoms.normalize

    def encode(
        self,
        signals: Any,
        n_nonzero_coefs: Any = None,
        *,
        max_residual: Any = None,
        max_relative_residual: Any = None,
        tol: Any = None,
        layout: str = "rows",
        solver: str = "auto",
        threads: int | None = None,
        selection: str = "omp",
        mask: Any = None,
        nonnegative: bool = False,
        groups: Any = None,
        return_path: bool = False,
        **unknown: Any,
    ) -> Codes:
        """Codes each signal by orthogonal matching pursuit.

        Each stopping rule is one number, or one for each signal. The first that is met stops it.

        Args:
            signals: B × M, or M × B with `layout="columns"`. A flat vector is one signal.
            n_nonzero_coefs: At most this many atoms. With no rule at all, a tenth of the atoms.
            max_residual: Stop at ‖r‖ ≤ this.
            max_relative_residual: Stop at ‖r‖ ≤ this × ‖y‖.
            tol: Stop at ‖r‖² ≤ this.
            solver: "auto", "v0_blas", "v0", "v0_fused" or "naive".
            threads: The most threads for the CPU kernel; by default all allowed cores.
            selection: "omp", or "ols" to pick the atom that lowers the residual most.
            mask: Shaped like `signals`, and true where they are observed. A NumPy masked array
                also hides its own masked entries.
            nonnegative: Keep every coefficient above zero.
            groups: One label for each signal. Signals with the same label share their atoms.
            return_path: Also give the coefficients after each step; see `Codes.path_of`.
        """
        given = {
            "n_nonzero_coefs": n_nonzero_coefs,
            "max_residual": max_residual,
            "max_relative_residual": max_relative_residual,
            "tol": tol,
            "layout": layout,
            "solver": solver,
            "selection": selection,
            "mask": mask,
            "nonnegative": nonnegative,
            "groups": groups,
            "return_path": return_path,
        }
        signals, options = with_own_mask(signals, checked(given | unknown, ENCODE_OPTIONS))
        count = machine.cores() if threads is None else positive_integer("threads", threads)
        request = Request(self._atoms, signals, options)
        waves = self._waves(request, options.get("solver", "auto"), min(count, 1024))
        return request.in_order(join(waves))

    def decode(self, codes: Any) -> Array:
        """The B × M signals that `Codes`, or a B × N array or sparse matrix, stand for."""
        return self._atoms.decode(as_codes(codes))

    def __repr__(self) -> str:
        return f"<Dictionary: {self.n_atoms} atoms of length {self.signal_length}, {self.dtype}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Dictionary, (self._atoms.matrix(), "columns", None, self.normalize), self._settings()

    def _settings(self) -> dict[str, Any]:
        """With "auto", the machine that unpickles finds its own device."""
        device = {} if self._roams else {"_device": self._device, "_roams": False}
        return {"_budget": self._budget, **device}

    def _waves(self, request: Request, name: str, threads: int) -> Iterator[Codes]:
        problem = request.problem
        size = _WAVE_CODES // (problem.values_for_a_signal + 1)
        if request.needs_copy:
            size = min(size, _WAVE_SIGNAL_BYTES // (self.signal_length * self.dtype.itemsize))
        size = max(size, 1)
        solver = self._choose(name, problem, self._place(name, request, threads))
        prepared = self._prepare(solver, threads)
        start = 0
        while True:  # An empty batch is one wave too.
            stop = problem.cut_at(start + size)
            part = request.part(start, stop, solver.device)
            yield request.check(solver.solve(self._atoms, prepared, part, threads), start)
            if stop == len(problem):
                return
            start = stop

    def _place(self, name: str, request: Request, threads: int) -> str:
        """With device "auto", a GPU's tensor is solved there, and a little work on the CPU."""
        if not self._roams or self._device == "cpu":
            return self._device
        if request.device and request.device.startswith("cuda"):
            return request.device
        problem = request.problem
        work = len(problem) * seconds_for_a_signal(self._atoms, problem.capacity, gram=True)
        small = name in ("auto", "naive") and work / threads < _NOT_WORTH_A_GPU
        return "cpu" if small else self._device

    def _choose(self, name: str, problem: Problem, device: str) -> Solver:
        budget = devices.gram_budget(device) if self._budget is None else self._budget
        solver = solvers.choose(name, self._atoms, device, budget, problem.variant)
        if name == "auto" and solver.name == "v0_blas" and _key(solver) not in self._prepared:
            # A few signals do not repay the Gram matrix. It is computed once going without has
            # cost as much, which at worst doubles the time.
            self._steps_without_gram += len(problem) * problem.capacity
            if self._steps_without_gram < steps_worth_a_gram_matrix(self._atoms):
                return solvers.get("naive")
        return solver

    def _prepare(self, solver: Solver, threads: int) -> Any:
        if _key(solver) not in self._prepared:
            # A lock for each process: a forked child may inherit one that nobody will release.
            with self._locks.setdefault(os.getpid(), threading.Lock()):
                if _key(solver) not in self._prepared:
                    self._prepared[_key(solver)] = solver.prepare(self._atoms, threads)
        return self._prepared[_key(solver)]


def _key(solver: Solver) -> tuple[str, str]:
    return solver.device, solver.keeps
