import shlex
import signal
import subprocess

import jsonschema
import numpy as np
import pytest

from sparsecode_service.settings import Settings
from tests.servers import SERVE, Server, until


def test_the_printed_curl_line_works_and_a_signal_ends_the_server_cleanly(tmp_path):
    with Server(tmp_path, "--example") as server:
        line = next(line for line in server.process.stdout if "curl" in line)
        answer = subprocess.check_output([*shlex.split(line), "-s", "--noproxy", "*"], text=True)
        assert '"indices":[[4,2]],"coefficients":[[5.0,3.0]]' in answer
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(60) == 0


def test_the_examples_in_the_api_document_work_and_answers_match_its_schemas(server):
    document = server.http.get("/openapi.json").json()
    operations = [
        (path, method, operation)
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
        if method != "delete" and not path.startswith("/v2")
    ]
    components = {"components": document["components"]}
    assert len(operations) == 14
    for path, method, operation in operations:
        body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
        if body:
            jsonschema.validate(body["example"], body["schema"] | components)
        for dict_id in ("example", "-") if "{" in path else ("example",):
            answer = server.http.request(
                method, path.format(dict_id=dict_id, name=dict_id), json=body.get("example")
            )
            assert answer.is_success == (dict_id == "example"), answer.text
            described = operation["responses"][
                str(answer.status_code) if answer.is_success else "4XX"
            ]
            schema = described["content"][answer.headers["content-type"].partition(";")[0]][
                "schema"
            ]
            if "json" in answer.headers["content-type"]:
                jsonschema.validate(answer.json(), schema | components)
    server.http.delete("/aliases/example")


def test_info_states_the_limits(server):
    info = server.http.get("/info").json()
    assert info["instruction_set"] in ("avx512", "avx2", "baseline")
    defaults = Settings()
    assert info["limits"]["max_signal_bytes"] == defaults.max_signal_bytes <= 256 * 2**20
    assert info["limits"]["max_dictionary_bytes"] == defaults.max_dictionary_bytes <= 2 * 2**30


def test_a_request_id_reaches_the_answer_and_the_log_and_text_stays_text(server):
    answer = server.http.get("/dictionaries/a%0Ab%22", headers={"x-request-id": "mine-1"})
    assert answer.headers["x-request-id"] == answer.json()["request_id"] == "mine-1"
    (line,) = until(lambda: [line for line in server.log() if line.get("request_id") == "mine-1"])
    assert (line["path"], line["status"], line["code"]) == ('/dictionaries/a\nb"', 422, "invalid")
    answer = server.http.get("/info", headers={"x-request-id": '"<b> x'})
    assert answer.headers["x-request-id"].isalnum()


def test_metrics_count_what_happened_and_carry_nothing_of_the_user(server):
    names = {
        "requests_total": {"operation": "encode", "status": "200"},
        "request_seconds_count": {"operation": "encode"},
        "queue_wait_seconds_count": {},
        "batch_signals_count": {},
        "solve_seconds_count": {"solver": "v0_blas"},
        "signals_total": {"solver": "v0_blas"},
        "stop_reasons_total": {"reason": "residual"},
    }
    dict_id = server.register(np.eye(2, 3))
    before = {name: server.metric(name, **labels) for name, labels in names.items()}
    server.encode(dict_id, np.array([1, 0]))
    server.http.request("PURGE", f"/{dict_id}")
    for name, labels in names.items():
        assert server.metric(name, **labels) == before[name] + 1, name
    text = server.http.get("/metrics").text
    assert dict_id not in text
    assert "PURGE" not in text


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--queue-bytes", "lots"], "--queue-bytes (SPARSECODE_QUEUE_BYTES)"),
        (["--store", "a-file"], "the store's folder cannot be used"),
        (["--device", "tpu"], "'tpu'"),
        (["--port", "{port}"], "cannot listen"),
    ],
)
def test_a_server_that_cannot_start_says_why(server, tmp_path, flags, words):
    (tmp_path / "a-file").touch()
    flags = [flag.format(port=server.http.base_url.port) for flag in flags]
    command = [*SERVE, "--port", "0", *flags]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    assert words in result.stderr
    assert "Traceback" not in result.stderr
