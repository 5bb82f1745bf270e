"""The CPU kernel gives a signal the same bits, whatever happens around it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sparsecode import Dictionary
from sparsecode.codes import join
from tests.library.problems import KINDS, bits, gaussian, level, problem, spectra
from tests.reference import assert_is_omp

pytestmark = pytest.mark.usefixtures("instruction_set")


@pytest.mark.parametrize("kind", KINDS)
def test_the_batch_and_the_threads_change_nothing(dtype, kind):
    matrix, signals = problem(kind, 45, 200, 150, dtype)
    rng = np.random.default_rng(0)
    counts, order = rng.integers(0, 25, 150), rng.permutation(150)
    dictionary = Dictionary(matrix)

    def encode(which, threads):
        return dictionary.encode(signals[which], counts[which], solver="v0_blas", threads=threads)

    alone = [encode(b, 1) for b in range(150)]
    for threads in 1, 2, 7:
        assert bits(encode(order, threads)) == bits(join(alone[b] for b in order))
    assert bits(encode(slice(10, 23), 3)[2:5]) == bits(join(alone[12:15]))


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_gram_matrix_changes_nothing(dtype, kind, normalize):
    """The two solvers screen with different errors, so a margin too narrow shows here."""
    for m, n, count in (7, 130, 200), (64, 300, 100), (1100, 70, 12):
        matrix, signals = problem(kind, m, n, count, dtype)
        encode = Dictionary(matrix, normalize=normalize).encode
        assert bits(encode(signals, 20, solver="naive")) == bits(
            encode(signals, 20, solver="v0_blas")
        )


@pytest.mark.parametrize("seed", range(6))
def test_the_screen_allows_for_the_rounding_of_long_sums(seed):
    matrix, signals = problem(level, 1000, 60, 100, "float32", seed)
    encode = Dictionary(matrix).encode
    assert bits(encode(signals, 10, solver="naive")) == bits(encode(signals, 10, solver="v0_blas"))


def test_threads_may_share_a_new_dictionary():
    matrix, signals = problem(gaussian, 64, 700, 1600, "float32")
    shared = Dictionary(matrix, device="cpu")
    with ThreadPoolExecutor(8) as pool:
        together = join(pool.map(lambda part: shared.encode(part, 10), np.split(signals, 32)))
    assert bits(together) == bits(Dictionary(matrix, device="cpu").encode(signals, 10))


@pytest.mark.parametrize("kind", KINDS)
def test_a_dictionary_too_large_for_lanes_is_as_exact(dtype, kind):
    matrix, signals = problem(kind, 40, 2100, 16, dtype)
    encode = Dictionary(matrix).encode
    codes = encode(signals, 12, solver="v0_blas")
    assert bits(codes) == bits(encode(signals, 12, solver="naive"))
    assert_is_omp(matrix, signals, codes, n_nonzero_coefs=12)


@pytest.mark.parametrize("count", [100, 2100])
@pytest.mark.parametrize("rule", [{"n_nonzero_coefs": 15}, {"max_relative_residual": 3e-3}])
def test_the_shared_directions_of_spectra_change_nothing(dtype, count, rule):
    library, pixels = (array.astype(dtype) for array in spectra(90, count, 200))
    encode = Dictionary(library).encode
    codes = encode(pixels, solver="v0_blas", **rule)
    assert bits(codes) == bits(encode(pixels, solver="naive", **rule))
    assert_is_omp(library, pixels[:10], codes[:10], **rule)


@pytest.mark.parametrize("feature", ["ols", "mask"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_lane_is_not_affected_by_signals_that_stop_or_need_a_guard(dtype, kind, feature):
    matrix, signals = problem(kind, 30, 100, 40, dtype)
    rng = np.random.default_rng(0)
    counts, masks = rng.integers(0, 31, 40), rng.random(signals.shape) < 0.7
    dictionary = Dictionary(matrix)

    def encode(which):
        option = {"mask": masks[which]} if feature == "mask" else {"selection": "ols"}
        return dictionary.encode(signals[which], counts[which], solver="v0_blas", **option)

    assert bits(encode(slice(None))) == bits(join(map(encode, range(40))))


@pytest.mark.parametrize("kind", KINDS)
def test_a_mask_gives_omp_on_the_rows_that_are_observed(dtype, kind):
    matrix, signals = problem(kind, 60, 100, 12, dtype)
    seen = np.arange(60) % 3 > 0
    codes = Dictionary(matrix).encode(signals, 6, mask=seen)
    assert_is_omp(matrix[seen], signals[:, seen], codes, n_nonzero_coefs=6)
