"""Moves signals to a device and sparse codes back, so that copies overlap solving."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sparsecode.arrays import Array
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes, Stop
from sparsecode.problem import Problem
from sparsecode.solvers.torch.state import DeviceSignals, Result, squares


@dataclass
class Chunk:
    """Signal b is `batch.signals[b] × 2 ** exponents[b]`, or is zeros if it was not finite."""

    batch: DeviceSignals
    exponents: Tensor
    finite: Tensor


def torch_dtype(dtype: np.dtype[Any]) -> torch.dtype:
    result: torch.dtype = getattr(torch, dtype.name)
    return result


def upload(array: Array | Tensor, device: torch.device, *, pinned: bool = False) -> Tensor:
    """From pinned memory the host does not wait. torch reuses that memory once the copy is done."""
    if isinstance(array, Tensor):
        return array.to(device)
    pinned = pinned and device.type == "cuda"
    staged = torch.empty(
        array.shape, dtype=torch_dtype(array.dtype), device="cpu", pin_memory=pinned
    )
    staged.numpy()[...] = array
    return staged.to(device, non_blocking=pinned)


def chunks(problem: Problem, size: int, device: torch.device) -> Iterator[Chunk]:
    """Each chunk's successor is on its way before the chunk is handed out."""
    starts = range(0, len(problem), size)
    transfers = (_Transfer(problem[start : start + size], device) for start in starts)
    current = next(transfers)
    for following in transfers:
        yield _scaled(*current.receive())
        current = following
    yield _scaled(*current.receive())


@cache
def _copy_stream(device: torch.device) -> Any:
    return torch.cuda.Stream(device)  # type: ignore[no-untyped-call]


class _Transfer:
    """On a GPU the copies run on a stream of their own."""

    def __init__(self, problem: Problem, device: torch.device) -> None:
        self._device = device
        most, absolute, relative = (np.broadcast_to(rule, len(problem)) for rule in problem.rules)
        # Not every device has float64, and a target may lie beyond float32 until it is scaled.
        fractions, exponents = np.frexp(absolute)
        dtype = str(problem.signals.dtype).removeprefix("torch.")
        with np.errstate(under="ignore"):
            targets = np.stack([fractions, np.minimum(relative, 2)]).astype(dtype)
        arrays = (np.stack([most, exponents]).astype(np.int64), targets)

        stream = _copy_stream(device) if device.type == "cuda" else None
        is_tensor = isinstance(problem.signals, Tensor)
        with torch.cuda.stream(stream) if stream else nullcontext():
            signals = [] if is_tensor else [upload(problem.signals, device, pinned=True)]
            self._copies = signals + [upload(array, device, pinned=True) for array in arrays]
        self._done = stream.record_event() if stream else None
        # A tensor may still be being written on the caller's stream, so it never meets ours.
        self._on_device = [upload(problem.signals, device)] if is_tensor else []

    def receive(self) -> list[Tensor]:
        if self._done is not None:
            stream = torch.cuda.current_stream(self._device)
            stream.wait_event(self._done)
            for tensor in self._copies:
                # Or the allocator could hand its memory to the next copy while it is being read.
                tensor.record_stream(stream)
        return self._on_device + self._copies


def _scaled(signals: Tensor, integers: Tensor, targets: Tensor) -> Chunk:
    (max_atoms, target_exponents), (fractions, relative) = integers, targets
    peaks = signals.abs().amax(1)
    finite = peaks.isfinite()
    limit = _bias(signals) - 1
    exponents = torch.frexp(torch.where(finite, peaks, 0)).exponent.long().clamp(-limit, limit)
    signals = torch.where(finite[:, None], signals * _power_of_two(-exponents, signals)[:, None], 0)
    energies = squares(signals)
    absolute = fractions * _power_of_two((target_exponents - exponents).clamp(-limit, limit), peaks)
    targets = torch.maximum(absolute, relative * energies.sqrt())
    return Chunk(DeviceSignals(signals, energies, max_atoms, targets), exponents, finite)


def _bias(like: Tensor) -> int:
    return 127 if like.dtype == torch.float32 else 1023


def _power_of_two(exponents: Tensor, like: Tensor) -> Tensor:
    """From its bits, since a GPU's `pow` and `exp2` do not promise to be exact."""
    if like.dtype == torch.float32:
        return ((exponents + _bias(like)).int() << 23).view(like.dtype)
    return ((exponents + _bias(like)) << 52).view(like.dtype)


def download(atoms: Atoms, chunk: Chunk, answer: Result, solver: str) -> Codes:
    used = (
        torch.arange(answer.support.shape[1], device=chunk.finite.device) < answer.counts[:, None]
    )
    stops = torch.where(chunk.finite, answer.stops, int(Stop.NOT_FINITE))
    tensors = (
        answer.support[used].int(),
        answer.coefficients[used],
        answer.energies,
        torch.stack([answer.counts, chunk.exponents, stops]).int(),
    )
    # From a GPU these copies go to pinned memory, and the host waits once for all of them.
    cuda = stops.is_cuda
    copies = [tensor.to("cpu", non_blocking=cuda) for tensor in tensors]
    if cuda:
        torch.cuda.current_stream(stops.device).synchronize()
    indices, scaled, energies, (counts, exponents, codes) = (t.numpy().copy() for t in copies)

    owners = np.repeat(np.arange(len(counts)), counts)
    with np.errstate(over="ignore", under="ignore"):
        coefficients = np.ldexp(scaled, exponents[owners] - atoms.exponents[indices])
        norms = np.ldexp(np.sqrt(energies).astype(np.float64), exponents)
    codes[owners[~np.isfinite(coefficients)]] = codes[~np.isfinite(norms)] = Stop.OVERFLOW
    indptr = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    return Codes(indptr, indices, coefficients, norms, codes.astype(np.uint8), atoms.count, solver)
