"""The paper's sweep over N, B and S, with M = N / 4. Nothing is prepared ahead of time."""

from dataclasses import replace

from benchmarks.library import task_for
from benchmarks.report import row, table
from benchmarks.runner import Entry
from benchmarks.workloads import Workload

ATOMS = [64 << doubling for doubling in range(8)]
COUNTS = (10, 50, 100, 500, 1000, 5000, 10_000)
SPARSITIES = (8, 32, 64)
# The paper's v0_blas takes B × S × N of scratch.
MAX_SCRATCH = 4 << 30


def sweep(runner):
    table(
        "Sweep, float64, Gram matrix included: speed-up over the fastest peer",
        *("N", "S", *(f"B = {count:,}" for count in COUNTS)),
    )
    ratios, skipped = {}, []
    for atoms in ATOMS:
        for sparsity in SPARSITIES:
            if sparsity > atoms // 4:
                skipped.append(f"N = {atoms}, S = {sparsity}")
                continue
            line = list(_line(runner, atoms, sparsity))
            ratios[atoms, sparsity] = line
            row(atoms, sparsity, *(f"{ratio:.1f}" for ratio in line))
    print(f"\nThe least is {min(map(min, ratios.values())):.1f}.")
    print(f"Skipped, since S would exceed M: {'; '.join(skipped)}.")
    return ratios


def _line(runner, atoms, sparsity):
    workload = Workload("", atoms // 4, atoms, sparsity, max(COUNTS))
    whole = task_for(workload, "float64", cached=False)
    peers = {
        "SPAMS": Entry("spams"),
        "scikit-learn": Entry("scikit_learn"),
        "scikit-learn, no Gram matrix": Entry("scikit_learn", {"gram": False}),
        **{f"paper {m}": Entry("paper", {"method": m}) for m in ("v0", "naive", "v0_blas")},
    }
    before = {}
    for count in COUNTS:
        if 8 * count * sparsity * atoms > MAX_SCRATCH:
            peers.pop("paper v0_blas", None)
        task = replace(whole, signals=whole.signals[:count])
        rounds = 1 if min(before.values(), default=0) > 0.15 else 3
        results = runner.compare(
            task, {"ours": Entry("ours"), **peers}, rounds, time_limit=0.1, turn=0.01
        )
        times = {name: results[name].seconds for name in peers}
        fastest = min(times.values())
        yield fastest / results["ours"].seconds
        # Any other that is twice as slow as the fastest, and losing ground, skips larger batches.
        for name, seconds in times.items():
            if (
                name != "SPAMS"
                and before
                and seconds / fastest > max(2, before[name] / min(before.values()))
            ):
                del peers[name]
        before = times
