"""The class that users of the library work with."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from sparsecode import devices, machine, solvers
from sparsecode.arrays import Array
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes
from sparsecode.decoding import codes_from_matrix
from sparsecode.errors import Unreadable
from sparsecode.files.load import opened
from sparsecode.files.replace import replacing
from sparsecode.files.stored import StoredDictionary, is_stored
from sparsecode.option_types import positive_integer
from sparsecode.options import DICTIONARY_OPTIONS, ENCODE_OPTIONS
from sparsecode.problem import Problem
from sparsecode.solvers.base import Solver

# A batch is solved in chunks, which bound the copy of signals that must be converted and the room
# set aside for their codes.
_CHUNK_SIGNAL_BYTES = 32 << 20
_CHUNK_CODES = 1 << 24
_MIN_GPU_SECONDS = 0.02  # As estimated on the CPU.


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
        atom_names: One string for each atom.
        offset: M values, which are subtracted from each signal before encoding and added by
            decoding. Residual norms and stopping rules refer to the signal less the offset.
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
        atom_names: Any = None,
        offset: Any = None,
    ) -> None:
        options = {"layout": layout, "dtype": dtype, "normalize": normalize}
        options |= {"atom_names": atom_names, "offset": offset}
        self._atoms = Atoms(matrix, machine.cores(), **DICTIONARY_OPTIONS.check(options))
        self._device = devices.resolve_device(device)
        self._device_is_auto = str(device) == "auto"
        self._budget: int | None = None
        if gram_budget is not None:
            zero = type(gram_budget) is int and gram_budget == 0
            self._budget = 0 if zero else positive_integer("gram_budget", gram_budget)
        self._prepared: dict[tuple[str, str], Any] = {}
        self._locks: dict[int, threading.Lock] = {}

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], device: Any = "auto", *, gram_budget: int | None = None
    ) -> Dictionary:
        """Opens a file that `save` wrote, or one from a server's store, and checks its digest."""
        with opened(Path(path)) as data:
            if not is_stored(data):
                raise Unreadable(
                    "this is not a saved dictionary; for a matrix, use Dictionary(load_array(path))"
                )
            stored = StoredDictionary.read_file(data)
        return cls(stored.matrix, device=device, gram_budget=gram_budget, **stored.options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a safetensors file in the store's format. It appears only once it is whole."""
        with replacing(Path(path)) as file:
            file.write(StoredDictionary.of(self._atoms).data)

    @cached_property
    def _matrix(self) -> Array:
        matrix = self._atoms.matrix()
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def _digest(self) -> str:
        return StoredDictionary.of(self._atoms).header.digest

    @property
    def matrix(self) -> Array:
        """M × N and read-only, with the values as given, in the dictionary's precision."""
        return self._matrix

    @property
    def atom_names(self) -> tuple[str, ...] | None:
        return self._atoms.names

    @property
    def offset(self) -> Array | None:
        """M values, read-only, in the dictionary's precision."""
        return self._atoms.offset

    @property
    def digest(self) -> str:
        """What a server gives this dictionary: a hash of its matrix and its options."""
        return self._digest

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

    @property
    def warnings(self) -> list[str]:
        """What is allowed in the matrix but is often a mistake, such as atoms of zeros."""
        return self._atoms.warnings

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
        algorithm: str = "omp",
        alpha: Any = None,
        l2: Any = None,
        exclude: Any = None,
        **unknown: Any,
    ) -> Codes:
        """Codes each signal, by default with orthogonal matching pursuit.

        Each stopping rule is one number, or one for each signal. The first that is met stops it.

        Args:
            signals: B × M, or M × B with `layout="columns"`. A flat vector is one signal.
            n_nonzero_coefs: At most this many atoms, or for "mp" this many steps. If "omp" or
                "mp" has no rule at all, it is a tenth of the atoms.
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
            algorithm: "omp", "lasso", "simplex" or "mp".
            alpha: The Lasso minimises ½‖y − Ax‖² + alpha Σ wᵢ|xᵢ| + ½ l2 Σ (wᵢxᵢ)², where wᵢ is
                the length of atom i, or 1 if the dictionary has `normalize=False`.
            l2: See `alpha`. It is 0 by default.
            exclude: For each signal, an atom that it may not use, or −1.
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
            "algorithm": algorithm,
            "alpha": alpha,
            "l2": l2,
            "exclude": exclude,
        }
        options = ENCODE_OPTIONS.check(given | unknown)
        count = machine.cores() if threads is None else positive_integer("threads", threads)
        problem = Problem.from_input(self._atoms, signals, options)
        return problem.assemble(
            self._solve(problem, options.get("solver", "auto"), min(count, 1024))
        )

    def decode(self, codes: Any) -> Array:
        """The B × M signals that `Codes`, or a B × N array or sparse matrix, stand for."""
        return self._atoms.decode(codes_from_matrix(codes))

    def __repr__(self) -> str:
        return f"<Dictionary: {self.n_atoms} atoms of length {self.signal_length}, {self.dtype}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # With "auto", the machine that unpickles finds its own device.
        state = {"_budget": self._budget} | (
            {} if self._device_is_auto else {"_device": self._device}
        )
        make: Any = Dictionary
        if self.atom_names is not None or self.offset is not None:
            make = partial(Dictionary, atom_names=self.atom_names, offset=self.offset)
        return make, (self._atoms.matrix(), "columns", None, self.normalize), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._budget, self._device_is_auto = state["_budget"], "_device" not in state
        self._device = state.get("_device", self._device)

    def _solve(self, problem: Problem, name: str, threads: int) -> Iterator[Codes]:
        size = _CHUNK_CODES // (problem.capacity + problem.path_values + 1)
        if problem.needs_copy:
            size = min(size, _CHUNK_SIGNAL_BYTES // (self.signal_length * self.dtype.itemsize))
        solver = self._choose(name, problem, self._device_for(name, problem, threads))
        prepared = self._prepare(solver, threads)
        start = 0
        while True:  # An empty batch is one chunk too.
            stop = problem.next_group_boundary(start + max(size, 1))
            chunk = problem[start:stop]
            yield chunk.check(solver.solve(prepared, chunk.for_device(solver.device), threads))
            if stop == len(problem):
                return
            start = stop

    def _device_for(self, name: str, problem: Problem, threads: int) -> str:
        """With device "auto", a GPU's tensor is solved there, and a little work on the CPU."""
        if not self._device_is_auto or self._device == "cpu":
            return self._device
        if (own := problem.tensor_device) and own.startswith("cuda"):
            return own
        seconds = len(problem) * solvers.get("v0_blas").estimate(problem) / threads
        return "cpu" if name in ("auto", "naive") and seconds < _MIN_GPU_SECONDS else self._device

    def _choose(self, name: str, problem: Problem, device: str) -> Solver:
        budget = devices.gram_budget(device) if self._budget is None else self._budget
        solver = solvers.choose(name, problem, budget, device)
        optional = name == "auto" and solver.device == "cpu" and _key(solver) not in self._prepared
        if optional and not solver.is_worth_preparing(
            self._atoms, len(problem) * problem.likely_steps
        ):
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
    return solver.device, solver.prepared_kind
