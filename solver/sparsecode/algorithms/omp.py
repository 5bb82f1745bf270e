"""Orthogonal Matching Pursuit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sparsecode.algorithms.base import (
    COMPLEX,
    FEATURES,
    GROUPS,
    MASK,
    NONNEGATIVE,
    OLS,
    PATH,
    Algorithm,
    Method,
)
from sparsecode.arrays import Array

_NO_THRESHOLD = np.array(0.0)


def _rules(options: Mapping[str, Any], length: int, n_atoms: int) -> dict[str, Array]:
    limit, count = min(length, n_atoms), options.get("n_nonzero_coefs")
    if count is None:
        has_rule = not options.keys().isdisjoint(("max_residual", "max_relative_residual", "tol"))
        count = np.array(limit if has_rule else max(n_atoms // 10, 1))
    absolute = options.get("max_residual", _NO_THRESHOLD)
    if "tol" in options:
        absolute = np.asarray(np.maximum(absolute, np.sqrt(options["tol"])))
    return {
        "max_atoms": np.minimum(count, limit).astype(np.int32)
        if count.ndim
        else np.array(min(int(count), limit), np.int32),
        "max_residual": absolute,
        "max_relative_residual": options.get("max_relative_residual", _NO_THRESHOLD),
    }


def _cycles(
    method: Method, length: int, n_atoms: int, max_atoms: Any, itemsize: int, has_gram: bool
) -> Any:
    width = 1 + (COMPLEX in method.features)
    m, n, s = width * length, width * n_atoms, width * max_atoms
    scoring = n * (m + s * s) / 24 if has_gram else s * (n * m / 24 + s * m / 4)
    if method.features:  # Most of these score in the working precision, not in 16 bits.
        scoring *= itemsize
    return scoring + (s + 1) * (300 + m + s * s / 8)


OMP = Algorithm(
    name="omp",
    rules=_rules,
    features=FEATURES,
    conflicts=(
        (NONNEGATIVE, OLS),
        (NONNEGATIVE, GROUPS),
        (NONNEGATIVE, COMPLEX),
        (NONNEGATIVE, PATH),
        (MASK, GROUPS),
    ),
    cycles=_cycles,
)
