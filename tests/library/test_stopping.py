"""Each signal stops at the first of its own rules."""

import numpy as np
import pytest

from tests.library.problems import noise


@pytest.mark.parametrize(
    "rule", [{"max_residual": 2}, {"tol": 2}, {"max_relative_residual": 0.2}], ids=str
)
def test_an_error_rule_alone_takes_as_many_atoms_as_it_needs(engine, dtype, rule):
    codes = engine.verified(*noise(24, 50, 8, dtype), **rule)
    assert set(codes.stop_reasons) == {"residual"}
    assert np.diff(codes.indptr).max() > 5


@pytest.mark.parametrize(("n", "taken"), [(9, 1), (59, 5), (400, 12)])
def test_with_no_rule_a_signal_takes_a_tenth_of_the_atoms(engine, n, taken):
    assert engine.verified(*noise(12, n, 1)).indptr.tolist() == [0, taken]


def test_each_signal_may_have_its_own_rules(engine, dtype):
    rng = np.random.default_rng(0)
    codes = engine.verified(
        *noise(24, 50, 40, dtype),
        n_nonzero_coefs=rng.integers(0, 30, 40),
        max_residual=rng.choice([0, 1, 3, 9], 40),
        tol=rng.choice([0, 0, 4], 40),
        max_relative_residual=rng.choice([0, 0, 0.5], 40).tolist(),
    )
    assert set(codes.stop_reasons) == {"residual", "sparsity"}


@pytest.mark.parametrize(
    ("rules", "taken", "reason"),
    [
        ({"n_nonzero_coefs": 0}, 0, "sparsity"),
        ({"n_nonzero_coefs": 0, "max_residual": 5}, 0, "residual"),
        ({"max_relative_residual": 1}, 0, "residual"),
        ({"max_residual": 1e308}, 0, "residual"),
        ({"max_relative_residual": 1e308}, 0, "residual"),
        ({"n_nonzero_coefs": 1, "max_residual": 3}, 1, "residual"),
        ({"tol": 9}, 1, "residual"),
        ({"tol": 8.99}, 2, "residual"),
        ({"max_residual": 0}, 2, "residual"),
        ({"n_nonzero_coefs": 10**30}, 2, "residual"),
    ],
    ids=str,
)
def test_a_rule_is_met_on_equality_and_before_the_first_atom(engine, dtype, rules, taken, reason):
    codes = engine.encode(np.eye(3, dtype=dtype), [3, 0, 4], **rules)
    assert codes.indices.tolist() == [2, 0][:taken]
    assert codes.residual_norms.tolist() == [[5, 3, 0][taken]]
    assert codes.stop_reasons.tolist() == [reason]


def test_an_empty_batch_gives_empty_codes(engine, dtype):
    for signals in [], np.empty((0, 5)):
        codes = engine.encode(noise(5, 9, 0, dtype)[0], signals, n_nonzero_coefs=2)
        assert codes.to_dense().shape == codes.to_csr().shape == (0, 9)
        assert codes.residual_norms.shape == codes.stop_reasons.shape == (0,)
