"""SPAMS's `trainDL`."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput
from sparsecode.learning.learner import Learner
from sparsecode.spams.arguments import (
    L2ERROR,
    L2ERROR2,
    PENALTY,
    SPARSITY,
    checked_amount,
    checked_integer,
    checked_matrix,
    signals_and_atoms,
)

_BATCH_SIZE = 512
_DEFAULT_LAMBDA2 = 10e-10  # It only keeps SPAMS's own solver stable, so here it counts as 0.


def trainDL(
    X: Any,
    return_model: bool = False,
    model: Any = None,
    D: Any = None,
    numThreads: int = -1,
    batchsize: int = -1,
    K: int = -1,
    lambda1: Any = None,
    lambda2: Any = _DEFAULT_LAMBDA2,
    iter: int = -1,
    t0: float = 1e-5,
    mode: int = PENALTY,
    posAlpha: bool = False,
    posD: bool = False,
    expand: bool = False,
    modeD: int = 0,
    whiten: bool = False,
    clean: bool = True,
    verbose: bool = True,
    gamma1: float = 0.0,
    gamma2: float = 0.0,
    rho: float = 1.0,
    iter_updateD: int | None = None,
    stochastic_deprecated: bool = False,
    modeParam: int = 0,
    batch: bool = False,
    log_deprecated: bool = False,
    logName: str = "",
) -> Array:
    """Learns M × K atoms of length 1 from the columns of `X`, in Fortran order.

    An argument that is not listed here must keep its default.

    Args:
        D: Atoms to start from. Without it, `K` says how many to learn.
        batchsize: How many signals are coded in a step; by default 512.
        iter: How many steps to take, or if it is negative, how many seconds.
        mode: `PENALTY` and `L2ERROR` code as `lasso` does. `SPARSITY` is OMP with at most
            `lambda1` atoms, and `L2ERROR2` is OMP until ‖r‖² ≤ `lambda1`.
        lambda2: For `PENALTY`, as in `lasso`.
        posAlpha: Keep the Lasso's coefficients at zero or above.
        posD: Keep the atoms' entries at zero or above.
        verbose: Print the last batch's error once a second, and at the end.
        numThreads: It does not change the atoms that a number of steps gives.
    """
    _refuse_changes(
        return_model=(return_model, False),
        model=(model, None),
        t0=(t0, 1e-5),
        expand=(expand, False),
        modeD=(modeD, 0),
        whiten=(whiten, False),
        clean=(clean, True),
        gamma1=(gamma1, 0),
        gamma2=(gamma2, 0),
        rho=(rho, 1),
        iter_updateD=(1 if iter_updateD is None else iter_updateD, 1),
        stochastic_deprecated=(stochastic_deprecated, False),
        modeParam=(modeParam, 0),
        batch=(batch, False),
        log_deprecated=(log_deprecated, False),
        logName=(logName, ""),
    )
    coding = _training_options(mode, lambda1, lambda2, bool(posAlpha))
    if not checked_integer("iter", iter):
        raise InvalidInput("iter=0 is not supported; give steps, or seconds as a negative number")
    if checked_integer("batchsize", batchsize) < 1 and batchsize != -1:
        raise InvalidInput(f"batchsize is {batchsize}; use 1 or more, or -1 for the default")
    signals = checked_matrix("X", X)
    rng = np.random.default_rng(0)
    order = rng.permutation(np.flatnonzero(signals.any(axis=0)))
    if not len(order):
        raise InvalidInput("there is nothing to learn from: X has no value but zero")
    atoms = _first_atoms(signals, order, D, K)
    size = min(_BATCH_SIZE if batchsize == -1 else batchsize, len(order))
    learner = Learner(
        atoms.shape[1],
        nonnegative_atoms=bool(posD),
        init=atoms,
        batch_size=size,
        threads=numThreads if checked_integer("numThreads", numThreads) > 0 else None,
        **coding,
    )
    printed = time.perf_counter()
    for step in _steps(int(iter)):
        columns = order[np.arange(step * size, (step + 1) * size) % len(order)]
        learner.partial_fit(signals.T[columns].astype(atoms.dtype, copy=False))
        del learner.history[:-1]
        if verbose and time.perf_counter() - printed >= 1:
            printed = time.perf_counter()
            print(*learner.history)
    if verbose:
        print(*learner.history)
    return np.array(learner.dictionary.matrix, order="F")


def _refuse_changes(**pairs: tuple[Any, Any]) -> None:
    """Each is an argument's value, and the only one that `trainDL` takes."""
    for name, (value, only) in pairs.items():
        if np.ndim(value) or value != only:
            raise InvalidInput(f"{name} is not supported by trainDL, except as {only!r}")


def _training_options(mode: int, lambda1: Any, lambda2: Any, positive: bool) -> dict[str, Any]:
    if checked_integer("mode", mode) not in (L2ERROR, PENALTY, SPARSITY, L2ERROR2):
        raise InvalidInput(
            f"mode={mode} is not supported by trainDL; use 1 (L2ERROR), 2 (PENALTY), "
            "3 (SPARSITY) or 4 (L2ERROR2)"
        )
    if lambda1 is None:
        raise InvalidInput("trainDL needs lambda1")
    bound, l2 = float(checked_amount("lambda1", lambda1)), float(checked_amount("lambda2", lambda2))
    l2 = 0 if l2 == _DEFAULT_LAMBDA2 else l2
    if mode == PENALTY:
        return {"algorithm": "lasso", "alpha": bound, "l2": l2, "nonnegative": positive}
    if l2:
        raise InvalidInput(f"lambda2 is not supported by trainDL in mode {mode}, only in mode 2")
    if mode == L2ERROR:
        return {"algorithm": "lasso", "tol": bound, "nonnegative": positive}
    if positive:
        raise InvalidInput(f"posAlpha is not supported in mode {mode}, only in modes 1 and 2")
    if mode == L2ERROR2:
        return {"tol": bound}
    if bound < 1:
        raise InvalidInput(f"lambda1 is {bound:g}, but in mode 3 it counts atoms; use 1 or more")
    return {"n_nonzero_coefs": int(bound)}


def _first_atoms(signals: Array, order: Array, D: Any, K: int) -> Array:
    """`D`, or the last signals in `order`. The learner fills any columns that are left as zeros."""
    if D is not None and np.size(D):
        atoms = signals_and_atoms(signals[:, :0], D, "D")[1]
        if checked_integer("K", K) not in (-1, atoms.shape[1]):
            raise InvalidInput(f"K is {K}, but D has {atoms.shape[1]} atoms; leave K out")
        return atoms
    if checked_integer("K", K) < 1:
        raise InvalidInput("trainDL needs D, or a K of 1 or more")
    chosen = signals[:, order[-K:]]
    return np.pad(chosen, [(0, 0), (0, K - chosen.shape[1])])


def _steps(limit: int) -> Iterator[int]:
    """Counts `limit` steps. If that is negative, counts for −`limit` seconds, and at least once."""
    step, end = 0, time.perf_counter() - limit
    while step < limit or (limit < 0 and (not step or time.perf_counter() < end)):
        yield step
        step += 1
