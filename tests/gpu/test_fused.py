import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from sparsecode import Dictionary, solvers
from sparsecode.atoms import Atoms
from sparsecode.problem import Problem
from sparsecode.solvers import self_test
from sparsecode.solvers.torch import transfer, v0, v0_fused
from sparsecode.solvers.torch.device import device_named
from tests.devices import TORCH_DEVICE
from tests.servers import gaussian


def without_interpreter(*arguments):
    env = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    root = Path(__file__).parents[2]
    return subprocess.run(
        [sys.executable, *arguments], env=env, cwd=root, capture_output=True, text=True
    )


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("count", [1, 127, 1025])
def test_the_kernel_takes_the_same_steps_as_v0(dtype, count):
    """Its answers alone would not show a fault, since doubtful signals are solved again."""
    matrix, signals = gaussian(12, count, dtype=dtype), gaussian(5, 12, dtype=dtype)
    matrix[:, -1] = matrix[:, 0] * 3
    signals[0], signals[1] = 0, matrix[:, -1]
    rules = {
        "n_nonzero_coefs": np.array([7, 7, 0, 7, 7]),
        "max_relative_residual": np.array([0, 0, 0, 0.4, 0]),
    }
    problem = Problem.from_input(Atoms(matrix, 1), signals, rules)
    on_device = solvers.get("v0", TORCH_DEVICE).prepare(problem.atoms, 1)
    batch, _ = transfer.upload(problem, device_named(TORCH_DEVICE))
    steps, expected = v0_fused._launch(on_device, batch, 7), v0._pursue(on_device, batch, 7, False)
    assert steps.counts.tolist()[:3] == [0, 1, 0]
    assert steps.counts[4] == min(count, 7)
    torch.testing.assert_close(steps.tensors(), expected.tensors())


def test_the_check_at_start_takes_every_build_that_a_request_can(monkeypatch):
    """Triton builds anew for other constants, types and alignments, and for special integers."""
    builds, kernel = [], v0_fused.pursue

    def kind(name, value):
        if isinstance(value, torch.Tensor):
            return value.dtype, value.data_ptr() % 16
        return name in ("signal_length", "capacity") or (value == 1, value % 16 == 0)

    class Spy:
        def __getitem__(self, grid):
            def launch(*arguments, **constants):
                builds.append((*map(kind, kernel.arg_names, arguments), *constants.items()))
                kernel[grid](*arguments, **constants)

            return launch

    monkeypatch.setattr(v0_fused, "pursue", Spy())
    self_test.check(solvers.get("v0_fused", TORCH_DEVICE))
    warmed = set(builds)
    assert len(warmed) == 4
    for count, dtype, size in [(1, "float32", 1), (17, "float64", 3), (1025, "float32", 2)]:
        dictionary = Dictionary(gaussian(3, count, dtype=dtype), device=TORCH_DEVICE)
        dictionary.encode(gaussian(size, 3), 1, solver="v0_fused")
        assert builds.pop() in warmed


def test_it_compiles_for_three_generations_with_next_to_no_spills():
    done = without_interpreter("-m", "tests.gpu.compile_fused")
    assert done.returncode == 0, done.stderr
    builds = [json.loads(line) for line in done.stdout.splitlines()]
    assert {build["target"].rstrip("a") for build in builds} == {"sm_80", "sm_90", "sm_120"}
    for build in builds:
        assert build["incoherent_loads"] == 0, build
        assert build["spilled_bytes"] <= 64, build


def test_without_a_gpu_or_the_interpreter_it_says_what_it_needs():
    code = "import sparsecode as s; s.solvers.get('v0_fused', 'cpu')"
    assert "needs a GPU, or TRITON_INTERPRET=1" in without_interpreter("-c", code).stderr
