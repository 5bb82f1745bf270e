"""scikit-learn's functions and regressor for orthogonal matching pursuit."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn import linear_model
from sklearn.utils.validation import check_array, validate_data

from sparsecode.arrays import Array
from sparsecode.codes import Codes
from sparsecode.dictionary import Dictionary
from sparsecode.errors import InvalidInput
from sparsecode.sklearn.arguments import FLOATS, are_valid, checked_like
from sparsecode.solvers.products import encode_products

_REGRESSOR_PARAMETERS = ("n_nonzero_coefs", "tol", "fit_intercept", "precompute")


@checked_like(linear_model.orthogonal_mp)
def orthogonal_mp(
    X: Any,
    y: Any,
    *,
    n_nonzero_coefs: int | None = None,
    tol: float | None = None,
    precompute: bool | str = False,
    copy_X: bool = True,
    return_path: bool = False,
    return_n_iter: bool = False,
) -> Any:
    """Codes each column of `y` with the columns of `X`, as scikit-learn's function does.

    The solver decides for itself on a Gram matrix, so `precompute` only says which of
    scikit-learn's routes to mimic. `X` is never changed, whatever `copy_X` says.
    """
    matrix = check_array(X, dtype=FLOATS)
    signals = check_array(y[:, None] if y.ndim == 1 else y, dtype=FLOATS).T
    if n_nonzero_coefs is None:
        n_nonzero_coefs = max(matrix.shape[1] // 10, 1)
    by_gram = _by_gram(matrix, precompute)
    codes = pursue(matrix, signals, n_nonzero_coefs, tol, by_gram=by_gram, path=return_path)
    return _answer(codes, matrix.dtype if by_gram else np.float64, return_path, return_n_iter)


@checked_like(linear_model.orthogonal_mp_gram)
def orthogonal_mp_gram(
    Gram: Any,
    Xy: Any,
    *,
    n_nonzero_coefs: int | None = None,
    tol: float | None = None,
    norms_squared: Any = None,
    copy_Gram: bool = True,
    copy_Xy: bool = True,
    return_path: bool = False,
    return_n_iter: bool = False,
) -> Any:
    """The same from XᵀX, Xᵀy and, for `tol`, each ‖y‖². No input is changed."""
    gram = check_array(Gram, dtype=FLOATS)
    products = check_array(Xy, dtype=FLOATS, ensure_2d=False)
    products = products.reshape(len(products), -1)
    if gram.shape != (len(products), len(products)):
        raise InvalidInput(f"Gram must be N × N for the N = {len(products)} rows of Xy")
    if tol is not None and norms_squared is None:
        raise InvalidInput("tol needs norms_squared, the squared norm of each target")
    if n_nonzero_coefs is None:
        n_nonzero_coefs = len(gram) // 10
    if tol is None and n_nonzero_coefs == 0:
        raise InvalidInput("The number of atoms must be positive; give n_nonzero_coefs or tol")

    energies = np.full(products.shape[1], np.inf)
    if tol is None:
        _check_count(n_nonzero_coefs, len(gram))
    else:
        energies = check_array(np.ravel(norms_squared), dtype=np.float64, ensure_2d=False)
        if len(energies) != products.shape[1]:
            raise InvalidInput(
                f"norms_squared has {len(energies)} values, "
                f"but there are {products.shape[1]} targets"
            )
    count = n_nonzero_coefs if tol is None else len(gram)
    codes = encode_products(gram, products.T, energies, count, (tol or 0) ** 0.5, return_path)
    if (codes.stop_reasons != ("sparsity" if tol is None else "residual")).any():
        _warn_of_early_end()
    return _answer(codes, gram.dtype, return_path, return_n_iter)


class OrthogonalMatchingPursuit(linear_model.OrthogonalMatchingPursuit):  # type: ignore[misc]
    """scikit-learn's regressor, with its parameters and attributes, and another `fit`."""

    def fit(self, X: Any, y: Any) -> Self:
        """Picks features of `X`, samples × features, for each target in `y`."""
        if not are_valid({name: getattr(self, name) for name in _REGRESSOR_PARAMETERS}):
            super().fit(X, y)  # For its error.
        X, y = validate_data(self, X, y, multi_output=True, y_numeric=True, dtype=FLOATS)
        targets = check_array(y, dtype=X.dtype, ensure_2d=False)
        if self.fit_intercept:
            # A constant's mean may be off by a rounding, which would be left to pass for a feature.
            x_mean = np.where((X[0] == X).all(axis=0), X[0], X.mean(axis=0))
            y_mean = targets.mean(axis=0)
            X, targets = X - x_mean, targets - y_mean

        count = self.n_nonzero_coefs or max(X.shape[1] // 10, 1)
        self.n_nonzero_coefs_ = count if self.tol is None else None
        by_gram = _by_gram(X, self.precompute)
        codes = pursue(X, targets.reshape(len(X), -1).T, count, self.tol, by_gram=by_gram)
        dtype = X.dtype if by_gram or self.fit_intercept else np.float64
        weights = codes.to_dense().astype(dtype, copy=False)
        self.coef_ = weights[0] if len(weights) == 1 else weights
        self.n_iter_ = _steps(codes)
        self.intercept_ = y_mean - self.coef_ @ x_mean if self.fit_intercept else 0.0
        return self


def pursue(
    matrix: Array,
    signals: Array,
    count: int,
    tol: float | None,
    *,
    by_gram: bool = True,
    path: bool = False,
    threads: int | None = None,
) -> Codes:
    """Codes the rows of `signals` by scikit-learn's rules, and warns if any ends early."""
    n_atoms = matrix.shape[1]
    if tol is None:
        _check_count(count, n_atoms)
    dtype = np.result_type(matrix, signals)
    options: dict[str, Any] = {"n_nonzero_coefs": count}
    if tol is not None:
        room = min(tol, float(np.finfo(float).max))
        # scikit-learn first looks at the error after one atom, and we do before it.
        energies = np.einsum("ij,ij->i", signals, signals, dtype=np.float64)
        met = np.sqrt(energies) <= np.sqrt(room) * (1 + 4 * np.finfo(dtype).eps)
        met &= room > 0
        options = {"n_nonzero_coefs": np.where(met, 1, n_atoms), "tol": np.where(met, 0, room)}
    dictionary = Dictionary(matrix, "columns", dtype, normalize=False, device="cpu")
    codes = dictionary.encode(signals, return_path=path, threads=threads, **options)

    steps = np.diff(codes.indptr)
    if tol is None:
        early = steps < count
    else:
        missed = codes.residual_norms > np.sqrt(room)
        early = (steps == 0) | (missed & (by_gram | (steps < n_atoms)))
    if early.any():
        _warn_of_early_end()
    return codes


def _warn_of_early_end() -> None:
    """Triggers scikit-learn's own warning with a zero signal, since users filter by its text."""
    linear_model.orthogonal_mp(np.ones((1, 1)), np.zeros(1), n_nonzero_coefs=1)


def _check_count(count: int, n_atoms: int) -> None:
    if count > n_atoms:
        raise InvalidInput("The number of atoms cannot be more than the number of features")


def _by_gram(matrix: Array, precompute: bool | str) -> bool:
    """Whether scikit-learn would use a Gram matrix.

    Only then does it keep float32, and warn when all the atoms together miss `tol`.
    """
    return bool(matrix.shape[0] > matrix.shape[1] if precompute == "auto" else precompute)


def _answer(codes: Codes, dtype: Any, return_path: bool, return_n_iter: bool) -> Any:
    weights = _paths(codes) if return_path else codes.to_dense().T
    weights = weights.astype(dtype, copy=False).squeeze()
    return (weights, _steps(codes)) if return_n_iter else weights


def _steps(codes: Codes) -> int | list[int]:
    steps: list[int] = np.diff(codes.indptr).tolist()
    return steps[0] if len(steps) == 1 else steps


def _paths(codes: Codes) -> Array:
    """Atoms × signals × steps. A signal that stops before the others keeps its last fit."""
    longest = np.diff(codes.indptr).max()
    paths = np.zeros((codes.n_atoms, len(codes), longest), codes.coefficients.dtype)
    for b in range(len(codes)):
        atoms = codes.indices[codes.indptr[b] : codes.indptr[b + 1]]
        if len(atoms):
            paths[atoms, b] = codes.path_of(b)[np.minimum(range(longest), len(atoms) - 1)].T
    return paths
