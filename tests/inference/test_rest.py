"""The bodies that other clients than NVIDIA's may send to /v2."""

import gzip
import json
import zlib

import jsonschema
import numpy as np
import pytest

from sparsecode import Dictionary
from tests.inference.clients import MATRIX
from tests.servers import gaussian

INFER, LENGTH = "/v2/models/example/infer", "inference-header-content-length"
BYTES = np.array([5.0, 5, 8, 5]).tobytes()


def request(**changes):
    tensor = {"name": "signals", "datatype": "FP64", "shape": [1, 4], "data": [5, 5, 8, 5]}
    return {"inputs": [tensor | changes], "parameters": {"n_nonzero_coefs": 2}}


def binary(data=BYTES, size=32, **changes):
    text = json.dumps(request(data=None, parameters={"binary_data_size": size}, **changes))
    return {"content": text.encode() + data, "headers": {LENGTH: str(len(text))}}


def encoded(encoding, data):
    return {"content": data, "headers": {"content-encoding": encoding}}


def outputs(answer):
    assert answer.status_code == 200, answer.text
    return {output["name"]: output["data"] for output in answer.json()["outputs"]}


def refused(answer, status, words):
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/json")
    assert words in answer.json()["error"]
    assert answer.json()["request_id"] == answer.headers["x-request-id"]


TEXT = json.dumps(request()).encode()


@pytest.mark.parametrize(
    "body",
    [
        {"json": request()},
        {"json": request(data=[[5, 5, 8, 5]])},
        {"json": request(datatype="UINT8", data=[5.0, 5, 8, 5])},
        {"json": request(parameters={"content_type": "np"}) | {"model_name": "example"}},
        {"json": request() | {"id": '"data": [1]', "outputs": []}},
        {"content": json.dumps(request(), indent=2, sort_keys=True)},
        {"content": TEXT.replace(b'data"', b'd\\u0061ta"')},
        binary(),
    ],
)
def test_the_forms_of_one_request(server, body):
    assert outputs(server.http.post(INFER, **body)) == {
        "indptr": [0, 2],
        "indices": [4, 2],
        "coefficients": [5, 3],
        "residual_norms": [0],
        "stop_reasons": ["residual"],
    }


def test_long_nested_data(server, model):
    signals = gaussian(8000, 12)
    body = request(shape=signals.shape, data=signals.tolist())
    found = outputs(server.http.post(f"/v2/models/{model}/infer", json=body))
    assert found["indices"] == Dictionary(MATRIX).encode(signals, 2).indices.tolist()


