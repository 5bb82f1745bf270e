"""v0 in one launch: each Triton program takes one signal from its first atom to its last.

A program shares no memory that it writes with any other. Within one, threads do read what others
wrote, and the one barrier at the end of a step orders all of it:

- Row k of D is written in step k, and read only in later steps.
- The correlations have two buffers. Step k reads one and writes the other, whose last readers were
  in step k − 1. In place, a thread could overwrite the picked atom's correlation before a slower
  one had read it.
- The `Steps` are only written, and read after the launch.

Every branch depends on values that are the same in all threads, so all reach the barrier.
"""

from __future__ import annotations

import threading
from contextlib import nullcontext
from typing import Any

import torch
import triton
import triton.language as tl

from sparsecode.solvers.torch.state import DeviceAtoms, DeviceSignals, Result, epsilon
from sparsecode.solvers.torch.steps import MIN_CORRELATION, Steps, fit, identity, smallest_pivot

# The interpreter keeps the running program's id in a global.
_one_at_a_time = threading.Lock() if triton.knobs.runtime.interpret else nullcontext()


def numbers_for_a_signal(length: int, count: int, capacity: int) -> int:
    return capacity * (max(count, length) + 3 * capacity) + 3 * count + 4 * length


def constants(count: int, like: torch.Tensor) -> dict[str, Any]:
    """Each thread holds four columns of four rows of D.

    Two blocks and two precisions make four builds, all of which `self_test.check` compiles.
    """
    block = 256 if count <= 512 else 1024
    return {
        "EPSILON": epsilon(like),
        "MIN_CORRELATION": MIN_CORRELATION * epsilon(like),
        "SMALLEST_PIVOT": smallest_pivot(epsilon(like)),
        "ROWS": 4,
        "BLOCK": block,
        "num_warps": block // 128,
        "enable_fp_fusion": True,
    }


def solve(on_device: DeviceAtoms, batch: DeviceSignals, capacity: int, may_end: bool) -> Result:
    return fit(on_device, batch, _launch(on_device, batch, capacity))


def _launch(on_device: DeviceAtoms, batch: DeviceSignals, capacity: int) -> Steps:
    like, count = batch.signals, on_device.count
    size, length = like.shape
    steps = Steps(
        like.new_full((size, capacity), count, dtype=torch.int64),
        identity(capacity, like).repeat(size, 1, 1),
        like.new_zeros(size, capacity),
        *(like.new_empty(size) for _ in range(3)),
    )
    correlations = like.new_empty(size, 2, count)
    torch.mm(batch.signals, on_device.values.T, out=correlations[:, 0])
    with _one_at_a_time:
        pursue[(size,)](
            on_device.gram,
            on_device.weights,
            batch.norms,
            batch.targets,
            batch.max_atoms,
            correlations,
            like.new_empty(size, capacity, count),
            *steps.tensors(),
            count,
            length,
            capacity,
            **constants(count, like),
        )
    return steps


