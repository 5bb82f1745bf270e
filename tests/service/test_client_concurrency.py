"""The clients among tasks and threads, and the size of what they send."""

import asyncio
import inspect
import signal
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sparsecode import Dictionary
from sparsecode_service.client import AsyncClient, Client, ClientError, operations
from sparsecode_service.client.parts import Parts
from tests.servers import Server, gaussian, until
from tests.service.clients import url_of
from tests.service.test_batching import HARD
from tests.service.test_client import fails

MATRIX, SIGNALS = gaussian(24, 70), gaussian(80, 24)
ENVOY_BUFFER = 16 << 20
GRPC_PREFIX = 5  # Bytes before each message, which a proxy holds too.


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    limits = {"max_signal_bytes": ENVOY_BUFFER - GRPC_PREFIX, "max_dictionary_bytes": "4MB"}
    with Server(tmp_path_factory.mktemp("clients"), **limits) as running:
        running.register(MATRIX, "d")
        running.register(gaussian(128, 4), "long")
        running.register(HARD, "hard")
        yield running


def assert_each_has_its_own(answers):
    expected = Dictionary(MATRIX).encode(SIGNALS, 3).to_dense()
    np.testing.assert_allclose(np.vstack([codes.to_dense() for codes in answers]), expected)


def test_both_clients_have_the_same_methods():
    def methods(kind):
        public = {n: m for n, m in vars(kind).items() if n[0] != "_" or n == "__init__"}
        return {n.replace("aclose", "close"): inspect.signature(m) for n, m in public.items()}

    assert methods(AsyncClient) == methods(Client)


def test_tasks_share_a_client_and_take_no_threads(server, transport, monkeypatch):
    client = AsyncClient(url_of(server, transport))  # Before there is a loop.

    async def main():
        async with client:
            await client.get("d")
            monkeypatch.setattr(asyncio.get_running_loop(), "run_in_executor", None)
            return await asyncio.gather(*(client.encode("d", row, 3) for row in SIGNALS))

    assert_each_has_its_own(asyncio.run(main()))
    with pytest.raises(RuntimeError, match="another event loop"):
        asyncio.run(client.get("d"))


def test_the_blocking_client_works_inside_a_loop_and_from_threads(server, transport):
    async def as_in_a_notebook():
        with server.client(transport) as client, ThreadPoolExecutor(8) as pool:
            rest = pool.map(lambda row: client.encode("d", row, 3), SIGNALS[1:])
            return [client.encode("d", SIGNALS[0], 3), *rest]

    assert_each_has_its_own(asyncio.run(as_in_a_notebook()))


def test_a_cancelled_call_is_dropped_and_others_go_on(server, transport, monkeypatch):
    threads, pack = [], operations.sendable
    monkeypatch.setattr(
        operations, "sendable", lambda a: threads.append(threading.current_thread()) or pack(a)
    )
    dropped = server.metric("dropped_signals_total")

    async def main():
        async with AsyncClient(url_of(server, transport)) as client:
            signals = gaussian(9000, 400, dtype="float32")
            call = asyncio.create_task(client.encode("hard", signals, 220))
            await asyncio.to_thread(until, lambda: server.metric("queue_signals"))
            assert threads
            assert threading.current_thread() not in threads
            assert (await client.get("d"))["n_atoms"] == 70
            call.cancel()
            with pytest.raises(asyncio.CancelledError):
                await call
            await asyncio.to_thread(until, lambda: server.metric("dropped_signals_total") > dropped)
            assert len(await client.encode("d", SIGNALS)) == len(SIGNALS)

    asyncio.run(main())
    until(lambda: not server.metric("queue_signals"))


def test_an_upload_that_is_refused_midway_says_why(server, transport):
    async def main():
        async with AsyncClient(url_of(server, transport), retries=0) as client:
            for _ in range(8):  # The refusal races with a write.
                with pytest.raises(ClientError, match="over the limit"):
                    await client.register("big", np.ones((1000, 1500)))

    asyncio.run(main())


def test_registering_does_not_copy_the_matrix(server, transport):
    matrix = gaussian(2000, 2001)
    with server.client(transport) as client:
        tracemalloc.start()
        try:
            fails(413, "too_large", "limit", client.register, "big", matrix)
            assert tracemalloc.get_traced_memory()[1] < matrix.nbytes / 3
        finally:
            tracemalloc.stop()


COUNT = 17_000  # Of 1 KiB each.
EACH = np.arange(COUNT)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mask": np.ones((COUNT, 128), bool), "tol": 1.0 * EACH},
        {"exclude": np.full(COUNT, -1), "max_residual": 1.0 * EACH, "tol": 1.0 * EACH},
        {"groups": EACH // 1000},
    ],
    ids=["plain", "mask", "numbers", "groups"],
)
def test_no_encode_request_is_over_what_envoy_can_retry(server, transport, options, monkeypatch):
    monkeypatch.setattr(Parts, "halve", lambda _: False)  # The server's limit is that size.
    before = server.metric("requests_total", operation="encode")
    with server.client(transport) as client:
        assert len(client.encode("long", np.ones((COUNT, 128)), 0, **options)) == COUNT
    assert server.metric("requests_total", operation="encode") - before == 2


def test_no_decode_request_is_over_what_envoy_can_retry(server, transport, monkeypatch):
    monkeypatch.setattr(Parts, "halve", lambda _: False)
    codes = gaussian(40_000, 70)  # Their codes are larger than their signals, and uneven.
    codes[:18_000, 1:] = 0
    with server.client(transport) as client:
        np.testing.assert_allclose(client.decode("d", codes), codes @ MATRIX.T, atol=1e-12)


def test_halving_stops_at_one_group(server, transport):
    signals, groups = gaussian(20_000, 128), np.arange(20_000) // 19_990
    with server.client(transport) as client:
        fails(413, "too_large", ".", client.encode, "long", signals, 1, groups=groups)


@pytest.mark.long
def test_pings_find_a_frozen_server(tmp_path):
    with Server(tmp_path) as server, server.client("grpc", retries=0, timeout=60) as client:
        assert client.list() == []
        server.process.send_signal(signal.SIGSTOP)
        fails(0, "unreachable", "no answer", client.list)  # Not the timeout's 504.
