"""The images' lock files satisfy pyproject.toml. `python deploy/locks/refresh.py` renews them."""

import re
import runpy
from itertools import product

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.deploy.tools import DEPLOY, ROOT

LOCKS = DEPLOY / "locks"
REFRESH = runpy.run_path(LOCKS / "refresh.py")
WANTED = REFRESH["requirements"]()
PIN = r"(\S+==\S+(?: ;.*)?) \\\n(?: +--hash=sha256:[0-9a-f]{64}(?: \\)?\n)+"


@pytest.fixture(params=list(product(REFRESH["PYTHONS"], ["x86_64", "aarch64"])), ids="-".join)
def machine(request):
    python, processor = request.param
    versions = {"python_version": python, "python_full_version": f"{python}.2"}
    return versions | {"sys_platform": "linux", "platform_machine": processor}


def applying(lines, machine):
    parsed = map(Requirement, lines)
    return [each for each in parsed if not each.marker or each.marker.evaluate(machine)]


def locked(name, machine):
    pins = applying(re.findall(PIN, (LOCKS / name).read_text()), machine)
    return {canonicalize_name(pin.name): Version(str(pin.specifier)[2:]) for pin in pins}


@pytest.mark.parametrize("name", WANTED)
def test_a_lock_holds_only_exact_versions_with_hashes(name):
    assert re.sub(f"#.*\n|{PIN}", "", (LOCKS / name).read_text()) == ""


@pytest.mark.parametrize("name", WANTED)
def test_a_lock_satisfies_the_project(name, machine):
    versions = locked(name, machine)
    for wanted in applying(WANTED[name], machine):
        assert versions[canonicalize_name(wanted.name)] in wanted.specifier, wanted


def test_the_gpu_lock_replaces_nothing_of_the_cpu_lock(machine):
    cpu, gpu = locked("cpu.txt", machine), locked("gpu.txt", machine)
    assert cpu | gpu == gpu | cpu
    assert "torch" in gpu.keys() - cpu.keys()


def test_protobuf_can_load_the_generated_code(machine):
    """Its runtime may not be older than the generator, and is promised for one more major."""
    runtime = locked("cpu.txt", machine)["protobuf"]
    code = "".join(file.read_text() for file in (ROOT / "service").rglob("*_pb2.py"))
    [generator] = map(Version, set(re.findall(r"Protobuf Python Version: (\S+)", code)))
    assert generator <= runtime
    assert runtime.major <= generator.major + 1
