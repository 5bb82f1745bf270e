"""What a solver is asked: a batch, checked against a dictionary and an algorithm."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np

from sparsecode.algorithms import method_of
from sparsecode.algorithms.base import PATH, Method
from sparsecode.arrays import (
    Array,
    as_array,
    as_values,
    converted,
    first_underflow,
    interleaved,
    is_tensor,
    refuse_non_finite,
)
from sparsecode.atoms import Atoms
from sparsecode.batch import Batch
from sparsecode.codes import Codes, Stop
from sparsecode.devices import name_of
from sparsecode.errors import InvalidInput


class Problem(Batch):
    """Its options are the algorithm's rules, and any of `mask`, `group_starts` and `exclude`.

    The signals are zero where the mask is false. They may still be in the user's precision, or be
    a torch tensor; a solver takes them `for_device`.

    Attributes:
        offset: The dictionary's offset, until `for_device` has subtracted it from the signals.
    """

    __slots__ = ("atoms", "method", "offset")
    atoms: Atoms
    method: Method
    offset: Array | None

    @staticmethod
    def from_input(atoms: Atoms, signals: Any, options: Mapping[str, Any]) -> Problem:
        """From a user's signals and checked options."""
        is_complex = atoms.width == 2
        batch = Batch.of(signals, options, atoms.signal_length, keep_tensor=True, pairs=is_complex)
        method, rows = method_of(batch.options, is_complex), batch.signals
        if method.features or not is_tensor(rows):
            rows = as_values(rows, "signals", atoms.dtype)
        rules = method.algorithm.rules(batch.options, atoms.signal_length, atoms.count)
        if "mask" in batch.options:
            rules["mask"] = batch.options["mask"]
            rows = np.where(rules["mask"], rows, rows.dtype.type(0))
        if "group_starts" in batch.options:
            rules["group_starts"] = batch.options["group_starts"]
        if "exclude" in batch.options:
            rules["exclude"] = _within_dictionary(batch, atoms.count)
        problem = Problem(rows, rules, batch.positions, batch.layout)
        problem.atoms, problem.method, problem.offset = atoms, method, atoms.offset
        return problem

    def replaced(self, signals: Array, options: dict[str, Any], positions: range | Array) -> Self:
        other = type(self)(signals, options, positions, self.layout)
        other.atoms, other.method, other.offset = self.atoms, self.method, self.offset
        return other

    @property
    def rules(self) -> tuple[Array, Array, Array]:
        options = self.options
        return options["max_atoms"], options["max_residual"], options["max_relative_residual"]

    @property
    def has_error_rule(self) -> bool:
        return any(rule.any() for rule in self.rules[1:])

    @property
    def capacity(self) -> int:
        """The most atoms that any signal may take."""
        return _largest(self.options["max_atoms"])

    @property
    def max_steps(self) -> Array:
        """What the cost depends on. Most algorithms take one step for each atom."""
        steps: Array = self.options.get("max_steps", self.options["max_atoms"])
        return steps

    @property
    def likely_steps(self) -> int:
        """Roughly how many steps one signal takes."""
        return int(min(_largest(self.max_steps), self.method.algorithm.usual_steps))

    @property
    def path_values(self) -> int:
        """The most values that one signal's path can hold."""
        return self.capacity * (self.capacity + 1) // 2 if PATH in self.method.features else 0

    @property
    def tensor_device(self) -> str | None:
        """Where the signals are, if they are a tensor."""
        return name_of(self.signals.device) if is_tensor(self.signals) else None

    @property
    def needs_copy(self) -> bool:
        signals = self.signals
        return (
            is_tensor(signals)
            or self.offset is not None
            or signals.dtype != self.atoms.dtype
            or not signals.flags.c_contiguous
        )

    def cycles(self, has_gram: bool, max_steps: Any = None, usual: bool = False) -> Any:
        """Roughly what one core takes for a signal with these `max_steps`; by default the most."""
        atoms, count = self.atoms, _largest(self.max_steps) if max_steps is None else max_steps
        algorithm = self.method.algorithm
        cost = (usual and algorithm.usual_cycles) or algorithm.cycles
        return cost(
            self.method, atoms.signal_length, atoms.count, count, atoms.values.itemsize, has_gram
        )

    def likely_share(self, has_gram: bool) -> float:
        """What a signal is likely to cost, as a share of the most that it may."""
        if self.method.algorithm.usual_cycles is None:
            return 1
        return float(self.cycles(has_gram, usual=True) / self.cycles(has_gram))

    def for_device(self, device: str = "cpu") -> Self:
        """With the signals less the offset, as a solver on `device` takes them.

        It does not check that they are finite. Calling it on its own result subtracts nothing more.
        """
        given = self.signals
        if type(given) is not np.ndarray:
            if device == self.tensor_device and (tensor := self._narrowed(given)) is not None:
                return self._ready(tensor)
            given = as_array(given, "signals")
        if self.offset is not None:
            given = self._less_offset(given)
        signals = converted(given, self.atoms.dtype)
        if signals is self.signals:
            return self
        if (lost := first_underflow(given, signals, axis=1)) is not None:
            less = "" if self.offset is None else " less the offset"
            raise InvalidInput(
                f"signal {self.positions[lost]}{less} is too small for {self.atoms.dtype}; "
                "it would be all zeros"
            )
        return self._ready(signals)

    def validated(self) -> Self:
        """As `for_device` for the CPU, but raises if any value is not finite."""
        problem = self.for_device()
        if not self.atoms.kernel.all_finite(interleaved(problem.signals)):
            self._refuse_non_finite()
        return problem

    def check(self, codes: Codes) -> Codes:
        """Raises for a signal that the solver could not answer."""
        stops = codes.stop_numbers.tobytes()
        if Stop.NOT_FINITE in stops:
            self._refuse_non_finite()
        if (at := stops.find(Stop.OVERFLOW)) >= 0:
            raise InvalidInput(
                f"the codes of signal {self.positions[at]} are beyond the range of "
                f"{codes.coefficients.dtype}; scale the signal down, or the atoms up"
            )
        return codes

    def _ready(self, signals: Array) -> Self:
        problem = self.replaced(signals, self.options, self.positions)
        problem.offset = None
        return problem

    def _less_offset(self, signals: Array) -> Array:
        """In the wider precision of the two, so that a large offset costs no digits."""
        with np.errstate(all="ignore"):
            difference: Array = signals - self.offset
        if "mask" in self.options:
            np.copyto(difference, 0, where=~self.options["mask"])
        return difference

    def _narrowed(self, tensor: Any) -> Any:
        """Less the offset and in the dictionary's precision, or None if a signal would underflow.

        Only signals with no mask stay a tensor.
        """
        import torch

        if self.offset is not None:
            offset = torch.tensor(self.offset, device=tensor.device)
            tensor = (tensor if tensor.element_size() >= 4 else tensor.float()) - offset
        result = tensor.to(getattr(torch, self.atoms.dtype.name)).contiguous()
        narrower = result.element_size() < tensor.element_size()
        return None if narrower and (result.any(1) != tensor.any(1)).any() else result

    def _refuse_non_finite(self) -> NoReturn:
        rows = self[np.argsort(self.positions)] if self.is_reordered else self
        signals = as_array(rows.signals, "signals")
        dtype = self.atoms.dtype
        if self.offset is not None and np.isfinite(signals).all():
            finite = np.isfinite(converted(rows._less_offset(signals), dtype)).all(axis=1)
            raise InvalidInput(
                f"signal {rows.positions[int(finite.argmin())]} less the offset is beyond the "
                f"range of {dtype}"
            )
        refuse_non_finite(signals, dtype, "signals", rows.position_of)


def _largest(counts: Array) -> int:
    return int(counts.max(initial=0) if counts.ndim else counts)


def _within_dictionary(batch: Batch, n_atoms: int) -> Array:
    excluded: Array = batch.options["exclude"]
    if _largest(excluded) >= n_atoms:
        at = int(excluded.argmax())
        where = f"for signal {batch.positions[at]} " if excluded.ndim else ""
        raise InvalidInput(
            f"exclude {where}is {excluded.flat[at]}, but the atoms are numbered 0 to {n_atoms - 1}"
        )
    return excluded
