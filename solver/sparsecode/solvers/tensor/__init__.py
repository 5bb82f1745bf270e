"""The solvers that run on a torch device. Importing this imports torch."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from typing import Protocol, cast

from sparsecode.atoms import Atoms
from sparsecode.codes import Codes, Stop, join
from sparsecode.problem import Problem
from sparsecode.solvers.float64 import finish_in_float64
from sparsecode.solvers.tensor import naive
from sparsecode.solvers.tensor.device import device_named
from sparsecode.solvers.tensor.precision import full_precision
from sparsecode.solvers.tensor.state import DOUBTFUL, UNFINISHED, Answer, Batch, Resident
from sparsecode.solvers.tensor.transfer import download, pieces, upload

# With an error rule most signals need far fewer atoms than they may take. They get room for this
# many, and those that need more start again with four times the room.
_FIRST_CAPACITY = 32
# A larger batch goes in pieces even if it fits, so that one is copied while another is solved.
_ENOUGH_FOR_A_GPU = 8192


class Method(Protocol):
    """A module of this package that is named after a solver."""

    def numbers_for_a_signal(self, length: int, count: int, capacity: int) -> int: ...

    def solve(self, resident: Resident, batch: Batch, capacity: int) -> Answer: ...


class TensorSolver:
    def __init__(self, name: str, device: str) -> None:
        self.name, self.device = name, device
        self.keeps = "atoms" if name == "naive" else "atoms and Gram matrix"
        self._method = cast(Method, importlib.import_module(f"{__name__}.{name}"))
        self._device = device_named(device)

    def prepared_bytes(self, atoms: Atoms) -> int:
        row = atoms.signal_length + 1 + (0 if self.name == "naive" else atoms.count)
        return int(atoms.count * row * atoms.dtype.itemsize)

    def prepare(self, atoms: Atoms, threads: int) -> Resident:
        device = self._device.torch
        values, weights = upload(atoms.values, device), upload(atoms.weights, device)
        with full_precision(device):
            gram = None if self.name == "naive" else values @ values.T
        self._device.finish()  # Other streams will read it.
        return Resident(values, weights, gram)

    def solve(self, atoms: Atoms, prepared: Resident, problem: Problem, threads: int) -> Codes:
        if not len(problem):
            arrays = atoms.kernel.encode(None, atoms.values[:0].copy(), *problem.rules, 1)
            return Codes(*arrays, atoms.count, self.name)
        with self._device.current(), full_precision(self._device.torch):
            codes = join(self._solve_pieces(atoms, prepared, problem))
        if atoms.dtype.name == "float32":
            codes._stops[codes._stops == Stop.EXHAUSTED] = Stop.OUT_OF_DIGITS
        return finish_in_float64(atoms, problem, codes, threads)

    def _solve_pieces(self, atoms: Atoms, resident: Resident, problem: Problem) -> Iterator[Codes]:
        capacity = most = max(problem.capacity, 1)
        if problem.max_residual.any() or problem.max_relative_residual.any():
            capacity = min(most, _FIRST_CAPACITY)
        size = self._signals_at_once(self._method, resident, capacity)
        size = min(size, max(_ENOUGH_FOR_A_GPU, -(-len(problem) // 4)))
        for piece in pieces(problem, size, self._device.torch):
            answer = self._settle(self._method, resident, piece.batch, capacity, most)
            yield download(atoms, piece, answer, self.name)

    def _signals_at_once(self, method: Method, resident: Resident, capacity: int) -> int:
        count, length = resident.values.shape
        numbers = method.numbers_for_a_signal(length, count, capacity)
        return max(1, self._device.workspace // (numbers * resident.values.element_size()))

    def _settle(
        self, method: Method, resident: Resident, batch: Batch, capacity: int, most: int
    ) -> Answer:
        """Solves every signal to its end, going back for those that `method` leaves open."""
        answer = method.solve(resident, batch, capacity)
        retries = {
            UNFINISHED: (method, min(4 * capacity, most)),
            DOUBTFUL: (cast(Method, naive), capacity),
        }
        for state, (again, room) in retries.items():
            rows = (answer.stops == state).nonzero()[:, 0]
            size = self._signals_at_once(again, resident, room)
            for start in range(0, len(rows), size):
                part = rows[start : start + size]
                answer.put(part, self._settle(again, resident, batch[part], room, most))
        return answer
