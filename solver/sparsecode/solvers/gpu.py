"""A GPU as a server uses it. Only making one imports torch."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from sparsecode import solvers
from sparsecode.codes import Codes, join
from sparsecode.problem import Problem
from sparsecode.solvers import self_test
from sparsecode.solvers.base import Solver
from sparsecode.solvers.self_test import Timing

if TYPE_CHECKING:
    from sparsecode.solvers.torch import TorchSolver

_HALVINGS = 4


class Gpu:
    """Any torch device. "cpu:0" is the CPU in this role."""

    Timing: TypeAlias = Timing
    solver_names = solvers.TORCH_SOLVERS
    trial = self_test.TRIAL

    def __init__(self, name: str) -> None:
        from sparsecode.solvers.torch.device import device_named

        device = self._device = device_named(name)
        self.name, self.label = name, device.label
        self.software = device.software
        self.bind_thread = device.bind_thread
        self.room_for_dictionaries = device.room_for_dictionaries

    @staticmethod
    def can_run(problem: Problem) -> bool:
        return not solvers.TORCH_ABILITIES.lacks(problem.method)

    def check(self, solver: str) -> None:
        """Raises `Unavailable` if the solver cannot run here, or disagrees with the CPU."""
        self_test.check(cast("TorchSolver", solvers.get(solver, self.name)))

    def measure(self, solver: str, threads: int) -> dict[str, Timing]:
        """For each precision. Many GPUs are far slower in float64."""
        on_device = solvers.get(solver, self.name)
        return {each: self_test.measure(on_device, each, threads) for each in self_test.PRECISIONS}

    def solve(
        self,
        solver: Solver,
        prepare: Callable[[], Any],
        problem: Problem,
        free_memory: Callable[[], None],
    ) -> Codes | None:
        """Tries smaller parts for as long as memory runs out. None if it never suffices."""
        from sparsecode.solvers.torch.device import is_out_of_memory

        size = count = max(len(problem), 1)
        for _ in range(_HALVINGS + 1):
            try:
                prepared = prepare()
                return join(
                    solver.solve(prepared, problem[at : at + size], 1)
                    for at in range(0, count, size)
                )
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
            # Only here, past the handler, have the failed attempt's tensors been released.
            free_memory()
            self._device.release_memory()
            size = -(-size // 2)
        return None
