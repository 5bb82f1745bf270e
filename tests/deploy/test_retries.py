"""What Envoy repeats and what it does not, against replicas that fail on cue."""

import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

from tests.deploy.envoy import Envoy

ANSWERS = {
    "ok": b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 4\r\n\r\nfine",
    "unavailable": b"HTTP/1.1 503 No\r\nconnection: close\r\ncontent-length: 0\r\n\r\n",
    "full": b"HTTP/1.1 429 No\r\nconnection: close\r\ncontent-length: 0\r\n\r\n",
    "dies": b"",
}


class Replica(BaseHTTPRequestHandler):
    """The first try of a request fails as its path says."""

    def do_GET(self):
        self.wfile.write(ANSWERS["ok"])

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.server.tries.append((self.server.server_port, len(body)))
        self.wfile.write(ANSWERS[self.path[1:] if len(self.server.tries) == 1 else "ok"])

    do_PUT = do_DELETE = do_POST


@pytest.fixture(scope="module")
def front(tmp_path_factory):
    tries, ports = [], []
    with ExitStack() as stack:
        for _ in range(2):
            replica = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Replica))
            replica.tries = tries
            ports.append(replica.server_port)
            threading.Thread(target=replica.serve_forever, args=[0.01]).start()
            stack.callback(replica.shutdown)
        envoy = stack.enter_context(Envoy(tmp_path_factory.mktemp("envoy"), http=ports, grpc=[]))
        client = httpx.Client(base_url=envoy.url, timeout=60, trust_env=False)
        yield stack.enter_context(client), tries


@pytest.mark.parametrize(
    ("method", "fault", "size", "status", "times"),
    [
        ("POST", "dies", 15 << 20, 200, 2),
        ("PUT", "unavailable", 1, 200, 2),
        ("POST", "full", 1, 429, 1),
        ("DELETE", "dies", 0, 503, 1),
        ("PUT", "ok", 40 << 20, 200, 1),
        ("PUT", "dies", 40 << 20, 503, 1),
    ],
)
def test_retries(front, method, fault, size, status, times):
    client, tries = front
    tries.clear()
    assert client.request(method, f"/{fault}", content=bytes(size)).status_code == status
    assert [length for _, length in tries] == [size] * times
    assert len({port for port, _ in tries}) == times, "a retry went to the same replica"
