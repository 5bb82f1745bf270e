"""The faults that users report in other OMP tools: each case, and the kind behind it."""

import json
from pathlib import Path

import numpy as np
import pytest

from sparsecode import InvalidInput
from tests.library.problems import noise

CASES = json.loads((Path(__file__).parents[1] / "cases.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["case"])
def test_a_known_case_gets_its_known_answer(engine, case):
    matrix = np.array(case["matrix"], case["dtype"])
    codes = engine.verified(matrix, case["signal"], **case["options"])
    close = 1e-6 if case["dtype"] == "float32" else 1e-11
    assert codes.indices.tolist() == case["indices"]
    np.testing.assert_allclose(codes.coefficients, case["coefficients"], rtol=close)
    assert abs(codes.residual_norms[0] - case["residual_norm"]) <= close * max(case["signal"])
    assert codes.stop_reasons.tolist() == [case["stop_reason"]]


def test_signals_of_any_scale_share_a_batch(engine, dtype):
    matrix, (signal,) = noise(20, 50, 1, dtype)
    scales = 2 ** (np.linspace(-0.9, 0.9, 9) * np.finfo(dtype).maxexp)
    codes = engine.verified(matrix, np.outer(scales, signal), max_relative_residual=0.3)
    assert (codes.indices.reshape(9, -1) == codes.indices[: codes.indptr[1]]).all()


def test_atoms_of_any_scale_share_a_dictionary(engine, dtype):
    matrix, signals = noise(20, 50, 5, dtype)
    reach = np.finfo(dtype).maxexp - 20
    exponents = np.linspace(-reach, reach, 50).astype(int)
    plain = engine.encode(matrix, signals, n_nonzero_coefs=6)
    scaled = engine.verified(np.ldexp(matrix, exponents), signals, n_nonzero_coefs=6)
    np.testing.assert_array_equal(np.ldexp(scaled.to_dense(), exponents), plain.to_dense())


@pytest.mark.parametrize("end", ["smallest_subnormal", "smallest_normal", "max"])
def test_values_may_lie_at_the_ends_of_the_range(engine, dtype, end):
    unit = getattr(np.finfo(dtype), end) / (8 if end == "max" else 1)
    matrix = np.array([[1, 0, 3], [0, 1, 4]], dtype) * unit
    codes = engine.encode(matrix, np.array([3, 4], dtype) * unit, n_nonzero_coefs=2)
    assert codes.indices.tolist() == [2]
    np.testing.assert_allclose(codes.coefficients, [1], rtol=1e-6)


def test_coefficients_beyond_the_range_are_refused(engine, dtype):
    big = np.finfo(dtype).max ** 0.75
    with pytest.raises(InvalidInput, match=f"codes of signal 1 are beyond the range of {dtype}"):
        engine.encode(np.eye(2, dtype=dtype) / big, [[1, 0], [big, 0]])


@pytest.mark.parametrize("normalize", [True, False])
def test_a_dictionary_of_zeros_is_exhausted_at_once(engine, dtype, normalize):
    codes = engine.verified(np.zeros((2, 3), dtype), [[3, 4], [0, 0]], normalize=normalize)
    assert codes.stop_reasons.tolist() == ["exhausted", "residual"]
    assert codes.residual_norms.tolist() == [5, 0]


def test_of_equal_atoms_only_the_first_is_picked(engine, dtype):
    matrix, signals = noise(40, 25, 6, dtype)
    copies = np.hstack([0 * matrix, matrix, -matrix, 4 * matrix, matrix])
    codes = engine.verified(copies, signals, n_nonzero_coefs=40)
    assert (np.sort(codes.indices.reshape(6, 25)) == np.arange(25, 50)).all()
    assert set(codes.stop_reasons) == {"exhausted"}


def test_ties_go_to_the_lowest_index(engine, dtype):
    codes = engine.verified(np.eye(150, dtype=dtype), np.resize([1, -1], 150), n_nonzero_coefs=70)
    assert codes.indices.tolist() == list(range(70))


def test_atoms_in_the_span_of_the_picked_ones_are_not_picked(engine, dtype):
    rng = np.random.default_rng(0)
    matrix = (rng.integers(-9, 10, (30, 6)) @ rng.integers(-9, 10, (6, 80))).astype(dtype)
    codes = engine.verified(matrix, rng.standard_normal((10, 30)), n_nonzero_coefs=20)
    assert set(np.diff(codes.indptr)) == {6}
    assert set(codes.stop_reasons) == {"exhausted"}


@pytest.mark.parametrize("power", [0.25, 0.4, 0.5, 0.6, 0.75, 1])
def test_nearly_parallel_atoms_get_right_answers(engine, dtype, power):
    matrix, signals = noise(12, 8, 6)
    matrix[:, 4:] = matrix[:, :4] + np.finfo(dtype).eps ** power * matrix[:, 4:]
    engine.verified(matrix.astype(dtype), signals, n_nonzero_coefs=8)


def test_rounding_in_a_long_atom_does_not_hide_the_best_short_one(engine, dtype):
    matrix, signals = noise(20, 40, 20, dtype)
    matrix[:, -2:] = matrix[:, -1:] * [1, 0.7] / np.finfo(dtype).eps / 1e-3
    engine.verified(matrix, signals, n_nonzero_coefs=4, normalize=False)


def test_an_exact_fit_stops_before_the_cap(engine, dtype):
    matrix, _ = noise(100, 200, 1, dtype)
    rng = np.random.default_rng(0)
    supports = np.sort([rng.choice(200, 4, replace=False) for _ in range(20)])
    codes = engine.verified(matrix, matrix.T[supports].sum(1), n_nonzero_coefs=30)
    np.testing.assert_array_equal(np.sort(codes.indices.reshape(20, -1)), supports)
    assert set(codes.stop_reasons) == {"residual"}


def test_atoms_are_found_below_the_cancellation_floor(engine, dtype):
    matrix, _ = noise(100, 200, 1, dtype)
    faintest = 300 * np.finfo(dtype).eps
    signal = matrix[:, [150, 3, 77, 20]] @ np.geomspace(1, faintest, 4)
    codes = engine.verified(matrix, signal, max_relative_residual=faintest / 5)
    assert codes.indices.tolist() == [150, 3, 77, 20]


@pytest.mark.parametrize("level", [1e-1, 1e-3, 1e-4, 1e-5])
def test_small_residual_norms_are_the_real_ones_in_float32(engine, level):
    matrix, signals = noise(64, 128, 8, "float32")
    signals = matrix[:, :8].T + matrix[:, 8:16].T + np.float32(level) * signals
    codes = engine.encode(matrix, signals, n_nonzero_coefs=4)
    real = np.linalg.norm(signals - codes.to_dense().astype(float) @ matrix.T, axis=1)
    np.testing.assert_allclose(codes.residual_norms, real, rtol=0, atol=1e-6)
