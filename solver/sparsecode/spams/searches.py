"""The rules that SPAMS has and the kernel does not. Each takes several solves of a signal."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_matrix, hstack

from sparsecode.arrays import Array
from sparsecode.codes import Codes
from sparsecode.spams.arguments import Sparse, as_sparse, energies_of

_BLOCK_VALUES = 1 << 22  # Work that needs a larger array for each signal goes in blocks.
_SEARCH_ROUNDS = 200


def _blocks(count: int, values_each: int) -> list[slice]:
    """At least one, so that an empty batch has an answer too."""
    size = max(_BLOCK_VALUES // values_each, 1)
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


def counts_for_penalty(
    encode: Callable[..., Codes], signals: Array, limits: Array, tol: Array, penalty: Array
) -> Array:
    """How many atoms each signal takes before one of them gains no more than `penalty`."""
    errors = energies_of(signals)
    limits, tol, penalty, _ = np.broadcast_arrays(limits, tol, penalty, errors)
    counts = np.zeros(len(errors), np.int32)
    active = np.flatnonzero(limits)
    while len(active):
        codes = encode(signals[:, active], counts[active] + 1, tol=tol[active])
        gains = (errors[active] - codes.residual_norms**2) / 2
        errors[active] = codes.residual_norms**2
        active = active[(gains > penalty[active]) & (np.diff(codes.indptr) > counts[active])]
        counts[active] += 1
        active = active[counts[active] < limits[active]]
    return counts


def within_error(
    encoder: Callable[..., Callable[..., Codes]],
    signals: Array,
    atoms: Array,
    tol: Array,
    l2: float,
) -> Sparse:
    """SPAMS's error includes `l2` ‖a‖² and ours does not, so that term becomes N more rows."""
    if not l2:
        return as_sparse(encoder(atoms)(signals, tol=tol))
    n_atoms = atoms.shape[1]
    encode = encoder(np.vstack([atoms, l2**0.5 * np.eye(n_atoms, dtype=atoms.dtype)]), tol=tol)
    parts = [
        as_sparse(encode(np.pad(signals[:, block], [(0, n_atoms), (0, 0)])))
        for block in _blocks(signals.shape[1], len(atoms) + n_atoms)
    ]
    return csc_matrix(hstack(parts))


def penalties_for_norm(
    encode: Callable[..., Codes], signals: Array, atoms: Array, bound: float
) -> Array:
    """For each signal, the penalty at which ‖a‖₁ is `bound`, or zero if it never gets there.

    The norm falls with the penalty in straight pieces, so the secant through two trials on the
    right piece ends the search. A secant that leaves the bracket is replaced by bisection.
    """
    total = signals.shape[1]
    # At this penalty and above, every code is empty.
    high = np.zeros(total)
    for block in _blocks(total, atoms.shape[1]):
        high[block] = np.abs(atoms.T.astype(np.float64) @ signals[:, block]).max(axis=0)
    high *= 1 + 1e-12
    floor = 1e-15 * high
    low = np.full(total, -1.0)  # Negative until a trial has gone beyond the bound.
    last, last_norms, trial = high.copy(), np.zeros(total), high / 2
    active = np.arange(total if bound else 0)
    for turn in range(_SEARCH_ROUNDS):
        if not len(active):
            break
        now = trial[active]
        norms = np.asarray(
            abs(as_sparse(encode(signals[:, active], alpha=now))).sum(axis=0)
        ).ravel()
        beyond = norms > bound * (1 + 1e-11)
        low[active[beyond]], high[active[~beyond]] = now[beyond], now[~beyond]
        below, above = low[active], high[active]
        with np.errstate(all="ignore"):
            secant = now + (bound - norms) * (now - last[active]) / (norms - last_norms[active])
        step = np.where(below < 0, 0, (below + above) / 2)
        trusted = (secant > np.maximum(below, 0)) & (secant < above) & (turn % 8 < 7)
        trial[active], last[active], last_norms[active] = (
            np.where(trusted, secant, step),
            now,
            norms,
        )
        met = ~beyond & (norms >= bound * (1 - 1e-11))
        active = active[~met & (above > 0) & ((below < 0) | (above - below > floor[active]))]
    return high
