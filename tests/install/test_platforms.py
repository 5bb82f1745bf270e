"""The package on another Python and from another compiler, and the workflow for other systems."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.deploy import tools
from tests.install.environments import ROOT, Environment, built_wheel, run
from tests.install.main_job import assert_serves

pytestmark = pytest.mark.long

WORKFLOW = ROOT / ".github/workflows/wheels.yml"
# A thread on macOS has a stack of only 512 KiB, so frames must stay small.
CLANG_FLAGS = "-stdlib=libc++ -Wall -Wextra -Wframe-larger-than=65536 -Werror"


def test_the_same_wheel_serves_on_a_later_python(tmp_path, tmp_path_factory):
    if not shutil.which("micromamba"):
        pytest.skip("needs micromamba, to install another Python")
    channel = "--override-channels", "--channel", "conda-forge"
    run("micromamba", "create", "--yes", "--prefix", tmp_path / "python", *channel, "python=3.14")
    environment = Environment(tmp_path, tmp_path / "python/bin/python")
    environment.install(built_wheel(tmp_path_factory))
    assert environment.run("python", "--version").startswith("Python 3.14")
    assert_serves(environment)


def test_clang_builds_without_warnings_a_wheel_that_passes_the_workflows_tests(tmp_path):
    """This is the compiler and the standard library of macOS."""
    probe = ["clang++", "-stdlib=libc++", "-E", "-xc++", "-include", "vector", os.devnull]
    if not shutil.which("clang++") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs Debian's clang, libc++-dev and libc++abi-dev")
    variables = os.environ | {"CXX": "clang++", "CXXFLAGS": CLANG_FLAGS}
    log = run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT, env=variables)
    assert "The CXX compiler identification is Clang" in log
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["cibuildwheel"]
    environment = Environment(tmp_path)
    environment.install(*tmp_path.glob("*.whl"), *settings["test-requires"])
    environment.pytest(*settings["test-command"].split()[1:])


def test_actionlint_accepts_the_workflow():
    assert tools.run("actionlint", WORKFLOW) == ""


def test_cibuildwheel_would_build_one_wheel_for_each_platform(tmp_path):
    environment = Environment(tmp_path)
    environment.install(re.search(r"cibuildwheel==\S+", WORKFLOW.read_text())[0])
    for system, processor, expected in (
        ("linux", "x86_64", "cp311-manylinux_x86_64"),
        ("linux", "aarch64", "cp311-manylinux_aarch64"),
        ("macos", "x86_64", "cp311-macosx_x86_64"),
        ("macos", "arm64", "cp311-macosx_arm64"),
    ):
        flags = "--print-build-identifiers", "--platform", system, "--archs", processor
        assert environment.run("cibuildwheel", *flags, ROOT).split() == [expected]
