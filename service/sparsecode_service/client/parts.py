"""Cuts a call's signals or codes into requests that a proxy can hold for a retry."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from sparsecode import Codes
from sparsecode.engine import Batch
from sparsecode_service.wire.arrays import Array

# What the shipped Envoy keeps for a retry, less room for names, shapes and single options.
PART_BYTES = (16 << 20) - 4096
_NUMBER_BYTES = 10  # The most that a number takes: protobuf's -1.


class Parts:
    """The slices of a batch, in order. An empty batch has one.

    A signal or a group is never split, however large it is.

    Args:
        offsets: For each signal, and for the end, how many bytes come before it.
    """

    def __init__(self, batch: Batch, offsets: range | Array) -> None:
        self._batch, self._offsets = batch, offsets
        self._start, self._most = 0, len(batch)
        self.are_left = True

    @staticmethod
    def of_signals(batch: Batch) -> Parts:
        size = batch.signals.shape[1] * batch.signals.itemsize
        for value in batch.options.values():
            if isinstance(value, np.ndarray) and value.ndim:
                size += value.shape[1] * value.itemsize if value.ndim == 2 else _NUMBER_BYTES
        size = max(size, 1)
        return Parts(batch, range(0, (len(batch) + 1) * size, size))

    @staticmethod
    def of_codes(codes: Codes, signal_bytes: int) -> Parts:
        """The decoded signals count too, which keeps each answer as small as a request."""
        entries = codes.indptr.astype(np.int64) * (
            codes.indices.itemsize + codes.coefficients.itemsize
        )
        rows = np.arange(len(codes) + 1) * (codes.indptr.itemsize + signal_bytes)
        positions = Batch.of(np.empty((len(codes), 1), bool), {})  # Only its slicing is used.
        return Parts(positions, entries + rows)

    def current(self) -> Batch:
        return self._batch[self._start : self._stop()]

    def advance(self) -> None:
        self._start = self._stop()
        self.are_left = self._start < len(self._batch)

    def halve(self) -> bool:
        """Makes this part and the later ones smaller, and says whether it could."""
        stop = self._stop()
        self._most = (stop - self._start + 1) // 2
        return self._stop() < stop

    def _stop(self) -> int:
        fitting = bisect_right(self._offsets, self._offsets[self._start] + PART_BYTES) - 1
        stop = self._batch.previous_group_boundary(min(fitting, self._start + self._most))
        return stop if stop > self._start else self._batch.next_group_boundary(self._start + 1)
