from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

from sparsecode import solvers
from sparsecode.atoms import Atoms
from sparsecode_service.dictionaries.cache import PreparedCache
from sparsecode_service.dictionaries.catalog import LoadedDictionary
from sparsecode_service.errors import QueueFull
from sparsecode_service.scheduling.memory import MemoryBudget, Reservation
from tests.reference import assert_is_omp
from tests.servers import Server, gaussian, refused, until

SIGNAL = gaussian(1, 16)
# The Gram matrix of 500 atoms takes 2.7 MB, so two fit.
BUDGET = 6_000_000


def gram(server, name):
    return server.metric(f"cache_{name}", cache="cpu")


def test_many_first_requests_compute_one_gram_matrix(tmp_path):
    matrix = gaussian(300, 3000)
    with Server(tmp_path) as server, ThreadPoolExecutor(16) as pool:
        dict_id, signals = server.register(matrix), gaussian(16, 300)
        answers = list(pool.map(lambda y: server.encode(dict_id, y, n_nonzero_coefs=3), signals))
        assert gram(server, "misses_total") == 1
        assert gram(server, "bytes") > 3000 * 3000 * 8
        server.http.delete(f"/dictionaries/{dict_id}")
        until(lambda: gram(server, "bytes") == 0)
    for signal, codes in zip(signals, answers, strict=True):
        assert_is_omp(matrix, signal, codes, n_nonzero_coefs=3)


def test_the_least_recently_used_gram_matrix_goes(tmp_path):
    with Server(tmp_path, gram_cache_bytes=BUDGET) as server:
        ids = {name: server.register(gaussian(16, 500, ord(name))) for name in "abc"}
        misses = []
        for name in "abacab":
            server.encode(ids[name], SIGNAL, solver="v0_blas")
            misses.append(gram(server, "misses_total"))
            assert gram(server, "bytes") <= BUDGET
        assert misses == [1, 2, 2, 3, 3, 4]
        assert (gram(server, "hits_total"), gram(server, "evictions_total")) == (2, 2)

        # `auto` evicts only for a dictionary that is used enough to repay its Gram matrix.
        assert server.encode(ids["c"], SIGNAL)["solver"] == "naive"
        server.encode(ids["c"], gaussian(2000, 16))
        assert server.encode(ids["c"], SIGNAL)["solver"] == "v0_blas"


def test_a_dictionary_too_large_for_a_gram_matrix_is_solved_without(tmp_path):
    matrix = gaussian(16, 5000)
    with Server(tmp_path, gram_cache_bytes=BUDGET) as server:
        dict_id = server.register(matrix)
        codes = server.encode(dict_id, SIGNAL, n_nonzero_coefs=4)
        assert (codes["solver"], gram(server, "bytes")) == ("naive", 0)
        assert_is_omp(matrix, SIGNAL, codes, n_nonzero_coefs=4)
        refused(server.post(dict_id, SIGNAL, solver="v0_blas"), 422, "solver_unavailable", "budget")


def test_an_evicted_dictionary_is_loaded_again(tmp_path):
    with Server(tmp_path, dictionary_cache_bytes=1) as server:
        ids = [server.register(np.roll(np.eye(4, 5), shift, 1)) for shift in (0, 1)]
        picks = [server.encode(dict_id, np.eye(4)[0])["indices"][0] for dict_id in ids * 2]
        assert picks == [0, 1, 0, 1]
        assert server.metric("cache_misses_total", cache="dictionaries") == 4


def test_what_a_batch_is_using_is_never_evicted():
    solver = solvers.get("v0_blas")
    first, second = (LoadedDictionary(None, Atoms(gaussian(16, 500), 1)) for _ in range(2))
    cache = PreparedCache("test", solver.prepared_bytes(first.atoms))
    with cache.lease(first, solver) as lease:
        lease.get(first, solver, 1)
        cache.evict_idle()
        assert cache.lease(second, solver) is None
        assert cache.holds(first, solver)
    assert cache.lease(second, solver)
    assert not cache.holds(first, solver)


def test_idle_requests_do_not_keep_out_one_that_needs_the_whole_budget():
    budget = MemoryBudget(1 << 20, 1 << 40, "--queue-bytes")
    with ExitStack() as stack:
        first, second, *_ = (stack.enter_context(Reservation(budget)) for _ in range(10))
        first.add(5 << 20)
        with pytest.raises(QueueFull):
            second.add(1)
    assert budget.used == 0
