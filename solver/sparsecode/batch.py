"""Signals with their options: the one place that slices, joins and groups them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from sparsecode.arrays import Array, from_pairs, is_float_tensor, values_and_mask
from sparsecode.codes import Codes, join
from sparsecode.errors import InvalidInput


class Batch:
    """B signals in rows. The signals of a group lie together.

    An option that is an array with ndim ≥ 1 has a row for each signal, and is sliced with them. A
    0-d array applies to all signals.

    In place of `groups` there is `group_starts`: whether each signal is its group's first.

    Attributes:
        positions: Where each signal is among those that the user gave.
        layout: How the user gave them: "rows", "columns", or "vector" for a single one.
    """

    __slots__ = ("layout", "options", "positions", "signals")

    def __init__(
        self, signals: Array, options: dict[str, Any], positions: range | Array, layout: str
    ) -> None:
        self.signals, self.options = signals, options
        self.positions, self.layout = positions, layout

    @staticmethod
    def of(
        signals: Any,
        options: Mapping[str, Any],
        length: int | None = None,
        *,
        keep_tensor: bool = False,
        pairs: bool = True,
    ) -> Batch:
        """From a user's signals and checked options.

        Args:
            length: What each signal's length must be, if that is known.
            keep_tensor: Leave a torch tensor of floats on its device.
            pairs: Take a third axis of length 2 for complex numbers.
        """
        options, observed = dict(options), None
        if keep_tensor and is_float_tensor(signals):
            signals = signals.detach()
        else:
            signals, observed = values_and_mask(signals, "signals")
            signals = from_pairs(signals) if pairs and signals.ndim == 3 else signals
        layout = options.pop("layout", "rows")
        layout = "vector" if signals.ndim == 1 else layout
        rows = _as_rows(signals, layout, length, pairs)
        for name, value in options.items():
            is_per_signal = type(value) is np.ndarray and value.ndim and name != "mask"
            if is_per_signal and len(value) != len(rows):
                what = "labels" if name == "groups" else "values"
                raise InvalidInput(
                    f"{name} has {len(value)} {what}, but there are {len(rows)} signals"
                )
        if "mask" in options:
            options["mask"] = _mask_as_rows(
                options["mask"], tuple(signals.shape), rows.shape, layout
            )
        if observed is not None:
            options["mask"] = _as_rows(observed, layout, length) & options.get("mask", True)
        batch = Batch(rows, options, range(len(rows)), layout)
        return batch._grouped() if "groups" in options else batch

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: slice | Array) -> Self:
        if isinstance(rows, slice):
            positions = self.positions[rows]
            if len(positions) == len(self):
                return self
        else:
            positions = np.asarray(self.positions)[rows]
        options = {
            name: value[rows] if type(value) is np.ndarray and value.ndim else value
            for name, value in self.options.items()
        }
        return self.replaced(self.signals[rows], options, positions)

    def replaced(self, signals: Array, options: dict[str, Any], positions: range | Array) -> Self:
        return type(self)(signals, options, positions, self.layout)

    def concatenate(self, others: Sequence[Self]) -> Self:
        """One batch of these signals and the others'. All must have the same options, as arrays."""
        if not others:
            return self
        parts = [self, *others]
        signals, sizes = np.concatenate([part.signals for part in parts]), [*map(len, parts)]
        options = {
            name: _joined([part.options[name] for part in parts], sizes) for name in self.options
        }
        return self.replaced(signals, options, range(len(signals)))

    def next_group_boundary(self, at: int) -> int:
        """The first place, from here on, that does not split a group."""
        starts = self.options.get("group_starts")
        if starts is None or at >= len(self):
            return min(at, len(self))
        later = at + int(starts[at:].argmax())
        return later if starts[later] else len(self)

    def previous_group_boundary(self, at: int) -> int:
        """The last place, up to here, that does not split a group."""
        starts = self.options.get("group_starts")
        if starts is None or at >= len(self):
            return min(at, len(self))
        return at - int(starts[at::-1].argmax())

    def group_numbers(self) -> Array:
        """For each signal its group, counting from 0. With no groups, each signal is one."""
        starts = self.options.get("group_starts")
        return np.arange(len(self)) if starts is None else starts.cumsum() - 1

    @property
    def is_reordered(self) -> bool:
        return not isinstance(self.positions, range)

    def assemble(self, parts: Iterable[Codes]) -> Codes:
        """Joins the codes of all its slices, and puts them in the order of the user's signals."""
        codes = join(parts)
        return codes[np.argsort(self.positions)] if self.is_reordered else codes

    def as_arguments(self) -> tuple[Array, dict[str, Any]]:
        """Signals and options for `encode`, in the user's layout."""
        options = dict(self.options)
        if options.pop("group_starts", None) is not None:
            options["groups"] = self.group_numbers()
        if (mask := options.get("mask")) is not None:
            same_for_all = len(mask) > 1 and not mask.strides[0]
            options["mask"] = mask[0] if same_for_all else self._in_layout(mask)
        if self.layout == "columns":
            options["layout"] = "columns"
        return self._in_layout(self.signals), options

    def position_of(self, row: int, column: int) -> tuple[int, ...]:
        """Where a value is in the user's array."""
        signal = int(self.positions[row])
        by_layout = {"rows": (signal, column), "columns": (column, signal), "vector": (column,)}
        return by_layout[self.layout]

    @contextmanager
    def renumbering_errors(self) -> Iterator[None]:
        """For work on `as_arguments`, whose errors count the signals of this slice alone.

        It goes by the message, since that is all that an error from a server has.
        """
        entry = r"signals\[\d+, " if self.layout == "columns" else r"signals\[(?=\d+, )"

        def renumber(found: re.Match[str]) -> str:
            at = int(found[2])
            return f"{found[1]}{self.positions[at]}" if at < len(self) else found[0]

        try:
            yield
        except InvalidInput as error:
            error.args = (re.sub(rf"\b(signal |{entry})(\d+)", renumber, str(error)),)
            raise

    def _in_layout(self, rows: Array) -> Array:
        if self.layout == "vector":
            return rows.ravel()
        return rows.T if self.layout == "columns" else rows

    def _grouped(self) -> Self:
        labels = self.options["groups"]
        batch = self[labels.argsort(kind="stable")] if (labels[1:] < labels[:-1]).any() else self
        labels = batch.options.pop("groups")
        starts = batch.options["group_starts"] = np.ones(len(labels), bool)
        starts[1:] = labels[1:] != labels[:-1]
        return batch


