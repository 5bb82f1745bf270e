"""Behind Envoy, clients that never retry do not notice a replica stop or die."""

import threading
import time
from collections import Counter
from contextlib import ExitStack
from urllib.parse import urlsplit

import numpy as np

from sparsecode_service.client import Client
from tests.deploy.envoy import Envoy
from tests.deploy.tools import tool
from tests.reference import assert_is_omp
from tests.servers import Server, gaussian, until

MATRIX = gaussian(64, 256)
ATOMS = 8
TRANSPORTS = ("http", "grpc")
CLIENTS_EACH = 3


class Load:
    """Clients of both transports. Every signal is new, so a misrouted answer is a wrong one."""

    def __init__(self, envoy):
        self.failed, self.wrong = [], []
        self._counts, self._lock = Counter(), threading.Lock()
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._run, args=(url, seed))
            for seed, url in enumerate([envoy.url, envoy.grpc_url] * CLIENTS_EACH)
        ]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *error):
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def counts(self):
        with self._lock:
            return self._counts.copy()

    def advance(self, rounds):
        """Returns when each transport has done this many more."""
        before = self.counts()

        def done():
            assert not self.failed
            assert not self.wrong
            since = self.counts() - before
            return all(since[transport, "encode"] >= rounds for transport in TRANSPORTS)

        until(done, 120)

    def _run(self, url, seed):
        random = np.random.default_rng(seed)
        with Client(url, retries=0) as client:
            while not self._stop.is_set():
                try:
                    for operation in self._round(client, random):
                        with self._lock:
                            self._counts[urlsplit(url).scheme, operation] += 1
                except AssertionError as error:
                    self.wrong.append(f"{url}: {error}")
                except Exception as error:
                    self.failed.append(f"{url}: {error!r}")
                    time.sleep(0.1)

    @staticmethod
    def _round(client, random):
        name, matrix = "shared", MATRIX
        if random.random() < 0.05:
            name, matrix = random.bytes(8).hex(), random.standard_normal(MATRIX.shape)
            client.register(name, matrix)
            yield "register"
        signals = random.standard_normal((random.choice([1, 1, 4, 16]), len(matrix)))
        codes = client.encode(name, signals, n_nonzero_coefs=ATOMS)
        assert_is_omp(matrix, signals, codes, n_nonzero_coefs=ATOMS)
        yield "encode"
        decoded = client.decode(name, codes)
        np.testing.assert_allclose(decoded, codes.to_dense() @ matrix.T, atol=1e-10)
        yield "decode"


def ports(server):
    return urlsplit(server.url).port, urlsplit(server.grpc_url).port


def served(server, transport):
    return server.metric("requests_total", transport=transport, operation="encode")


def test_rolling_restart_and_kill(tmp_path, request):
    tool("envoy")
    long = request.config.getoption("long")
    rollouts, kills, rounds = (2, 20, 100) if long else (1, 1, 30)
    settings = {"threads": 1} if long else {"threads": 1, "drain_seconds": 2}

    with ExitStack() as stack:
        replicas = [stack.enter_context(Server(tmp_path, **settings)) for _ in range(2)]
        http, grpc = zip(*map(ports, replicas), strict=True)
        envoy = stack.enter_context(Envoy(tmp_path, http=http, grpc=grpc))
        with Client(envoy.url, retries=0) as client:
            client.register("shared", MATRIX)
        load = Load(envoy)

        def replace(i):
            until(lambda: not {http[i], grpc[i]} & envoy.healthy())
            new = Server(tmp_path, port=http[i], grpc_port=grpc[i], **settings)
            replicas[i] = stack.enter_context(new)
            until(lambda: envoy.healthy() == {*http, *grpc})
            until(lambda: all(served(new, transport) for transport in TRANSPORTS))
            load.advance(rounds)

        def retries():
            return Counter({name: envoy.count(name, "upstream_rq_retry") for name in TRANSPORTS})

        with load:
            load.advance(rounds)
            for i in [0, 1] * rollouts:
                replicas[i].process.terminate()
                assert replicas[i].process.wait(60) == 0
                replace(i)
            in_restarts = retries()
            for kill in range(kills):
                replicas[kill % 2].process.kill()
                replace(kill % 2)
        in_kills = retries() - in_restarts

    counts = load.counts()
    print(f"\n{2 * rollouts} restarts, {kills} kills: {counts.total()} right answers,", end=" ")
    print(f"{len(load.failed)} failed, {len(load.wrong)} wrong")
    for name in TRANSPORTS:
        done = ", ".join(f"{counts[name, op]} {op}" for op in ("encode", "decode", "register"))
        print(f"{name}: {done}; retried {in_restarts[name]} in restarts, {in_kills[name]} in kills")
    assert not load.failed
    assert not load.wrong
    assert all(in_kills[name] for name in TRANSPORTS), "no request met a dead replica"
