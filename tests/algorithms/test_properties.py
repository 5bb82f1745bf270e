"""What holds for every input, on seeded problems."""

from itertools import pairwise

import numpy as np
import pytest

import sparsecode
from sparsecode.codes import join
from tests.algorithms.problems import random_problem
from tests.algorithms.reference import CHECKS, assert_is_lasso
from tests.library.problems import bits, noise, spectra


def encode(algorithm, matrix, signals, normalize=True, **options):
    dictionary = sparsecode.Dictionary(matrix, "columns", normalize=normalize, device="cpu")
    return dictionary.encode(signals, algorithm=algorithm, **options)


@pytest.mark.parametrize(("algorithm", "count"), [("lasso", 400), ("simplex", 150), ("mp", 100)])
def test_codes_meet_their_conditions_with_and_without_a_gram_matrix(
    algorithm, count, instruction_set, long
):
    seeds, near_the_bound = range(count * (20 if long else 1)), []
    for seed in seeds:
        matrix, signals, options = random_problem(algorithm, seed)
        codes = encode(algorithm, matrix, signals, solver="v0_blas", **options)
        assert bits(codes) == bits(encode(algorithm, matrix, signals, solver="naive", **options)), (
            seed
        )
        try:
            CHECKS[algorithm](matrix, signals, codes, **options)
        except AssertionError:
            if algorithm != "lasso":
                raise
            # On nearly dependent atoms the inverse Cholesky factor can lose digits. One problem in
            # a thousand may then come near the documented bound, and so none in a quick run.
            assert_is_lasso(matrix, signals, codes, margin=False, **options)
            near_the_bound.append(seed)
    assert len(near_the_bound) <= len(seeds) // 1000, near_the_bound


def test_an_alpha_well_above_rounding_is_always_reached():
    reached = 0
    for seed in range(400):
        matrix, signals, options = random_problem("lasso", seed)
        if "alpha" in options:
            longest = (
                1 if options["normalize"] else np.linalg.norm(matrix.astype(float), axis=0).max()
            )
            large = options["alpha"] > 5e-4 * longest * np.linalg.norm(
                signals.astype(float), axis=1
            )
            reasons = encode("lasso", matrix, signals, **options).stop_reasons[large]
            assert "exhausted" not in reasons, seed
            reached += len(reasons)
    assert reached > 1000


@pytest.mark.parametrize("n_atoms", [3, 9, 150])
@pytest.mark.parametrize(
    ("algorithm", "rules"),
    [
        ("lasso", {"alpha": [0, 1e-3, 0.1], "l2": [0, 0, 0, 0.1]}),
        ("lasso", {"n_nonzero_coefs": [2, 8, 99], "max_relative_residual": [0, 0.02]}),
        ("simplex", {"exclude": [-1, 0, 2]}),
        ("mp", {"n_nonzero_coefs": [3, 40]}),
    ],
)
def test_bits_do_not_depend_on_the_batch_or_the_threads(algorithm, rules, n_atoms, dtype):
    matrix, signals = (array.astype(dtype) for array in spectra(40, n_atoms, 600))
    rules = {name: np.resize(values, len(signals)) for name, values in rules.items()}
    whole = encode(algorithm, matrix, signals, threads=3, **rules)
    cuts = [0, 1, 2, 3, 8, 41, 600]
    parts = [
        encode(algorithm, matrix, signals[a:b], threads=1, **{k: v[a:b] for k, v in rules.items()})
        for a, b in pairwise(cuts)
    ]
    assert bits(join(parts)) == bits(whole)
    CHECKS[algorithm](matrix, signals[:24], whole, **rules)


@pytest.mark.parametrize("n_atoms", [3, 40])
@pytest.mark.parametrize("normalize", [True, False])
def test_powers_of_two_change_nothing_but_the_scale(n_atoms, normalize, dtype):
    matrix, signals = noise(12, n_atoms, 5, dtype)
    power = np.finfo(dtype).maxexp // 3
    plain = encode("lasso", matrix, signals, normalize, alpha=0.3).to_dense()
    for of_atoms, of_signals in (power, 0), (-power, power), (0, -power), (-power, -power):
        alpha = np.ldexp(0.3, of_signals + (0 if normalize else of_atoms))
        scaled = np.ldexp(matrix, of_atoms), np.ldexp(signals, of_signals)
        codes = encode("lasso", *scaled, normalize, alpha=alpha)
        assert set(codes.stop_reasons) == {"optimal"}
        found = np.ldexp(codes.to_dense(), of_atoms - of_signals)
        np.testing.assert_allclose(found, plain, atol=300 * np.finfo(dtype).eps)