def _as_rows(signals: Array, layout: str, length: int | None, pairs: bool = False) -> Array:
    if signals.ndim not in (1, 2):
        raise InvalidInput(
            f"signals must be a vector or a matrix, but its shape is {tuple(signals.shape)}"
        )
    if signals.shape in ((0,), (0, 0)):
        return np.empty((0, length or 0), signals.dtype)
    rows = signals if layout == "rows" else signals[None] if layout == "vector" else signals.T
    if length is None or rows.shape[1] == length:
        return rows
    message = f"each signal has {rows.shape[1]} values, but the dictionary's atoms have {length}"
    if signals.ndim == 2 and rows.shape[0] == length:
        other = "columns" if layout == "rows" else "rows"
        message += f"; the signals would fit transposed, with the layout {other!r}"
    if pairs and signals.shape == (length, 2):
        message += f"; one signal of [real, imaginary] pairs needs the shape (1, {length}, 2)"
    raise InvalidInput(message)


def _mask_as_rows(
    mask: Array, given: tuple[int, ...], shape: tuple[int, ...], layout: str
) -> Array:
    """`given` is the signals' shape as the user gave them, and `shape` is theirs as rows."""
    count, length = shape
    if not count and (not mask.size or not length or len(given) == 1):
        return np.empty(shape, bool)
    if mask.shape == given and mask.ndim == 2:
        return mask.T if layout == "columns" else mask
    # Text and MATLAB have no vectors, so one row or one column counts as a vector too.
    if mask.size in mask.shape and mask.size == length:
        return np.broadcast_to(mask.ravel(), shape)
    if mask.shape == (count,) and length == 1:
        return mask[:, None]
    raise InvalidInput(f"mask has the shape {mask.shape}, but the signals have {given}")


def _joined(values: Sequence[Array], sizes: Sequence[int]) -> Array:
    if any(value.ndim for value in values):
        pairs = zip(values, sizes, strict=True)
        return np.concatenate(
            [value if value.ndim else value.repeat(size) for value, size in pairs]
        )
    return np.repeat(np.array(values), sizes)