def test_an_output_may_differ_from_binary_data_output(server):
    body = request() | {
        "outputs": [{"name": "indices", "parameters": {"binary_data": False}}]
        + [{"name": name} for name in ("stop_reasons", "coefficients")]
    }
    body["parameters"]["binary_data_output"] = "true"
    answer = server.http.post(INFER, json=body)
    assert answer.headers["content-type"] == "application/octet-stream"
    length = int(answer.headers[LENGTH])
    listed = json.loads(answer.content[:length])["outputs"]
    assert listed[0]["data"] == [4, 2]
    assert [each["parameters"]["binary_data_size"] for each in listed[1:]] == [12, 16]
    assert answer.content[length:] == b"\x08\0\0\0residual" + np.array([5.0, 3]).tobytes()


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ({"content": b""}, 400, "empty"),
        ({"content": TEXT[:-40]}, 400, "not valid"),
        ({"content": TEXT.replace(b"8,", b"8,,")}, 400, "in the data of signals"),
        ({"content": TEXT.replace(b"FP64", b"\xff")}, 400, "not valid"),
        ({"json": {"signals": [[5, 5, 8, 5]]}}, 422, "unknown field `signals`"),
        ({"json": {"inputs": []}}, 422, "no input named signals"),
        ({"json": {"inputs": request()["inputs"] * 2}}, 422, "twice"),
        ({"json": request() | {"id": "a" * 2**20}}, 413, "send long options as inputs"),
        ({"json": request(), "params": {"tol": 1}}, 422, "takes no query"),
        ({"json": request(data=[5, 5, 8])}, 422, "is (1, 4), but its data is (3,)"),
        ({"json": request(data=[[5], [5], [8], [5]])}, 422, "its data is (4, 1)"),
        ({"json": request(data=[5, "5", 8, 5])}, 422, "signals[1] is '5'"),
        ({"json": request(data=5)}, 422, "use a list"),
        ({"json": request(data=None)}, 422, "either data or"),
        ({"json": request(shape=[-1, -4])}, 422, "cannot have the shape"),
        ({"json": request(shape=[0, 2**39, 2**39], data=[])}, 422, "cannot have the shape"),
        ({"json": request(datatype="INT8", data=[5, 5, 8.5, 5])}, 422, "8.5, which is not INT8"),
        ({"json": request(datatype="UINT64", data=[5, 5, -1, 5])}, 422, "-1, which is not"),
        ({"json": request(datatype="FP16", data=[5, 5, 1e6, 5])}, 422, "which is not FP16"),
        ({"json": request(datatype="BF16")}, 422, "use one of"),
        ({"json": request(parameters={"tol": 1})}, 422, "the request's own parameters"),
        ({"json": request(parameters={"shared_memory_region": "a"})}, 422, "no parameter"),
        (binary(BYTES[:-1]), 400, "31 bytes are left"),
        (binary(BYTES + b"\0"), 400, "last 1 bytes belong to no input"),
        (binary(size=-1), 400, "binary_data_size -1"),
        (binary(datatype="FP32"), 400, "takes 16 bytes"),
        (binary(b"\0\1\2\1", 4, datatype="BOOL"), 422, "2, which is not BOOL"),
        (binary() | {"headers": {}}, 400, "need the header"),
        (binary() | {"headers": {LENGTH: "0"}}, 400, "use the length of the JSON"),
        (binary() | {"headers": {LENGTH: "999"}}, 400, "use the length of the JSON"),
        (encoded("br", TEXT), 415, "use gzip, deflate"),
        (encoded("gzip", gzip.compress(TEXT)[:-9]), 400, "gzip"),
        (encoded("deflate", TEXT), 400, "damaged"),
        (encoded("deflate", zlib.compress(TEXT)[:-2]), 400, "cut short"),
        (encoded("deflate", zlib.compress(TEXT) + b"\0"), 400, "goes on"),
    ],
)
def test_a_bad_request_is_told_its_fault(server, body, status, words):
    refused(server.http.post(INFER, **body), status, words)


def test_the_gateways_errors_take_the_protocols_form_under_v2_alone(server):
    refused(server.http.get("/v2/models/example/config"), 404, "no such route")
    refused(answer := server.http.get(INFER), 405, "takes POST")
    assert answer.headers["allow"] == "POST"
    refused(server.http.get("/v2", headers={"origin": "http://other.example"}), 403, "another site")
    assert server.http.get("/v2x").headers["content-type"] == "application/problem+json"


def test_the_openapi_document_describes_requests_and_answers(server):
    paths = server.http.get("/openapi.json").json()["paths"]
    routes = {path: each for path, each in paths.items() if path.startswith("/v2")}
    assert len(routes) == 9
    for path, operations in routes.items():
        [(method, operation)] = operations.items()
        assert ("security" in operation) != ("/health/" in path)
        body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
        if body:
            jsonschema.validate(body["example"], body["schema"])
        for name, status in [("example", "200")] + [("absent", "4XX")] * ("{name}" in path):
            url = path.format(name=name, version=1)
            answer = server.http.request(method, url, json=body.get("example"))
            assert str(answer.status_code)[0] == status[0]
            content = operation["responses"][status]["content"]
            assert "application/problem+json" not in content
            jsonschema.validate(answer.json(), content[answer.headers["content-type"]]["schema"])
