"""OMP for someone who has only the inner products AᵀA and Aᵀy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sparsecode import machine, native
from sparsecode.arrays import Array, converted
from sparsecode.codes import Codes, Stop, join, path_starts
from sparsecode.errors import InvalidInput

_MAX_VALUES_AT_ONCE = 1 << 24


def encode_products(
    gram: Array,
    correlations: Array,
    energies: Array,
    max_atoms: int,
    max_residual: float,
    return_path: bool,
) -> Codes:
    """Picks by plain |⟨r, a⟩|, and first looks at the residual after one atom.

    Args:
        gram: N × N, in float32 or float64.
        correlations: B × N, in either of those.
        energies: Each signal's ‖y‖², or infinity if no error rule needs it.
    """
    epsilon = float(max(np.finfo(gram.dtype).eps, np.finfo(correlations.dtype).eps))
    gram = converted(gram.T if gram.flags.f_contiguous else gram, gram.dtype)
    not_a_gram = InvalidInput("Gram is not positive semidefinite, so it is not XᵀX for any X")
    if (gram.diagonal() < 0).any():
        raise not_a_gram
    lengths = np.sqrt(gram.diagonal(), dtype=np.float64)
    rules = np.array(max_atoms, np.int32), np.array(max_residual, np.float64)
    path_size = max_atoms * (max_atoms + 1) // 2 * return_path
    step = max(_MAX_VALUES_AT_ONCE // (len(gram) + path_size), 1)

    def parts() -> Iterator[Codes]:
        for start in range(0, len(correlations), step):
            rows, own = (
                converted(array[start : start + step], lengths.dtype)
                for array in (correlations, energies)
            )
            path = np.empty(len(rows) * path_size) if return_path else None
            arrays = native.encode_products(
                gram, lengths, rows, own, epsilon, *rules, path, machine.cores()
            )
            if Stop.NOT_FINITE in arrays[-1].tobytes():
                raise not_a_gram
            if path is not None:
                path.resize(path_starts(arrays[0])[-1], refcheck=False)
            yield Codes(*arrays, len(gram), "v0_blas", path)

    return join(parts())
