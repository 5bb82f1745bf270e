"""`sparsecode.sklearn` beside scikit-learn: the same call, with nothing prepared ahead of time."""

import timeit

import numpy as np

from benchmarks.report import row, table
from benchmarks.workloads import IMAGE, PATCH

COUNTS = (1, 10, 100, 1000)


def the_drop_in(runner):
    from sklearn import linear_model

    import sparsecode.sklearn

    table(
        "The scikit-learn drop-in, float64: speed-up",
        "Call",
        "Workload",
        *(f"B = {n:,}" for n in COUNTS),
    )
    for workload in (PATCH, IMAGE):
        matrix, signals = workload.arrays("float64")
        inputs = {
            "orthogonal_mp": (matrix, signals.T),
            "orthogonal_mp_gram": (matrix.T @ matrix, (signals @ matrix).T),
        }
        for name, (first, second) in inputs.items():
            functions = getattr(linear_model, name), getattr(sparsecode.sklearn, name)
            ratios = (_ratio(functions, first, second[:, :n], workload.sparsity) for n in COUNTS)
            row(
                f"`{name}`",
                workload.name,
                *(f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}" for ratio in ratios),
            )


def _ratio(functions, first, second, sparsity):
    def best(function):
        def call():
            answers.append(function(first, second, n_nonzero_coefs=sparsity))

        return min(timeit.repeat(call, number=1, repeat=2 if second.shape[1] > 100 else 4))

    answers = []
    theirs, ours = map(best, functions)
    np.testing.assert_allclose(answers[0], answers[-1], atol=1e-8)
    return theirs / ours
