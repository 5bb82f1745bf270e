"""The one list of solvers that the shared tests run on."""

from dataclasses import dataclass

import pytest
from threadpoolctl import threadpool_limits

import sparsecode
from sparsecode import native
from tests.reference import assert_is_omp


@dataclass(frozen=True)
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


ENGINES = [
    *(Engine(name, "cpu", isa) for name in ("v0_blas", "naive") for isa in native.supported()),
    Engine("v0"),
    Engine("naive", "cpu:0"),  # Any device but plain "cpu" means torch.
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
    return request.param


@pytest.fixture(params=native.supported())
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("SPARSECODE_ISA", request.param)
    return request.param


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    return request.param
