"""What one can do with codes, and with a dictionary besides encoding."""

import pickle

import numpy as np
import pytest
import scipy.sparse

from sparsecode import Dictionary, InvalidInput, Unavailable
from sparsecode.codes import join
from tests.library.problems import bits, noise, problem, uneven


@pytest.fixture
def codes():
    return Dictionary(np.eye(3, 4)).encode([[1, 0, 2], [0, 0, 0], [0, 3, 0]], 2)


def test_codes_are_compressed_rows_in_the_order_picked(codes):
    assert codes.indptr.tolist() == [0, 2, 2, 3]
    assert codes.indices.tolist() == [2, 0, 1]
    assert codes.coefficients.tolist() == [2, 1, 3]
    assert (codes.stop_reasons == "residual").all()
    assert repr(codes) == "<Codes: 3 × 4, 3 non-zero>"


def test_codes_become_matrices_and_stay_as_they_were(codes):
    before, sparse = bits(codes), codes.to_csr()
    expected = [[1, 0, 2, 0], [0, 0, 0, 0], [0, 3, 0, 0]]
    assert sparse.toarray().tolist() == codes.to_dense().tolist() == expected
    assert sparse.has_canonical_format
    sparse.data[:] = 0
    assert bits(codes) == before


def test_codes_can_be_cut_and_joined(codes):
    parts = [codes[slice(*ends)] for ends in [(0, 1), (1, 1), (1, 3)]]
    assert parts[2].to_dense().tolist() == codes.to_dense()[1:].tolist()
    assert bits(join(parts)) == bits(codes)


def test_decode_leaves_the_reported_residual(dtype):
    matrix, signals = problem(uneven, 21, 50, 9, dtype)
    dictionary = Dictionary(matrix)
    codes = dictionary.encode(signals, 4)
    decoded = dictionary.decode(codes)
    assert decoded.dtype == dtype
    gaps = np.linalg.norm(signals - decoded, axis=1) - codes.residual_norms
    assert (np.abs(gaps) <= 16 * np.finfo(dtype).eps * np.linalg.norm(signals, axis=1)).all()
    assert dictionary.decode(dictionary.encode([])).shape == (0, 21)


def test_decode_reaches_both_ends_of_the_range(dtype):
    dictionary = Dictionary(np.ones((64, 1), dtype))
    ends = np.array([np.finfo(dtype).max / 2, np.finfo(dtype).smallest_subnormal], dtype)
    signals = np.outer(ends, np.ones(64, dtype))
    np.testing.assert_allclose(dictionary.decode(dictionary.encode(signals)), signals, rtol=1e-6)


@pytest.mark.parametrize("normalize", [True, False])
def test_a_dictionary_and_its_codes_survive_pickling(dtype, normalize):
    matrix, signals = problem(uneven, 20, 20, 9, dtype)
    original = Dictionary(matrix, "rows", normalize=normalize)
    codes = original.encode(signals, 5, solver="v0_blas")
    copy, copied_codes = pickle.loads(pickle.dumps((original, codes)))
    assert repr(copy) == f"<Dictionary: 20 atoms of length 20, {dtype}>"
    assert bits(copy.encode(signals, 5)) == bits(copied_codes) == bits(codes)


@pytest.mark.parametrize("budget", [0, 100_000])
def test_no_gram_matrix_is_built_beyond_the_budget(budget):
    matrix, signals = noise(16, 200, 2000)
    original = Dictionary(matrix, device="cpu", gram_budget=budget)
    for dictionary in original, pickle.loads(pickle.dumps(original)):
        assert dictionary.encode(signals, 4).solver == "naive"
        with pytest.raises(Unavailable, match=f"200 atoms, and the budget is {budget:,}"):
            dictionary.encode(signals, 4, solver="v0_blas")


def test_auto_builds_the_gram_matrix_once_it_pays():
    matrix, signals = noise(16, 200, 2000)
    assert Dictionary(matrix, device="cpu").encode(signals, 4).solver == "v0_blas"
    dictionary = Dictionary(matrix, device="cpu")
    solvers = [dictionary.encode(signal, 4).solver for signal in signals]
    assert (solvers[0], solvers[-1]) == ("naive", "v0_blas")
    assert solvers == sorted(solvers)


@pytest.mark.parametrize(
    "index",
    [
        0,
        -1,
        np.int32(2),
        slice(1, 4),
        slice(4, 1),
        slice(None, None, -2),
        [3, 0],
        np.arange(5) % 2 == 0,
    ],
)
def test_codes_are_indexed_by_signal(index):
    matrix, signals = noise(9, 20, 5)
    dictionary, counts = Dictionary(matrix, device="cpu"), np.array([2, 0, 3, 1, 4])
    part = dictionary.encode(signals, counts, return_path=True)[index]
    alone = dictionary.encode(signals[index], counts[index], return_path=True)
    assert [*bits(part), part.path.tobytes()] == [*bits(alone), alone.path.tobytes()]


def test_codes_iterate_and_a_matrix_decodes_as_they_do():
    matrix, signals = noise(9, 20, 5)
    dictionary = Dictionary(matrix, device="cpu")
    codes = dictionary.encode(signals, 3)
    assert [len(code) for code in codes] == [1] * 5
    for form in (codes.to_csr(), scipy.sparse.coo_matrix(codes.to_csr()), np.asarray(codes)):
        np.testing.assert_allclose(dictionary.decode(form), dictionary.decode(codes))
    with pytest.raises(InvalidInput, match=r"codes\[0, 1\] is nan"):
        dictionary.decode([0, np.nan] + [0] * 18)
