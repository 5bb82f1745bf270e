"""From a user's signals and options to a solver's problem, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from sparsecode.arrays import (
    Array,
    as_array,
    as_values,
    converted,
    interleaved,
    is_float_tensor,
    refuse_non_finite,
    spread_mask,
    vanished,
)
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes, Stop, rearranged
from sparsecode.devices import name_of
from sparsecode.errors import InvalidInput
from sparsecode.problem import Problem
from sparsecode.variant import PLAIN, variant_of

_NEVER = np.array(0.0)


class Request:
    """A user's signals and checked options. It words errors in the user's own coordinates."""

    def __init__(self, atoms: Atoms, signals: Any, options: Mapping[str, Any]) -> None:
        self._dtype, self._kernel = atoms.dtype, atoms.kernel
        variant = variant_of(options, atoms.dtype.kind == "c")
        # A tensor stays on its device until a solver elsewhere needs it.
        self.device = (
            name_of(signals.device) if variant is PLAIN and is_float_tensor(signals) else None
        )
        self._given = (
            signals.detach() if self.device else as_values(signals, "signals", atoms.dtype)
        )
        layout = options.get("layout", "rows")
        rows, mask = _as_rows(self._given, atoms.signal_length, layout), None
        if variant.mask:
            mask = spread_mask(options["mask"], self._given.shape, layout)
            self._given = np.where(mask, self._given, self._given.dtype.type(0))
            rows, mask = (
                _as_rows(each, atoms.signal_length, layout) for each in (self._given, mask)
            )
        self.problem = Problem(rows, *_rules(atoms, len(rows), options), variant, mask)
        # Where each of the problem's signals is among the user's, if they had to be moved.
        self._order: Array | None = None
        if variant.groups:
            self._gather(options["groups"])

    @property
    def needs_copy(self) -> bool:
        signals = self.problem.signals
        return bool(self.device or signals.dtype != self._dtype or not signals.flags.c_contiguous)

    def part(self, start: int, stop: int, device: str = "cpu") -> Problem:
        """Some of the signals, as a solver on `device` takes them. They may not be finite."""
        part = self.problem.part(start, stop)
        if device == self.device and (tensor := self._narrowed(part.signals)) is not None:
            return replace(part, signals=tensor)
        given = as_array(part.signals, "signals") if self.device else part.signals
        signals = converted(given, self._dtype)
        if signals is part.signals:
            return part
        if (lost := vanished(given, signals, axis=1)) is not None:
            raise InvalidInput(
                f"signal {self._number(start + lost)} is too small for {self._dtype}; "
                "it would be all zeros"
            )
        return replace(part, signals=signals)

    def whole(self) -> Problem:
        """All of the signals, known to be finite."""
        problem = self.part(0, len(self.problem))
        if not self._kernel.all_finite(interleaved(problem.signals)):
            self._refuse_non_finite()
        return problem

    def check(self, codes: Codes, start: int = 0) -> Codes:
        """Raises for a signal that the solver could not answer."""
        stops = codes._stops.tobytes()
        if Stop.NOT_FINITE in stops:
            self._refuse_non_finite()
        if (at := stops.find(Stop.OVERFLOW)) >= 0:
            raise InvalidInput(
                f"the codes of signal {self._number(start + at)} are beyond the range of "
                f"{codes.coefficients.dtype}; scale the signal down, or the atoms up"
            )
        return codes

    def in_order(self, codes: Codes) -> Codes:
        """The whole problem's codes, in the order of the user's signals."""
        return codes if self._order is None else rearranged(codes, self._order.argsort())

    def _number(self, at: int) -> int:
        return at if self._order is None else int(self._order[at])

    def _gather(self, labels: Array) -> None:
        if len(labels) != len(self.problem):
            raise InvalidInput(
                f"groups has {len(labels)} labels, but there are {len(self.problem)} signals"
            )
        if (labels[1:] < labels[:-1]).any():
            self._order = labels.argsort(kind="stable")
            self.problem, labels = self.problem.take(self._order), labels[self._order]
        self.problem.leads = np.ones(len(labels), bool)
        self.problem.leads[1:] = labels[1:] != labels[:-1]

    def _narrowed(self, tensor: Any) -> Any:
        """In the dictionary's precision, or None if a signal would vanish."""
        import torch

        result = tensor.to(getattr(torch, self._dtype.name)).contiguous()
        narrower = result.element_size() < tensor.element_size()
        return None if narrower and (result.any(1) != tensor.any(1)).any() else result

    def _refuse_non_finite(self) -> NoReturn:
        refuse_non_finite(as_array(self._given, "signals"), self._dtype, "signals")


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
