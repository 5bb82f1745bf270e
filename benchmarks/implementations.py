"""Our solvers and the peers, each behind the same call.

An implementation takes a `Task`, prepares what it may, and returns the function that is
timed. That returns codes in any form that `residual` reads. Each runs in a process of its own.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

import sparsecode


@dataclass
class Task:
    matrix: np.ndarray
    signals: np.ndarray
    sparsity: int
    max_residual: float
    threads: int
    cached: bool  # Whether the Gram matrix may be computed ahead of time.

    def ahead(self, prepare):
        """A function that gives `prepare()`, from the cache if that is allowed."""
        if not self.cached:
            return prepare
        prepared = prepare()
        return lambda: prepared

    def gram(self):
        return self.ahead(lambda: self.matrix.T @ self.matrix)

    def residual(self, codes):
        """The norm of all residuals together."""
        if isinstance(codes, sparsecode.Codes):
            codes = codes.to_csr()
        elif isinstance(codes, tuple):
            support, values = (np.asarray(part).reshape(len(self.signals), -1) for part in codes)
            starts = np.arange(len(support) + 1) * support.shape[1]
            shape = len(support), self.matrix.shape[1]
            codes = scipy.sparse.csr_array((values.ravel(), support.ravel(), starts), shape)
        fitted = scipy.sparse.csr_array(codes) @ np.ascontiguousarray(self.matrix.T, np.float64)
        return float(np.linalg.norm(self.signals - fitted))


def ours(task, solver="auto", device="cpu", **options):
    rule = {"n_nonzero_coefs": task.sparsity}
    if task.max_residual:
        rule = {"max_residual": task.max_residual}
    if task.cached and solver == "auto":
        solver = "v0_blas"
    dictionary = task.ahead(lambda: sparsecode.Dictionary(task.matrix, "columns", device=device))
    if task.cached:
        dictionary().encode(task.signals[:1], 1, solver=solver)
    return lambda: dictionary().encode(
        task.signals, solver=solver, threads=task.threads, **rule, **options
    )


def spams(task):
    import spams

    matrix, signals = np.asfortranarray(task.matrix), task.signals.T
    # Without `eps` and `lambda1`, float32 can return empty codes.
    rule = {"L": task.sparsity, "eps": 0.0}
    if task.max_residual:
        rule = {"L": min(matrix.shape), "eps": task.max_residual**2}
    return lambda: spams.omp(signals, matrix, lambda1=0.0, numThreads=task.threads, **rule).T


def scikit_learn(task, gram=True):
    from sklearn.linear_model import orthogonal_mp, orthogonal_mp_gram

    rule = {"n_nonzero_coefs": task.sparsity}
    if task.max_residual:
        rule = {"tol": task.max_residual**2}
    if not gram:
        matrix = np.asfortranarray(task.matrix)
        return lambda: orthogonal_mp(matrix, task.signals.T, precompute=False, **rule).T
    gram, energies = task.gram(), np.square(task.signals).sum(axis=1)
    return lambda: (
        orthogonal_mp_gram(
            gram().T, (task.signals @ task.matrix).T, norms_squared=energies, **rule
        ).T
    )


def paper(task, method):
    import torch
    from orthogonal_matching_pursuit_gpu import omp

    if task.max_residual or (method == "v0_blas" and task.matrix.dtype != np.float64):
        return None
    if method == "v0_blas":
        return lambda: omp.omp_v0_blas(task.matrix, task.signals, task.sparsity)

    torch.set_num_threads(task.threads)
    matrix, signals = torch.from_numpy(task.matrix), torch.from_numpy(task.signals)
    gram = task.gram() if method == "v0" or task.cached else None
    # v0 is fastest on parts whose scratch stays in the last-level cache.
    part = (
        max(16, (16 << 20) // (task.sparsity * task.matrix[0].nbytes)) if method == "v0" else 2000
    )

    def run():
        solve = omp.omp_v0 if method == "v0" else omp.omp_naive
        options = {"n_nonzero_coefs": task.sparsity, "XTX": gram and torch.from_numpy(gram())}
        answers = [solve(matrix, some, **options) for some in signals.split(part)]
        return tuple(torch.cat([answer[i] for answer in answers]) for i in (0, 1))

    return run


def products(task, times=1):
    """No codes: the signals times the atoms in NumPy's BLAS, which every peer starts with."""
    out = np.empty((len(task.signals), task.matrix.shape[1]), task.matrix.dtype)

    def run():
        for _ in range(times):
            np.matmul(task.signals, task.matrix, out=out)

    return run


def textbook(task, batched, gram):
    """For the ablation: OMP in torch that factorises the picked atoms' Gram matrix in each step."""
    import torch

    torch.set_num_threads(task.threads)
    atoms = torch.from_numpy(np.ascontiguousarray(task.matrix.T))
    table = atoms @ atoms.T if gram else None

    def solve(signals):
        support = signals.new_empty((len(signals), 0), dtype=torch.long)
        first, residuals = signals @ atoms.T, signals
        for _ in range(task.sparsity):
            best = (residuals @ atoms.T).abs().argmax(1, keepdim=True)
            support = torch.cat([support, best], 1)
            picked = atoms[support]
            overlaps = table[support[:, :, None], support[:, None]] if gram else picked @ picked.mT
            factor = torch.linalg.cholesky(overlaps)
            values = torch.cholesky_solve(first.gather(1, support)[:, :, None], factor)
            residuals = signals - (values.mT @ picked)[:, 0]
        return support, values

    parts = torch.from_numpy(task.signals).split(250 if batched else 1)
    return lambda: tuple(map(torch.cat, zip(*map(solve, parts), strict=True)))
