"""The wheel works outside the checkout, with no compiler and no torch."""

import json
import platform
import re
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import torch
from spectral.io import envi

from tests.install.environments import Environment, built_wheel
from tests.install.main_job import assert_serves

pytestmark = pytest.mark.long


@pytest.fixture
def wheel(tmp_path_factory):
    return built_wheel(tmp_path_factory)


def test_the_wheel_has_the_stable_abi_and_no_library_of_others(wheel):
    """`make wheel` itself fails unless abi3audit and auditwheel accept it."""
    glibc = re.search(rf"-cp311-abi3-.*manylinux_2_(\d+)_{platform.machine()}", wheel.name)
    assert glibc, wheel.name
    if platform.libc_ver() == ("glibc", "2.36"):  # As on Debian 12, which the manual speaks of.
        assert glibc[1] == "34"
    with zipfile.ZipFile(wheel) as archive:
        names = [name for name in archive.namelist() if not re.search(r"\.dist-info|/$", name)]
    assert {name.split("/")[0] for name in names} == {"sparsecode", "sparsecode_service"}
    assert {name.partition(".")[2] for name in names if name.endswith(".so")} == {"abi3.so"}


def test_the_wheel_serves_without_a_compiler_or_torch(wheel, tmp_path):
    environment = Environment(tmp_path)
    environment.install(wheel)
    assert_serves(environment)


def test_the_library_needs_only_numpy_and_scipy(wheel, tmp_path):
    matrix, rare = np.eye(2, 3), tmp_path / "rare"
    rare.mkdir()
    with h5py.File(rare / "a.h5", "w") as file:
        file["a"] = matrix
    pd.DataFrame(matrix, columns=list("abc")).to_parquet(rare / "a.parquet")
    pd.DataFrame(matrix).to_excel(rare / "a.xlsx")
    envi.save_image(str(rare / "a.hdr"), matrix)
    torch.save(torch.from_numpy(matrix), rare / "a.pt")

    environment = Environment(tmp_path)
    environment.install("--no-deps", wheel, "numpy", "scipy")
    refusals = json.loads(environment.run("python", "-m", "tests.install.light_job"))
    assert {name: text.partition("pip install ")[2] for name, text in refusals.items()} == {
        "a.h5": "h5py",
        "a.hdr": "spectral",
        "a.img": "spectral",
        "a.parquet": "pyarrow",
        "a.pt": "torch",
        "a.xlsx": "openpyxl",
        "sklearn": "scikit-learn",
    }
