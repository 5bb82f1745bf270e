"""Compose's settings, on a real server behind Envoy, and as Compose itself reads them."""

import json
import re

import httpx
import pytest

import sparsecode
from sparsecode_service.wire.protobuf import SERVICE
from tests.deploy.clients import channel
from tests.deploy.envoy import COMPOSE, Envoy, clusters
from tests.deploy.tools import run, tool
from tests.servers import Server, refused

HOSTS = COMPOSE["replica-1"]["environment"]["SPARSECODE_ALLOWED_HOSTS"]
[DEFAULT_HOSTS] = re.findall(r"^\$\{SPARSECODE_ALLOWED_HOSTS:-(.+)\}$", HOSTS)


@pytest.fixture(scope="module")
def envoy(tmp_path_factory):
    tool("envoy")
    folder = tmp_path_factory.mktemp("compose")
    # The server takes only an address or "localhost" for loopback. So with this short form of
    # 127.0.0.1 it behaves as in a container, and yet no other machine can reach it.
    with (
        Server(folder, host="127.1", allowed_hosts=DEFAULT_HOSTS) as server,
        Envoy(folder, "compose", **clusters(server)) as envoy,
    ):
        yield envoy


def get(envoy, path, **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return httpx.get(envoy.url + path, headers=headers, timeout=60, trust_env=False)


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost", "envoy", "sparsecode-replicas"])
def test_own_names_are_answered(envoy, name):
    assert get(envoy, "/dictionaries", host=f"{name}:8000").status_code == 200


def test_another_name_is_refused(envoy):
    answer = get(envoy, "/dictionaries", host="rebound.example:8000")
    refused(answer, 403, "foreign_origin", "rebound.example")


def test_a_page_cannot_reach_grpc(envoy):
    """Envoy turns such a POST into gRPC, where no name is checked. A page cannot send `te`."""
    url = f"{envoy.url}/{SERVICE.full_name}/ListDictionaries"
    headers = {"host": "rebound.example:8000", "content-type": "application/grpc"}
    answer = httpx.post(url, content=bytes(5), headers=headers, timeout=60, trust_env=False)
    assert not answer.content.startswith(b"\0")
    assert answer.headers["grpc-status"] != "0"


def test_the_callers_request_id_is_kept(envoy):
    assert get(envoy, "/dictionaries", x_request_id="mine-1").headers["x-request-id"] == "mine-1"
    assert get(envoy, "/dictionaries").headers["x-request-id"]
    with channel(envoy) as to:
        method = to.unary_unary(f"/{SERVICE.full_name}/ListDictionaries")
        _, call = method.with_call(b"", timeout=60, metadata=[("x-request-id", "mine-2")])
    assert dict(call.trailing_metadata())["x-request-id"] == "mine-2"


@pytest.mark.long
@pytest.mark.parametrize("hosts", ["", "mine.example"])
def test_compose_reads_the_file(monkeypatch, hosts):
    monkeypatch.setenv("SPARSECODE_ALLOWED_HOSTS", hosts)
    config = run("docker-compose", "--profile", "gpu", "config", "--format", "json")
    services = json.loads(config)["services"]
    for name, target in [("replica-1", "cpu"), ("replica-2", "cpu"), ("replica-gpu", "gpu")]:
        replica = services[name]
        assert replica["image"] == f"sparsecode:{sparsecode.__version__}-{target}"
        assert replica["environment"]["SPARSECODE_ALLOWED_HOSTS"] == (hosts or DEFAULT_HOSTS)
    built = {name: each["build"]["target"] for name, each in services.items() if "build" in each}
    assert built == {"replica-1": "cpu", "replica-gpu": "gpu"}
    assert int(services["envoy"]["mem_limit"]) == 2 << 30
