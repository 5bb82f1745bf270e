import itertools
import pickle

import numpy as np
import pytest
from scipy.optimize import nnls
from sklearn.linear_model import orthogonal_mp

from sparsecode import Dictionary, InvalidInput, native
from tests.library.problems import bits
from tests.pursuits.reference import assert_follows
from tests.servers import gaussian

B = 12
GROUPS = [3, 1, 3, 7, 1, 3, 0, 9, 9, 1, 3, 5]
FEATURES = ("ols", "mask", "nonnegative", "groups", "complex", "return_path")
COMBINATIONS = [c for size in (1, 2, 3, 4) for c in itertools.combinations(FEATURES, size)]


def is_allowed(features):
    if "nonnegative" in features:
        return set(features) <= {"nonnegative", "mask"}
    return not {"mask", "groups"} <= set(features)


ALLOWED = [features for features in COMBINATIONS if is_allowed(features)]


def make(features, dtype="float64", length=37, count=75):
    """A matrix, signals, and the options for these features."""
    matrix, signals = gaussian(length, count) * np.linspace(0.5, 40, count), gaussian(B, length, 1)
    if "complex" in features:
        matrix, signals = (
            matrix + 9j * gaussian(length, count, 2),
            signals + 1j * gaussian(B, length, 3),
        )
        dtype = np.result_type(dtype, np.complex64)
    matrix[:, 4], signals[5] = 0, 0
    options = {
        "ols": {"selection": "ols"},
        "mask": {"mask": gaussian(B, length, 4) > -0.5},
        "groups": {"groups": GROUPS},
        "complex": {},
    }
    merged = {k: v for f in features for k, v in options.get(f, {f: True}).items()}
    if "mask" in features:
        signals[~merged["mask"]] = np.nan
    return matrix.astype(dtype), signals.astype(dtype), merged


each_allowed = pytest.mark.parametrize("features", ALLOWED, ids="+".join)
each_dtype = pytest.mark.parametrize("dtype", ["float32", "float64"])


@each_allowed
@each_dtype
@pytest.mark.parametrize("instruction_set", native.supported())
def test_each_pursuit_follows_the_reference(features, dtype, instruction_set, monkeypatch):
    monkeypatch.setenv("SPARSECODE_ISA", instruction_set)
    matrix, signals, options = make(features, dtype)
    for solver, normalize, rules in (
        ("v0_blas", True, {"n_nonzero_coefs": np.arange(B) + 2}),
        ("naive", True, {"max_relative_residual": 0.3}),
        ("auto", False, {"n_nonzero_coefs": 4, "max_relative_residual": 0.7}),
    ):
        codes = Dictionary(matrix, normalize=normalize).encode(
            signals, solver=solver, **rules, **options
        )
        assert codes.coefficients.dtype == matrix.dtype
        assert_follows(matrix, signals, codes, normalize=normalize, **rules, **options)


@each_allowed
@each_dtype
def test_each_pursuit_keeps_the_guards(features, dtype):
    matrix, signals, options = make(features, dtype, 9, 20)
    plain = Dictionary(matrix).encode(signals, 4, **options)
    for scale in (2.0**-90, 2.0**90):
        scaled = Dictionary(matrix).encode(signals * scale, 4, **options)
        np.testing.assert_array_equal(scaled.coefficients, plain.coefficients * scale)

    # Copies and multiples of three atoms: the lowest index wins, and then nothing is left.
    few = np.hstack([matrix[:, :3], matrix[:, :3], 4 * matrix[:, :3], 0 * matrix[:, :1]])
    codes = Dictionary(few).encode(signals, 9, solver="v0_blas", **options)
    assert set(codes.indices) == {0, 1, 2}
    assert_follows(few[:, :3], signals, codes, 9, **options)

    exact = np.tile(2 * matrix[:, 7], (B, 1))
    codes = Dictionary(matrix).encode(exact, 5, **options)
    assert (codes.indices.tolist(), set(codes.stop_reasons)) == ([7] * B, {"residual"})

    codes = Dictionary(matrix).encode(signals, tol=0, **options)
    seen = options.get("mask", True)
    errors = np.linalg.norm(np.where(seen, signals - Dictionary(matrix).decode(codes), 0), axis=1)
    np.testing.assert_allclose(codes.residual_norms, errors, atol=1e4 * np.finfo(dtype).eps)
    assert "nonnegative" in features or set(codes.stop_reasons) == {"residual"}


@each_allowed
def test_the_bits_do_not_depend_on_the_batch_or_the_threads(features):
    matrix, signals, options = make(features)
    dictionary = Dictionary(matrix)
    few = dictionary.encode(signals, 8, solver="v0_blas", threads=1, **options)
    if "mask" in options:
        options["mask"] = np.tile(options["mask"], (50, 1))
    if "groups" in options:
        options["groups"] = np.add.outer(10 * np.arange(50), GROUPS).ravel()
    many = dictionary.encode(np.tile(signals, (50, 1)), 8, solver="v0_blas", threads=3, **options)
    assert bits(many[49 * B : 50 * B]) == bits(few)


@pytest.mark.parametrize("features", [f for f in COMBINATIONS if not is_allowed(f) and len(f) == 2])
def test_a_combination_that_is_not_supported_is_refused_by_name(features):
    matrix, signals, options = make(features)
    with pytest.raises(InvalidInput, match="cannot be combined") as caught:
        Dictionary(matrix).encode(signals, **options)
    assert all(feature in str(caught.value) for feature in features)


