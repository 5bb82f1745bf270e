"""The server, with faults at the boundary to the device. It obeys faults.json in its folder."""

import json
import threading
import time
from pathlib import Path

import torch

from sparsecode import solvers
from sparsecode.errors import Unavailable
from sparsecode.solvers import self_test
from sparsecode.solvers.torch import TorchSolver
from sparsecode_service.cli import main
from sparsecode_service.scheduling.jobs import MicroBatch

solve, prepare, get = TorchSolver.solve, TorchSolver.prepare, solvers.get


def faults():
    return json.loads(Path("faults.json").read_text())


def faulty_solve(self, prepared, problem, threads):
    asked = faults()
    if len(problem) > asked.get("most_signals", len(problem)):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
    if asked.get("error"):
        raise RuntimeError("CUDA error: an illegal memory access was encountered")
    codes = solve(self, prepared, problem, threads)
    while any(asked.get(kind) and faults().get(kind) for kind in ("hang", "pause")):
        time.sleep(0.05)
    if asked.get("hang") or asked.get("wrong") == self.name:
        codes.coefficients *= 1.01
    return codes


def faulty_prepare(self, atoms, threads):
    if faults().get("no_room"):
        raise RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling cublasCreate")
    return prepare(self, atoms, threads)


def faulty_get(name, device="cpu"):
    if name in faults().get("missing", ()) and device != "cpu":
        raise Unavailable(f"solver {name!r} is left out of this test")
    return get(name, device)


def faulty_start(self):
    """An error outside the solve, on the threads whose names start as asked."""
    if threading.current_thread().name.startswith(faults().get("exit", "no thread")):
        raise SystemExit
    return start(self)


def given_measure(solver, dtype, threads):
    """The trial's result, if the test gives one for this precision."""
    given = faults().get("timings", {}).get(dtype)
    return self_test.Timing(*given) if given else measure(solver, dtype, threads)


start, measure = MicroBatch.start, self_test.measure
MicroBatch.start, self_test.measure = faulty_start, given_measure
TorchSolver.solve, TorchSolver.prepare, solvers.get = faulty_solve, faulty_prepare, faulty_get
torch.set_num_threads(1)
main()
