"""What makes the torch solvers fit for a GPU, as far as any device shows it."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from sparsecode import Dictionary, InvalidInput
from sparsecode.solvers.torch import naive, transfer, v0
from sparsecode.solvers.torch.device import device_named
from tests.devices import TORCH_DEVICE
from tests.reference import assert_is_omp
from tests.servers import gaussian

MATRIX, SIGNALS = gaussian(80, 200, dtype="float32"), gaussian(12, 80, dtype="float32")
DEVICE = device_named(TORCH_DEVICE)


@pytest.fixture
def dictionary():
    return Dictionary(MATRIX, device=TORCH_DEVICE)


class Calls(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names, self.precisions = Counter(), set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.names[function.overloadpacket.__name__] += 1
        if function.overloadpacket.__name__ in ("mm", "bmm"):
            self.precisions.add((torch.backends.cuda.matmul.fp32_precision, args[0].dtype))
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("solver", ["v0", "naive"])
def test_the_host_does_not_wait_for_the_device_in_every_step(dictionary, solver):
    def waits(steps):
        with Calls() as calls:
            dictionary.encode(SIGNALS, steps, solver=solver)
        return calls.names["_local_scalar_dense"] + calls.names["nonzero"]

    assert 0 < waits(40) - waits(8) <= 32 // 8


@pytest.mark.parametrize("solver", ["v0", "naive"])
def test_no_tensor_is_made_on_the_default_device(dictionary, solver):
    with torch.device("meta"):
        codes = dictionary.encode(SIGNALS, max_relative_residual=0.05, solver=solver)
    assert_is_omp(MATRIX, SIGNALS, codes, max_relative_residual=0.05)


@pytest.mark.parametrize("switch", ["old", "new"])
def test_tf32_and_autocast_are_off_while_solving_and_back_afterwards(dictionary, switch):
    matmul = torch.backends.cuda.matmul
    try:
        if switch == "old":
            torch.set_float32_matmul_precision("medium")
        else:
            matmul.fp32_precision = "tf32"
        with Calls() as calls, torch.autocast(DEVICE.torch.type):
            codes = dictionary.encode(SIGNALS, 5, solver="v0")
        assert calls.precisions == {("ieee", torch.float32)}
        assert matmul.fp32_precision == "tf32"
        assert switch == "new" or torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
    assert_is_omp(MATRIX, SIGNALS, codes, n_nonzero_coefs=5)


def test_a_tensor_is_solved_where_it_is(dictionary):
    tensor = torch.tensor(SIGNALS.T, device=DEVICE.torch, dtype=torch.float64, requires_grad=True)
    with mock.patch.object(transfer, "upload", wraps=transfer.upload) as upload:
        codes = dictionary.encode(tensor, 5, layout="columns", solver="v0")
    (sent,) = (call.args[0] for call in upload.call_args_list if call.args[0].shape == (12, 80))
    assert sent.device == tensor.device
    assert_is_omp(MATRIX, SIGNALS, codes, n_nonzero_coefs=5)

    for value, words in ((np.nan, r"signals\[0, 3\] is NaN"), (1e-300, "signal 3 is too small")):
        bad = tensor.detach().clone()
        bad[:, 3] = value
        with pytest.raises(InvalidInput, match=words):
            dictionary.encode(bad, 5, layout="columns", solver="v0")


def test_a_batch_is_cut_into_pieces_that_fit_the_workspace(dictionary, monkeypatch):
    monkeypatch.setattr(DEVICE, "workspace", 4 * 5 * v0.numbers_for_a_signal(80, 200, 6))
    with (
        mock.patch.object(v0, "solve", wraps=v0.solve) as fast,
        mock.patch.object(naive, "solve", wraps=naive.solve) as careful,
    ):
        codes = dictionary.encode(SIGNALS, 6, solver="v0")
    assert [len(call.args[1]) for call in fast.call_args_list] == [5, 5, 2]
    assert not careful.called
    assert_is_omp(MATRIX, SIGNALS, codes, n_nonzero_coefs=6)


def test_an_inherited_precision_goes_on_being_inherited(dictionary):
    backends = torch.backends
    backends.cuda.matmul.fp32_precision, backends.fp32_precision = "none", "tf32"
    try:
        dictionary.encode(SIGNALS, 1, solver="v0")
        assert backends.cuda.matmul.fp32_precision == "tf32"
    finally:
        backends.fp32_precision = "none"
    assert backends.cuda.matmul.fp32_precision == "none"
