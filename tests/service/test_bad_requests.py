import io
import json
import pickle
import random
import zipfile

import msgpack
import numpy as np
import pytest

from sparsecode.errors import TooLarge
from sparsecode.files.nested import limited, to_array
from tests.servers import MSGPACK, Server, npy, packed, refused, status_on

ROW = [1.5, 2, 3, 4]
# Long enough to be read in pieces.
MANY = [ROW] * 40_000


def header_only(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"signals": [[1, 2, 3]]}, "each signal has 3 values"),
        ({"signals": [[1, 2]] * 4}, "would fit transposed"),
        ({"signals": [ROW, [1, 2, float("nan"), 4]]}, "signals[1, 2] is NaN"),
        ({"signals": [*MANY, [1, float("inf"), 3, 4]]}, "signals[40000, 1] is infinite"),
        ({"signals": [*MANY, [1, 2, 3], *MANY]}, "signals[40000] has 3 values"),
        ({"signals": [*MANY, [1, None, 3, 4]]}, "signals[40000, 1] is NaN or missing"),
        ({"signals": [*MANY, [1, "2", 3, 4]]}, "signals[40000][1] is '2'"),
        ({"signals": [[[1, 2, 3, 4]]]}, "a vector or a matrix"),
        ({"signals": "1 2 3 4"}, "must hold numbers"),
        ({"n_nonzero_coefs": 1}, "no 'signals'"),
        ({"signals": ROW, "n_nonzero_coef": 1}, "did you mean 'n_nonzero_coefs'"),
        ({"signals": ROW, "n_nonzero_coefs": -1}, "whole number, 0 or more"),
        ({"signals": ROW, "tol": [1, 2]}, "tol has 2 values, but there are 1 signals"),
        ({"signals": ROW, "solver": "fast"}, "use one of auto"),
        ({"signals": ROW, "digest": "abc"}, "64 hex digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("write", [json.dumps, msgpack.packb], ids=["json", "msgpack"])
def test_an_invalid_request_is_told_what_to_change(server, body, words, write):
    refused(server.http.post("/encode/example", content=write(body)), 422, "invalid", words)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "empty"),
        (b'{"signals": [1, 2', "not valid at character 17"),
        (b"[" * 100_000, "not valid"),
        (json.dumps(MANY).encode()[:-1] + b",]", "JSON"),
        (json.dumps(MANY).encode().replace(b"], [", b"] [", 1), "not valid"),
        (packed(signals=np.ones(4))[:-3], "msgpack"),
        (packed(signals={"dtype": "float64", "shape": [10**9, 4], "data": b"1"}), "it has 1"),
        (packed(signals={"dtype": "float64", "shape": [-1, -4], "data": bytes(32)}), "impossible"),
        (packed(signals={"dtype": "object", "shape": [1], "data": bytes(8)}), "dtype 'object'"),
        (packed(signals={"dtype": "float64"}), "dtype, shape and data"),
        (header_only((10**11, 4)), "takes 3,200,000,000,000 bytes, but it has 0"),
        (npy(np.ones(4)) + b"more", "but it has 36"),
        (npy(np.ones(4))[:20], "no valid .npy header"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_body_gets_400(server, body, words):
    refused(server.http.post("/encode/example", content=body), 400, "unreadable", words)


def test_nothing_is_unpickled(server, tmp_path):
    class Leaves:
        def __reduce__(self):
            return (tmp_path / "mark").mkdir, ()

    answer = server.http.post("/encode/example", content=npy(np.array([Leaves()])))
    refused(answer, 422, "invalid", "pickled")
    assert server.http.post("/encode/example", content=pickle.dumps(Leaves())).status_code == 400
    assert not (tmp_path / "mark").exists()


def test_the_wrong_kind_of_request_is_named(server):
    def post(query="", **headers):
        return server.http.post(f"/encode/example{query}", content=npy(ROW), headers=headers)

    refused(post(**{"content-type": "image/png"}), 415, "unsupported_media_type", "image/png")
    refused(post(**{"content-encoding": "zstd"}), 415, "unsupported_media_type", "gzip")
    refused(post(accept="text/html"), 406, "not_acceptable", "application/json")
    refused(post("?max_residuals=1"), 422, "invalid", "did you mean 'max_residual'")
    refused(post("?tol=small"), 422, "invalid", "not a number")
    refused(post("?tol=1&tol=2"), 422, "invalid", "twice")
    answer = server.http.post("/encode/example?tol=1", json={"signals": ROW, "tol": 2})
    refused(answer, 422, "invalid", "in the body and in the query")
    refused(server.http.get("/nowhere"), 404, "not_found")
    answer = server.http.patch("/dictionaries/example")
    refused(answer, 405, "method_not_allowed")
    assert answer.headers["allow"] == "DELETE, GET, PUT"


def test_codes_beyond_the_dtype_are_refused(server):
    dict_id = server.register(np.eye(2, 3, dtype="float32") * 1e-30)
    refused(server.post(dict_id, np.array([[1, 0], [1e30, 0]])), 422, "invalid", "signal 1")


def test_limits_refuse_before_the_work_is_done(tmp_path):
    settings = {"max_signal_bytes": "64KiB", "max_dictionary_bytes": "1MiB", "max_work": 0.002}
    with Server(tmp_path, "--example", **settings) as server:
        assert status_on(server.start_request("POST", "/encode/example", 65537)) == 413
        assert status_on(server.start_request("PUT", "/dictionaries/a", (1 << 20) + 1)) == 413
        endless = (bytes(4096) for _ in range(100))
        refused(server.http.post("/encode/example", content=endless), 413, "too_large", "65,536")
        refused(server.post("example", np.ones((8000, 4), "int8")), 413, "too_large", "32,000")

        empty = {"indices": [[]] * 5000, "coefficients": [[]] * 5000}
        refused(server.http.post("/decode/example", json=empty), 413, "too_large", "20,000")
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("data.npy", npy(np.zeros(10**6)))
        refused(server.http.post("/decode/example", content=file.getvalue()), 413, "too_large")

        wide = server.register(np.eye(200, 201))
        refused(server.post(wide, np.ones(200), tol=0), 413, "too_large", "n_nonzero_coefs")
        assert server.post(wide, np.ones(200), n_nonzero_coefs=1).status_code == 200


def test_no_mutation_of_a_good_body_gives_a_500(server):
    codes = server.http.post("/encode/example", json=[ROW], headers={"accept": "application/x-npz"})
    samples = [
        (
            "/encode/example",
            json.dumps({"signals": [ROW], "tol": [0.1], "solver": "naive"}).encode(),
        ),
        ("/encode/example", packed(signals=np.ones((2, 4)), n_nonzero_coefs=np.array([1, 2]))),
        ("/encode/example", npy(np.ones((1, 4), "float16"))),
        ("/decode/example", server.post("example", np.array(ROW)).content),
        ("/decode/example", codes.content),
    ]
    chance, statuses = random.Random(0), set()
    for path, sample in samples * 200:
        body = bytearray(sample)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(body))
            body[at : at + chance.choice((0, 1, 1, 1, 4))] = chance.randbytes(chance.randint(0, 1))
        answer = server.http.post(path, content=bytes(body))
        assert answer.status_code < 500, body
        statuses.add(answer.status_code)
    assert {200, 400, 422} <= statuses


