"""scikit-learn's online dictionary learning."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from sklearn import decomposition
from sklearn.base import clone
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from sparsecode.arrays import Array
from sparsecode.dictionary import Dictionary
from sparsecode.errors import InvalidInput
from sparsecode.learning.learner import Learner
from sparsecode.sklearn.arguments import FLOATS, VALID_FOR_LEARNING, are_valid
from sparsecode.sklearn.coding import transformed

_WHOLE_BATCH = 2**31 - 1  # A learner with this batch size takes one step in each call.
_WARM_UP_STEPS = 100  # No rule stops learning within these, or within one pass if that is less.


class MiniBatchDictionaryLearning(decomposition.MiniBatchDictionaryLearning):  # type: ignore[misc]
    """scikit-learn's estimator, with its parameters and attributes, on `sparsecode.Learner`.

    It lowers the same cost and stops by the same rules. Its atoms have length 1, and they are
    not the ones that scikit-learn finds from the same `random_state`. `state_` is for
    `partial_fit` alone.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learns `components_` anew from the rows of `X`."""
        X = _training_signals(self, X, anew=True)
        random = check_random_state(self.random_state)
        self.state_ = _Learning(self, X, random)
        order = random.permutation(len(X)) if self.shuffle else np.arange(len(X))
        size = min(self.batch_size, len(X))
        batches = np.split(order, range(size, len(X), size))
        n_steps = self.max_iter * len(batches)
        plateau = _Plateau(self.max_no_improvement)
        for i in range(n_steps):
            batch, before = X[batches[i % len(batches)]], self.components_
            may_stop = i + 1 > min(_WARM_UP_STEPS, len(X) / len(batch))
            is_watched = self.verbose or self.callback is not None
            needs_cost = is_watched or (may_stop and self.max_no_improvement is not None)
            cost = _mean_cost(self, batch) if needs_cost else math.nan
            self.state_.step(self, batch)
            if self.verbose:
                print(f"Step {i + 1} of at most {n_steps}: the batch's mean cost is {cost:.6g}")
            change = np.linalg.norm(self.components_ - before) / len(before)
            is_still = self.tol > 0 and change <= self.tol
            if may_stop and (is_still or plateau.is_reached(cost, len(batch) / (len(X) + 1))):
                break
            if self.callback is not None:
                state = {"self": self, "X": X, "X_batch": batch, "dictionary": self.components_}
                self.callback(state | {"batch_cost": cost, "i": i, "n_steps": n_steps})
        self.n_iter_ = math.ceil(self.n_steps_ / len(batches))
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Updates `components_` once, with all the rows of `X` as the mini-batch."""
        anew = not hasattr(self, "state_")
        X = _training_signals(self, X, anew)
        if anew:
            self.state_ = _Learning(self, X, check_random_state(self.random_state))
        self.state_.step(self, X)
        return self

    def transform(self, X: Any) -> Any:
        """The codes of the rows of `X`: samples × atoms, or twice as wide with `split_sign`."""
        check_is_fitted(self)
        alpha = self.alpha if self.transform_alpha is None else self.transform_alpha
        return transformed(self, X, self.components_, alpha)


class _Learning:
    """What the estimator keeps between steps. Making one gives the estimator its first atoms."""

    def __init__(self, model: Any, X: Array, random: np.random.RandomState) -> None:
        model.components_, model.n_steps_ = _first_atoms(model, X, random), 0
        self.seed = int(random.randint(2**31 - 1))
        self.last: tuple[Learner, dict[str, Any], Array] | None = None

    def step(self, model: Any, batch: Array) -> None:
        """If the user has changed the atoms or the cost, a new learner goes on from there."""
        options = _coding(model)
        options["nonnegative_atoms"] = bool(model.positive_dict)
        atoms, last = model.components_, self.last
        if last and last[1] == options and np.array_equal(last[2], atoms):
            learner = last[0]
        else:
            learner = Learner(
                len(atoms), init=atoms.T, batch_size=_WHOLE_BATCH, seed=self.seed, **options
            )
        if batch.any():  # A learner that has seen only zeros has no atoms yet.
            learner.partial_fit(batch).history.clear()
            model.components_ = learner.dictionary.matrix.T.astype(atoms.dtype, order="C")
            self.last = learner, options, model.components_.copy()
        model.n_steps_ += 1


class _Plateau:
    """Watches a moving average of the cost, until `patience` steps in a row set no new low."""

    def __init__(self, patience: int | None) -> None:
        self.patience = math.inf if patience is None else patience
        self.average: float | None = None
        self.lowest, self.waited = math.inf, 0

    def is_reached(self, cost: float, weight: float) -> bool:
        before = cost if self.average is None else self.average
        self.average = before + weight * (cost - before)
        self.waited = 0 if self.average < self.lowest else self.waited + 1
        self.lowest = min(self.lowest, self.average)
        return self.waited >= self.patience


def _training_signals(model: Any, X: Any, anew: bool) -> Array:
    parameters = model.get_params(deep=False)
    if not are_valid(parameters, VALID_FOR_LEARNING) or (
        model.positive_code and model.fit_algorithm == "lars"
    ):
        decomposition.MiniBatchDictionaryLearning.partial_fit(clone(model), X)  # For its error.
    signals: Array = validate_data(model, X, dtype=FLOATS, reset=anew)
    return signals


def _first_atoms(model: Any, X: Array, random: np.random.RandomState) -> Array:
    """Those of `dict_init`, then signals, and then noise."""
    count, length = model.n_components or X.shape[1], X.shape[1]
    given = X[:0] if model.dict_init is None else check_array(model.dict_init, dtype=X.dtype)
    if given.shape[1] != length:
        raise InvalidInput(f"dict_init has {given.shape[1]} features, but X has {length}")
    drawn = random.standard_normal((max(count - len(given), 0), length))
    chosen = random.permutation(np.flatnonzero(X.any(axis=1)))[: len(drawn)]
    drawn[: len(chosen)] = X[chosen]
    drawn /= abs(drawn).max(axis=1, keepdims=True)
    drawn /= np.linalg.norm(drawn, axis=1, keepdims=True)
    return np.vstack([given[:count], abs(drawn) if model.positive_dict else drawn], dtype=X.dtype)


def _coding(model: Any) -> dict[str, Any]:
    return {
        "algorithm": "lasso",
        "alpha": float(model.alpha),
        "nonnegative": bool(model.positive_code),
        "threads": None if model.n_jobs is None else effective_n_jobs(model.n_jobs),
    }


def _mean_cost(model: Any, batch: Array) -> float:
    codes = Dictionary(model.components_, "rows", device="cpu").encode(batch, **_coding(model))
    errors = np.square(codes.residual_norms, dtype=np.float64).sum()
    return float(errors / 2 + model.alpha * abs(codes.coefficients).sum()) / len(batch)
