"""What Envoy repeats and what it does not, against replicas that fail on cue."""

from contextlib import ExitStack
from functools import partial
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace

import grpc
import httpx
import numpy as np
import pytest

from sparsecode_service.client import Client, ClientError
from sparsecode_service.wire.protobuf import SERVICE
from tests.deploy.clients import channel
from tests.deploy.envoy import Envoy
from tests.deploy.stand_ins import grpc_stand_in, http_stand_in

ANSWERS = {
    "ok": b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 4\r\n\r\nfine",
    "unavailable": b"HTTP/1.1 503 No\r\nconnection: close\r\ncontent-length: 0\r\n\r\n",
    "full": b"HTTP/1.1 429 No\r\nconnection: close\r\ncontent-length: 0\r\n\r\n",
    "faulty": b"HTTP/1.1 500 No\r\nconnection: close\r\ncontent-length: 0\r\n\r\n",
    "dies": b"",
}


class Replica(BaseHTTPRequestHandler):
    """Each try of a request gets the next of the planned answers."""

    def do_GET(self):
        self.wfile.write(ANSWERS["ok"])

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.wfile.write(ANSWERS[self.server.take(len(body))])

    do_PUT = do_DELETE = do_POST


@pytest.fixture(scope="module")
def front(tmp_path_factory):
    front, ports = SimpleNamespace(), {"http": [], "grpc": []}

    def take(replica, size):
        front.tries.append((replica, size))
        return front.plan.pop(0)

    def call(replica, messages, context):
        codes = {"unavailable": "UNAVAILABLE", "full": "RESOURCE_EXHAUSTED", "faulty": "INTERNAL"}
        if (answer := take(replica, sum(map(len, messages)))) != "ok":
            context.abort(grpc.StatusCode[codes[answer]], "no")
        return b""

    with ExitStack() as stack:
        for i in range(2):
            replica = stack.enter_context(http_stand_in(Replica))
            replica.take = partial(take, i)
            ports["http"].append(replica.server_port)
            ports["grpc"].append(stack.enter_context(grpc_stand_in(partial(call, i))))
        front.envoy = stack.enter_context(Envoy(tmp_path_factory.mktemp("envoy"), **ports))
        client = httpx.Client(base_url=front.envoy.url, timeout=60, trust_env=False)
        front.http = stack.enter_context(client)
        yield front


def sizes(front):
    replicas, lengths = zip(*front.tries, strict=True)
    assert len(set(replicas)) == len(replicas), "a retry went to the same replica"
    return [*lengths]


@pytest.mark.parametrize(
    ("route", "fault", "size", "status", "times"),
    [
        ("POST /encode/a", "dies", 16 << 20, 200, 2),
        ("POST /v2/models/a/infer", "dies", 1, 200, 2),
        ("PUT /dictionaries/a", "unavailable", 1, 200, 2),
        ("POST /encode/a", "full", 1, 429, 1),
        ("POST /encode/a", "faulty", 1, 500, 1),
        ("DELETE /dictionaries/a", "dies", 0, 503, 1),
        ("DELETE /aliases/a", "dies", 0, 503, 1),
        ("PUT /aliases/a", "dies", 1, 503, 1),
        ("PUT /aliases/a", "unavailable", 1, 503, 1),
        ("PUT /%61liases/a", "dies", 1, 503, 1),
        ("PUT /dictionaries/a", "ok", 40 << 20, 200, 1),
        ("PUT /dictionaries/a", "dies", 40 << 20, 503, 1),
    ],
)
def test_retries(front, route, fault, size, status, times):
    front.tries, front.plan = [], [fault, "ok"]
    assert front.http.request(*route.split(), content=bytes(size)).status_code == status
    assert sizes(front) == [size] * times


@pytest.mark.parametrize(
    ("method", "fault", "code", "times"),
    [
        (f"{SERVICE.full_name}/Encode", "unavailable", "OK", 2),
        (f"{SERVICE.full_name}/GetAlias", "unavailable", "OK", 2),
        ("inference.GRPCInferenceService/ModelInfer", "unavailable", "OK", 2),
        (f"{SERVICE.full_name}/Encode", "full", "RESOURCE_EXHAUSTED", 1),
        (f"{SERVICE.full_name}/DeleteDictionary", "unavailable", "UNAVAILABLE", 1),
        (f"{SERVICE.full_name}/DeleteAlias", "unavailable", "UNAVAILABLE", 1),
        (f"{SERVICE.full_name}/SetAlias", "unavailable", "UNAVAILABLE", 1),
    ],
)
def test_grpc_retries(front, method, fault, code, times):
    front.tries, front.plan = [], [fault, "ok"]
    with channel(front.envoy) as to:
        assert to.unary_unary(f"/{method}").future(b"a", timeout=60).code().name == code
    assert sizes(front) == [1] * times


@pytest.mark.parametrize("url", ["url", "grpc_url"])
def test_the_clients_largest_part_is_retried(front, url):
    front.tries, front.plan = [], ["unavailable", "faulty"]
    with Client(getattr(front.envoy, url), retries=0) as client, pytest.raises(ClientError):
        client.encode("a", np.ones((40_000, 64)), 8)
    first, second = sizes(front)
    assert first == second > 8 << 20


def test_what_was_never_sent_is_retried(tmp_path):
    """Envoy has not yet noticed that one replica is gone."""
    with ExitStack() as stack:
        alive = stack.enter_context(http_stand_in(Replica))
        alive.take = lambda size: "ok"
        with http_stand_in(Replica) as gone:
            ports = [alive.server_port, gone.server_port]
            envoy = stack.enter_context(Envoy(tmp_path, http=ports, grpc=[]))
        http = stack.enter_context(httpx.Client(base_url=envoy.url, trust_env=False))
        for method in ["PUT", "DELETE"] * 10:
            assert http.request(method, "/aliases/a").status_code == 200
