"""Checks of codes from their real residuals, in extended precision, with none of our code."""

import numpy as np


class Case:
    """One signal's problem and its code. Hidden entries are left out."""

    def __init__(self, matrix, signals, codes, b, normalize=True, **options):
        self.options = {
            name: value[b] if np.ndim(value) > (name == "mask") else value
            for name, value in options.items()
        }
        seen = self.options.get("mask", slice(None))
        self.atoms, self.y = (np.array(each[seen], np.longdouble) for each in (matrix, signals[b]))
        self.lengths = np.sqrt((self.atoms**2).sum(axis=0))
        self.weights = self.lengths if normalize else np.ones_like(self.lengths)
        self.allowed = np.arange(matrix.shape[1]) != self.options.get("exclude", -1)
        entries = slice(*codes.indptr[b : b + 2])
        self.support = codes.indices[entries]
        self.x = np.zeros(matrix.shape[1], np.longdouble)
        self.x[self.support] = codes.coefficients[entries]
        self.residual = self.y - self.atoms @ self.x
        self.norm, self.signal_norm = (np.sqrt(v @ v) for v in (self.residual, self.y))
        self.stop, self.epsilon = codes.stop_reasons[b], np.finfo(matrix.dtype).eps
        # Rounding the coefficients alone moves the residual by epsilon times this.
        self.size = self.signal_norm + abs(self.x) @ self.lengths
        self.rounding = (20 * self.epsilon + 3e-13) * self.size
        self.target = max(
            self.options.get("max_residual", 0),
            self.options.get("max_relative_residual", 0) * self.signal_norm,
        )

        assert np.count_nonzero(self.x) == len(self.support)
        assert self.allowed[self.support].all()
        assert not self.options.get("nonnegative") or (self.x >= 0).all()
        unseen = 1e-150 * self.lengths.max()  # The square of anything less may vanish.
        assert abs(codes.residual_norms[b] - self.norm) <= self.rounding + unseen


def assert_is_lasso(matrix, signals, codes, margin=True, **options):
    """Each code solves the Lasso at some penalty, and stops where its reason says. With `margin`,
    its correlations must be 10 to 50 times closer than the documented bound asks.
    """
    limit, factor = (1e-4, 50) if matrix.dtype == np.float32 else (1e-8, 10)
    allowed = limit / factor if margin else limit
    for b in range(len(signals)):
        case = Case(matrix, signals, codes, b, **options)
        alpha, count = (case.options.get(name) for name in ("alpha", "n_nonzero_coefs"))
        assert count is None or len(case.support) <= count
        if case.stop == "exhausted":
            continue
        usable = case.allowed & (case.lengths > 0)
        x, weights = case.x[usable], case.weights[usable]
        pull = (case.residual @ case.atoms)[usable] / weights
        pull -= case.options.get("l2", 0) * weights * x
        reach = pull if options.get("nonnegative") else abs(pull)
        # An atom that depends on the others to within the precision may be passed over.
        rounding = case.rounding * (
            1 + case.options.get("l2", 0) * (weights / case.lengths[usable]) ** 2 * (x != 0)
        )
        rounding = np.maximum(rounding, allowed * case.signal_norm) * case.lengths[usable] / weights
        lowest = (reach - rounding).max(initial=0)
        highest = (pull * np.sign(x) + rounding)[x != 0].min(initial=np.inf)
        assert max(lowest, alpha or 0) <= highest, f"signal {b} is not on the Lasso's path"
        if case.stop == "optimal":
            assert lowest <= alpha, f"signal {b} is not optimal"
            assert case.norm >= case.target - case.rounding
        elif case.stop == "residual" and case.target:
            assert case.norm <= max(case.target * (1 + 1e-14), limit * case.signal_norm)
            assert not len(case.support) or case.norm >= case.target - case.rounding
        elif case.stop == "residual":
            assert case.norm <= limit * case.signal_norm
        else:
            assert case.stop == "sparsity"
            has_ended = alpha is None and lowest <= 0
            assert has_ended or (reach + rounding)[x == 0].max() >= lowest, f"signal {b} ends early"


def assert_is_on_simplex(matrix, signals, codes, **options):
    """Each code is optimal: no atom correlates more with the residual than those that it uses."""
    for b in range(len(signals)):
        case = Case(matrix, signals, codes, b, **options)
        assert (case.x >= 0).all()
        assert abs(case.x.sum() - 1) <= 8 * case.epsilon + 1e-14
        if case.stop == "exhausted":  # Only lengths over many orders of magnitude excuse that.
            assert case.lengths.max() > 1e9 * case.lengths[case.lengths > 0].min()
            continue
        assert case.stop == "optimal"
        # Each atom's pull is measured from the fit, so that a common part cannot hide an error.
        offsets = case.atoms - (case.y - case.residual)[:, None]
        pull, distances = case.residual @ offsets, np.sqrt((offsets**2).sum(axis=0))
        usual = np.quantile(distances[distances > 0], 0.75) if distances.any() else 0
        rounding = (case.rounding + 1e-7 * (usual + case.norm)) * (distances + usual + case.norm)
        assert (pull - rounding)[case.allowed].max() <= 0


def matching_pursuit(case, steps):
    """The coefficients after so many steps, or fewer if the error rule is met."""
    x, residual = np.zeros_like(case.x), case.y.copy()
    usable = case.allowed & (case.lengths > 0)
    for _ in range(steps):
        if np.sqrt(residual @ residual) <= case.target:
            break
        correlations = residual @ case.atoms
        scores = correlations if case.options.get("nonnegative") else abs(correlations)
        j = np.where(usable, scores / np.where(usable, case.weights, 1), -np.inf).argmax()
        if scores[j] <= 0:
            break
        step = correlations[j] / case.lengths[j] ** 2
        x[j] += step
        residual -= step * case.atoms[:, j]
    return x


def assert_is_matching_pursuit(matrix, signals, codes, **options):
    """What holds even where atoms tie: the rules, and the real residual."""
    for b in range(len(signals)):
        case = Case(matrix, signals, codes, b, **options)
        assert len(case.support) <= case.options["n_nonzero_coefs"]
        assert case.norm <= case.signal_norm + case.rounding
        if case.stop == "residual":
            assert case.norm <= case.target * (1 + 1e-14) + case.rounding
        elif case.stop == "exhausted":
            pull = (case.residual @ case.atoms)[case.allowed]
            reach = pull if options.get("nonnegative") else abs(pull)
            assert (reach <= case.rounding * case.lengths.max()).all()


CHECKS = {
    "lasso": assert_is_lasso,
    "simplex": assert_is_on_simplex,
    "mp": assert_is_matching_pursuit,
}
