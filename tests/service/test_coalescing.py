"""Small requests that arrive together are served as one, and each gets what it would get alone."""

import http.client
import os
import signal
from contextlib import ExitStack, closing

import numpy as np
import orjson
import pytest

from tests.servers import Server, gaussian, npy, packed, until

MATRIX = gaussian(12, 40)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("coalescing"), admin_keys="right") as running:
        running.http.headers["authorization"] = "Bearer right"
        running.register(MATRIX, "d")
        running.encode("d", gaussian(2, 12))
        yield running


def together(server, requests):
    """The status and body of each (body, query, headers), all sent while the server is paused."""
    address = server.http.base_url
    with ExitStack() as stack:
        connections = [
            stack.enter_context(closing(http.client.HTTPConnection(address.host, address.port, 60)))
            for _ in requests
        ]
        for connection in connections:
            connection.request("GET", "/healthz")
            connection.getresponse().read()
        server.process.send_signal(signal.SIGSTOP)
        try:
            os.waitid(os.P_PID, server.process.pid, os.WSTOPPED)
            for connection, (body, query, headers) in zip(connections, requests, strict=True):
                headers = {"authorization": "Bearer right", "x-request-id": "same"} | headers
                connection.request("POST", f"/encode/d?{query}", body, headers)
        finally:
            server.process.send_signal(signal.SIGCONT)
        return [(answer.status, answer.read()) for answer in (c.getresponse() for c in connections)]


def assert_same_as_alone(server, requests):
    answers = together(server, requests)
    assert answers == [together(server, [request])[0] for request in requests]
    return [status for status, _ in answers]


@pytest.mark.parametrize("shape", [(12,), (3, 12)])
@pytest.mark.parametrize(
    ("pack", "query", "headers"),
    [
        (lambda y: packed(signals=y, max_relative_residual=0.4), "", {}),
        (lambda y: packed(signals=y, return_path=True), "", {}),
        (lambda y: packed(signals=y), "tol=1", {"accept": "application/json"}),
        (npy, "selection=ols", {}),
    ],
)
def test_alike_requests_share_a_batch_and_keep_their_answers(server, shape, pack, query, headers):
    names = ("batch_requests_count", "batch_requests_sum", "queue_wait_seconds_count")
    requests = [(pack(y.reshape(shape)), query, headers) for y in gaussian(9, np.prod(shape))]
    before, served = (
        np.array([*map(server.metric, names)]),
        server.metric("requests_total", operation="encode"),
    )
    assert assert_same_as_alone(server, requests) == [200] * 9
    batches, batched_requests, waits = [*map(server.metric, names)] - before
    assert batches < batched_requests == waits == 18
    assert server.metric("requests_total", operation="encode") - served == 18
    until(lambda: server.metric("queue_bytes") == 0)


@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize(
    ("odd", "status"),
    [
        ((packed(signals=np.full(12, np.nan), n_nonzero_coefs=3), "", {}), 422),
        ((packed(signals=np.ones(12), n_nonzero_coefs=-3), "", {}), 422),
        ((packed(signals=np.ones(12), n_nonzero_coefs=3), "", {"authorization": "Bearer no"}), 401),
        ((packed(signals=np.arange(12.0), n_nonzero_coefs=5), "", {}), 200),
        ((packed(signals=np.arange(12.0), n_nonzero_coefs=3), "nonnegative=true", {}), 200),
    ],
)
def test_a_request_that_differs_changes_no_other(server, odd, status, place):
    requests = [(packed(signals=y, n_nonzero_coefs=3), "", {}) for y in gaussian(4, 12)]
    requests.insert(place, odd)
    assert assert_same_as_alone(server, requests) == [
        status if i == place else 200 for i in range(5)
    ]


@pytest.mark.parametrize(
    "pack",
    [
        lambda y: packed(signals=y, groups=[0, 0]),
        lambda y: packed(signals=y, n_nonzero_coefs=[1, 4]),
        lambda y: packed(signals=y, mask=np.arange(12) > 2),
        lambda y: packed(signals=y.T, layout="columns"),
        lambda y: npy(np.asfortranarray(y)),
        lambda y: orjson.dumps({"signals": (y > 0).astype(int).tolist()}),
    ],
)
def test_requests_that_cannot_be_joined_are_served_one_by_one(server, pack):
    requests = [(pack(y.reshape(2, 12)), "", {}) for y in gaussian(4, 24)]
    assert assert_same_as_alone(server, requests) == [200] * 4
