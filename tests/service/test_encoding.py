import io
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import sparsecode
from tests.reference import assert_is_omp
from tests.servers import MSGPACK, gaussian, npy, packed, refused, unpacked

CASES = json.loads((Path(__file__).parents[1] / "cases.json").read_text())
MATRIX, SIGNALS = gaussian(24, 70), gaussian(9, 24)
RULES = {"n_nonzero_coefs": [0, 1, 2, 3, 4, 5, 6, 7, 24], "max_relative_residual": 0.3}
QUERY = {"n_nonzero_coefs": "0,1,2,3,4,5,6,7,24", "max_relative_residual": "0.3"}
TEXT = json.dumps({"signals": SIGNALS.tolist(), **RULES})


@pytest.fixture(scope="module")
def dict_id(server):
    return server.register(MATRIX)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["case"])
def test_the_awkward_cases(server, case):
    body = {"matrix": case["matrix"], "dtype": case["dtype"]}
    dict_id = server.http.post("/dictionaries", json=body).json()["id"]
    body = {"signals": case["signal"], **case["options"]}
    codes = server.http.post(f"/encode/{dict_id}", json=body).json()
    assert (codes["indices"], codes["stop_reasons"]) == ([case["indices"]], [case["stop_reason"]])
    np.testing.assert_allclose(codes["coefficients"][0], case["coefficients"], rtol=1e-6)


@pytest.mark.parametrize(
    ("content_type", "body", "query"),
    [
        ("application/json; charset=utf-8", TEXT.encode(), {}),
        ("application/json", TEXT.encode("utf-8-sig"), {}),
        ("application/json", TEXT.encode("utf-16"), QUERY),
        ("application/json", json.dumps(SIGNALS.tolist()).encode(), QUERY),
        ("application/msgpack", packed(signals=SIGNALS, **RULES), {}),
        ("application/msgpack", packed(signals=SIGNALS.tolist()), QUERY),
        ("application/x-npy", npy(SIGNALS), QUERY),
        ("application/x-npy", npy(np.asfortranarray(SIGNALS).astype(">f8")), QUERY),
        ("application/x-npy", npy(SIGNALS.T), QUERY | {"layout": "columns"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_form_of_body_gives_the_same_codes(server, dict_id, content_type, body, query):
    for said in (content_type, "application/x-www-form-urlencoded", None):
        headers = {"content-type": said} if said else {}
        answer = server.http.post(f"/encode/{dict_id}", content=body, params=query, headers=headers)
        assert answer.status_code == 200, answer.text
        in_msgpack = answer.headers["content-type"] == "application/msgpack"
        assert in_msgpack == ("msgpack" in content_type)
        codes = unpacked(answer.content) if in_msgpack else answer.json()
        assert_is_omp(MATRIX, SIGNALS, codes, **RULES)


@pytest.mark.parametrize("solver", ["auto", "v0_blas", "v0", "naive"])
def test_the_solver_asked_for_is_the_one_that_answers(server, dict_id, solver):
    codes = server.encode(dict_id, SIGNALS, solver=solver, **RULES)
    assert codes["solver"] == solver.replace("auto", "v0_blas")
    assert_is_omp(MATRIX, SIGNALS, codes, **RULES)


@pytest.mark.parametrize("count", [0, 1, 9000])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_every_form_of_answer_has_the_librarys_bits_and_decodes(server, dtype, count):
    dict_id, signals = server.register(MATRIX, dtype=dtype), gaussian(count, 24)
    dictionary = sparsecode.Dictionary(MATRIX, dtype=dtype)
    expected = dictionary.encode(signals, max_residual=3)
    bodies = {"json": json.dumps({"signals": signals.tolist()}), "msgpack": packed(signals=signals)}
    bodies["x-npz"] = packed(signals=signals.tolist())
    for kind, body in bodies.items():
        accept = {"accept": f"text/html, application/{kind};q=0.9, */*;q=0.1"}
        answer = server.http.post(f"/encode/{dict_id}?max_residual=3", content=body, headers=accept)
        assert answer.headers["content-type"] == f"application/{kind}", answer.text
        if kind == "x-npz":
            matrix = scipy.sparse.load_npz(io.BytesIO(answer.content))
            np.testing.assert_array_equal(matrix.toarray(), expected.to_dense(), strict=True)
        else:
            codes = answer.json() if kind == "json" else unpacked(answer.content)
            values = codes["coefficients"]
            values = [x for row in values for x in row] if kind == "json" else values
            np.testing.assert_array_equal(np.array(values, dtype), expected.coefficients)
            np.testing.assert_array_equal(codes["residual_norms"], expected.residual_norms)
            assert codes["stop_reasons"] == expected.stop_reasons.tolist()

        decoded = server.http.post(f"/decode/{dict_id}", content=answer.content)
        assert decoded.status_code == 200, decoded.text
        back = (unpacked(decoded.content) if kind == "msgpack" else decoded.json())["signals"]
        np.testing.assert_array_equal(
            np.array(back, dtype).reshape(count, 24), dictionary.decode(expected)
        )


def test_signals_can_come_back_as_npy(server):
    codes = {"indices": [[4, 2], []], "coefficients": [[5, 3], []]}
    answer = server.http.post(
        "/decode/example", json=codes, headers={"accept": "application/x-npy"}
    )
    assert np.load(io.BytesIO(answer.content)).tolist() == [[5, 5, 8, 5], [0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"indices": [[1, 8]]}, "signal 0 uses atom 8"),
        ({"indices": [[1, -1]]}, "uses atom -1"),
        ({"indices": [[1, 0.5]]}, "0.5, which is not an index"),
        ({"indices": [[1]]}, "signal 0 has 1 indices, but 2 coefficients"),
        ({"indices": [[1, 2], []]}, "indices has 2 signals"),
        ({"indices": [1, 2]}, "one list for each signal"),
        ({"indices": None}, "needs 'indices'"),
        ({"coefficients": [[1, "x"]]}, "coefficients[0][1] is 'x'"),
        ({"coefficients": [[1.7e308, 1.7e308]], "indices": [[4, 5]]}, "beyond the range"),
        (
            {"indptr": [0, 2**63 - 1, -(2**62), 1], "indices": [1], "coefficients": [1]},
            "indptr must rise",
        ),
        ({"n_atoms": 9}, "for 9 atoms"),
        ({"indptr": [0, 3], "indices": [1, 2], "coefficients": [1, 1]}, "indptr must rise"),
        ({"indptr": [0, 9, 2], "indices": [1, 2], "coefficients": [1, 1]}, "indptr must rise"),
    ],
)
def test_bad_codes_are_refused(server, change, words):
    codes = {"indices": [[1, 2]], "coefficients": [[1, 1]]} | change
    refused(server.http.post("/decode/example", json=codes), 422, "invalid", words)


def test_codes_of_another_dictionary_are_not_decoded(server, dict_id):
    other = server.register(MATRIX + 1)
    body = server.post(dict_id, SIGNALS).content
    answer = server.http.post(f"/decode/{other}", content=body, headers=MSGPACK)
    refused(answer, 409, "digest_mismatch")
