"""NVIDIA's client on a real server, against the library's answers."""

import subprocess
import sys

import numpy as np
import pytest
from tritonclient.utils import InferenceServerException

import sparsecode
from sparsecode import Dictionary
from tests.inference.clients import MATRIX, SIGNALS, Triton, assert_same
from tests.servers import Server, gaussian, until

LIBRARY = Dictionary(MATRIX)
TWO = {"n_nonzero_coefs": 2}
COUNTS = np.array([1, 2, 3, 4, 0])
MASK = gaussian(5, 12, 1) > -1


def test_health_and_metadata(triton, model):
    client = triton.client
    assert client.is_server_live()
    assert client.is_server_ready()
    assert client.get_server_metadata(**triton.as_json) == {
        "name": "sparsecode",
        "version": sparsecode.__version__,
        "extensions": ["binary_tensor_data"],
    }
    asked = [(model, ""), (model, "1"), (model, "2"), ("absent", "")]
    assert [client.is_model_ready(*each) for each in asked] == [True, True, False, False]
    with pytest.raises(InferenceServerException, match="only version is 1"):
        client.get_model_metadata(model, "2")


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
def test_each_precision_answers_as_its_metadata_says(triton, server, dtype):
    imaginary = 1j if "complex" in dtype else 0
    matrix = (MATRIX + imaginary * MATRIX[::-1]).astype(dtype)
    signals = (SIGNALS + imaginary * SIGNALS[::-1]).astype(dtype)
    sent = np.stack([signals.real, signals.imag], axis=2) if imaginary else signals
    model = server.register(matrix)
    result = triton.infer(model, sent, TWO)
    assert_same(result, Dictionary(matrix).encode(signals, **TWO))

    def forms(tensors):
        return [(t["name"], t["datatype"], list(map(int, t["shape"][1:]))) for t in tensors]

    metadata = triton.client.get_model_metadata(model, "1", **triton.as_json)
    assert forms(metadata["outputs"]) == forms(triton.about(result)["outputs"])
    datatype = f"FP{8 * sent.itemsize}"
    assert forms(metadata["inputs"]) == [("signals", datatype, list(sent.shape[1:]))]


@pytest.mark.parametrize(
    ("parameters", "inputs", "options"),
    [
        ({}, {}, {}),
        ({"max_residual": 1.5}, {}, {"max_residual": 1.5}),
        ({"tol": "2.5e0", "nonnegative": "True"}, {}, {"tol": 2.5, "nonnegative": True}),
        ({"n_nonzero_coefs": "3", "nonnegative": "false"}, {}, {"n_nonzero_coefs": 3}),
        ({"algorithm": "lasso", "alpha": "0.5"}, {}, {"algorithm": "lasso", "alpha": 0.5}),
        ({"return_path": True}, {}, {"return_path": True}),
        ({"n_nonzero_coefs": "1,2,3,4,0"}, {}, {"n_nonzero_coefs": COUNTS}),
        ({}, {"n_nonzero_coefs": COUNTS}, {"n_nonzero_coefs": COUNTS}),
        ({}, {"n_nonzero_coefs": COUNTS[:, None]}, {"n_nonzero_coefs": COUNTS}),
        ({}, {"n_nonzero_coefs": np.array([2], "uint8")}, TWO),
        ({}, {"exclude": COUNTS - 1}, {"exclude": COUNTS - 1}),
        ({}, {"groups": COUNTS % 2}, {"groups": COUNTS % 2}),
        ({"groups": "a,b,a,b,b"}, {}, {"groups": COUNTS % 2}),
        ({}, {"mask": MASK}, {"mask": MASK}),
        ({}, {"mask": MASK[0].astype("uint8")}, {"mask": MASK[0]}),
    ],
)
def test_options(triton, model, parameters, inputs, options):
    result = triton.infer(model, SIGNALS, parameters, inputs)
    assert_same(result, LIBRARY.encode(SIGNALS, **options))


def test_masked_entries_may_be_nan(triton, model):
    signals = np.where(MASK, SIGNALS, np.nan)
    result = triton.infer(model, signals, inputs={"mask": MASK})
    assert_same(result, LIBRARY.encode(SIGNALS, mask=MASK))
    with pytest.raises(InferenceServerException, match="NaN"):
        triton.infer(model, signals)


@pytest.mark.parametrize("dtype", ["float16", "float32", "int8", "int64", "uint16", "bool"])
def test_signals_of_any_datatype(triton, model, dtype):
    signals = (abs(SIGNALS) * 3).astype("int8" if dtype == "bool" else dtype).astype(dtype)
    assert_same(triton.infer(model, signals), LIBRARY.encode(signals))


@pytest.mark.parametrize("signals", [SIGNALS[0], SIGNALS[:0], gaussian(20_000, 12)], ids=len)
def test_one_signal_none_and_many(triton, model, signals):
    options = {"n_nonzero_coefs": 3, "max_residual": 2.0}  # For stop reasons that differ.
    assert_same(triton.infer(model, signals, options), LIBRARY.encode(signals, **options))


@pytest.mark.parametrize("compression", ["gzip", "deflate"])
def test_compressed_requests(triton, model, compression):
    signals = np.tile(SIGNALS, (3000, 1))  # It expands in several pieces.
    name = "compression_algorithm" if triton.form == "grpc" else "request_compression_algorithm"
    result = triton.infer(model, signals, TWO, **{name: compression})
    assert_same(result, LIBRARY.encode(signals, **TWO))


