"""Envoy refuses the bodies that it has no memory for, in ways that the client retries."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler

import grpc
import httpx
import pytest

from sparsecode_service.client import Client, ClientError
from tests.deploy.clients import channel
from tests.deploy.envoy import COMPOSE, CONTAINER, Envoy, ports
from tests.deploy.stand_ins import grpc_stand_in, http_stand_in
from tests.servers import until

LIMIT = 2 << 30
BODIES = 200
PIECES = [bytes(1 << 20)] * 15


class Holder:
    """Replicas that read each body and then keep it waiting."""

    def __init__(self):
        self.waiting, self.release = [], threading.Event()
        holder = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.wfile.write(b"HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n")

            def do_POST(self):
                if all(self.rfile.read(len(piece)) == piece for piece in PIECES):
                    holder.hold()
                    self.do_GET()

        self.handler = Handler

    def call(self, messages, context):
        if sum(1 for _ in messages) == len(PIECES):
            self.hold()
        return b""

    def hold(self):
        self.waiting.append(None)
        self.release.wait()


def send_http(envoy, body):
    with closing(HTTPConnection("127.0.0.1", ports(envoy)[0])) as connection:
        try:
            connection.request("POST", "/", body, {"content-length": sum(map(len, PIECES))})
            return {200: "ok", 503: "refused"}[connection.getresponse().status]
        except ConnectionError:
            return "cut"


def send_grpc(envoy, body):
    with channel(envoy) as to:
        try:
            to.stream_unary("/any/call")(body)
        except grpc.RpcError as error:
            # The client takes both for no answer, and tries again.
            return {"UNAVAILABLE": "refused", "INTERNAL": "cut"}[error.code().name]
        return "ok"


@pytest.fixture
def held(tmp_path):
    holder = Holder()
    with ExitStack() as stack:
        http = stack.enter_context(http_stand_in(holder.handler)).server_port
        port = stack.enter_context(grpc_stand_in(holder.call, BODIES))
        pool = stack.enter_context(ThreadPoolExecutor(BODIES))
        envoy = stack.enter_context(Envoy(tmp_path, http=[http], grpc=[port]))
        stack.callback(holder.release.set)

        def settle(calls):
            until(lambda: len(holder.waiting) + sum(c.done() for c in calls) >= len(calls), 120)

        yield envoy, pool, settle, holder.release.set


def report(envoy, calls):
    outcomes = Counter(call.result() for call in calls)
    print(f"\n{dict(outcomes)}; Envoy's peak: {envoy.peak_memory() >> 20} MiB")
    assert envoy.peak_memory() < 0.75 * LIMIT
    return outcomes


def recovers(envoy, send):
    until(lambda: httpx.get(envoy.url, trust_env=False).is_success)
    until(lambda: send(envoy, iter(PIECES)) == "ok")


@pytest.mark.long
@pytest.mark.parametrize("send", [send_http, send_grpc])
def test_bodies_that_pile_up(held, send):
    envoy, pool, settle, release = held
    calls = []
    while len(calls) < 140:
        calls += [pool.submit(send, envoy, iter(PIECES)) for _ in range(5)]
        settle(calls)
    for url in (envoy.url, envoy.grpc_url):
        with Client(url, retries=0) as client, pytest.raises(ClientError, match="overload") as no:
            client.get("any")
        assert no.value.retry_after == (url == envoy.url)
    release()
    assert 30 < report(envoy, calls)["ok"] < len(calls)
    recovers(envoy, send)


@pytest.mark.long
@pytest.mark.parametrize("send", [send_http, send_grpc])
def test_bodies_that_were_all_accepted_before_any_arrived(held, send):
    envoy, pool, settle, release = held
    accepted = threading.Event()

    def body():
        accepted.wait(120)
        yield from PIECES

    calls = [pool.submit(send, envoy, body()) for _ in range(BODIES)]
    until(lambda: envoy.stat("http.sparsecode.downstream_rq_active") == BODIES, 120)
    accepted.set()
    settle(calls)
    release()
    assert report(envoy, calls)["ok"] < BODIES
    recovers(envoy, send)


def test_both_platforms_give_that_memory():
    assert CONTAINER["resources"]["limits"]["memory"] == f"{LIMIT >> 30}Gi"
    assert COMPOSE["envoy"]["mem_limit"] == f"{LIMIT >> 30}g"
