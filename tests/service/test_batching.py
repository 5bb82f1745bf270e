import asyncio
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

import sparsecode
from tests.reference import assert_is_omp
from tests.servers import Server, gaussian, npy, packed, refused, status_on, unpacked, until

MATRIX = gaussian(48, 300)
# Each signal takes milliseconds, so thousands keep both threads busy for as long as a test needs.
HARD = gaussian(400, 2000, dtype="float32")
LONG_BODY = npy(gaussian(20_000, 400, dtype="float32"))


def start_long_request(server, dict_id):
    path = f"/encode/{dict_id}?n_nonzero_coefs=220"
    connection = server.start_request("POST", path, len(LONG_BODY), LONG_BODY)
    until(lambda: server.metric("queue_signals") and server.metric("signals_total"))
    return connection


def test_64_clients_each_get_their_own_answer_among_bad_and_vanishing_ones(tmp_path):
    async def client(http, server, dict_id, number):
        chance, path, results = np.random.default_rng(number), f"/encode/{dict_id}", []
        for turn in range(6):
            signals = chance.standard_normal((chance.integers(1, 4), 48))
            rules = [{"n_nonzero_coefs": 1 + number % 7}, {"max_residual": 5.0}, {"tol": 30}]
            body = packed(signals=signals, **rules[turn % 3])
            if number % 8 == 0:
                signals[-1, 7] = np.nan
                bad = (packed(signals=signals), body[:-9], packed(signals=signals[:, 1:]))[turn % 3]
                assert (await http.post(path, content=bad)).status_code in (400, 422)
            elif number % 8 == 1:
                sent = body if turn % 2 else body[:40]
                server.start_request("POST", path, len(body), sent).close()
                await asyncio.sleep(0.01)
            else:
                answer = await http.post(path, content=body)
                results.append((signals, unpacked(answer.content), rules[turn % 3]))
        return results

    async def crowd(server, dict_id):
        async with httpx.AsyncClient(base_url=server.url, timeout=60, trust_env=False) as http:
            return await asyncio.gather(*(client(http, server, dict_id, n) for n in range(64)))

    with Server(tmp_path) as server:
        results = asyncio.run(crowd(server, server.register(MATRIX)))
        assert sum(map(len, results)) == 48 * 6
        for signals, codes, rules in (result for some in results for result in some):
            assert_is_omp(MATRIX, signals, codes, **rules)
        assert server.metric("batch_requests_sum") > server.metric("batch_requests_count")
        assert server.metric("batch_signals_sum") == server.metric("stop_reasons_total")
        until(lambda: server.metric("queue_bytes") <= 16 << 10)


def test_a_window_merges_requests_with_different_rules_and_one_may_fail_alone(tmp_path):
    matrix = (MATRIX * 1e-20).astype("float32")
    signals = gaussian(4, 48) * [[1], [1], [1e30], [1]]
    rules = [{"n_nonzero_coefs": 3}, {"tol": 9}, {}, {"max_relative_residual": [0.5]}]
    with Server(tmp_path, batch_window=1) as server, ThreadPoolExecutor(4) as pool:
        dict_id = server.register(matrix)
        answers = list(pool.map(lambda y, rule: server.post(dict_id, y, **rule), signals, rules))
        assert (server.metric("batch_signals_count"), server.metric("batch_signals_sum")) == (1, 4)
    refused(answers[2], 422, "invalid", "signal 0 are beyond the range")
    for b in (0, 1, 3):
        assert_is_omp(matrix, signals[b], unpacked(answers[b].content), **rules[b])


def test_a_large_request_is_sliced_and_comes_back_in_order(server):
    signals, counts = gaussian(30_000, 48), np.arange(30_000) % 20
    dict_id, before = server.register(MATRIX), server.metric("batch_signals_count")
    codes = server.encode(dict_id, signals, n_nonzero_coefs=counts)
    assert server.metric("batch_signals_count") > before + 2
    expected = sparsecode.Dictionary(MATRIX).encode(signals, counts)
    for name in ("indptr", "indices", "coefficients", "residual_norms"):
        np.testing.assert_array_equal(codes[name], getattr(expected, name), strict=True)


def test_others_overtake_a_long_request_and_it_is_dropped_when_its_client_leaves(tmp_path):
    with Server(tmp_path) as server:
        hard, easy = server.register(HARD), server.register(MATRIX)
        with start_long_request(server, hard):
            for dict_id, matrix in ((hard, HARD), (easy, MATRIX)):
                signals = gaussian(40, len(matrix))
                codes = server.encode(dict_id, signals, n_nonzero_coefs=2)
                assert_is_omp(matrix, signals, codes, n_nonzero_coefs=2)
            assert server.metric("queue_signals") > 0
        until(lambda: server.metric("queue_signals") == 0)
        assert server.metric("dropped_signals_total") > 10_000
        assert server.metric("requests_total", status="499") == 1


def test_a_full_queue_answers_429_and_recovers(tmp_path):
    with Server(tmp_path, queue_bytes="8MiB") as server:
        dict_id = server.register(HARD)
        with start_long_request(server, dict_id):
            answer = server.post(dict_id, np.ones(400))
            refused(answer, 429, "queue_full")
            assert answer.headers["retry-after"] == "1"
            assert status_on(server.start_request("POST", f"/encode/{dict_id}", 1000)) == 429
            assert server.http.get("/healthz").status_code == 200
        until(lambda: server.post(dict_id, np.ones(400)).status_code == 200)


def test_a_deadline_and_a_stalled_upload_give_their_memory_back(tmp_path):
    with Server(tmp_path, request_timeout=3, stall_timeout=0.3) as server:
        dict_id = server.register(HARD)
        stalled = server.start_request("POST", f"/encode/{dict_id}", 10**6, bytes(10**5))
        assert status_on(stalled) == 408
        assert status_on(start_long_request(server, dict_id)) == 504
        until(
            lambda: server.metric("queue_bytes") <= 16 << 10 and not server.metric("queue_signals")
        )


def test_probes_are_answered_while_a_large_body_is_parsed_and_its_answer_written(server):
    """Counts answers, not seconds: a loop that did that work itself could give only a handful."""
    body = (
        b'{"n_nonzero_coefs":4,"signals":['
        + b"[0.12345,1.2345,2.345,3.45]," * 10**6
        + b"[0,0,0,1]]}"
    )
    with server.start_request("POST", "/encode/example", len(body), body) as connection:
        before, probes = server.metric("signals_total"), 0
        while server.metric("signals_total") == before:
            probes += 1
        assert status_on(connection) == 200
    assert probes > 5
