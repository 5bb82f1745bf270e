import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.servers import Server, npy, packed
from tests.service.test_grpc import request


def test_schemathesis_finds_no_500_and_no_answer_outside_the_schema(tmp_path, long):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    with Server(tmp_path, "--example") as server:
        command = [
            *(Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"),
            *("--checks", f"{checks},response_schema_conformance", "--seed", "0"),
            *("--phases", "examples,coverage,fuzzing" if long else "examples,fuzzing"),
            *("--max-examples", "200" if long else "8", "--request-timeout", "30"),
            *("--exclude-method", "DELETE") * (not long),
        ]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout
        print(f"schemathesis: {server.metric('requests_total'):,.0f} requests")
        assert server.metric("requests_total", operation="encode", status="200") > 0
        assert server.metric("requests_total", operation="set_alias", status="201") > 0


def test_atheris_finds_no_crash_or_hang_in_the_parsers(server, tmp_path, long):
    rows = [[1, 2.5, 3, 4]] * 4
    seeds = [
        json.dumps({"signals": rows, "tol": [0.1] * 4, "layout": "rows"}).encode(),
        packed(signals=np.array(rows), n_nonzero_coefs=2),
        packed(signals=rows),
        npy(np.array(rows, "float32")),
        request("example", np.array(rows)).SerializeToString(),
        b"n_nonzero_coefs=1,2&solver=naive",
        b"a;b;c;d\n1,5;2;3;4\n",
    ]
    for kind in ("json", "msgpack", "x-npz"):
        headers = {"accept": f"application/{kind}"}
        seeds.append(server.http.post("/encode/example", json=rows, headers=headers).content)
    for number, seed in enumerate(seeds):
        (tmp_path / str(number)).write_bytes(seed)
    runs = 400_000 if long else 5000
    script = Path(__file__).with_name("fuzz_bodies.py")
    command = [sys.executable, script, tmp_path, f"-runs={runs}", "-seed=1", "-timeout=20"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    assert f"Done {runs} runs" in done.stderr
