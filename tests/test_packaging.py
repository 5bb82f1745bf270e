"""The package works from a wheel built from its sdist, outside the checkout and without torch."""

import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.reference import assert_is_omp
from tests.servers import Server, gaussian, refused

ROOT = Path(__file__).parents[1]


@pytest.mark.long
def test_a_wheel_from_the_sdist_serves_without_torch(tmp_path):
    def run(*command):
        subprocess.run(command, check=True, cwd=tmp_path, timeout=900)

    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        folders = {name.split("/")[0] for name in archive.namelist() if ".dist-info" not in name}
    assert folders == {"sparsecode", "sparsecode_service"}

    run(sys.executable, "-m", "venv", "--without-pip", "env")
    run(
        sys.executable,
        *["-m", "pip", "--python", "env/bin/python", "install", "-q", "--no-compile"],
        wheel,
    )
    program = tmp_path / "env/bin/sparsecode"
    matrix, signals = gaussian(20, 50), gaussian(30, 20)
    np.savetxt(tmp_path / "atoms.csv", matrix, delimiter=",")
    np.save(tmp_path / "signals.npy", signals)
    with Server(tmp_path, "--example", command=[program, "serve"]) as server:
        assert server.http.get("/").text.startswith("<!doctype html>")
        run(program, "dictionaries", "add", "d", "atoms.csv", "--url", server.url)
        run(
            program,
            *["encode", "d", "signals.npy", "-k", "5", "-o", "codes.npz", "--url"],
            server.grpc_url,
        )
        with np.load(tmp_path / "codes.npz") as saved:
            codes = dict(saved, coefficients=saved["data"])
        assert_is_omp(matrix, signals, codes, n_nonzero_coefs=5)
        signal = np.array([5, 5, 8, 5])
        for solver in ("v0_blas", "naive"):
            codes = server.encode("example", signal, n_nonzero_coefs=2, solver=solver)
            assert codes["coefficients"].tolist() == [5, 3]
        refused(server.post("example", signal, solver="v0"), 422, "solver_unavailable", "torch")
