"""Codes an array a slice at a time, so that neither it nor its codes need fit in memory."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparsecode.arrays import Array, spread_mask
from sparsecode.codes import Codes
from sparsecode.errors import InvalidInput, renumbering
from sparsecode_service.bulk.outputs import write
from sparsecode_service.bulk.summary import Summary

_FIRST_SIGNALS = 1024
_MOST_BYTES = 32 << 20
_QUICK_SECONDS = 0.25  # Slices grow while they take less, which keeps a progress bar moving.


class Coder(NamedTuple):
    """A dictionary, here or on a server."""

    encode: Callable[..., Codes]
    signal_length: int


def _mask_for(signals: Array, options: Mapping[str, Any]) -> Array:
    """Text and MATLAB have no vectors, so one row or one column is the mask of all signals."""
    mask = options["mask"]
    flat = mask.shape != signals.shape and 1 in mask.shape
    return spread_mask(mask.ravel() if flat else mask, signals.shape, options.get("layout", "rows"))


class Job:
    def __init__(self, coder: Coder, signals: Array, options: Mapping[str, Any]) -> None:
        self._coder, self._signals, self._options = coder, signals, dict(options)
        self._axis = int(options.get("layout") == "columns")
        length = coder.signal_length
        if signals.shape in ((length, 1), (1, length)) and "layout" not in options and length > 1:
            self._signals = signals = signals.reshape(1, length)  # Text and MATLAB have no vectors.
        self.count = signals.shape[self._axis] if signals.ndim == 2 else 1
        # A wrong shape is passed on whole, to be refused with its own sizes.
        fits = signals.ndim == 2 and signals.shape[1 - self._axis] == length
        self._whole = not fits or "groups" in options
        self._sliced = {}
        if fits and "mask" in options:
            self._options["mask"] = _mask_for(signals, options)
        for name, value in self._options.items() if fits else ():
            if np.ndim(value) == (2 if name == "mask" else 1):
                self._sliced[name] = self._axis if name == "mask" else 0
                if (size := np.shape(value)[self._sliced[name]]) != self.count:
                    raise InvalidInput(f"{name} is for {size} signals, but there are {self.count}")

    def run(self, output: Path | None, advance: Callable[[int], None] = lambda _: None) -> Summary:
        summary = Summary()

        def parts() -> Iterator[Codes]:
            for codes in self._parts():
                summary.add(codes)
                advance(len(codes))
                yield codes

        write(output, parts())
        return summary

    def _parts(self) -> Iterator[Codes]:
        if self._whole or not self.count:
            yield self._coder.encode(self._signals, **self._options)
            return
        most = max(1, _MOST_BYTES // (8 * self._coder.signal_length))
        start, step = 0, min(_FIRST_SIGNALS, most)
        while start < self.count:
            began = time.perf_counter()
            yield self._part(start, start + step)
            start += step
            if time.perf_counter() - began < _QUICK_SECONDS:
                step = min(2 * step, most)

    def _part(self, start: int, stop: int) -> Codes:
        def cut(array: Array, axis: int) -> Array:
            return array[:, start:stop] if axis else array[start:stop]

        own = {name: cut(np.asarray(self._options[name]), a) for name, a in self._sliced.items()}
        with renumbering(range(start, stop), self._options.get("layout", "rows")):
            return self._coder.encode(cut(self._signals, self._axis), **self._options | own)
