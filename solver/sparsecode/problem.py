"""What is asked of a solver: signals, each with its own stopping rules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from sparsecode.arrays import (
    Array,
    as_array,
    converted,
    is_float_tensor,
    refuse_non_finite,
    vanished,
)
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes, Stop
from sparsecode.devices import name_of
from sparsecode.errors import InvalidInput

_NEVER = np.array(0.0)


@dataclass(slots=True)
class Problem:
    """Each rule is an array with no dimensions, for all signals, or with one value for each."""

    signals: Array  # B × M; for a torch solver, it may be a tensor on its device
    most_atoms: Array  # int32, at most min(M, N)
    max_residual: Array  # float64; `tol` is folded in
    max_relative_residual: Array  # float64

    def __len__(self) -> int:
        return len(self.signals)

    @property
    def rules(self) -> tuple[Array, Array, Array]:
        return self.most_atoms, self.max_residual, self.max_relative_residual

    @property
    def capacity(self) -> int:
        """The most atoms that any signal may take."""
        return int(self.most_atoms.max(initial=0) if self.most_atoms.ndim else self.most_atoms)

    def part(self, start: int, stop: int) -> Problem:
        if start == 0 and stop >= len(self):
            return self
        rules = (rule[start:stop] if rule.ndim else rule for rule in self.rules)
        return Problem(self.signals[start:stop], *rules)

    @staticmethod
    def join(parts: Sequence[Problem]) -> Problem:
        if len(parts) == 1:
            return parts[0]
        signals = np.concatenate([part.signals for part in parts])
        sizes = [len(part) for part in parts]
        rules = zip(*(part.rules for part in parts), strict=True)
        return Problem(signals, *(_join_rule(rule, sizes) for rule in rules))


def _join_rule(rules: Sequence[Array], sizes: Sequence[int]) -> Array:
    if not any(rule.ndim for rule in rules):
        return np.repeat(np.array(rules), sizes)
    return np.concatenate([np.broadcast_to(r, n) for r, n in zip(rules, sizes, strict=True)])


class Request:
    """A user's signals and checked options. It words errors in the user's own coordinates."""

    def __init__(self, atoms: Atoms, signals: Any, options: Mapping[str, Any]) -> None:
        self._dtype, self._kernel = atoms.dtype, atoms.kernel
        # A tensor stays on its device until a solver elsewhere needs it.
        self.device = name_of(signals.device) if is_float_tensor(signals) else None
        self._given = signals.detach() if self.device else as_array(signals, "signals")
        rows = _as_rows(self._given, atoms.signal_length, options.get("layout", "rows"))
        self.problem = Problem(rows, *_rules(atoms, len(rows), options))

    @property
    def needs_copy(self) -> bool:
        signals = self.problem.signals
        return bool(self.device or signals.dtype != self._dtype or not signals.flags.c_contiguous)

    def part(self, start: int, stop: int, device: str = "cpu") -> Problem:
        """Some of the signals, as a solver on `device` takes them. They may not be finite."""
        part = self.problem.part(start, stop)
        if device == self.device and (tensor := self._narrowed(part.signals)) is not None:
            return Problem(tensor, *part.rules)
        given = as_array(part.signals, "signals") if self.device else part.signals
        signals = converted(given, self._dtype)
        if signals is part.signals:
            return part
        if (lost := vanished(given, signals, axis=1)) is not None:
            raise InvalidInput(
                f"signal {start + lost} is too small for {self._dtype}; it would be all zeros"
            )
        return Problem(signals, *part.rules)

    def whole(self) -> Problem:
        """All of the signals, known to be finite."""
        problem = self.part(0, len(self.problem))
        if not self._kernel.all_finite(problem.signals):
            self._refuse_non_finite()
        return problem

    def check(self, codes: Codes, start: int = 0) -> Codes:
        """Raises for a signal that the solver could not answer."""
        if codes._stops.max(initial=0) == Stop.NOT_FINITE:
            self._refuse_non_finite()
        refuse_overflow(codes, start)
        return codes

    def _narrowed(self, tensor: Any) -> Any:
        """In the dictionary's precision, or None if a signal would vanish."""
        import torch

        result = tensor.to(getattr(torch, self._dtype.name)).contiguous()
        narrower = result.element_size() < tensor.element_size()
        return None if narrower and (result.any(1) != tensor.any(1)).any() else result

    def _refuse_non_finite(self) -> NoReturn:
        refuse_non_finite(as_array(self._given, "signals"), self._dtype, "signals")


def refuse_overflow(codes: Codes, start: int = 0) -> None:
    if (at := codes._stops.tobytes().find(Stop.OVERFLOW)) >= 0:
        raise InvalidInput(
            f"the codes of signal {start + at} are beyond the range of "
            f"{codes.coefficients.dtype}; scale the signal down, or the atoms up"
        )


def _as_rows(signals: Array, length: int, layout: str) -> Array:
    if signals.ndim not in (1, 2):
        raise InvalidInput(
            f"signals must be a vector or a matrix, but its shape is {tuple(signals.shape)}"
        )
    if signals.shape in ((0,), (0, 0)):
        return np.empty((0, length), signals.dtype)
    rows = signals[None] if signals.ndim == 1 else signals if layout == "rows" else signals.T
    if rows.shape[1] == length:
        return rows
    message = f"each signal has {rows.shape[1]} values, but the dictionary's atoms have {length}"
    if signals.ndim == 2 and rows.shape[0] == length:
        other = "columns" if layout == "rows" else "rows"
        message += f"; the signals would fit transposed, with layout={other!r}"
    raise InvalidInput(message)


def _rules(atoms: Atoms, count: int, options: Mapping[str, Any]) -> tuple[Array, Array, Array]:
    given = False
    for name in ("n_nonzero_coefs", "max_residual", "max_relative_residual", "tol"):
        if (rule := options.get(name)) is not None:
            given = True
            if rule.ndim and len(rule) != count:
                raise InvalidInput(f"{name} has {len(rule)} values, but there are {count} signals")
    limit = min(atoms.signal_length, atoms.count)
    most = options.get("n_nonzero_coefs")
    if most is None:
        most = np.array(limit if given else max(atoms.count // 10, 1))
    absolute = options.get("max_residual", _NEVER)
    if "tol" in options:
        absolute = np.asarray(np.maximum(absolute, np.sqrt(options["tol"])))
    return (
        np.minimum(most, limit).astype(np.int32)
        if most.ndim
        else np.array(min(int(most), limit), np.int32),
        absolute,
        options.get("max_relative_residual", _NEVER),
    )
