"""Types generated from a running server's OpenAPI document, and the Node example."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.servers import Server

EXAMPLE = Path(__file__).parents[1] / "examples/node"

# The compiler fails on an expected error that does not come.
USES = """
import createClient from "openapi-fetch";
import type { components, paths } from "./api.js";

type Schemas = components["schemas"];
const client = createClient<paths>();
const params = { path: { dict_id: "a" } };
const signals = [[1, 2]];

const { data, error } = await client.POST("/encode/{dict_id}", {
  params: { ...params, query: { algorithm: "lasso", alpha: [0.1] } },
  body: { signals, mask: [true, false], groups: ["a"] },
});
if (error) throw new Error(error.code === "digest_mismatch" ? error.detail : error.request_id);
const decoded = await client.POST("/decode/{dict_id}", { params, body: data });
const rows: Schemas["Signals"] | undefined = decoded.data;
const version: string | undefined = (await client.GET("/info")).data?.version;
const inferred = await client.POST("/v2/models/{name}/infer", {
  params: { path: { name: "a" } },
  body: { inputs: [{ name: "signals", datatype: "FP64", shape: [1, 2], data: signals }] },
});
const shape: number[] | undefined = inferred.data?.outputs[0].shape;
const reason: string | undefined = inferred.error?.error;

// @ts-expect-error
await client.POST("/encode/{dict_id}", { params, body: { signals, algorithm: "lars" } });
// @ts-expect-error
await client.POST("/encode/{dict_id}", { params, body: { signals, tol: "small" } });
// @ts-expect-error
await client.POST("/encode/{dict_id}", { params, body: { n_nonzero_coefs: 2 } });
// @ts-expect-error
const misspelt: Schemas["EncodeRequest"] = { signals, n_nonzero_coef: 2 };
// @ts-expect-error
const misplaced: Schemas["RegisterRequest"] = { matrix: signals, alpha: 1 };
// @ts-expect-error
const code: Schemas["Problem"]["code"] = "not_fond";
// @ts-expect-error
data.stop_reasons[0] === "done";
"""


def test_the_example_compiles_and_runs_and_wrong_options_do_not_compile(tmp_path):
    if not (shutil.which("node") and shutil.which("npm")):
        pytest.skip("node or npm is not on PATH")
    folder = tmp_path / "node"
    shutil.copytree(EXAMPLE, folder, ignore=shutil.ignore_patterns("node_modules", "build"))
    (folder / "uses.ts").write_text(USES)

    with Server(tmp_path, admin_keys="admin-key") as server:
        env = os.environ | {
            "SPARSECODE_URL": server.url,
            "SPARSECODE_API_KEY": "admin-key",
            "npm_config_update_notifier": "false",
        }

        def npm(*words):
            done = subprocess.run(
                ["npm", *words], cwd=folder, env=env, capture_output=True, text=True, timeout=600
            )
            assert done.returncode == 0, done.stdout + done.stderr
            return done.stdout

        npm("ci", "--no-audit", "--no-fund", "--ignore-scripts", "--prefer-offline")
        npm("run", "types")
        npm("run", "build", "--", "--strict")
        assert npm("start", "--silent").splitlines() == [
            "spikes-v1 has 5 atoms",
            "@spikes points to spikes-v1",
            "spikes-v1 codes the signal as 5 × atom 4 + 3 × atom 2",
        ]


def test_the_lock_file_names_no_registry():
    assert "resolved" not in (EXAMPLE / "package-lock.json").read_text()
