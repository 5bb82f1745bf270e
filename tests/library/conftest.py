"""The one list of solvers that the shared tests run on."""

from dataclasses import dataclass

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import sparsecode
from sparsecode import native
from sparsecode.codes import join
from tests.devices import TORCH_DEVICE
from tests.reference import assert_is_omp


@dataclass
class Engine:
    solver: str
    device: str = "cpu"
    instruction_set: str = ""

    def __str__(self):
        return f"{self.solver}-{self.instruction_set or 'torch'}"

    def encode(self, matrix, signals, normalize=True, **options):
        dictionary = sparsecode.Dictionary(matrix, "columns", None, normalize, self.device)
        codes = dictionary.encode(signals, solver=self.solver, **options)
        assert codes.solver == self.solver
        assert codes.coefficients.dtype == dictionary.dtype
        return codes

    def verified(self, matrix, signals, **options):
        """Codes that the reference has accepted."""
        codes = self.encode(matrix, signals, **options)
        assert_is_omp(matrix, signals, codes, **options)
        return codes


class Interpreted(Engine):
    """Triton's interpreter takes some 20 ms a step. So unless pytest is given --long, the kernel
    gets a test's first two calls, and in each the signals that fit a few steps. `v0` gets the rest.
    """

    def __init__(self):
        super().__init__("v0_fused", TORCH_DEVICE)
        self.allowances = iter([14, 14])

    def encode(self, matrix, signals, normalize=True, **options):
        whole = Engine("v0", self.device).encode(matrix, signals, normalize, **options)
        costs, steps_left = np.diff(whole.indptr) + 1, next(self.allowances, 0)
        if costs.sum() <= steps_left:
            return super().encode(matrix, signals, normalize, **options)
        parts = [whole[b] for b in range(len(whole))]
        for b, cost in enumerate(costs):
            if cost <= steps_left and "layout" not in options:
                steps_left -= cost
                rules = {name: rule[b] if np.ndim(rule) else rule for name, rule in options.items()}
                parts[b] = super().encode(matrix, signals[b : b + 1], normalize, **rules)
        return join(parts)


ENGINES = [
    *(Engine(name, "cpu", isa) for name in ("v0_blas", "naive") for isa in native.supported()),
    *(Engine(name, TORCH_DEVICE) for name in ("v0", "v0_fused", "naive")),
]


@pytest.fixture(scope="package", autouse=True)
def one_blas_thread():
    """On problems this small, more threads only spin."""
    with threadpool_limits(1):
        yield


@pytest.fixture(params=ENGINES, ids=str)
def engine(request, monkeypatch):
    if request.param.instruction_set:
        monkeypatch.setenv("SPARSECODE_ISA", request.param.instruction_set)
    else:
        pytest.importorskip("torch")
    interpreted = request.param.solver == "v0_fused" and TORCH_DEVICE == "cpu:0"
    if interpreted and not request.config.getoption("long"):
        return Interpreted()
    return request.param


@pytest.fixture(params=native.supported())
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("SPARSECODE_ISA", request.param)
    return request.param


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    return request.param