@pytest.mark.parametrize(
    "value", [None, True, -1, 2**64 - 1, 1e308, "", b"x", [], [[]], [None], {}, [[1], 2], [{}]]
)
def test_no_value_of_any_field_gives_a_500(server, value):
    codes = {"indptr": [0, 1], "indices": [1], "coefficients": [2.0]}
    for path, body, others in (
        ("/encode/example", {"signals": ROW}, ["n_nonzero_coefs", "tol", "layout", "digest"]),
        ("/decode/example", codes, ["n_atoms", "digest"]),
        ("/decode/example", {"indices": [[1]], "coefficients": [[2]]}, []),
        ("/dictionaries", {"matrix": [ROW]}, ["dtype", "normalize"]),
    ):
        for name in [*body, *others]:
            answer = server.http.post(path, content=packed(**body | {name: value}), headers=MSGPACK)
            assert answer.status_code < 500, (path, name)


def test_a_fault_in_a_very_long_list_is_named(server):
    rows = b'{"signals": [' + b"[1,2,3,4]," * 3_400_000
    refused(server.http.post("/encode/example", content=rows + b"[1,"), 400, "unreadable", "ends")
    answer = server.http.post("/encode/example", content=rows + b'["NaN"]]}')
    refused(answer, 422, "invalid", "text among numbers, at byte 34,000,014")


def test_a_list_is_not_expanded_past_the_limit():
    pieces = iter([[ROW] * 10] * 1000)
    with pytest.raises(TooLarge, match="100 values"):
        to_array(limited(pieces, max_values=100), "signals")
    assert len(list(pieces)) == 997
