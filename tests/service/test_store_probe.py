"""What a replica finds out about its store as it starts, and how it reaches a bucket."""

import http.client
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import httpx
import numpy as np
import pytest

from tests.programs import free_ports
from tests.servers import Server, npy, refused, until

MATRIX = np.eye(4, 5)


@contextmanager
def proxy_to(s3, rule):
    """Settings that reach `s3` by AWS_PROXY_URL. `rule` may change a request, or give a status."""
    address = urlsplit(s3.client.meta.endpoint_url).netloc

    class Proxy(BaseHTTPRequestHandler):
        def forward(self):
            body = self.rfile.read(int(self.headers["content-length"] or 0))
            if status := rule(self):
                return self.send_error(status)
            connection = http.client.HTTPConnection(address)
            path = self.path.partition(address)[2]
            connection.request(self.command, path, body, dict(self.headers))
            with connection.getresponse() as answer:
                self.send_response_only(answer.status)
                for header in answer.getheaders():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(answer.read())
            return connection.close()

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        settings = s3.settings()
        settings["env"]["AWS_PROXY_URL"] = f"http://127.0.0.1:{proxy.server_port}"
        try:
            yield settings
        finally:
            proxy.shutdown()


def drop_condition(request):
    del request.headers["if-none-match"]


def refuse_writes(request):
    return None if request.command in ("GET", "HEAD") else 403


@pytest.mark.parametrize(
    ("rule", "code"), [(drop_condition, "store_unsafe"), (refuse_writes, "store_unavailable")]
)
def test_a_store_that_cannot_be_written_safely_still_serves(moto, tmp_path, rule, code):
    rules = [lambda request: None]
    with proxy_to(moto, lambda request: rules[-1](request)) as settings:
        with Server(tmp_path, **settings) as server:
            dict_id = server.register(MATRIX)
            assert server.http.get("/info").json()["store_is_writable"]
        rules.append(rule)
        with Server(tmp_path, "--example", **settings) as server:
            assert any("but not registered" in line["message"] for line in server.log())
            assert not server.http.get("/info").json()["store_is_writable"]
            answer = server.http.put(f"/dictionaries/{dict_id}", content=npy(2 * MATRIX))
            refused(answer, 503, code)
            refused(server.http.put("/aliases/a", json={"dictionary": dict_id}), 503, code)
            assert server.http.get(f"/dictionaries/{dict_id}/matrix").content == npy(MATRIX)
            rules.pop()
            server.register(MATRIX)


def test_a_replica_is_not_ready_until_it_can_read_its_store(moto, tmp_path):
    [port], refusals, probes = free_ports(1), [], []

    def refuse_at_first(request):
        if len(refusals) < 2:
            probes.append(httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False))
            refusals.append(request.path)
            return 403
        return None

    with (
        proxy_to(moto, refuse_at_first) as settings,
        Server(tmp_path, port=port, **settings) as server,
    ):
        refused(probes[1], 503, "not_ready", "store")
        assert "403" in until(server.log)[0]["cause"]
        server.register(MATRIX)
