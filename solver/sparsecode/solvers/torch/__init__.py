"""The solvers that run on a torch device. Importing this imports torch."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from typing import Protocol, cast

from sparsecode.atoms import Atoms
from sparsecode.codes import Codes, Stop, join
from sparsecode.problem import Problem
from sparsecode.solvers.base import Solver
from sparsecode.solvers.float64 import finish_in_float64
from sparsecode.solvers.kernel import run_kernel
from sparsecode.solvers.torch import naive
from sparsecode.solvers.torch.device import device_named
from sparsecode.solvers.torch.precision import full_precision
from sparsecode.solvers.torch.state import DOUBTFUL, UNFINISHED, DeviceAtoms, DeviceSignals, Result
from sparsecode.solvers.torch.transfer import chunks, download, upload

# With an error rule most signals need far fewer atoms than they may take. They get room for this
# many, and those that need more start again with four times the room.
_FIRST_CAPACITY = 32
# A larger batch goes in chunks even if it fits, so that one is copied while another is solved.
_MIN_CHUNK_SIGNALS = 8192


class Implementation(Protocol):
    """A module of this package that is named after a solver."""

    def numbers_for_a_signal(self, length: int, count: int, capacity: int) -> int: ...

    def solve(self, on_device: DeviceAtoms, batch: DeviceSignals, capacity: int) -> Result: ...


class TorchSolver(Solver):
    def __init__(self, name: str, device: str) -> None:
        self.name, self.device = name, device
        self.uses_gram = name != "naive"
        self.prepared_kind = "atoms and Gram matrix" if self.uses_gram else "atoms"
        self._implementation = cast(Implementation, importlib.import_module(f"{__name__}.{name}"))
        self._device = device_named(device)

    def prepared_bytes(self, atoms: Atoms) -> int:
        row = atoms.signal_length + 1 + atoms.count * self.uses_gram
        return int(atoms.count * row * atoms.dtype.itemsize)

    def prepare(self, atoms: Atoms, threads: int) -> DeviceAtoms:
        device = self._device.torch
        values, weights = upload(atoms.values, device), upload(atoms.weights, device)
        with full_precision(device):
            gram = values @ values.T if self.uses_gram else None
        self._device.finish()  # Other streams will read it.
        return DeviceAtoms(values, weights, gram)

    def solve(self, prepared: DeviceAtoms, problem: Problem, threads: int) -> Codes:
        atoms = problem.atoms
        if not len(problem):
            return run_kernel(None, problem.for_device("cpu"), 1, self.name)
        with self._device.current(), full_precision(self._device.torch):
            codes = join(self._solve_chunks(atoms, prepared, problem))
        if atoms.dtype.name == "float32":
            codes.stop_numbers[codes.stop_numbers == Stop.EXHAUSTED] = Stop.OUT_OF_DIGITS
        return finish_in_float64(problem, codes, threads)

    def _solve_chunks(
        self, atoms: Atoms, on_device: DeviceAtoms, problem: Problem
    ) -> Iterator[Codes]:
        capacity = most = max(problem.capacity, 1)
        if any(rule.any() for rule in problem.rules[1:]):
            capacity = min(most, _FIRST_CAPACITY)
        size = self._signals_at_once(self._implementation, on_device, capacity)
        size = min(size, max(_MIN_CHUNK_SIGNALS, -(-len(problem) // 4)))
        for chunk in chunks(problem, size, self._device.torch):
            answer = self._solve_to_the_end(
                self._implementation, on_device, chunk.batch, capacity, most
            )
            yield download(atoms, chunk, answer, self.name)

    def _signals_at_once(
        self, implementation: Implementation, on_device: DeviceAtoms, capacity: int
    ) -> int:
        count, length = on_device.values.shape
        numbers = implementation.numbers_for_a_signal(length, count, capacity)
        return max(1, self._device.workspace // (numbers * on_device.values.element_size()))

    def _solve_to_the_end(
        self,
        implementation: Implementation,
        on_device: DeviceAtoms,
        batch: DeviceSignals,
        capacity: int,
        most: int,
    ) -> Result:
        """Solves every signal to its end, with another try for those that are left open."""
        answer = implementation.solve(on_device, batch, capacity)
        retries = {
            UNFINISHED: (implementation, min(4 * capacity, most)),
            DOUBTFUL: (cast(Implementation, naive), capacity),
        }
        for state, (again, room) in retries.items():
            rows = (answer.stops == state).nonzero()[:, 0]
            size = self._signals_at_once(again, on_device, room)
            for start in range(0, len(rows), size):
                part = rows[start : start + size]
                answer.put(part, self._solve_to_the_end(again, on_device, batch[part], room, most))
        return answer
