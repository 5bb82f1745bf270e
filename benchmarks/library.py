"""The library beside its peers."""

from itertools import pairwise
from statistics import geometric_mean

import numpy as np

from benchmarks import workloads
from benchmarks.implementations import Task
from benchmarks.report import mib, ms, row, table
from benchmarks.runner import Entry
from sparsecode.devices import cuda_devices

DTYPES = ("float64", "float32")
THREADS = 2


def task_for(workload, dtype, cached=True):
    matrix, signals = workload.arrays(dtype)
    return Task(matrix, signals, workload.sparsity, workload.max_residual, THREADS, cached)


def best_of(results, family):
    """The time of a peer at its best setting."""
    times = [result.seconds for name, result in results.items() if name.startswith(family)]
    # scikit-learn's loop takes one core. It is credited with a perfect split over processes.
    return min(times, default=float("inf")) / (THREADS if family == "scikit-learn" else 1)


PEERS = ("SPAMS", "scikit-learn", "paper")


def against_peers(runner):
    entries = {
        "ours": Entry("ours"),
        "ours, cold": Entry("ours", changes={"cached": False}),
        "ours, ols": Entry("ours", {"selection": "ols"}),
        "SPAMS": Entry("spams"),
        "scikit-learn": Entry("scikit_learn", share=0.02),
        "paper v0": Entry("paper", {"method": "v0"}, share=0.1),
        "paper naive": Entry("paper", {"method": "naive"}, share=0.1),
        "paper v0_blas": Entry("paper", {"method": "v0_blas"}),
    }
    table(
        f"Against the peers on {runner.instruction_set}, in ms",
        *("Workload", "M × N, S, B", "dtype", "Ours", *PEERS),
        *("Speed-up", "Cold", "`ols` over SPAMS", "MiB, ours / SPAMS"),
    )
    ratios = {}
    for workload in workloads.MAIN + workloads.OTHER + workloads.HARD:
        for dtype in DTYPES:
            results = runner.compare(task_for(workload, dtype), entries, time_limit=0.3)
            ours, cold = results["ours"], results["ours, cold"]
            peers = [best_of(results, family) for family in PEERS]
            ratios[workload.name, dtype] = min(peers) / ours.seconds, min(peers) / cold.seconds
            row(
                *(workload.name, workload.shape, dtype),
                *map(ms, (ours.seconds, *peers)),
                *(f"{ratio:.1f}" for ratio in ratios[workload.name, dtype]),
                f"{results['SPAMS'].seconds / results['ours, ols'].seconds:.1f}",
                f"{mib(cold.peak_bytes)} / {mib(results['SPAMS'].peak_bytes)}",
            )
    main = [ratios[workload.name, dtype][0] for workload in workloads.MAIN for dtype in DTYPES]
    print(f"\nThe first seven: least {min(main):.1f}, geometric mean {geometric_mean(main):.1f}.")
    print(f"BLAS kernels: {runner.blas_kernels()}.")
    return ratios


def scaling(runner):
    table(
        "Threads and batch size, float32",
        *(
            "Workload",
            "2 threads against 1",
            "Time for 10 × the signals",
            "Scratch MiB, 1 × / 10 ×",
        ),
    )
    for workload in workloads.MAIN:
        task = task_for(workload, "float32")
        entries = {
            "one": Entry("ours", changes={"threads": 1}),
            "two": Entry("ours"),
            "tenfold": Entry("ours", changes={"signals": np.tile(task.signals, (10, 1))}),
        }
        one, two, tenfold = runner.compare(task, entries, rounds=7).values()
        output = workload.count * (17 + 8 * workload.sparsity)
        scratch = max(two.peak_bytes - output, 0), max(tenfold.peak_bytes - 10 * output, 0)
        row(
            workload.name,
            f"{one.seconds / two.seconds:.2f}",
            f"{tenfold.seconds / two.seconds:.1f}",
            " / ".join(map(mib, scratch)),
        )


def without_gram(runner):
    workload = workloads.EMBEDDINGS
    table(f"No Gram matrix: {workload.shape}", "dtype", "`naive`, ms", "S products, ms", "Ratio")
    entries = {
        "ours": Entry("ours", {"solver": "naive"}),
        "products": Entry("products", {"times": workload.sparsity}),
    }
    for dtype in DTYPES:
        ours, bare = runner.compare(task_for(workload, dtype), entries, rounds=2).values()
        row(dtype, ms(ours.seconds), ms(bare.seconds), f"{ours.seconds / bare.seconds:.2f}")


def on_a_gpu(runner, device=None):
    device = device or next(iter(cuda_devices()), None)
    if device is None:
        return print("\nThere is no GPU here, so 'gpu' is left out.")
    entries = {
        name: Entry("ours", {"solver": name, "device": device})
        for name in ("v0_blas", "v0_fused", "v0", "naive")
    }
    table(f"On {device}, copies included, in ms", "Workload", "dtype", *entries)
    for workload in workloads.MAIN:
        for dtype in DTYPES:
            results = runner.compare(task_for(workload, dtype), entries)
            row(workload.name, dtype, *(ms(result.seconds) for result in results.values()))
    return None


def ablation(runner):
    entries = {
        "One signal at a time": Entry("textbook", {"batched": False, "gram": False}, share=0.02),
        "+ batching": Entry("textbook", {"batched": True, "gram": False}, share=0.2),
        "+ Gram matrix": Entry("textbook", {"batched": True, "gram": True}, share=0.2),
        "+ inverse Cholesky (`v0`)": Entry("ours", {"solver": "v0"}, share=0.2),
        "The kernel (`v0_blas`)": Entry("ours"),
    }
    table("Ablation, float64: ms, and the gain from each step", "Workload", *entries)
    for workload in workloads.MAIN[:5]:
        results = runner.compare(task_for(workload, "float64"), entries, rounds=2)
        times = [result.seconds for result in results.values()]
        gains = [f"{ms(now)} ({then / now:.1f} ×)" for then, now in pairwise(times)]
        row(workload.name, ms(times[0]), *gains)
