"""Moves signals to a device and codes back. The host waits only when it asks for the codes."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from sparsecode.arrays import Array
from sparsecode.codes import Codes, Stop
from sparsecode.problem import Problem
from sparsecode.solvers.torch.device import Device
from sparsecode.solvers.torch.state import DeviceSignals, Result, Summary, norms
from sparsecode.solvers.torch.verification import stops_of


def upload(problem: Problem, device: Device) -> tuple[DeviceSignals, Tensor]:
    """The signals, each divided by a power of two, and those powers."""
    rules = _rules_of(problem)
    if isinstance(problem.signals, Tensor):
        # It may still be being written on the caller's stream, so it never meets the copy's.
        signals, (on_device,) = problem.signals.to(device.torch), device.upload(rules)
    else:
        signals, on_device = device.upload(problem.signals, rules)
    max_atoms, absolute, relative = on_device
    units = _power_of_two_below(torch.linalg.vector_norm(signals, torch.inf, dim=1))
    signals = signals / units[:, None]
    lengths = norms(signals)
    targets = torch.maximum(absolute / units, relative * lengths)
    return DeviceSignals(signals, lengths, max_atoms, targets), units


def _rules_of(problem: Problem) -> Array:
    """In the dictionary's precision, since not every device has float64.

    An absolute target is rounded up. A signal that stops early for that is found by the host.
    """
    most, absolute, relative = problem.rules
    rules = np.empty((3, len(problem)), problem.atoms.dtype)
    with np.errstate(over="ignore", under="ignore"):
        rules[0], rules[1], rules[2] = most, absolute, np.minimum(relative, 2)
        np.nextafter(rules[1], np.inf, out=rules[1], where=rules[1] < absolute)
    return rules


def _power_of_two_below(values: Tensor) -> Tensor:
    """From their bits, since a GPU's `pow` and `exp2` do not promise to be exact."""
    is_single = values.dtype == torch.float32
    integer, one, exponents = (
        (torch.int32, 1 << 23, 255) if is_single else (torch.int64, 1 << 52, 2047)
    )
    return (values.view(integer) & (exponents * one)).clamp_(min=one).view(values.dtype)


class Download:
    """A result on its way to the host."""

    def __init__(self, result: Result, batch: DeviceSignals, units: Tensor, device: Device) -> None:
        numbers = torch.stack([units, batch.norms, *result.summary])
        self._receive = device.download(result.support, result.coefficients, numbers)

    def codes(self, problem: Problem, capacity: int, solver: str) -> Codes:
        """Some signals may be left `UNFINISHED` or `DOUBTFUL`."""
        support, scaled, numbers = self._receive()
        atoms, (most, absolute, relative) = problem.atoms, problem.rules
        with np.errstate(all="ignore"):
            units, lengths, *rest = numbers.astype(np.float64)
            summary = Summary(*rest)
            targets = np.maximum(absolute / units, np.minimum(relative, 2) * lengths)
            eps = float(np.finfo(atoms.dtype).eps)
            stops = stops_of(summary, lengths, targets, most, capacity, eps)

            is_final = stops < Stop.OVERFLOW
            counts = np.where(is_final, summary.atom_count, 0).astype(np.int64)
            used = np.arange(support.shape[1]) < counts[:, None]
            indices, owners = support[used].astype(np.int32), np.arange(len(counts)).repeat(counts)
            exponents = np.frexp(units)[1] - 1
            coefficients = np.ldexp(scaled[used], exponents[owners] - atoms.exponents[indices])
            residuals = summary.residual_norm * units
        stops[owners[~np.isfinite(coefficients)]] = Stop.OVERFLOW
        stops[is_final & ~np.isfinite(residuals)] = Stop.OVERFLOW
        indptr = np.concatenate([[0], np.cumsum(counts)])
        return Codes(indptr, indices, coefficients, residuals, stops, atoms.count, solver)
