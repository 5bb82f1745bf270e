"""A container's limits are read from its cgroup."""

import math

import numpy as np
import pytest

from sparsecode import machine
from sparsecode.atoms import Atoms

V1, V2 = "4:cpu,cpuacct:/job\n3:memory:/job\n2:pids:/other\n", "0::/pod/job\n"


@pytest.fixture
def root(tmp_path):
    def build(groups, files):
        contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in (contents | {"proc/self/cgroup": groups}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return tmp_path

    return build


def v1_quota(microseconds):
    folder = "cpu,cpuacct/job"
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        (V2, {"pod/job/cpu.max": "250000 100000\n"}, 2),
        (V2, {"pod/job/cpu.max": "10000 100000\n"}, 1),
        (V2, {"pod/job/cpu.max": "max 100000\n"}, math.inf),
        (V2, {"pod/job/cpu.max": "800000 100000\n", "pod/cpu.max": "300000 100000\n"}, 3),
        (V2, {"cpu.max": "400000 100000\n"}, 4),
        (V1, v1_quota("300000"), 3),
        (V1, v1_quota("-1"), math.inf),
        ("", {}, math.inf),
    ],
)
def test_the_tightest_cpu_quota_counts(root, groups, files, cores):
    assert machine.cpu_quota(root(groups, files)) == cores


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (V2, {"pod/job/memory.max": "4096\n"}),
        (V2, {"pod/job/memory.max": "max\n", "pod/memory.max": "4096\n", "memory.max": "8192\n"}),
        (V1, {"memory/job/memory.limit_in_bytes": "4096\n"}),
    ],
)
def test_the_tightest_memory_limit_counts(root, groups, files):
    assert machine.memory(root(groups, files)) == 4096


def test_a_limit_above_the_physical_memory_does_not_count(root):
    unlimited = root(V1, {"memory/job/memory.limit_in_bytes": str(2**63 - 4096)})
    assert machine.memory(unlimited) == machine.memory(unlimited / "no cgroups") < 2**50


def test_cores_stay_within_the_quota(monkeypatch):
    monkeypatch.setattr(machine, "cpu_quota", lambda: 1)
    assert machine.cores() == 1


@pytest.mark.parametrize(
    "shape", [(50_000, 1), (20_000, 15), (20_000, 17), (1, 50_000), (3, 20_000), (9, 20_000)]
)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_dictionary_of_any_shape_takes_a_small_multiple_of_its_size(shape, dtype):
    matrix = np.ones(shape, dtype)
    assert Atoms(matrix, 1).kernel.nbytes < (7 if shape[0] == 1 else 4) * matrix.nbytes
