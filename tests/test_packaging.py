"""The package works from a wheel built from its sdist, outside the checkout and without torch."""

import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.servers import Server, refused

ROOT = Path(__file__).parents[1]


def test_a_wheel_from_the_sdist_serves_without_torch(tmp_path, long):
    if not long:
        pytest.skip("compiles and downloads; run with --long")

    def run(*command):
        subprocess.run(command, check=True, cwd=tmp_path, timeout=500)

    # Unoptimised, since this is about which files are in it, and that compiles much sooner.
    quick = "-Ccmake.define.CMAKE_CXX_FLAGS_RELEASE=-O0 -Dalways_inline=unused"
    run(sys.executable, "-m", "build", "--outdir", tmp_path, quick, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        folders = {name.split("/")[0] for name in archive.namelist() if ".dist-info" not in name}
    assert folders == {"sparsecode", "sparsecode_service"}

    run(sys.executable, "-m", "venv", "--without-pip", "env")
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        "env/bin/python",
        "install",
        "-q",
        "--no-compile",
        wheel,
    )
    with Server(
        tmp_path, "--example", command=[tmp_path / "env/bin/sparsecode", "serve"]
    ) as server:
        signal = np.array([5, 5, 8, 5])
        for solver in ("v0_blas", "naive"):
            codes = server.encode("example", signal, n_nonzero_coefs=2, solver=solver)
            assert codes["coefficients"].tolist() == [5, 3]
        refused(server.post("example", signal, solver="v0"), 422, "solver_unavailable", "torch")
