"""Cuts a batch into requests, each with its signals' own options."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparsecode.arrays import Array, as_array
from sparsecode.errors import InvalidInput


def for_the_wire(array: Array) -> Array:
    """Contiguous and little-endian. Floats longer than the server's become its longest."""
    long = array.dtype.kind == "f" and array.itemsize > 8
    with np.errstate(over="ignore"):
        return np.asarray(array, "<f8" if long else array.dtype.newbyteorder("<"), order="C")


class Signals:
    def __init__(self, signals: Any, options: dict[str, Any]) -> None:
        self._array, self._options = as_array(signals, "signals"), options
        self._axis = int(options.get("layout") == "columns")
        self.count = (
            self._array.shape[self._axis] if self._array.ndim == 2 else int(self._array.size > 0)
        )
        self.nbytes = self._array.nbytes
        for name, value in options.items():
            if np.ndim(value) == 1 and len(value) != self.count:
                raise InvalidInput(
                    f"{name} has {len(value)} values, but there are {self.count} signals"
                )

    def part(self, start: int, stop: int) -> tuple[Array, dict[str, Any]]:
        array, options = self._array, self._options
        if stop - start < self.count:
            array = array[:, start:stop] if self._axis else array[start:stop]
            options = {name: v[start:stop] if np.ndim(v) else v for name, v in options.items()}
        return for_the_wire(array), options
