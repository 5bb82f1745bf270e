"""How the CPU and a GPU divide work, and how their speeds follow real batches."""

import numpy as np
import pytest

from sparsecode import solvers
from sparsecode.atoms import Atoms
from sparsecode.problem import Problem
from sparsecode.solvers.self_test import Timing
from sparsecode_service.scheduling import rates as rates_module
from sparsecode_service.scheduling.jobs import Job, JobSlice, MicroBatch
from sparsecode_service.scheduling.rates import Rates, Speeds
from tests.servers import gaussian

TRIAL = Timing(0.001, speed=40, core_speed=1, signals_a_second=0, cpu_signals_a_second=0)
CPU = solvers.get("v0_blas")


def test_a_fast_device_takes_work_from_where_it_overtakes_the_cpu():
    speeds = Speeds(overhead=0.001, gpu=40, core=1, threads=8)
    work = speeds.min_work()
    assert speeds.gpu_seconds(work) == pytest.approx(work / 8)


def test_a_device_that_is_slower_than_the_cpu_takes_the_share_that_ends_with_the_rest():
    speeds = Speeds(overhead=0.001, gpu=10, core=1, threads=40)
    share = speeds.share(1)
    assert speeds.gpu_seconds(share) == pytest.approx((1 - share) / 40)
    assert speeds.share(speeds.min_work()) / 10 == pytest.approx(0.001)
    assert speeds._replace(gpu=1).min_work() == np.inf


def test_speeds_and_steps_follow_real_batches_for_each_dictionary(monkeypatch):
    matrix, rates = gaussian(64, 256), Rates(8, 1 << 30)
    atoms, other = Atoms(matrix, 1), Atoms(matrix, 1)
    problem = Problem.from_input(atoms, matrix.T[:50].copy(), {"max_residual": np.array(0.01)})
    codes, first = CPU.solve(CPU.prepare(atoms, 1), problem, 1), rates.likely_work(problem)
    job = Job(None, problem, "auto", CPU.estimate(problem), first)
    batch, each = MicroBatch(None, "auto", [JobSlice(job, 0, 50)]), CPU.estimate(problem, 1)
    assert each < first < job.max_signal_seconds
    for _ in range(40):
        steps = rates.record_steps(batch, codes)
        rates.record_speed(problem, steps, 0.01, "gpu")
        rates.record_speed(problem, steps, 0.04)
    assert (job.signal_seconds, rates.likely_work(problem)) == pytest.approx((each, each), 0.01)
    speeds = rates.speeds(atoms, "gpu", TRIAL)
    assert (speeds.gpu, speeds.core) == pytest.approx((50 * each / 0.01, 50 * each / 0.04))
    assert rates.speeds(other, "gpu", TRIAL) == (0.001, 40, 1, 8)
    rates.record_speed(problem, steps, 50 * each / (40 / 16e4), "late", trial=40)
    assert rates.speeds(atoms, "late", TRIAL).gpu == pytest.approx(40 / 20)
    monkeypatch.setattr(rates_module, "_KEPT_SECONDS", 0)
    assert rates.speeds(atoms, "gpu", TRIAL) == (0.001, 40, 1, 8)
