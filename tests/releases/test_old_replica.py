"""A replica of an earlier release shares a store with one of today's, as during an upgrade."""

import subprocess
import sys

import numpy as np
import pytest

from tests.install.environments import ROOT, run
from tests.servers import Server, gaussian, npy, refused, until


@pytest.fixture(params=["230cc69"])
def old_program(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    archive = ["git", "archive", "--output", folder / "source.tar", "--prefix=a/", request.param]
    if subprocess.run(archive, cwd=ROOT, capture_output=True).returncode:
        pytest.skip("this checkout does not have the release's commit")
    run(sys.executable, "-m", "venv", folder / "env")
    run(folder / "env/bin/pip", "install", "--quiet", "--no-compile", folder / "source.tar")
    return folder / "env/bin/sparsecode"


@pytest.mark.long
def test_an_old_replica_keeps_working_beside_aliases(old_program, tmp_path):
    matrices = {"by-old": gaussian(8, 20, 1), "by-new": gaussian(8, 20, 2, "float32")}
    matrices["complex"] = matrices["by-old"] + 1j * matrices["by-new"]
    signals = gaussian(5, 8)
    with Server(tmp_path, command=[old_program, "serve"]) as old, Server(tmp_path) as new:
        for dict_id, matrix in matrices.items():
            (old if dict_id == "by-old" else new).register(matrix, dict_id)
            new.http.put("/aliases/live", json={"dictionary": dict_id}).raise_for_status()
            ours = new.encode("@live", signals, n_nonzero_coefs=3)
            with old.client("grpc") as client:
                theirs = client.encode(ours["dictionary"], signals, 3)
            assert theirs.digest == ours["digest"]
            np.testing.assert_array_equal(theirs.indices, ours["indices"])
            assert old.http.get(f"/dictionaries/{dict_id}/matrix").content == npy(matrix)
        page = old.http.get("/dictionaries").json()
        assert ([each["id"] for each in page["dictionaries"]], page["damaged"]) == (
            sorted(matrices),
            [],
        )
        refused(old.post("@live", signals), 422, "invalid", "not allowed")

        assert old.http.delete("/dictionaries/complex").status_code == 204
        until(lambda: new.post("@live", signals).is_error)
        refused(new.post("@live", signals), 404, "not_found", "which is gone")
