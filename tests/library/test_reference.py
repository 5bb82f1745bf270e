"""The check that every other test leans on must itself tell right from wrong."""

import numpy as np
import pytest

from tests.library.problems import noise
from tests.reference import assert_is_omp, omp

MATRIX, (SIGNAL,) = noise(12, 30, 1)
PATH, COEFFICIENTS, NORM = omp(MATRIX, SIGNAL, 4)


def answer(indices=PATH, reason="sparsity", matrix=MATRIX, **changes):
    """The least-squares fit on these atoms, in the form of the server's JSON."""
    coefficients = np.linalg.lstsq(matrix[:, indices], SIGNAL)[0]
    return {
        "indices": [indices],
        "coefficients": [coefficients],
        "residual_norms": [np.linalg.norm(SIGNAL - matrix[:, indices] @ coefficients)],
        "stop_reasons": [reason],
    } | changes


def test_it_accepts_plain_omp(dtype):
    assert_is_omp(MATRIX, SIGNAL, answer(), n_nonzero_coefs=4, dtype=dtype)
    assert_is_omp(MATRIX, SIGNAL, answer(reason="residual"), tol=NORM**2 * 1.01, dtype=dtype)


@pytest.mark.parametrize(
    ("wrong", "options", "complaint"),
    [
        (answer([PATH[1], PATH[0], *PATH[2:]]), {}, "beat atom"),
        (answer([*PATH[:3], min(set(range(30)) - set(PATH))]), {}, "beat atom"),
        (answer([*PATH[:3], PATH[0]]), {}, "picked twice"),
        (answer(coefficients=[COEFFICIENTS * 1.0001]), {}, "from least squares"),
        (answer(coefficients=[COEFFICIENTS * np.nan]), {}, "from least squares"),
        (answer(residual_norms=[NORM * 1.0001]), {}, "the residual norm is"),
        (answer(residual_norms=[np.nan]), {}, "the residual norm is"),
        (answer(), {"n_nonzero_coefs": 3}, "too many atoms"),
        (answer(PATH[:3]), {}, "too few atoms"),
        (answer(PATH[:3], "exhausted"), {}, "would lower the residual"),
        (answer(reason="exhausted"), {}, "should be 'sparsity'"),
        (answer(reason="residual"), {}, "no rule is met"),
        (answer(reason="done"), {}, "unknown reason"),
        (answer(), {"max_residual": NORM * 1.01}, "should be 'residual'"),
        (answer(reason="residual"), {"max_relative_residual": 0.99}, "a rule was met"),
    ],
)
def test_it_refuses_a_wrong_answer(wrong, options, complaint, dtype):
    with pytest.raises(AssertionError, match=complaint):
        assert_is_omp(MATRIX, SIGNAL, wrong, dtype=dtype, **{"n_nonzero_coefs": 4} | options)


def test_it_holds_float64_to_its_own_precision():
    rounded = answer(coefficients=[COEFFICIENTS * (1 + 1e-12)])
    with pytest.raises(AssertionError, match="from least squares"):
        assert_is_omp(MATRIX, SIGNAL, rounded, n_nonzero_coefs=4)


def test_it_tells_the_two_ways_of_picking_apart():
    matrix = MATRIX * np.arange(1, 31) ** 3
    assert_is_omp(matrix, SIGNAL, answer(matrix=matrix), n_nonzero_coefs=4)
    with pytest.raises(AssertionError, match="beat atom"):
        assert_is_omp(matrix, SIGNAL, answer(matrix=matrix), n_nonzero_coefs=4, normalize=False)


def test_it_refuses_a_missing_signal():
    with pytest.raises(AssertionError, match="1 codes for 2 signals"):
        assert_is_omp(MATRIX, [SIGNAL, SIGNAL], answer(), n_nonzero_coefs=4)
