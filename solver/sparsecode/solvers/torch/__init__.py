"""The solvers that run on a torch device. Importing this imports torch."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol, cast

import numpy as np
import torch

from sparsecode.atoms import Atoms
from sparsecode.codes import Codes, join, with_replacements
from sparsecode.problem import Problem
from sparsecode.solvers.base import Solver
from sparsecode.solvers.cpu import Naive
from sparsecode.solvers.kernel import run_kernel
from sparsecode.solvers.torch.device import device_named
from sparsecode.solvers.torch.precision import full_precision
from sparsecode.solvers.torch.state import DeviceAtoms, DeviceSignals, Result
from sparsecode.solvers.torch.transfer import Download, upload
from sparsecode.solvers.torch.verification import DOUBTFUL, UNFINISHED

# With an error rule most signals need far fewer atoms than they may take. They get room for this
# many, and those that need more go on to a further round, with four times the room.
_FIRST_CAPACITY = 32
# A larger batch goes in three pieces even if it fits, so that copying overlaps solving.
_MIN_PIECE_SIGNALS = 8192


class Implementation(Protocol):
    """A module of this package that is named after a solver."""

    def numbers_for_a_signal(self, length: int, count: int, capacity: int) -> int: ...

    def solve(
        self, on_device: DeviceAtoms, batch: DeviceSignals, capacity: int, may_end: bool
    ) -> Result:
        """`may_end` says that all signals are likely to stop before they have `capacity` atoms."""


class TorchSolver(Solver):
    def __init__(self, name: str, device: str) -> None:
        self.name, self.device = name, device
        self.uses_gram = name != "naive"
        self.prepared_kind = "atoms and Gram matrix" if self.uses_gram else "atoms"
        self._implementation = cast(Implementation, importlib.import_module(f"{__name__}.{name}"))
        self._device = device_named(device)

    def prepared_bytes(self, atoms: Atoms) -> int:
        count = _padded_count(atoms)
        row = atoms.signal_length + 1 + count * self.uses_gram
        return int((count + 1) * row * atoms.dtype.itemsize)

    def prepare(self, atoms: Atoms, threads: int) -> DeviceAtoms:
        device, count = self._device, _padded_count(atoms)
        padding = (0, count + 1 - atoms.count)
        values = torch.from_numpy(np.pad(atoms.values, (padding, (0, 0)))).to(device.torch)
        weights = torch.from_numpy(np.pad(atoms.weights, padding)[:-1]).to(device.torch)
        with full_precision(device.torch):
            gram = values[:-1] @ values[:-1].T if self.uses_gram else None
        device.wait_for(device.mark())  # Other streams will read it.
        return DeviceAtoms(values, weights, gram)

    def solve(self, prepared: DeviceAtoms, problem: Problem, threads: int) -> Codes:
        if not len(problem):
            return run_kernel(None, problem.for_device("cpu"), 1, self.name)
        codes = self.solve_on_device(prepared, problem)
        if len(rows := np.flatnonzero(codes.stop_numbers == DOUBTFUL)):
            again = Naive().solve(None, problem[rows].for_device("cpu"), threads)
            again.solver = self.name
            codes = with_replacements(codes, rows, again, np.ones(len(rows), bool))
        return codes

    def solve_on_device(self, prepared: DeviceAtoms, problem: Problem) -> Codes:
        """Signals whose codes cannot be trusted are left `DOUBTFUL`."""
        capacity = _FIRST_CAPACITY if problem.has_error_rule else problem.capacity
        with self._device.current(), full_precision(self._device.torch):
            return self._solve_in_rounds(prepared, problem, capacity)

    def _solve_in_rounds(self, on_device: DeviceAtoms, problem: Problem, capacity: int) -> Codes:
        capacity = max(min(capacity, problem.capacity), 1)
        codes = join(self._solve_pieces(on_device, problem, capacity))
        if len(rows := np.flatnonzero(codes.stop_numbers == UNFINISHED)):
            longer = self._solve_in_rounds(on_device, problem[rows], 4 * capacity)
            codes = with_replacements(codes, rows, longer, np.ones(len(rows), bool))
        return codes

    def _solve_pieces(
        self, on_device: DeviceAtoms, problem: Problem, capacity: int
    ) -> Iterator[Codes]:
        """Each piece is queued before the host waits for the one before, and unpacks it."""
        count, length = on_device.values.shape
        numbers = self._implementation.numbers_for_a_signal(length, count, capacity)
        fitting = self._device.workspace // (numbers * problem.atoms.dtype.itemsize)
        size = min(max(fitting, 1), max(_MIN_PIECE_SIGNALS, -(-len(problem) // 3)))
        starts = range(0, len(problem), size)
        queued = (self._queue(on_device, problem[at : at + size], capacity) for at in starts)
        receive = next(queued)
        for following in queued:
            yield receive()
            receive = following
        yield receive()

    def _queue(self, on_device: DeviceAtoms, piece: Problem, capacity: int) -> Callable[[], Codes]:
        batch, units = upload(piece, self._device)
        result = self._implementation.solve(on_device, batch, capacity, piece.has_error_rule)
        download = Download(result, batch, units, self._device)
        return partial(download.codes, piece, capacity, self.name)


def _padded_count(atoms: Atoms) -> int:
    return int(-(-atoms.count // 16) * 16)
