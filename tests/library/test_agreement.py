"""Every solver computes orthogonal matching pursuit."""

import numpy as np
import pytest
from skimage import data
from sklearn.linear_model import orthogonal_mp_gram

from tests.library.problems import KINDS, cosines, noise, problem
from tests.reference import omp


@pytest.mark.parametrize("normalize", [True, False])
def test_codes_equal_those_of_plain_omp(engine, dtype, normalize):
    matrix, signals = noise(40, 90, 20, dtype)
    codes = engine.encode(matrix, signals, n_nonzero_coefs=9, normalize=normalize)
    indices, coefficients, norms = zip(
        *(omp(matrix, y, 9, normalize) for y in signals), strict=True
    )
    close = 100 * np.finfo(dtype).eps
    np.testing.assert_array_equal(codes.indices, np.ravel(indices))
    np.testing.assert_allclose(codes.coefficients, np.ravel(coefficients), rtol=0, atol=close)
    np.testing.assert_allclose(codes.residual_norms, norms, rtol=close)


@pytest.mark.parametrize("rule", [{"n_nonzero_coefs": 12}, {"tol": 9.0}], ids=str)
def test_codes_equal_those_of_scikit_learn(engine, dtype, rule):
    matrix, signals = noise(48, 130, 20, dtype)
    codes = engine.encode(matrix, signals, normalize=False, **rule)
    a, y = matrix.astype(float), signals.astype(float)
    expected = orthogonal_mp_gram(a.T @ a, a.T @ y.T, norms_squared=(y * y).sum(1), **rule).T
    np.testing.assert_allclose(codes.to_dense(), expected, rtol=0, atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize(
    ("m", "n"),
    [
        (1, 1),
        (1, 17),
        (17, 1),
        (2, 2),
        (15, 63),
        (17, 65),
        (63, 15),
        (65, 257),
        (257, 1100),
        (1100, 17),
    ],
)
def test_lengths_may_end_in_the_middle_of_a_vector(engine, dtype, m, n):
    matrix, signals = noise(m, n, 7, dtype)
    signals[0] = matrix[:, -1]
    signals[1, -1] = 100
    engine.verified(matrix, signals, n_nonzero_coefs=5)


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_hostile_dictionaries_get_right_answers(engine, dtype, kind, normalize):
    for m, n in (9, 70), (33, 130):
        engine.verified(*problem(kind, m, n, 5, dtype), n_nonzero_coefs=12, normalize=normalize)


@pytest.mark.parametrize("atoms", ["cosines", "patches"])
def test_real_patches_get_right_answers_on_coherent_atoms(engine, dtype, atoms):
    patches = data.camera().reshape(64, 8, 64, 8).swapaxes(1, 2).reshape(-1, 64).astype(dtype)
    waves = cosines(None, 8, 16)
    matrix = np.kron(waves, waves).astype(dtype) if atoms == "cosines" else patches[::13].T
    engine.verified(matrix, patches[5::400], n_nonzero_coefs=20, max_residual=8)


@pytest.mark.parametrize(("m", "n"), [(35, 35), (35, 80), (80, 35)])
def test_a_signal_may_take_as_many_atoms_as_there_can_be(engine, dtype, m, n):
    codes = engine.verified(*noise(m, n, 3, dtype), n_nonzero_coefs=1000)
    assert set(codes.stop_reasons) == {"sparsity" if m > n else "residual"}


def test_the_residual_is_orthogonal_to_the_picked_atoms_in_float64(engine):
    matrix, signals = noise(128, 512, 10)
    matrix /= np.linalg.norm(matrix, axis=0)
    signals /= np.linalg.norm(signals, axis=1, keepdims=True)
    dense = engine.encode(matrix, signals, n_nonzero_coefs=64).to_dense()
    correlations = (signals - dense @ matrix.T) @ matrix
    assert np.abs(correlations[dense != 0]).max() < 2e-15


def test_the_best_of_many_near_ties_is_found(engine, dtype):
    """The scores lie closer together than 16 bits can tell, and the best comes anywhere."""
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((300, 100)))[0]
    ranks = np.array([rng.permutation(100) for _ in range(4)])
    signals = (1 - ranks * (2e-5 if dtype == "float32" else 1e-12)) @ basis.T
    codes = engine.encode(basis.astype(dtype), signals, n_nonzero_coefs=30)
    np.testing.assert_array_equal(codes.indices.reshape(4, 30), ranks.argsort()[:, :30])
