"""The Lasso, the simplex, matching pursuit and `exclude` give the library's codes on a server."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sparsecode import Codes, Dictionary, InvalidInput
from sparsecode_service.client import parts
from sparsecode_service.wire.codes import read_codes
from sparsecode_service.wire.generated import sparsecode_pb2 as pb
from tests.library.problems import bits
from tests.servers import Server, gaussian, npy, packed, refused
from tests.service.test_coalescing import assert_same_as_alone

MATRIX, SIGNALS = gaussian(12, 40), gaussian(30, 12)
LOCAL, EACH = Dictionary(MATRIX), np.arange(30)
CASES = [
    {"algorithm": "lasso", "alpha": 0.4},
    {"algorithm": "lasso", "alpha": 0.1 + EACH / 30, "l2": EACH % 3, "exclude": EACH - 1},
    {"algorithm": "lasso", "max_residual": 1 + EACH / 30, "nonnegative": True},
    {"algorithm": "lasso", "n_nonzero_coefs": 3, "mask": gaussian(30, 12, 1) < 1},
    {"algorithm": "simplex", "exclude": 7},
    {"algorithm": "mp", "n_nonzero_coefs": 2 * EACH},
    {"n_nonzero_coefs": 3, "exclude": EACH},
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("algorithms")) as running:
        running.register(MATRIX, "d")
        running.encode("d", SIGNALS)
        yield running


def assert_the_librarys(codes, signals, options, local=LOCAL):
    assert bits(codes) == bits(local.encode(signals, solver=codes.solver, **options)), options


def test_the_client_sends_each_signals_options_with_its_part(server, transport, monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 7 * 12 * 8)
    before = server.metric("requests_total", operation="encode")
    with server.client(transport) as client:
        for options in CASES:
            assert_the_librarys(client.encode("d", SIGNALS, **options), SIGNALS, options)
        assert server.metric("requests_total", operation="encode") - before >= 5 * len(CASES)
        for options, words in [
            ({"exclude": np.where(EACH == 23, 40, 0)}, "exclude for signal 23 is 40"),
            ({"alpha": 1}, "does not take alpha"),
            ({"algorithm": "lasso"}, "needs alpha"),
            ({"algorithm": "mp", "solver": "v0"}, "does not take algorithm 'mp'"),
        ]:
            with pytest.raises(InvalidInput, match=words):
                client.encode("d", SIGNALS, **options)


def test_json_a_query_and_a_form_carry_the_options(server):
    options = {"algorithm": "lasso", "alpha": [0.5, 1], "l2": 0.25, "exclude": [-1, 3]}
    texts = {"algorithm": "lasso", "alpha": "0.5,1", "l2": "0.25", "exclude": "-1,3"}
    files = {"signals": npy(SIGNALS[:2]), "alpha": b"0.5\n1\n", "exclude": npy([-1, 3])}
    expected = LOCAL.encode(SIGNALS[:2], solver="v0_blas", **options)
    before = server.metric("stop_reasons_total", reason="optimal")
    for request in (
        {"json": {"signals": SIGNALS[:2].tolist(), **options}},
        {"content": npy(SIGNALS[:2]), "params": texts},
        {"files": files, "data": {"algorithm": "lasso", "l2": "0.25"}},
    ):
        answer = server.http.post("/encode/d", **request).json()
        assert answer["coefficients"] == [expected[b].coefficients.tolist() for b in (0, 1)]
        assert answer["stop_reasons"] == ["optimal"] * 2
    answer = server.http.post("/encode/d", headers={"accept": "application/x-npz"}, **request)
    assert np.load(io.BytesIO(answer.content))["stop_reasons"].tolist() == ["optimal"] * 2
    assert server.metric("stop_reasons_total", reason="optimal") - before == 8


def test_the_proto_and_openapi_have_every_option_and_stop_reason(server):
    reasons = [f"STOP_REASON_{reason.upper()}" for reason in Codes.STOP_REASONS]
    assert [pb.StopReason.Name(number + 1) for number in range(len(reasons))] == reasons
    document = server.http.get("/openapi.json").json()
    route = document["paths"]["/encode/{dict_id}"]["post"]
    options = {each["name"] for each in route["parameters"]} - {"key", "header", "index_columns"}
    assert options | {"signals"} == set(pb.EncodeRequest.DESCRIPTOR.fields_by_name)
    answer = document["components"]["schemas"]["Codes"]
    assert "optimal" in answer["properties"]["stop_reasons"]["items"]["enum"]


def test_requests_that_arrive_together_keep_their_own_alpha_and_exclusion(server):
    asked = [(0.3, 5), (0.3, 5), (0.9, 5), (0.3, 6), (0.3, 5)]
    requests = [
        (packed(signals=y, algorithm="lasso", alpha=alpha, exclude=atom), "", {})
        for y, (alpha, atom) in zip(SIGNALS, asked, strict=False)
    ]
    assert assert_same_as_alone(server, requests) == [200] * 5


def test_requests_of_one_algorithm_share_a_batch_whatever_their_numbers(tmp_path):
    matrix, signals = gaussian(256, 1024), gaussian(9, 256)
    asked = [
        {"algorithm": "lasso", "alpha": 2.5},
        {"algorithm": "lasso", "alpha": 2.0, "l2": 1.0, "n_nonzero_coefs": 300},
        {"algorithm": "lasso", "n_nonzero_coefs": 4},
        {"algorithm": "lasso", "alpha": [2.2], "max_residual": 15},
        {"algorithm": "mp", "n_nonzero_coefs": 3, "exclude": 1},
        {"algorithm": "mp", "n_nonzero_coefs": [9], "exclude": [-1]},
        {"algorithm": "simplex"},
        {"algorithm": "simplex"},
        {"n_nonzero_coefs": 3},
    ]
    with Server(tmp_path, batch_window=0.5) as server, ThreadPoolExecutor(len(asked)) as pool:
        dict_id = server.register(matrix)
        answers = list(pool.map(lambda y, more: server.post(dict_id, y, **more), signals, asked))
        assert server.metric("batch_signals_count") == 4
    local = Dictionary(matrix)
    for signal, options, answer in zip(signals, asked, answers, strict=True):
        assert_the_librarys(read_codes(answer.content), signal, options, local)


def test_a_lasso_with_only_alpha_is_admitted_on_a_large_dictionary(server):
    dict_id = server.register(gaussian(768, 4096, dtype="float32"))
    signals = gaussian(500, 768, dtype="float32")
    options = {"algorithm": "lasso", "alpha": 3.5, "solver": "naive"}
    for more in ({}, {"l2": 0.1}):
        assert set(server.encode(dict_id, signals, **options, **more)["stop_reasons"]) == {
            "optimal"
        }
    endless = server.post(dict_id, signals[0], algorithm="mp", n_nonzero_coefs=2**31 - 1)
    refused(endless, 413, "too_large", "one signal could take", "n_nonzero_coefs")
    server.http.delete(f"/dictionaries/{dict_id}")


def test_codes_that_could_outgrow_the_limit_are_refused_and_the_client_sends_fewer(tmp_path):
    options = {"algorithm": "lasso", "alpha": 0.01, "l2": 5}
    with Server(tmp_path, max_signal_bytes=4000) as server, server.client("http") as client:
        dict_id = server.register(MATRIX)
        refused(server.post(dict_id, SIGNALS, **options), 413, "too_large", "the codes could have")
        codes = client.encode(dict_id, SIGNALS, **options)
    assert np.diff(codes.indptr).min() > 12
    assert_the_librarys(codes, SIGNALS, options)
