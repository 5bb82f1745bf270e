"""The real GPU worker in a real server, on torch's CPU device if there is no GPU."""

import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from sparsecode import Dictionary, solvers
from sparsecode.atoms import Atoms
from sparsecode.devices import cuda_devices
from sparsecode.problem import Problem
from tests.devices import TORCH_DEVICE
from tests.reference import assert_is_omp
from tests.servers import SERVE, Server, gaussian, refused, until

MATRIX = gaussian(20, 500)
FAULTY = [sys.executable, Path(__file__).with_name("faulty_server.py"), "serve"]


class GpuServer(Server):
    def __init__(self, folder, faults=None, **settings):
        self._faults = folder / "faults.json"
        self.inject(**faults or {})
        defaults = {"device": TORCH_DEVICE, "gpu_min_work": 0, "gpu_rest": 0.1, "gpu_timeout": 2}
        super().__init__(folder, command=FAULTY, **defaults | settings)

    def inject(self, **faults):
        # The interpreted kernel is too slow to serve a crowd.
        slow = {} if cuda_devices() else {"missing": ["v0_fused"]}
        self._faults.with_suffix(".new").write_text(json.dumps(slow | faults))
        self._faults.with_suffix(".new").replace(self._faults)

    def gpu(self):
        return self.http.get("/info").json()["gpus"][0]

    def solver_for(self, dict_id, count=8, **options):
        signals = gaussian(count, 20)
        codes = self.encode(dict_id, signals, n_nonzero_coefs=3, **options)
        assert_is_omp(MATRIX, signals, codes, n_nonzero_coefs=3)
        return codes["solver"]

    def fallbacks(self, reason):
        return self.metric("fallbacks_total", reason=reason)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with GpuServer(tmp_path_factory.mktemp("gpu")) as server:
        server.register(MATRIX, "d")
        yield server


@pytest.fixture
def gpu(shared):
    shared.inject()
    until(lambda: shared.gpu()["healthy"])
    yield shared
    shared.inject()  # A fault that stayed would double the device's rest with each probe.


@contextmanager
def crowd(server):
    """Eight clients that keep asking. Each request must be solved once, and rightly."""
    stop, answers = threading.Event(), []

    def client(number):
        chance = np.random.default_rng(number)
        while not stop.wait(0.01):
            signals = chance.standard_normal((chance.integers(1, 7), 20))
            rule = {"n_nonzero_coefs": 2} if number % 2 else {"max_relative_residual": 0.5}
            answers.append((signals, server.encode("d", signals, **rule), rule))

    before = server.metric("signals_total")
    with ThreadPoolExecutor(8) as pool:
        clients = [pool.submit(client, number) for number in range(8)]
        try:
            yield answers
        finally:
            stop.set()
        for each in clients:
            each.result()
    assert server.metric("signals_total") - before == sum(len(y) for y, _, _ in answers)
    for signals, codes, rule in answers:
        assert_is_omp(MATRIX, signals, codes, **rule)


def next_answer_by(answers, solver):
    start = len(answers)
    until(lambda: any(codes["solver"] == solver for _, codes, _ in answers[start:]))


@pytest.mark.parametrize(("fault", "reason"), [("error", "device_error"), ("hang", "timeout")])
def test_a_fault_under_load_loses_no_request_and_the_device_comes_back(gpu, fault, reason):
    chosen, before = gpu.gpu()["auto"], gpu.fallbacks(reason)
    with crowd(gpu) as answers:
        next_answer_by(answers, chosen)
        gpu.inject(**{fault: True})
        until(lambda: "resting" in gpu.gpu()["why"])
        next_answer_by(answers, "v0_blas")
        assert gpu.http.get("/readyz").status_code == 200
        assert gpu.metric("device_up") == 0
        gpu.inject()
        until(lambda: gpu.gpu()["healthy"])
        next_answer_by(answers, chosen)
    assert gpu.fallbacks(reason) == before + 1
    assert gpu.fallbacks("device_resting") > 0


def test_each_failed_probe_doubles_the_rest(gpu):
    gpu.solver_for("d")
    start = len(gpu.log())
    gpu.inject(error=True)
    assert [gpu.solver_for("d", solver="v0") for _ in range(2)] == ["v0_blas"] * 2

    def rests():
        messages = [line["message"] for line in gpu.log()[start:]]
        return [float(text.split()[3]) for text in messages if " rests for " in text]

    until(lambda: len(rests()) >= 3)
    assert rests()[:3] == [0.1, 0.2, 0.4]


def test_out_of_memory_evicts_then_halves_then_gives_up_without_resting(gpu):
    chosen, before = gpu.gpu()["auto"], gpu.fallbacks("out_of_memory")
    gpu.encode(gpu.register(gaussian(20, 30)), np.ones(20))
    evictions = gpu.metric("cache_evictions_total", cache=TORCH_DEVICE)
    gpu.inject(most_signals=5)
    assert gpu.solver_for("d", 33) == chosen
    assert gpu.metric("cache_evictions_total", cache=TORCH_DEVICE) > evictions
    assert gpu.fallbacks("out_of_memory") == before

    with crowd(gpu) as answers:
        gpu.inject(most_signals=0)
        next_answer_by(answers, "v0_blas")
    gpu.inject(no_room=True)
    assert gpu.solver_for(gpu.register(MATRIX)) == "v0_blas"
    assert gpu.fallbacks("out_of_memory") > before
    assert gpu.gpu()["healthy"]