@pytest.mark.parametrize("feature", FEATURES)
def test_a_torch_solver_refuses_by_name_and_auto_takes_the_cpu(feature):
    matrix, signals, options = make([feature])
    dictionary = Dictionary(matrix, device="cpu:0")
    with pytest.raises(InvalidInput, match=f"'v0' does not take.*{feature}"):
        dictionary.encode(signals, solver="v0", **options)
    assert_follows(matrix, signals, dictionary.encode(signals, 3, **options), 3, **options)


@each_dtype
def test_on_coherent_atoms_some_leave_a_nonnegative_pursuit(dtype):
    bumps = np.exp(-(np.subtract.outer(np.arange(40), np.linspace(0, 39, 90)) ** 2) / 18).astype(
        dtype
    )
    signals = (np.abs(gaussian(60, 90)) ** 4 @ bumps.T + gaussian(60, 40)).astype(dtype)
    dictionary = Dictionary(bumps)
    codes = dictionary.encode(signals, 6, nonnegative=True)
    assert_follows(bumps, signals, codes, 6, nonnegative=True)
    to_the_end = dictionary.encode(signals, tol=0, nonnegative=True)
    assert to_the_end.coefficients.min() > 0
    assert ((codes.to_dense() > 0) & (to_the_end.to_dense() == 0)).any()
    best = [nnls(bumps.astype(float), y.astype(float), maxiter=10_000)[1] for y in signals]
    np.testing.assert_allclose(
        to_the_end.residual_norms, best, rtol=1e-2 if dtype == "float32" else 1e-6
    )


def test_the_path_is_scikit_learns_and_changes_no_bit():
    matrix, signals = gaussian(20, 50), gaussian(6, 20)
    matrix /= np.linalg.norm(matrix, axis=0)
    dictionary = Dictionary(matrix)
    codes = dictionary.encode(signals, tol=4, return_path=True)
    assert bits(codes) == bits(dictionary.encode(signals, tol=4))
    assert len(set(np.diff(codes.indptr))) > 1
    for b, signal in enumerate(signals):
        theirs = orthogonal_mp(matrix, signal, tol=4, return_path=True)
        np.testing.assert_allclose(
            codes.path_of(b).T, theirs[codes.indices[slice(*codes.indptr[b : b + 2])]]
        )


def test_the_forms_that_masks_labels_and_complex_numbers_take():
    matrix, signals, options = make(["complex", "mask"])
    dictionary, mask = Dictionary(matrix), options["mask"]
    expected = bits(dictionary.encode(signals, 3, mask=mask))
    pairs = np.stack([matrix.real, matrix.imag], -1).tolist()
    for same in (Dictionary(pairs, dtype="complex128"), pickle.loads(pickle.dumps(dictionary))):
        assert (
            bits(same.encode(signals.T, 3, mask=mask.T.astype(int).tolist(), layout="columns"))
            == expected
        )
    rows = [
        [value if seen else None for value, seen in zip(*pair, strict=True)]
        for pair in zip(signals.tolist(), mask, strict=True)
    ]
    assert bits(dictionary.encode(rows, 3, mask=mask)) == expected

    whole = np.nan_to_num(signals)
    assert bits(dictionary.encode(whole, 3, mask=mask[0])) == bits(
        dictionary.encode(whole, 3, mask=mask[[0] * B])
    )
    assert bits(dictionary.encode(whole, 3, groups=list(map(str, GROUPS)))) == bits(
        dictionary.encode(whole, 3, groups=GROUPS)
    )
    assert dictionary.encode(whole[0], mask=[0] * 37).stop_reasons.tolist() == ["residual"]
    assert len(dictionary.encode(whole[:0], groups=[], return_path=True).path) == 0


@pytest.mark.parametrize(
    ("signals", "options", "words"),
    [
        ([[1, 2], [3, np.nan]], {"mask": [[1, 0], [0, 1]]}, r"signals\[1, 1\] is NaN"),
        ([[1, 2]], {"mask": [[1, 0, 1]]}, r"mask has the shape \(1, 3\)"),
        ([[1, 2]], {"mask": [[1, 0.5]]}, "true and false"),
        ([[1, 2]], {"groups": [1, 2]}, "2 labels, but there are 1 signals"),
        ([[1, 2]], {"groups": [0.5]}, "whole numbers"),
        ([[1e300, 0], [1, 2]], {"groups": [5, 1]}, "codes of signal 0"),
        ([[1, 2j]], {}, "need a complex dtype"),
        ([[1, 2]], {"tol": 1j}, "real numbers"),
    ],
)
def test_bad_input_is_named(signals, options, words):
    with pytest.raises(InvalidInput, match=words):
        Dictionary(np.eye(2, 3) * 1e-30).encode(signals, **options)


def test_an_error_names_the_first_bad_signal_however_the_groups_lie():
    signals = gaussian(B, 5)
    signals[0, 2], signals[1, 1] = np.nan, np.inf
    with pytest.raises(InvalidInput, match=r"signals\[0, 2\]"):
        Dictionary(gaussian(5, 9)).encode(signals, 2, groups=GROUPS)
