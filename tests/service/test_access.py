import subprocess
import threading

import grpc
import numpy as np
import pytest

from sparsecode_service.client import Client
from tests.servers import SERVE, Server, refused, status_on, until
from tests.service.test_client import fails
from tests.service.test_grpc import PREFIX, connect

KEYS = ("admin-secret", "filed-secret", "user-secret", "other-secret", "wrong-secret")


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locked")
    (folder / "keys").write_bytes(b"\xef\xbb\xbffiled-secret\r\n\r\n")
    keys = {"admin_keys": KEYS[0], "api_keys": "user-secret, other-secret"}
    with Server(folder, "--example", "--admin-keys-file", "keys", **keys) as server:
        yield server


def test_each_kind_of_key_may_do_its_own(locked, transport):
    for key in KEYS[:2]:
        with locked.client(transport, key) as admin:
            admin.register("a", np.eye(2, 3))
            admin.delete("a")
    for key in KEYS[2:4]:
        with locked.client(transport, key) as user:
            assert user.decode("example", user.encode("example", np.ones(4))).tolist() == [[1] * 4]
            assert [about["id"] for about in user.list()] == ["dct-8x8", "example"]
            fails(403, "forbidden", "admin key", user.register, "a", np.eye(2, 3))
            fails(403, "forbidden", "admin key", user.delete, "example")
    for key in (None, KEYS[4], "user-secre"):
        with locked.client(transport, key) as stranger:
            fails(401, "unauthorized", "key", stranger.encode, "example", np.ones(4))
            fails(401, "unauthorized", "key", stranger.list)
    until(lambda: any(line.get("status") == 401 for line in locked.log()))
    info = locked.http.get("/info", headers={"authorization": f"Bearer {KEYS[2]}"}).text
    assert "secret" not in locked.log_path.read_text() + locked.http.get("/metrics").text + info


def test_probes_need_no_key_and_the_key_is_checked_before_the_body(locked):
    for path in ("/healthz", "/readyz", "/metrics"):
        assert locked.http.get(path).status_code == 200
    assert locked.http.get("/info").headers["www-authenticate"] == "Bearer"
    assert status_on(locked.start_request("PUT", "/dictionaries/a", 1000)) == 401
    never = threading.Event()
    with connect(locked) as channel, pytest.raises(grpc.RpcError) as caught:
        channel.stream_unary(PREFIX + "Encode")(iter(never.wait, True), timeout=30)
    never.set()
    assert caught.value.code() == grpc.StatusCode.UNAUTHENTICATED


def test_another_sites_page_cannot_drive_a_server_without_keys(server):
    def post(**headers):
        return server.http.post("/encode/example", content="[1, 2, 3, 4]", headers=headers)

    for origin in ("https://example.org", "null", "http://127.0.0.1:1"):
        refused(post(origin=origin), 403, "foreign_origin")
    refused(post(host="example.org", origin="http://example.org"), 403, "foreign_origin")
    answer = server.http.get("/dictionaries", headers={"host": "example.org:8000"})
    refused(answer, 403, "foreign_origin", "--allowed-hosts")
    assert post(origin=server.url).status_code == post(host="[::1]:80").status_code == 200


def test_a_public_address_without_keys_is_a_warning(server, tmp_path):
    def warned(one):
        return any("there are no keys" in line["message"] for line in one.log())

    with Server(tmp_path, host="0.0.0.0", allowed_hosts="sparse.example") as public:
        assert (warned(public), warned(server)) == (True, False)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--api-keys-file", "empty"], "holds no keys"),
        (["--api-keys-file", "absent"], "absent"),
        (["--cors-origins", "*"], "needs keys"),
        (["--cors-origins", "app.example"], "not an origin"),
        (["--tls-cert", "empty"], "go together"),
        (["--tls-cert", "empty", "--tls-key", "empty"], "cannot be used"),
    ],
)
def test_a_server_that_would_be_open_by_mistake_does_not_start(tmp_path, flags, words):
    (tmp_path / "empty").write_text("\n")
    command = [*SERVE, "--port", "0", "--grpc-port", "0", *flags]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (done.returncode, words in done.stderr, "Traceback" in done.stderr) == (1, True, False)


def test_tls_covers_both_ports(tmp_path):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test -addext"
    subprocess.run(
        [*make.split(), "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, capture_output=True
    )
    with Server(tmp_path, "--example", tls_cert="cert", tls_key="key") as server:
        for url in (server.url, server.grpc_url):
            with Client(url, ca_file=str(tmp_path / "cert")) as client:
                assert client.get("example")["n_atoms"] == 8
            for other in (url, url.replace("s://", "://")):
                with Client(other, retries=0) as client:
                    fails(0, "unreachable", "no answer", client.get, "example")


def test_allowed_hosts_guards_every_request_on_any_address(tmp_path):
    allowed = "http://Sparse.example:8000,*.inner.example"
    with Server(tmp_path, host="0.0.0.0", allowed_hosts=allowed) as server:
        url = server.url.replace("0.0.0.0", "127.0.0.1") + "/dictionaries"
        refused(server.http.get(url, headers={"host": "other.example"}), 403, "foreign_origin")
        for host in ("sparse.example:8000", "a.inner.example", "10.1.2.3", "localhost"):
            assert server.http.get(url, headers={"host": host}).status_code == 200


@pytest.mark.parametrize("keys", [{}, {"api_keys": "key"}])
def test_only_the_listed_sites_get_cors_headers(tmp_path, keys):
    asks = {
        "access-control-request-method": "POST",
        "access-control-request-headers": "authorization",
    }
    with Server(tmp_path, "--example", cors_origins="HTTPS://App.Example:443/", **keys) as server:
        for origin, allowed in [("https://app.example",) * 2, ("https://other.example", None)]:
            server.http.headers["origin"] = origin
            preflight = server.http.options("/encode/example", headers=asks)
            error = server.http.get("/dictionaries/absent")
            server.http.headers["authorization"] = "Bearer key"
            answer = server.post("example", [1, 2, 3, 4])
            for each in (preflight, error, answer):
                assert each.headers.get("access-control-allow-origin") == allowed
            assert answer.status_code == (200 if allowed or keys else 403)
