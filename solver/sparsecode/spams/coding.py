"""SPAMS's `omp`, `lasso` and `decompSimplex`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from sparsecode.codes import Codes, warn_unless_optimal
from sparsecode.errors import InvalidInput
from sparsecode.spams.arguments import (
    L1COEFFS,
    L2ERROR,
    PENALTY,
    Sparse,
    as_sparse,
    checked_amount,
    checked_integer,
    checked_matrix,
    energies_of,
    from_products,
    new_encoder,
    signals_and_atoms,
)
from sparsecode.spams.searches import counts_for_penalty, penalties_for_norm, within_error


def omp(
    X: Any,
    D: Any,
    L: Any = None,
    eps: Any = None,
    lambda1: Any = None,
    return_reg_path: bool = False,
    numThreads: int = -1,
) -> Any:
    """Codes each column of `X` greedily, with the atom that lowers the residual most.

    Each rule is one number, or one for each signal. The first that is met stops it.

    Args:
        L: At most this many atoms.
        eps: Stop at ‖r‖² ≤ this.
        lambda1: Stop before an atom that would lower ½‖r‖² by no more than this.
        return_reg_path: Also return the first signal's code after each step, N × min(M, N).
    """
    if L is None and eps is None and lambda1 is None:
        raise InvalidInput("omp needs L, eps or lambda1")
    signals, atoms = signals_and_atoms(X, D, "D")
    longest, n_signals = min(atoms.shape), signals.shape[1]
    limits = checked_amount("L", longest if L is None else L, n_signals)
    counts = np.minimum(limits, longest).astype(np.int32)
    tol = checked_amount("eps", 0 if eps is None else eps, n_signals)
    encode = new_encoder(atoms, numThreads, normalize=True, selection="ols")
    if lambda1 is not None and (penalty := checked_amount("lambda1", lambda1, n_signals)).any():
        counts = counts_for_penalty(encode, signals, counts, tol, penalty)
    codes = as_sparse(encode(signals, counts, tol=tol))
    if not return_reg_path:
        return codes
    path = np.zeros((atoms.shape[1], longest), atoms.dtype, order="F")
    if n_signals:
        first = encode(signals[:, :1], counts.flat[0], tol=tol.flat[0], return_path=True)
        path[first.indices, : len(first.indices)] = first.path_of(0).T
    return codes, path


def lasso(
    X: Any,
    D: Any = None,
    Q: Any = None,
    q: Any = None,
    return_reg_path: bool = False,
    L: int = -1,
    lambda1: Any = None,
    lambda2: Any = 0.0,
    mode: int = PENALTY,
    pos: bool = False,
    ols: bool = False,
    numThreads: int = -1,
    max_length_path: int = -1,
    verbose: bool = False,
    cholesky: bool = False,
) -> Sparse:
    """Solves the Lasso, or with `lambda2` the elastic net, for each column x of `X`.

    Args:
        Q: DᵀD. With `q`, it takes the place of `D`.
        q: DᵀX.
        L: Stop where one more atom than this would enter. As in SPAMS, no code but ridge
            regression's has more than M atoms.
        mode: With E = ‖x − Da‖² + `lambda2` ‖a‖², `PENALTY` minimises ½E + `lambda1` ‖a‖₁,
            `L2ERROR` minimises ‖a‖₁ with E ≤ `lambda1`, and `L1COEFFS` minimises E with
            ‖a‖₁ ≤ `lambda1`.
        pos: Keep every coefficient above zero.
        verbose: It changes no result in SPAMS, and either value is accepted.
        cholesky: The same holds for this.
    """
    _refuse_unsupported(mode, ols, return_reg_path, max_length_path)
    if lambda1 is None:
        raise InvalidInput("lasso needs lambda1")
    bound, l2 = float(checked_amount("lambda1", lambda1)), float(checked_amount("lambda2", lambda2))
    outside: Any = 0.0  # The part of each ‖x‖² that `signals` does not hold.
    if Q is None and q is None and D is not None:
        signals, atoms = signals_and_atoms(X, D, "D")
        length, dtype = len(atoms), atoms.dtype
    elif Q is None or q is None:
        raise InvalidInput("lasso needs D, or both Q and q")
    elif l2:
        raise InvalidInput("lambda2 is not supported with Q; add it to the diagonal of Q")
    else:
        X, Q, q = checked_matrix("X", X), checked_matrix("Q", Q), checked_matrix("q", q)
        signals, atoms = from_products(Q, q, X.shape[1])
        length, dtype = len(X), np.result_type(X, Q, q)
        outside = np.maximum(energies_of(X) - energies_of(signals), 0)

    is_ridge = mode == PENALTY and bound == 0 and l2 > 0 and not pos
    most = atoms.shape[1] if is_ridge else length
    count = most if checked_integer("L", L) < 0 else min(L, most)
    encoder = partial(
        new_encoder,
        threads=numThreads,
        algorithm="lasso",
        n_nonzero_coefs=count,
        nonnegative=bool(pos),
    )
    if mode == PENALTY:
        codes = _sparse_with_warning(encoder(atoms)(signals, alpha=bound, l2=l2))
    elif mode == L2ERROR:
        codes = within_error(encoder, signals, atoms, np.maximum(bound - outside, 0), l2)
    else:
        encode = encoder(atoms.astype(np.float64), l2=l2)
        penalties = penalties_for_norm(encode, signals, atoms, bound)
        codes = _sparse_with_warning(encode(signals, alpha=penalties))
    return codes.astype(dtype, copy=False)


def decompSimplex(X: Any, Z: Any, computeXtX: bool = False, numThreads: int = -1) -> Sparse:
    """For each column x of `X`, minimises ‖x − Za‖ with a ≥ 0 and Σ aᵢ = 1.

    `computeXtX` changes no result: the solver decides for itself on a Gram matrix.
    """
    signals, atoms = signals_and_atoms(X, Z, "Z")
    return _sparse_with_warning(new_encoder(atoms, numThreads, algorithm="simplex")(signals))


def _refuse_unsupported(mode: int, ols: bool, return_reg_path: bool, max_length_path: int) -> None:
    if checked_integer("mode", mode) not in (L1COEFFS, L2ERROR, PENALTY):
        raise InvalidInput(
            f"mode={mode} is not supported; use 0 (L1COEFFS), 1 (L2ERROR) or 2 (PENALTY)"
        )
    if ols:
        raise InvalidInput("ols is not supported; omp gives least-squares coefficients")
    if return_reg_path:
        raise InvalidInput("return_reg_path is not supported by lasso")
    if checked_integer("max_length_path", max_length_path) >= 0:
        raise InvalidInput("max_length_path is not supported; L limits the number of atoms")


def _sparse_with_warning(codes: Codes) -> Sparse:
    warn_unless_optimal(codes, RuntimeWarning, stacklevel=3)
    return as_sparse(codes)
