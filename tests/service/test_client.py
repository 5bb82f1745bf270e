"""One suite for both transports, through the real clients."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest

import sparsecode
from sparsecode_service.client import ClientError
from sparsecode_service.wire.msgpack import write_msgpack
from tests.library.problems import bits
from tests.reference import assert_is_omp
from tests.servers import Server, gaussian, until
from tests.service.clients import connect, url_of
from tests.service.test_batching import HARD, start_long_request

MATRIX = gaussian(24, 70)


@pytest.fixture(params=["blocking", "async"])
def kind(request):
    return request.param


@pytest.fixture
def client(server, transport, kind):
    with connect(kind, url_of(server, transport)) as client:
        client.register("shared", MATRIX)
        yield client


def fails(status, code, words, call, *arguments, **options):
    with pytest.raises(ClientError, match=words) as caught:
        call(*arguments, **options)
    assert (caught.value.status, caught.value.code) == (status, code)
    assert isinstance(caught.value, ValueError) == (status in (400, 413, 422))


def test_a_dictionarys_life(server, client, transport):
    matrix = gaussian(1500, 700, dtype="float32")  # Over gRPC's usual 4 MB, and several chunks.
    matrix[:, 5] = 0
    about = client.register(transport, matrix.T.astype(">f4"), layout="rows", normalize=False)
    assert about == server.http.get(f"/dictionaries/{transport}").json()
    assert (about["n_atoms"], about["normalize"], len(about["warnings"])) == (700, False, 1)
    assert client.get(transport) == client.register(transport, matrix, normalize=False) == about
    assert about in client.list()
    assert client.register(None, matrix, normalize=False)["id"] == about["digest"][:32]
    fails(409, "conflict", "different", client.register, transport, matrix)
    client.delete(transport)
    fails(404, "not_found", transport, client.get, transport)
    fails(404, "not_found", transport, client.delete, transport)


@pytest.mark.parametrize(
    ("signals", "options"),
    [
        (gaussian(5, 24), {}),
        (gaussian(5, 24), {"n_nonzero_coefs": [0, 1, 2, 3, 1e30], "tol": 4}),
        (gaussian(24, 5), {"max_residual": 2, "layout": "columns", "solver": "naive"}),
        (list(range(24)), {"max_relative_residual": [0.5]}),
        (gaussian(5, 48).astype("float16")[:, ::2], {}),
        (np.empty((0, 24)), {"n_nonzero_coefs": []}),
        (gaussian(100_000, 24), {"n_nonzero_coefs": np.arange(100_000) % 13}),
    ],
    ids=["plain", "rules", "columns", "list", "half", "none", "two parts"],
)
def test_the_codes_are_the_librarys(client, signals, options):
    dictionary = sparsecode.Dictionary(MATRIX, device="cpu")
    codes, expected = (
        client.encode("shared", signals, **options),
        dictionary.encode(signals, **options),
    )
    assert bits(codes) == bits(expected)
    assert codes.coefficients.flags.writeable
    decoded = client.decode("shared", codes)
    np.testing.assert_array_equal(decoded, dictionary.decode(expected))
    assert decoded.flags.writeable


def test_errors_are_the_same(client):
    signals = np.ones((2, 24))
    signals[1, 3] = np.nan
    fails(422, "invalid", r"signals\[1, 3\] is NaN", client.encode, "shared", signals)
    fails(422, "invalid", "transposed", client.encode, "shared", signals.T)
    fails(409, "digest_mismatch", "now", client.encode, "shared", signals, digest="0" * 64)
    fails(422, "invalid", "square", client.register, "square", np.eye(3))
    codes = client.encode("shared", np.ones(24))
    fails(422, "invalid", "for 70 atoms", client.decode, "example", codes)
    with pytest.raises(ValueError, match="did you mean 'tol'"):
        client.encode("shared", signals, toll=1)
    with pytest.raises(ValueError, match="not allowed"):
        client.get("../metrics")


def test_a_batch_is_split_below_any_limit_and_a_list_is_paged(tmp_path, transport):
    signals = gaussian(20_000, 24)
    limits = {"max_signal_bytes": "300kB", "max_dictionary_bytes": "100kB"}
    with Server(tmp_path, **limits) as server, server.client(transport) as client:
        client.register("d", MATRIX)
        codes = client.encode("d", signals.T, layout="columns", n_nonzero_coefs=3)
        assert bits(codes) == bits(sparsecode.Dictionary(MATRIX).encode(signals, 3))
        assert client.decode("d", codes).shape == signals.shape
        signals[-1, 0] = np.inf
        fails(422, "invalid", r"signals\[19999, 0\]", client.encode, "d", signals)
        grouped = {"groups": -np.arange(20_000) % 5000, "layout": "columns"}
        fails(422, "invalid", r"signals\[0, 19999\]", client.encode, "d", signals.T, 1, **grouped)
        fails(413, "too_large", "limit", client.register, "big", gaussian(200, 1000))

        stored = (server.store / "d.safetensors").read_bytes()
        for number in range(120):
            (server.store / f"copy{number}.safetensors").write_bytes(stored if number else b"")
        with pytest.warns(UserWarning, match="'copy0' is damaged") as warned:
            assert len(client.list()) == 120
        assert warned[0].filename == __file__


def test_it_waits_as_long_as_a_full_server_says_and_tries_again(tmp_path, transport, monkeypatch):
    waits, sleep = [], time.sleep
    with Server(tmp_path, queue_bytes="8MiB") as server, ThreadPoolExecutor(1) as pool:
        dict_id, signal = server.register(HARD), gaussian(1, 400)
        with server.client(transport, retries=0) as hasty, server.client(transport) as patient:
            with start_long_request(server, dict_id):
                fails(429, "queue_full", "busy", hasty.encode, dict_id, signal)
                monkeypatch.setattr(time, "sleep", lambda s: (waits.append(s), sleep(s)))
                answer = pool.submit(patient.encode, dict_id, signal, n_nonzero_coefs=2)
                until(lambda: max(waits, default=0) >= 1)
            assert_is_omp(HARD, signal, answer.result(), n_nonzero_coefs=2)


@pytest.mark.parametrize(("servers", "clients"), [(1, 60), (60, 1)])
def test_past_either_sides_deadline_the_work_is_dropped(tmp_path, transport, servers, clients):
    with Server(tmp_path, request_timeout=servers) as server:
        dict_id, signals = server.register(HARD), gaussian(10_000, 400, dtype="float32")
        with server.client(transport, timeout=clients) as client:
            fails(
                504, "deadline_exceeded", ".", client.encode, dict_id, signals, n_nonzero_coefs=220
            )
        until(lambda: server.metric("dropped_signals_total") > 0)
        until(lambda: server.metric("queue_bytes") <= 16 << 10)


def test_no_server_is_a_clear_error(transport, kind):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with connect(
            kind, f"{transport}://127.0.0.1:{unused.getsockname()[1]}", retries=1
        ) as client:
            fails(0, "unreachable", "no answer from", client.get, "a")


def test_codes_are_not_decoded_by_another_dictionary_under_their_id(server, client, transport):
    own, paired = f"own-{transport}", server.register(2 * MATRIX)
    digest = client.register(own, MATRIX)["digest"]
    codes = client.encode(own, gaussian(5, 24), 8)
    assert (codes[1:].dictionary, codes[1:].digest, len(codes.indices)) == (own, digest, 40)
    signals = client.decode(own, codes)
    client.delete(own)
    client.register(own, -MATRIX)
    for part in (codes, codes[0], codes[::2]):
        fails(409, "digest_mismatch", "encode the signals again", client.decode, own, part)
    np.testing.assert_allclose(client.decode(paired, codes), 2 * signals)
    np.testing.assert_allclose(client.decode(own, codes.to_csr()), -signals)

    answer = server.post(own, gaussian(5, 24)).content
    assert "leave out digest" in server.http.post(f"/decode/{paired}", content=answer).text
    client.delete(own)


def test_a_masked_array_brings_its_mask(client):
    signals = np.ma.masked_greater(gaussian(5, 24), 1)
    expected = client.encode("shared", signals.data, 3, mask=~signals.mask)
    assert bits(client.encode("shared", list(signals), 3)) == bits(expected)


@pytest.mark.parametrize("size", [0, 1 << 30])
def test_a_map_of_many_keys_is_valid_msgpack(size):
    document = {f"key{i}": i for i in range(40)}
    assert msgpack.unpackb(b"".join(write_msgpack(document, size))) == document
