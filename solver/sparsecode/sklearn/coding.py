"""scikit-learn's `sparse_encode` and `SparseCoder`."""

from __future__ import annotations

from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn import decomposition
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, validate_data

from sparsecode.arrays import Array
from sparsecode.codes import warn_unless_optimal
from sparsecode.dictionary import Dictionary
from sparsecode.sklearn.arguments import FLOATS, LASSOS, checked_like
from sparsecode.sklearn.omp import pursue

_DEFAULT_MAX_ITER = 1000


@checked_like(decomposition.sparse_encode)
def sparse_encode(
    X: Any,
    dictionary: Any,
    *,
    gram: Any = None,
    cov: Any = None,
    algorithm: str = "lasso_lars",
    n_nonzero_coefs: int | None = None,
    alpha: float | None = None,
    copy_cov: bool = True,
    init: Any = None,
    max_iter: int = 1000,
    n_jobs: int | None = None,
    check_input: bool = True,
    verbose: int = 0,
    positive: bool = False,
) -> Any:
    """Codes each row of `X` with the rows of `dictionary`, as scikit-learn's function does.

    OMP and both Lassos run in our kernel, which reaches the optimum from any `init`. There,
    `n_jobs` counts threads, and None means all allowed cores. The rest is left to scikit-learn:
    "lars", "threshold", a Lasso that a lowered `max_iter` may cut short, and a `gram` or `cov`
    that is not the product of the other arguments.
    """
    is_lasso = algorithm in LASSOS and max_iter >= _DEFAULT_MAX_ITER
    if is_lasso or (algorithm == "omp" and not positive):
        atoms, signals = check_array(dictionary, dtype=FLOATS), check_array(X, dtype=FLOATS)
        if (
            atoms.shape[1] == signals.shape[1]
            and _is_none_or_products(gram, atoms, atoms)
            and _is_none_or_products(cov, atoms, signals)
        ):
            threads = None if n_jobs is None else effective_n_jobs(n_jobs)
            if is_lasso:
                return _lasso(atoms, signals, 1.0 if alpha is None else alpha, positive, threads)
            count = n_nonzero_coefs or min(max(atoms.shape[1] // 10, 1), len(atoms))
            matrix = atoms.T.astype(signals.dtype, copy=False)
            return pursue(matrix, signals, count, None, threads=threads).to_dense()
    return decomposition.sparse_encode(
        X,
        dictionary,
        gram=gram,
        cov=cov,
        algorithm=algorithm,
        n_nonzero_coefs=n_nonzero_coefs,
        alpha=alpha,
        copy_cov=copy_cov,
        init=init,
        max_iter=max_iter,
        n_jobs=n_jobs,
        check_input=check_input,
        verbose=verbose,
        positive=positive,
    )


class SparseCoder(decomposition.SparseCoder):  # type: ignore[misc]
    """scikit-learn's transformer, whose atoms are rows, on our `sparse_encode`."""

    def transform(self, X: Any, y: Any = None) -> Any:
        """The codes of the rows of `X`: samples × atoms, or twice as wide with `split_sign`."""
        return transformed(self, X, self.dictionary, self.transform_alpha)


def transformed(coder: Any, X: Any, atoms: Any, alpha: float | None) -> Any:
    codes = sparse_encode(
        validate_data(coder, X, reset=False),
        atoms,
        algorithm=coder.transform_algorithm,
        n_nonzero_coefs=coder.transform_n_nonzero_coefs,
        alpha=alpha,
        max_iter=coder.transform_max_iter,
        n_jobs=coder.n_jobs,
        positive=coder.positive_code,
    )
    if coder.split_sign:
        return np.hstack([codes, -codes], dtype=np.float64).clip(min=0)
    return codes


def _is_none_or_products(given: Any, left: Array, right: Array) -> bool:
    """Whether `given` is absent, or is the inner products of these rows, to rounding."""
    if given is None:
        return True
    products = np.asarray(given)
    if products.shape != (len(left), len(right)) or products.dtype not in FLOATS:
        return False
    rounding = max(np.finfo(each.dtype).eps for each in (products, left, right))
    scale = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=1))
    return bool((np.abs(products - left @ right.T) <= 32 * rounding * scale).all())


def _lasso(
    atoms: Array, signals: Array, alpha: float, positive: bool, threads: int | None
) -> Array:
    """Rows of codes, in the atoms' precision."""
    dtype = np.result_type(atoms, signals)
    codes = Dictionary(atoms, "rows", dtype, normalize=False, device="cpu").encode(
        signals, algorithm="lasso", alpha=float(alpha), nonnegative=bool(positive), threads=threads
    )
    warn_unless_optimal(codes, ConvergenceWarning, stacklevel=4)
    return codes.to_dense().astype(atoms.dtype, copy=False)
