"""The two solvers of the native kernel. They give the same bits."""

from __future__ import annotations

from sparsecode.atoms import Atoms
from sparsecode.codes import Codes
from sparsecode.problem import Problem
from sparsecode.solvers.float64 import finish_in_float64
from sparsecode.solvers.kernel import run_kernel
from sparsecode.variant import PLAIN, Variant


class Naive:
    """Multiplies the residuals by all atoms in each step, and so needs no Gram matrix."""

    name = "naive"
    device = "cpu"
    keeps = "nothing"

    def prepared_bytes(self, atoms: Atoms) -> int:
        return 0

    def prepare(self, atoms: Atoms, threads: int) -> object | None:
        return None

    def solve(self, atoms: Atoms, prepared: object | None, problem: Problem, threads: int) -> Codes:
        codes = run_kernel(atoms, prepared, problem, threads, self.name)
        return finish_in_float64(atoms, problem, codes, threads)


class V0Blas(Naive):
    """Multiplies once, and carries the correlations forward with the Gram matrix."""

    name = "v0_blas"
    keeps = "native Gram matrix"

    def prepared_bytes(self, atoms: Atoms) -> int:
        return atoms.kernel.gram_bytes

    def prepare(self, atoms: Atoms, threads: int) -> object:
        return atoms.kernel.new_gram(threads)


def steps_worth_a_gram_matrix(atoms: Atoms) -> float:
    """How many picks by `naive` take as long as computing the Gram matrix.

    The Gram matrix is N / 2 products with all atoms, where a pick is one in 16-bit integers. The
    second term is for writing it to fresh memory.
    """
    return float(atoms.count * atoms.values.itemsize * (1 / 4 + 10 / atoms.signal_length))


def seconds_for_a_signal(
    atoms: Atoms, most_atoms: float, gram: bool, variant: Variant = PLAIN
) -> float:
    """Roughly what one core takes if the signal uses all the atoms that it may."""
    m, n, s = atoms.width * atoms.signal_length, atoms.width * atoms.count, atoms.width * most_atoms
    screen = n * (m + s * s) / 24 if gram else s * (n * m / 24 + s * m / 4)
    if variant is not PLAIN:  # No 16-bit screen.
        screen *= atoms.values.itemsize
    return float(screen + (s + 1) * (300 + m + s * s / 8)) / 3e9