def test_a_large_request_is_whole_when_a_fault_comes_midway(gpu):
    signals, before = gaussian(40_000, 20), gpu.metric("signals_total")
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(gpu.encode, "d", signals, n_nonzero_coefs=6)
        until(lambda: gpu.metric("signals_total") > before)
        gpu.inject(error=True)
    assert gpu.metric("signals_total") == before + len(signals)
    expected = gpu.encode("d", signals, n_nonzero_coefs=6, solver="v0_blas")
    np.testing.assert_array_equal(answer.result()["indices"], expected["indices"])
    np.testing.assert_allclose(answer.result()["coefficients"], expected["coefficients"], atol=1e-9)


def test_a_solver_that_disagrees_is_switched_off(tmp_path):
    with GpuServer(tmp_path, {"wrong": "v0", "missing": []}) as server:
        report, dict_id = server.gpu(), server.register(MATRIX)
        assert report["solvers"]["v0"] == {
            "passed": False,
            "why": "in float32, its coefficients differ from the CPU's",
        }
        assert any("v0 is switched off" in line["message"] for line in server.log())
        assert report["float64"]["auto"] == server.solver_for(dict_id, 2) == "v0_fused"
        refused(server.post(dict_id, np.ones(20), solver="v0"), 422, "solver_unavailable", "differ")


def test_small_batches_stay_on_the_cpu_and_the_device_keeps_to_its_budget(tmp_path):
    budget = 4_500_000  # Two of these Gram matrices.
    with GpuServer(tmp_path, gpu_min_work=1e-4, gpu_cache_bytes=budget) as server:
        ids, chosen = [server.register(MATRIX) for _ in range(3)], server.gpu()["auto"]
        assert server.solver_for(ids[0], 1) == "v0_blas"
        assert server.solver_for(ids[0], 1, solver="v0") == "v0"
        misses = []
        for number in (0, 1, 0, 2, 0, 1):
            assert server.solver_for(ids[number], 200) == chosen
            misses.append(server.metric("cache_misses_total", cache=TORCH_DEVICE))
            assert 0 < server.metric("cache_bytes", cache=TORCH_DEVICE) <= budget
        assert misses == [1, 2, 2, 3, 3, 4]

        wide = server.register(gaussian(20, 3000))
        assert server.encode(wide, gaussian(200, 20), n_nonzero_coefs=3)["solver"] == "naive"
        refused(server.post(wide, np.ones(20), solver="v0"), 422, "solver_unavailable", "budget")
        assert server.metric("fallbacks_total") == 0


def test_a_worker_that_ends_hands_its_jobs_on_and_shows_in_the_metrics(gpu):
    def exits(device):
        return gpu.metric("worker_exits_total", device=device)

    chosen = gpu.gpu()["auto"]
    with crowd(gpu) as answers:
        next_answer_by(answers, chosen)
        gpu.inject(exit=TORCH_DEVICE)
        until(lambda: exits(TORCH_DEVICE) and not gpu.metric("device_up"))
        gpu.inject()
        next_answer_by(answers, chosen)
    assert exits("cpu") == 0


def test_a_long_request_outlasts_any_number_of_the_devices_exits(gpu):
    signals, before = gaussian(100_000, 20), gpu.metric("worker_exits_total")
    gpu.inject(exit=TORCH_DEVICE)
    codes = gpu.encode("d", signals, n_nonzero_coefs=8, solver="v0")
    assert len(codes["indices"]) == 8 * len(signals)
    assert gpu.metric("worker_exits_total") > before


def test_the_cpu_takes_what_waits_behind_an_overdue_batch(tmp_path):
    with GpuServer(tmp_path, gpu_timeout=1000) as server, ThreadPoolExecutor(1) as pool:
        dict_id = server.register(MATRIX)
        server.inject(pause=True)
        stuck = pool.submit(server.solver_for, dict_id)
        until(lambda: server.metric("queue_wait_seconds_count"))
        assert server.solver_for(dict_id, 2000) == "v0_blas"
        assert server.post(dict_id, np.empty((0, 20))).status_code == 200
        server.inject()
        stuck.result()
        assert server.metric("worker_exits_total") == 0


def test_a_request_that_ends_every_cpu_worker_fails_and_the_workers_come_back(tmp_path):
    server = GpuServer(tmp_path, {"exit": "cpu-"}, device="cpu")
    try:
        dict_id = server.register(MATRIX)
        refused(server.post(dict_id, gaussian(500, 20)), 500, "internal")
        assert server.metric("worker_exits_total", device="cpu") >= 2
        server.inject()
        assert server.solver_for(dict_id, 500) == "v0_blas"
    finally:
        server.kill()


