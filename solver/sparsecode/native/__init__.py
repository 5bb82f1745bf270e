"""Loads the build of the CPU kernel that suits this processor.

Each instruction set is an extension module of its own, so that the linker can never hand one
build's instructions to another.
"""

from __future__ import annotations

import importlib
import importlib.util
import os
from functools import cache
from typing import Any, Protocol

from sparsecode.arrays import Array
from sparsecode.errors import Unavailable

INSTRUCTION_SETS = ("avx512", "avx2", "baseline")


class Kernel(Protocol):
    """What binding.pyx offers."""

    nbytes: int
    gram_bytes: int

    def pack(self, threads: int) -> None: ...

    def arrays(self) -> tuple[Array, Array, Array, Array]: ...

    def all_finite(self, signals: Array) -> bool: ...

    def new_gram(self, threads: int) -> object: ...

    def encode(
        self,
        gram: object | None,
        signals: Array,
        max_atoms: Array,
        max_residual: Array,
        max_relative_residual: Array,
        threads: int,
        cycles: float,
        **features: Any,
    ) -> tuple[Array, Array, Array, Array, Array]: ...


@cache
def _build(name: str) -> Any:
    return importlib.import_module(f"{__name__}._{name}")


@cache
def supported() -> tuple[str, ...]:
    """The instruction sets that were built and that run here, best first."""
    return tuple(
        name
        for name in INSTRUCTION_SETS
        if _build("baseline").cpu_supports(name) and importlib.util.find_spec(f"{__name__}._{name}")
    )


def instruction_set() -> str:
    """The one that new dictionaries use."""
    name = os.environ.get("SPARSECODE_ISA", "").lower() or supported()[0]
    if name not in supported():
        choices = ", ".join(supported())
        raise Unavailable(f"SPARSECODE_ISA is {name!r}, but this machine runs only {choices}")
    return name


def new_kernel(matrix: Array, atoms_are_rows: bool, normalize: bool, threads: int) -> Kernel:
    kernel: Kernel = _build(instruction_set()).Kernel(matrix, atoms_are_rows, normalize, threads)
    return kernel


def encode_products(*arguments: Any) -> tuple[Array, Array, Array, Array, Array]:
    indptr, indices, values, norms, stops = _build(instruction_set()).encode_products(*arguments)
    return indptr, indices, values, norms, stops


def add_statistics(*arguments: Any) -> None:
    _build(instruction_set()).add_statistics(*arguments)


def update_atoms(*arguments: Any) -> None:
    _build(instruction_set()).update_atoms(*arguments)