def test_the_id_the_chosen_outputs_and_what_the_client_adds(triton, model):
    added = {"priority": 2, "timeout": 10**6, "sequence_id": 7, "sequence_start": True}
    wanted = ["stop_reasons", "indices"]
    result = triton.infer(
        model, SIGNALS, outputs=wanted, request_id='n° "1"', model_version="1", **added
    )
    answer = triton.about(result)
    assert (answer["id"], answer["model_name"], answer["model_version"]) == ('n° "1"', model, "1")
    assert [output["name"] for output in answer["outputs"]] == wanted
    np.testing.assert_array_equal(result.as_numpy("indices"), LIBRARY.encode(SIGNALS).indices)


def test_an_alias_is_a_model_and_the_answer_says_what_served(triton, server, model):
    name = f"inference-{triton.form}"
    assert server.http.put(f"/aliases/{name}", json={"dictionary": model}).status_code == 201
    try:
        assert triton.client.is_model_ready(f"@{name}")
        assert triton.client.get_model_metadata(f"@{name}", **triton.as_json)["name"] == f"@{name}"
        result = triton.infer(f"@{name}", SIGNALS, {"solver": "naive", "digest": LIBRARY.digest})
    finally:
        server.http.delete(f"/aliases/{name}")
    assert_same(result, LIBRARY.encode(SIGNALS))
    answer = triton.about(result)
    assert answer["model_name"] == f"@{name}"
    served = {"dictionary": model, "digest": LIBRARY.digest, "solver": "naive", "n_atoms": 30}
    assert answer["parameters"] == served


@pytest.mark.parametrize(
    ("arguments", "statuses", "words"),
    [
        ({"model": "absent"}, "404 NOT_FOUND", "no dictionary 'absent'"),
        ({"model_version": "2"}, "404 NOT_FOUND", "no version '2'"),
        ({"parameters": {"digest": "0" * 64}}, "409 FAILED_PRECONDITION", "with the digest"),
        ({"signals": SIGNALS[:, :3]}, "", "each signal has 3 values"),
        ({"signals": np.array([b"a"], object)}, "", "the datatype 'BYTES'"),
        ({"parameters": {"n_nonzero_coef": 2}}, "", "did you mean 'n_nonzero_coefs'"),
        ({"parameters": {"n_nonzero_coefs": "two"}}, "", "'two', not a number"),
        ({"parameters": {"n_nonzero_coefs": True}}, "", "True, not a number"),
        ({"parameters": {"nonnegative": "perhaps"}}, "", "use true or false"),
        ({"parameters": TWO, "inputs": {"n_nonzero_coefs": COUNTS}}, "", "both an input and"),
        ({"inputs": {"masks": MASK}}, "", "no input 'masks'"),
        ({"outputs": ["codes"]}, "", "no output 'codes'"),
        ({"outputs": ["indices"] * 2}, "", "twice"),
        ({"outputs": ["path"]}, "", "needs the parameter return_path"),
    ],
)
def test_errors_reach_the_client(triton, model, arguments, statuses, words):
    with pytest.raises(InferenceServerException) as caught:
        triton.infer(**{"model": model, "signals": SIGNALS} | arguments)
    assert words in caught.value.message()
    assert "exception occurred in the client" not in caught.value.message()
    status = caught.value.status().removeprefix("StatusCode.")
    assert status == (statuses or "422 INVALID_ARGUMENT").split()[triton.form == "grpc"]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    settings = {"api_keys": "user", "max_signal_bytes": "64KiB"}
    with Server(tmp_path_factory.mktemp("guarded"), "--example", **settings) as server:
        yield server


@pytest.mark.parametrize("form", ["binary", "grpc"])
def test_keys_limits_logs_and_metrics_are_the_servers(guarded, form):
    key, signals = {"authorization": "Bearer user"}, np.ones((1, 4))
    transport = "grpc" if form == "grpc" else "http"
    with Triton(guarded, form) as triton:
        assert triton.client.is_server_live()
        assert triton.client.is_server_ready()
        for call in (
            triton.client.get_server_metadata,
            lambda: triton.client.get_model_metadata("example"),
            lambda: triton.infer("example", signals),
        ):
            with pytest.raises(InferenceServerException, match="needs a key"):
                call()
        with pytest.raises(InferenceServerException, match="limit"):
            triton.infer("example", np.ones((5000, 4)), headers=key)
        triton.infer("example", signals, headers=key | {"x-request-id": form})
    line = until(lambda: [line for line in guarded.log() if line.get("request_id") == form])[0]
    assert (line["transport"], line["operation"], line["status"]) == (transport, "encode", 200)
    counted = {"transport": transport, "operation": "encode"}
    assert [guarded.metric("requests_total", **counted, status=s) for s in ("200", "413")] == [1, 1]
    assert guarded.metric("requests_total", transport=transport, operation="readyz") == 1
    assert not [line for line in guarded.log() if line.get("operation") in ("healthz", "readyz")]
    assert guarded.metric("queue_bytes") == 0


@pytest.mark.parametrize("compression", ["gzip", "deflate"])
def test_a_body_may_not_expand_past_the_limit(guarded, compression):
    more = {"headers": {"authorization": "Bearer user"}}
    more["request_compression_algorithm"] = compression
    with (
        Triton(guarded, "binary") as triton,
        pytest.raises(InferenceServerException, match=f"{compression} data expands to over"),
    ):
        triton.infer("example", np.ones((5000, 4)), **more)


@pytest.mark.parametrize("order", [1, -1])
def test_the_servers_messages_and_the_clients_share_a_process(order):
    modules = ["sparsecode_service.wire.generated.inference_pb2", "tritonclient.grpc"][::order]
    subprocess.run([sys.executable, "-c", f"import {', '.join(modules)}"], check=True)
