"""Busy clients that keep their connections, never retry, and check every answer."""

import socket
import threading
import time
from collections import Counter
from contextlib import contextmanager
from urllib.parse import urlsplit

import grpc
import numpy as np

from sparsecode_service.client import Client
from sparsecode_service.wire import protobuf
from sparsecode_service.wire.generated import sparsecode_pb2 as pb
from tests.deploy.envoy import ports
from tests.reference import assert_is_omp
from tests.servers import gaussian, npy, status_on, until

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


def channel(envoy):
    """It has a connection of its own."""
    options = {"grpc.enable_retries": 0, "grpc.use_local_subchannel_pool": 1}
    return grpc.insecure_channel(urlsplit(envoy.grpc_url).netloc, [*options.items()])


@contextmanager
def paused_uploads(envoy):
    """A registration on each transport that lasts until the function that this gives is called."""
    resume, body = threading.Event(), npy(MATRIX)

    def messages():
        [chunk] = protobuf.chunks(MATRIX)
        yield pb.RegisterDictionaryRequest(dict_id="paused-grpc", matrix=chunk).SerializeToString()
        resume.wait()

    def finish():
        resume.set()
        rest.sendall(body[-1:])
        assert status_on(rest) == 201
        assert pb.RegisterDictionaryResponse.FromString(call.result(60)).created

    with socket.create_connection(("127.0.0.1", ports(envoy)[0]), 60) as rest, channel(envoy) as to:
        head = "PUT /dictionaries/paused-http HTTP/1.1\r\nhost: localhost\r\ncontent-length: "
        rest.sendall(f"{head}{len(body)}\r\n\r\n".encode() + body[:-1])
        register = to.stream_unary(f"/{protobuf.SERVICE.full_name}/RegisterDictionary")
        call = register.future(messages())
        try:
            until(lambda: all(envoy.count(name, "upstream_rq_active") for name in TRANSPORTS))
            yield finish
        finally:
            resume.set()
