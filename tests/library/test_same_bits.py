"""The CPU kernel gives a signal the same bits, whatever happens around it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sparsecode import Dictionary
from sparsecode.codes import join
from tests.library.problems import KINDS, bits, gaussian, level, problem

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