def test_an_error_rule_is_batched_by_what_its_signals_take(tmp_path):
    matrix = gaussian(256, 300)
    signals = matrix.T[np.arange(5000) % 300] + matrix.T[np.arange(5000) % 299]
    with GpuServer(tmp_path, {"timings": {"float64": [1e-4, 2, 1, 1, 1]}}) as server:
        codes = server.encode(
            server.register(matrix), signals, max_relative_residual=1e-3, solver="v0"
        )
        batches = server.metric("batch_signals_count")
    assert np.diff(codes["indptr"]).max() == 2
    # By its worst case the request is 5 seconds of work, and so would be 100 batches.
    assert batches <= 2


def test_the_cpu_and_the_device_share_a_large_request_in_the_precision_that_repays_it(tmp_path):
    # The device is said to be as good as four cores in float32, and next to useless in float64.
    timings = {"float32": [1e-4, 4, 1, 1, 1], "float64": [1e-4, 1e-3, 1, 1, 1]}
    with GpuServer(tmp_path, {"timings": timings}, gpu_min_work="") as server:
        report, counts = server.gpu(), {}
        assert (report["auto"], report["float64"]["auto"]) == ("v0", None)
        for dtype in ("float64", "float32"):
            matrix, signals = gaussian(64, 256, dtype=dtype), gaussian(100_000, 64, dtype=dtype)
            codes = server.encode(server.register(matrix), signals, n_nonzero_coefs=8)
            expected = Dictionary(matrix, device="cpu").encode(signals, 8)
            assert np.isclose(codes["residual_norms"], expected.residual_norms, 1e-4).mean() > 0.999
            counts[dtype] = server.metric("signals_total", solver="v0")
    assert counts["float64"] == 0 < counts["float32"] < 100_000


def test_preloading_warms_the_device_too(tmp_path):
    (tmp_path / "store").mkdir()
    Dictionary(MATRIX, device="cpu").save(tmp_path / "store/d.safetensors")
    with GpuServer(tmp_path, preload="d") as server:
        assert server.metric("cache_misses_total", cache=TORCH_DEVICE) == 1
        assert server.solver_for("d") == "v0"
        assert server.metric("cache_misses_total", cache=TORCH_DEVICE) == 1


def test_check_gpu_reports_each_solver_and_fails_if_one_does(tmp_path):
    def check(**faults):
        (tmp_path / "faults.json").write_text(json.dumps(faults))
        command = [*FAULTY[:2], "check-gpu", "--device", TORCH_DEVICE]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)

    good, bad = check(), check(wrong="naive", missing=["v0_fused"])
    assert (good.returncode, good.stdout.count(" right ")) == (0, 6), good.stderr
    assert (bad.returncode, bad.stdout.count("FAILED")) == (1, 2)


@pytest.mark.hardware
@pytest.mark.skipif(bool(cuda_devices()), reason="there is a GPU")
def test_without_a_gpu_auto_serves_and_cuda_exits(server, tmp_path):
    assert server.http.get("/info").json()["device"] == "cpu"
    command = [*SERVE, "--port", "0", "--device", "cuda"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert done.stderr.startswith("sparsecode: device 'cuda' needs an NVIDIA GPU")


def test_a_job_that_proves_large_enough_for_the_device_midway_is_not_stranded(tmp_path):
    matrix, signals = gaussian(64, 256), gaussian(40_000, 64)
    problem = Problem.from_input(Atoms(matrix, 1), signals, {"n_nonzero_coefs": np.array(8)})
    just_above = 1.02 * len(signals) * solvers.get("v0_blas").estimate(problem)
    # The baseline build is slower than the estimate, which rises with the first slice.
    env = {"SPARSECODE_ISA": "baseline"}
    with GpuServer(tmp_path, env=env, gpu_min_work=just_above, request_timeout=30) as server:
        codes = server.encode(server.register(matrix), signals, n_nonzero_coefs=8)
    assert len(codes["indices"]) == 8 * len(signals)


def test_other_algorithms_go_to_the_cpu_and_an_offset_is_subtracted_once(gpu):
    offset, signals = np.arange(20.0), gaussian(8, 20)
    dict_id = gpu.register(MATRIX, offset=",".join(map(str, offset)))
    local = Dictionary(MATRIX, device="cpu", offset=offset)
    for options in (
        {"n_nonzero_coefs": 3},
        {"n_nonzero_coefs": 3, "exclude": 4},
        {"algorithm": "lasso", "alpha": 1},
        {"algorithm": "simplex"},
        {"algorithm": "mp", "n_nonzero_coefs": 3},
    ):
        codes = gpu.encode(dict_id, signals + offset, **options)
        assert (codes["solver"] == "v0_blas") == (options != {"n_nonzero_coefs": 3})
        expected = local.encode(signals + offset, **options)
        np.testing.assert_allclose(codes["coefficients"], expected.coefficients, atol=1e-9)
