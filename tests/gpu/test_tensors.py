"""What makes the torch solvers fit for a GPU, as far as any device shows it."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_map

from sparsecode import Dictionary, InvalidInput
from sparsecode.solvers.cpu import Naive
from sparsecode.solvers.torch import v0, v0_fused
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
    """Counts what a GPU would launch, and how often the host would wait for it."""

    def __init__(self):
        super().__init__()
        self.launches, self.waits, self.precisions, self.inner_sizes = Counter(), 0, set(), set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        name = function.overloadpacket.__name__
        is_masked = name.startswith("index") and "torch.bool" in str(tree_map(kind_of, args[1]))
        self.waits += name in ("_local_scalar_dense", "nonzero", "masked_select") or is_masked
        if not (function.is_view or "empty" in name or name in ("_unsafe_view", "scalar_tensor")):
            self.launches[name] += 1
        if name in ("mm", "bmm"):
            self.precisions.add((torch.backends.cuda.matmul.fp32_precision, args[0].dtype))
        if name == "bmm":
            self.inner_sizes.add(args[0].shape[2])
        return function(*args, **(kwargs or {}))


def kind_of(value):
    return getattr(value, "dtype", None)


def calls_for(dictionary, solver, signals=SIGNALS[:2], **rules):
    """The fused kernel counts as one launch, whatever its interpreter does."""
    dictionary.encode(signals[0], 1, solver=solver)
    kernel = v0_fused.pursue

    class OneLaunch:
        def __getitem__(self, grid):
            calls.launches["pursue"] += 1
            return _disable_current_modes()(kernel[grid])

    with (
        mock.patch.object(v0_fused, "pursue", OneLaunch()),
        mock.patch.object(DEVICE, "wait_for", wraps=DEVICE.wait_for) as wait_for,
        Calls() as calls,
    ):
        codes = dictionary.encode(signals, solver=solver, **rules)
    calls.waits += wait_for.call_count
    assert_is_omp(dictionary.matrix, signals, codes, **rules)
    return calls


def test_v0_takes_at_most_25_operations_a_step(dictionary):
    few, many = (calls_for(dictionary, "v0", n_nonzero_coefs=steps) for steps in (8, 32))
    each = (many.launches.total() - few.launches.total()) / 24
    print(f"{each} a step, and {many.launches.total()} for 32 steps")
    assert 0 < each <= 25
    assert few.waits == many.waits == 1


@pytest.mark.parametrize("rules", [{"n_nonzero_coefs": 32}, {"max_relative_residual": 0.4}])
def test_a_batch_takes_at_most_3_waits_and_fused_at_most_40_operations(dictionary, rules):
    fused, v0 = (calls_for(dictionary, name, **rules) for name in ("v0_fused", "v0"))
    print(f"{fused.launches.total()} operations; {fused.waits} and {v0.waits} waits")
    assert (fused.launches["pursue"], fused.waits) == (1, 1)
    assert fused.launches.total() <= 40, fused.launches
    assert 0 < v0.waits <= 3


def test_naive_does_not_wait_in_every_step(dictionary):
    few, many = (calls_for(dictionary, "naive", n_nonzero_coefs=steps) for steps in (8, 40))
    assert 0 < many.waits - few.waits <= 32 // 8


@pytest.mark.parametrize("solver", ["v0", "v0_fused", "naive"])
@pytest.mark.parametrize(("length", "steps"), [(1, 1), (5, 1), (5, 3)])
def test_no_batched_product_has_an_inner_size_of_1(solver, length, steps):
    """On CUDA, torch would hand it to a Triton kernel of its own."""
    dictionary = Dictionary(MATRIX[:length], device=TORCH_DEVICE)
    calls = calls_for(dictionary, solver, SIGNALS[:2, :length], n_nonzero_coefs=steps)
    assert 1 not in calls.inner_sizes


def test_a_doubtful_signal_goes_to_the_cpu_and_costs_the_device_nothing():
    matrix = MATRIX.copy()
    matrix[:, 1] = matrix[:, 0] + 1e-3 * matrix[:, 1]
    dictionary = Dictionary(matrix, device=TORCH_DEVICE)
    hard = np.stack([SIGNALS[0], 1e3 * (matrix[:, 1] - matrix[:, 0]) + 1e5 * matrix[:, 0]])
    with mock.patch.object(Naive, "solve", autospec=True, side_effect=Naive.solve) as on_cpu:
        easy, doubtful = (
            calls_for(dictionary, "v0", y, n_nonzero_coefs=3) for y in (SIGNALS[:2], hard)
        )
    assert [len(call.args[2]) for call in on_cpu.call_args_list] == [1]
    assert (doubtful.launches, doubtful.waits) == (easy.launches, easy.waits)


def test_only_the_signals_that_need_more_room_go_to_a_second_round(dictionary):
    targets = np.where(np.arange(12) % 4, 0.8, 0.05)
    with mock.patch.object(v0, "solve", wraps=v0.solve) as solve:
        codes = dictionary.encode(SIGNALS, max_relative_residual=targets, solver="v0")
    assert [(len(call.args[1]), call.args[2]) for call in solve.call_args_list] == [
        (12, 32),
        (3, 80),
    ]
    assert_is_omp(MATRIX, SIGNALS, codes, max_relative_residual=targets)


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
    with mock.patch.object(DEVICE, "upload", wraps=DEVICE.upload) as upload:
        codes = dictionary.encode(tensor, 5, layout="columns", solver="v0")
    assert [array.shape for array in upload.call_args.args] == [(3, 12)]  # The rules alone.
    assert_is_omp(MATRIX, SIGNALS, codes, n_nonzero_coefs=5)

    for value, words in ((np.nan, r"signals\[0, 3\] is NaN"), (1e-300, "signal 3 is too small")):
        bad = tensor.detach().clone()
        bad[:, 3] = value
        with pytest.raises(InvalidInput, match=words):
            dictionary.encode(bad, 5, layout="columns", solver="v0")


def test_pieces_fit_the_workspace_and_each_is_queued_before_the_last_is_waited_for(
    dictionary, monkeypatch
):
    dictionary.encode(SIGNALS, 1, solver="v0")
    monkeypatch.setattr(DEVICE, "workspace", 4 * 5 * v0.numbers_for_a_signal(80, 208, 6))
    events, solve, wait_for = [], v0.solve, DEVICE.wait_for
    monkeypatch.setattr(v0, "solve", lambda *args: events.append(len(args[1])) or solve(*args))
    monkeypatch.setattr(DEVICE, "wait_for", lambda mark: events.append("wait") or wait_for(mark))
    codes = dictionary.encode(SIGNALS, 6, solver="v0")
    assert events == [5, 5, "wait", 2, "wait", "wait"]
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
