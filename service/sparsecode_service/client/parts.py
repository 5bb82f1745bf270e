"""Cuts a batch into requests, each with its signals' own options."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparsecode.arrays import Array, as_array, from_pairs, spread_mask
from sparsecode.codes import Codes, rearranged
from sparsecode.errors import InvalidInput


def for_the_wire(array: Array) -> Array:
    """Contiguous and little-endian. Floats longer than the server's become its longest."""
    long = array.dtype.kind in "fc" and array.real.itemsize > 8
    longest = "<c16" if array.dtype.kind == "c" else "<f8"
    with np.errstate(over="ignore"):
        return np.asarray(array, longest if long else array.dtype.newbyteorder("<"), order="C")


class Signals:
    def __init__(self, signals: Any, options: dict[str, Any]) -> None:
        array = as_array(signals, "signals")
        self._array, self._options = from_pairs(array) if array.ndim == 3 else array, options
        self._axis = int(options.get("layout") == "columns")
        self.count = self._array.shape[self._axis] if self._array.ndim == 2 else int(array.size > 0)
        self.nbytes = self._array.nbytes
        for name, value in options.items():
            if name != "mask" and np.ndim(value) == 1 and len(value) != self.count:
                raise InvalidInput(
                    f"{name} has {len(value)} values, but there are {self.count} signals"
                )
        if "mask" in options and self._array.ndim == 2:
            mask = spread_mask(options["mask"], self._array.shape, options.get("layout", "rows"))
            if options["mask"].size == mask.size:  # One for all signals stays flat.
                self._options = options | {"mask": mask}
        # Parts are cut from the signals in this order, in which each group lies together.
        labels = options.get("groups", np.arange(self.count))
        self._order, self._labels = labels.argsort(kind="stable"), np.sort(labels)
        self._moved = False

    def cut_at(self, at: int) -> int:
        """The first place, from here on, that does not split a group."""
        return int(self._labels.searchsorted(self._labels[at - 1], "right")) if at else 0

    def numbers(self, start: int, stop: int) -> Array:
        """Where the signals of this part are in the batch."""
        return self._order[start:stop] if stop - start < self.count else np.arange(self.count)

    def part(self, start: int, stop: int) -> tuple[Array, dict[str, Any]]:
        array, options = self._array, dict(self._options)
        if stop - start < self.count:
            rows, self._moved = self._order[start:stop], "groups" in options
            array = array.take(rows, self._axis)
            for name, value in options.items():
                if np.ndim(value) == (2 if name == "mask" else 1):
                    options[name] = value.take(rows, self._axis if name == "mask" else 0)
        arrays = {name: for_the_wire(v) for name, v in options.items() if isinstance(v, np.ndarray)}
        return for_the_wire(array), options | arrays

    def in_order(self, codes: Codes) -> Codes:
        return rearranged(codes, self._order.argsort()) if self._moved else codes
