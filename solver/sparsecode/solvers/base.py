"""What every solver has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from sparsecode.algorithms.base import Algorithm, Feature, Method
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes
from sparsecode.problem import Problem

CYCLES_A_SECOND = 3e9
_steps_without_gram: WeakKeyDictionary[Atoms, int] = WeakKeyDictionary()


@dataclass(frozen=True)
class Abilities:
    """What a solver can run."""

    algorithms: tuple[Algorithm, ...]
    features: tuple[Feature, ...]

    def lacks(self, method: Method) -> list[str]:
        """What the method has and the solver does not, as messages call it."""
        own = (
            [] if method.algorithm in self.algorithms else [f"algorithm {method.algorithm.name!r}"]
        )
        return own + [each.label for each in method.features if each not in self.features]


class Solver(ABC):
    """Holds no state of its own. Whoever calls `prepare` decides how long its result is kept."""

    name: str
    device: str
    uses_gram: bool
    prepared_kind: str  # Solvers that agree on this and the device can share what they prepare.

    @abstractmethod
    def prepared_bytes(self, atoms: Atoms) -> int:
        """The memory that `prepare` takes on the device."""

    @abstractmethod
    def prepare(self, atoms: Atoms, threads: int) -> Any:
        """What is worth keeping between batches, such as the Gram matrix."""

    @abstractmethod
    def solve(self, prepared: Any, problem: Problem, threads: int) -> Codes:
        """The problem must be `for_device`, and its `check` tells whether all went well."""

    def estimate(self, problem: Problem, steps: float | None = None) -> float:
        """Seconds of one core for a signal that takes so many steps; by default all that it may."""
        return float(problem.cycles(self.uses_gram, steps)) / CYCLES_A_SECOND

    def estimate_preparing(self, atoms: Atoms) -> float:
        """Seconds of one core for `prepare`."""
        step_cycles = atoms.count * atoms.signal_length / 24
        return float(self.uses_gram * _gram_in_steps(atoms) * step_cycles / CYCLES_A_SECOND)

    def is_worth_preparing(self, atoms: Atoms, steps: int) -> bool:
        """Whether the steps taken without a Gram matrix, with these, cost as much as computing it.

        Waiting until then at worst doubles the time.
        """
        steps += _steps_without_gram.pop(atoms, 0)
        if steps >= _gram_in_steps(atoms):
            return True
        _steps_without_gram[atoms] = steps
        return not self.uses_gram


def _gram_in_steps(atoms: Atoms) -> float:
    """The Gram matrix is N / 2 products with all atoms, where a step is one in 16-bit integers.

    The second term is for writing it to memory.
    """
    return float(atoms.count * atoms.values.itemsize * (1 / 4 + 10 / atoms.signal_length))