@triton.jit(do_not_specialize=["signal_length", "capacity"])  # type: ignore[untyped-decorator]
def pursue(
    gram: tl.tensor,
    weights: tl.tensor,
    norms: tl.tensor,
    targets: tl.tensor,
    max_atoms: tl.tensor,
    correlations: tl.tensor,
    directions: tl.tensor,
    support: tl.tensor,
    factor: tl.tensor,
    steps: tl.tensor,
    counts: tl.tensor,
    weakest_correlations: tl.tensor,
    last_sizes: tl.tensor,
    count: tl.tensor,
    signal_length: tl.tensor,
    capacity: tl.tensor,
    EPSILON: tl.constexpr,
    MIN_CORRELATION: tl.constexpr,
    SMALLEST_PIVOT: tl.constexpr,
    ROWS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    signal = tl.program_id(0).to(tl.int64)
    correlations += signal * 2 * count
    directions += signal * capacity * count
    factor += signal * capacity * capacity
    norm = tl.load(norms + signal)
    goal = tl.minimum(tl.load(targets + signal), norm)
    energy, target = norm * norm, goal * goal
    # Correlations that differ by less than this are equal.
    tolerance = 2 * EPSILON * norm / tl.sqrt(signal_length.to(norm.dtype))
    most = tl.minimum(tl.load(max_atoms + signal).to(tl.int32), capacity)
    weakest, last = norm * 0 + float("inf"), norm * 0
    lanes = tl.arange(0, BLOCK)

    # Each lane's best score so far, and that atom's weight.
    peaks = tl.zeros([BLOCK], energy.dtype)
    peak_weights = tl.zeros([BLOCK], energy.dtype)
    for start in range(0, count, BLOCK):
        values = tl.load(correlations + start + lanes, start + lanes < count, 0.0)
        peaks, peak_weights = _raise_peaks(
            peaks, peak_weights, values, weights, start + lanes, count
        )

    k = most * 0
    running = (most > 0) & ((energy > target) | (target == 0))
    while running:
        now = correlations + k % 2 * count
        top = tl.max(peaks)
        threshold = (
            top - top * (4 * EPSILON) - tolerance * tl.max(tl.where(peaks == top, peak_weights, 0))
        )
        best = _first_at_least(tl.maximum(threshold, top * 0.5), now, weights, count, BLOCK)
        correlation = tl.load(now + best)
        gram_row = gram + best.to(tl.int64) * count
        pivot = tl.load(gram_row + best)
        for start in range(0, k, BLOCK):
            at = (start + lanes).to(tl.int64)
            overlaps = tl.load(directions + at * count + best, at < k, 0.0)
            pivot -= tl.sum(overlaps * overlaps)

        running = (tl.abs(correlation) > MIN_CORRELATION * norm) & (pivot > SMALLEST_PIVOT)
        if running:
            length = tl.sqrt(pivot)
            step = correlation / length
            factor_row = factor + k.to(tl.int64) * capacity
            for start in range(0, k, BLOCK):
                at = (start + lanes).to(tl.int64)
                tl.store(factor_row + at, tl.load(directions + at * count + best, at < k), at < k)
            tl.store(factor_row + k, length)
            tl.store(support + signal * capacity + k, best.to(tl.int64))
            tl.store(steps + signal * capacity + k, step)
            energy -= step * step
            weakest, last = tl.minimum(weakest, tl.abs(correlation)), step
            running = (k + 1 < most) & ((energy > target) | (target == 0))

            if running:
                peaks = tl.zeros([BLOCK], energy.dtype)
                for start in range(0, count, BLOCK):
                    columns = start + lanes
                    inside = columns < count
                    row = _new_row(gram_row, directions, best, k, columns, count, ROWS) * (
                        1 / length
                    )
                    tl.store(directions + k.to(tl.int64) * count + columns, row, inside)
                    values = tl.load(now + columns, inside, 0.0) - step * row
                    tl.store(correlations + (k + 1) % 2 * count + columns, values, inside)
                    peaks, peak_weights = _raise_peaks(
                        peaks, peak_weights, values, weights, columns, count
                    )
            k += 1
        tl.debug_barrier()
    tl.store(counts + signal, k.to(norm.dtype))
    tl.store(weakest_correlations + signal, weakest)
    tl.store(last_sizes + signal, last)


@triton.jit  # type: ignore[untyped-decorator]
def _raise_peaks(
    peaks: tl.tensor,
    peak_weights: tl.tensor,
    values: tl.tensor,
    weights: tl.tensor,
    columns: tl.tensor,
    count: tl.tensor,
) -> tl.tensor:
    weight = tl.load(weights + columns, columns < count, 0.0)
    scores = tl.abs(values) * weight
    return tl.maximum(scores, peaks), tl.where(scores > peaks, weight, peak_weights)


@triton.jit  # type: ignore[untyped-decorator]
def _first_at_least(
    threshold: tl.tensor,
    values: tl.tensor,
    weights: tl.tensor,
    count: tl.tensor,
    BLOCK: tl.constexpr,
) -> tl.tensor:
    """Always an atom's index, whatever the values hold."""
    first = tl.zeros([BLOCK], tl.int32) + (count - 1)
    for start in range(0, count, BLOCK):
        columns = start + tl.arange(0, BLOCK)
        inside = columns < count
        scores = tl.abs(tl.load(values + columns, inside, 0.0)) * tl.load(
            weights + columns, inside, 0.0
        )
        first = tl.where(scores >= threshold, tl.minimum(first, columns), first)
    return tl.min(first)


@triton.jit  # type: ignore[untyped-decorator]
def _new_row(
    gram_row: tl.tensor,
    directions: tl.tensor,
    best: tl.tensor,
    k: tl.tensor,
    columns: tl.tensor,
    count: tl.tensor,
    ROWS: tl.constexpr,
) -> tl.tensor:
    """G[best] − D[:k, best]ᵀ D[:k], in these columns."""
    inside = columns < count
    row = tl.load(gram_row + columns, inside, 0.0)
    for start in range(0, k, ROWS):
        earlier = start + tl.arange(0, ROWS)[:, None]
        rows = directions + earlier.to(tl.int64) * count
        tile = tl.load(rows + columns[None, :], (earlier < k) & inside[None, :], 0.0)
        row -= tl.sum(tl.load(rows + best, earlier < k, 0.0) * tile, 0)
    return row
