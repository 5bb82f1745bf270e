"""Orthogonal matching pursuit the plain way, and a check of any solver's answer against it."""

from types import SimpleNamespace

import numpy as np

# How many roundings of the working precision an answer may be off by.
ROUNDINGS = 32


def omp(matrix, signal, n_nonzero_coefs, normalize=True):
    """The indices, coefficients and residual norm for one well-posed signal."""
    matrix, signal = np.asarray(matrix, np.float64), np.asarray(signal, np.float64)
    lengths = np.linalg.norm(matrix, axis=0) if normalize else 1
    picked, coefficients, residual = [], np.empty(0), signal
    for _ in range(n_nonzero_coefs):
        picked.append(int(np.argmax(np.abs(residual @ matrix) / lengths)))
        coefficients = np.linalg.lstsq(matrix[:, picked], signal)[0]
        residual = signal - matrix[:, picked] @ coefficients
    return picked, coefficients, np.linalg.norm(residual)


def assert_is_omp(
    matrix,
    signals,
    codes,
    *,
    n_nonzero_coefs=None,
    max_residual=None,
    max_relative_residual=None,
    tol=None,
    normalize=True,
    dtype=None,
):
    """Fails unless `codes` is a right answer for `matrix` (M × N) and `signals` (B × M).

    Rounding may settle a near-tie either way, so this follows the answer's own path, and checks
    each step of it. `codes` is a `Codes`, or a mapping with the keys of the server's JSON answer.
    `dtype` is the precision of the work: by default that of the coefficients, or float64 for lists.
    """
    answers = _answers(codes)
    dtype = np.dtype(dtype or (answers[0].coefficients.dtype if answers else np.float64))
    matrix = np.asarray(matrix).astype(dtype).astype(np.float64)
    signals = np.asarray(signals).astype(dtype).astype(np.float64).reshape(-1, len(matrix))
    assert len(answers) == len(signals), f"{len(answers)} codes for {len(signals)} signals"

    if n_nonzero_coefs is None:
        no_rule = max_residual is None and max_relative_residual is None and tol is None
        n_nonzero_coefs = max(matrix.shape[1] // 10, 1) if no_rule else min(matrix.shape)
    most, absolute, relative, squared = (
        np.broadcast_to(np.asarray(0 if rule is None else rule, np.float64), len(signals))
        for rule in (n_nonzero_coefs, max_residual, max_relative_residual, tol)
    )
    with np.errstate(under="ignore", over="ignore"):
        atoms, lengths = _unit_columns(matrix)
        directions, sizes = _unit_columns(signals.T)
        weights = (lengths > 0) * 1.0 if normalize else lengths / (lengths.max() or 1)
        for b, answer in enumerate(answers):
            size = sizes[b] or 1
            in_units = SimpleNamespace(
                indices=answer.indices,
                coefficients=answer.coefficients * (lengths[answer.indices] / size),
                norm=answer.norm / size,
                reason=answer.reason,
                most=min(most[b], *matrix.shape),
                target=max(absolute[b] / size, np.sqrt(squared[b]) / size, relative[b]),
            )
            try:
                _check(atoms, weights, directions[:, b], in_units, np.finfo(dtype).eps.item())
            except AssertionError as error:
                raise AssertionError(f"signal {b}: {error}; the answer is {answer}") from None


def _answers(codes):
    fields = codes if isinstance(codes, dict) else {name: getattr(codes, name) for name in _FIELDS}
    indices, coefficients = fields["indices"], fields["coefficients"]
    if (indptr := fields.get("indptr")) is not None:
        assert indptr[0] == 0, "indptr does not start at 0"
        assert indptr[-1] == len(indices) == len(coefficients), "indptr does not cover the codes"
        parts = list(map(slice, indptr[:-1], indptr[1:]))
        indices, coefficients = [indices[p] for p in parts], [coefficients[p] for p in parts]
    rows = zip(indices, coefficients, fields["residual_norms"], fields["stop_reasons"], strict=True)
    return [
        SimpleNamespace(indices=np.asarray(i, int), coefficients=np.asarray(c), norm=n, reason=r)
        for i, c, n, r in rows
    ]


_FIELDS = ("indptr", "indices", "coefficients", "residual_norms", "stop_reasons")


def _unit_columns(matrix):
    """Columns of length 1 or 0, and their lengths, with no square out of range."""
    peaks = np.abs(matrix).max(axis=0, initial=0)
    scaled = matrix / np.where(peaks > 0, peaks, 1)
    norms = np.linalg.norm(scaled, axis=0)
    return scaled / np.where(norms > 0, norms, 1), norms * peaks


def _check(atoms, weights, signal, answer, eps):
    """The signal and the atoms have length 1, and the answer is scaled to match."""
    picked = answer.indices
    assert len(picked) <= answer.most, "too many atoms"
    assert len(set(picked)) == len(picked), "an atom is picked twice"
    for step, j in enumerate(picked):
        fit = _Fit(atoms, picked[:step], signal, eps)
        assert fit.norm > answer.target - fit.noise, f"a rule was met at step {step}"
        assert fit.norm > eps / 8, f"the fit was exact at step {step}"
        assert fit.distances(j) > eps, f"atom {j} is zero or dependent"
        better_atoms = fit.better_atoms(weights, weights[j] * (fit.correlations[j] + fit.noise))
        assert not better_atoms.size, f"atoms {better_atoms} beat atom {j} at step {step}"

    fit = _Fit(atoms, picked, signal, eps)
    error = np.linalg.norm(fit.picked @ (answer.coefficients - fit.coefficients))
    assert error <= fit.noise, f"the coefficients are {error:.3g} from least squares"
    norm = np.linalg.norm(signal - fit.picked @ answer.coefficients)
    assert abs(answer.norm - norm) <= fit.rounding / 4, f"the residual norm is {norm:.9g} × ‖y‖"

    if answer.reason == "residual":
        assert answer.norm <= max(answer.target * (1 + 4 * eps), fit.rounding), "no rule is met"
        return
    assert answer.norm > answer.target * (1 - 4 * eps), "the reason should be 'residual'"
    if answer.reason == "sparsity":
        assert len(picked) == answer.most, "too few atoms"
    else:
        assert answer.reason == "exhausted", "unknown reason"
        assert len(picked) < answer.most, "the reason should be 'sparsity'"
        assert not (left := fit.better_atoms(weights, 0)).size, (
            f"atoms {left} would lower the residual"
        )


class _Fit:
    """The least-squares fit on some atoms, and how far rounding could move it."""

    def __init__(self, atoms, indices, signal, eps):
        self.atoms, self.picked, self.eps = atoms, atoms[:, indices], eps
        self.coefficients, _, _, singular = np.linalg.lstsq(self.picked, signal, rcond=1e-300)
        # A second round removes the first one's rounding, which is as large as a solver's.
        residual = signal - self.picked @ self.coefficients
        self.coefficients += np.linalg.lstsq(self.picked, residual, rcond=1e-300)[0]
        residual = signal - self.picked @ self.coefficients
        self.norm = np.linalg.norm(residual)
        self.correlations = np.abs(residual @ atoms)
        # Rounding of the sum that forms the residual; then also of the span that it leaves.
        self.rounding = ROUNDINGS * eps * (1 + np.linalg.norm(self.coefficients))
        self.noise = self.rounding + ROUNDINGS * eps * self.norm / singular.min(initial=1)

    def distances(self, indices):
        """From the picked atoms' span, relative to the weights that reach its nearest point."""
        atoms = self.atoms[:, indices]
        reach = np.linalg.lstsq(self.picked, atoms, rcond=1e-300)[0]
        gaps = np.linalg.norm(atoms - self.picked @ reach, axis=0)
        return gaps / np.sqrt(1 + np.sum(reach**2, axis=0))

    def better_atoms(self, weights, score):
        """Atoms that clearly beat this score, and are clearly independent of the picked ones."""
        better = np.flatnonzero(weights * (self.correlations - self.noise) > score)
        return better[self.distances(better) > 4 * self.eps ** (2 / 3)] if better.size else better
