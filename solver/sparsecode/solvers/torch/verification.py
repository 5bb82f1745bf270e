"""Decides on the host why each signal stopped, and which codes cannot be trusted.

It takes a few numbers for each signal. On the device, each of these lines would be a launch.
"""

from __future__ import annotations

import numpy as np

from sparsecode.arrays import Array
from sparsecode.codes import Stop
from sparsecode.solvers.torch.state import Summary, energy_floor
from sparsecode.solvers.torch.steps import MIN_CORRELATION, smallest_pivot

# Besides `Stop`: the signal needs room for more atoms, or a more careful method.
UNFINISHED, DOUBTFUL = len(Stop), len(Stop) + 1


def stops_of(
    summary: Summary[Array],
    norms: Array,
    targets: Array,
    max_atoms: Array,
    capacity: int,
    eps: float,
) -> Array:
    counts, residuals = summary.atom_count, summary.residual_norm
    floor = np.sqrt(energy_floor(norms**2 + summary.coefficient_norm**2, counts, eps))
    goal = np.maximum(targets, floor)

    # Rounding grows with the changes to the coefficients, which the inverse factor's rows scale.
    rounding = MIN_CORRELATION * eps * np.hypot(norms, summary.amplified_norm)
    is_sound = (summary.weakest_correlation > rounding) & (
        summary.largest_growth**2 * smallest_pivot(eps) < 1
    )
    before_last = np.where(counts == 1, norms, np.hypot(residuals, summary.last_size))
    is_trusted = (is_sound & (before_last > goal)) | (counts == 0)

    outcomes = [
        (~np.isfinite(norms), Stop.NOT_FINITE),
        (~is_trusted, DOUBTFUL),
        (residuals <= goal, Stop.RESIDUAL),
        (counts >= max_atoms, Stop.SPARSITY),
        (counts == capacity, UNFINISHED),
    ]
    conditions, stops = zip(*outcomes, strict=True)
    return np.asarray(np.select(conditions, stops, DOUBTFUL), np.uint8)
