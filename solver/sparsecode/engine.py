"""All that `sparsecode_service` may use beside the public names. It is not promised to others.

Coding takes four steps: `prepare_dictionary`, `prepare_problem`, `choose_solver`, and that solver's
`estimate`, `prepare` and `solve`. The rest reads, writes, learns on several workers, and describes
the machine. The classes that are imported here are those that these operations take and return.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

from sparsecode import devices, machine, native, solvers
from sparsecode.arrays import as_pairs
from sparsecode.atoms import Atoms
from sparsecode.batch import Batch
from sparsecode.codes import Codes
from sparsecode.decoding import codes_from_lists, codes_from_matrix
from sparsecode.errors import InvalidInput, Unavailable, quoted
from sparsecode.files.base import LoadedArray
from sparsecode.files.input import Input
from sparsecode.files.npy import bytes_of
from sparsecode.files.replace import replacing
from sparsecode.files.stored import Header, StoredDictionary
from sparsecode.files.write import WRITERS
from sparsecode.learning.distributed import Shard, learn_from_shards
from sparsecode.learning.run import ProgressPrinter
from sparsecode.learning.training import Progress
from sparsecode.option_types import Options
from sparsecode.options import (
    DICTIONARY_OPTIONS,
    DIGEST_OPTIONS,
    ENCODE_OPTIONS,
    FILE_OPTIONS,
    LABEL_OPTIONS,
)
from sparsecode.problem import Problem
from sparsecode.solvers.base import Solver
from sparsecode.solvers.gpu import Gpu

__all__ = [
    "CODE_SUFFIXES",
    "TORCH_ONLY",
    "Atoms",
    "Batch",
    "Gpu",
    "Header",
    "Input",
    "LoadedArray",
    "Options",
    "Problem",
    "Progress",
    "ProgressPrinter",
    "Shard",
    "Solver",
    "StoredDictionary",
    "as_pairs",
    "bytes_of",
    "choose_solver",
    "describe_machine",
    "learn_from_shards",
    "open_gpus",
    "option_table",
    "prepare_codes",
    "prepare_dictionary",
    "prepare_problem",
    "quoted",
    "replacing",
    "write_codes",
]

CODE_SUFFIXES = tuple(WRITERS)
TORCH_ONLY = tuple(name for name in solvers.TORCH_SOLVERS if name not in solvers.KERNEL_SOLVERS)

_TABLES = {
    "dictionary": DICTIONARY_OPTIONS,
    "encode": ENCODE_OPTIONS,
    "digest": DIGEST_OPTIONS,
    "file": FILE_OPTIONS,
    "labels": LABEL_OPTIONS,
}


def option_table(*tables: Literal["dictionary", "encode", "digest", "file", "labels"]) -> Options:
    """The options of these tables together. Each checks and parses its own values."""
    return Options(item for table in tables for item in _TABLES[table].items())


def prepare_dictionary(matrix: Any, options: Mapping[str, Any], threads: int) -> Atoms:
    """A user's matrix and checked options, of which it keeps no part. `pack` is still to call."""
    return Atoms(matrix, threads, **options, pack=False)


def prepare_problem(atoms: Atoms, signals: Any, options: Mapping[str, Any]) -> Problem:
    """A user's signals and checked options. Call `validated` on it to refuse NaN and infinity."""
    problem = Problem.from_input(atoms, signals, options)
    if "solver" in options:
        solvers.check_abilities(options["solver"], problem.method)
    return problem


def choose_solver(
    name: str, problem: Problem, budget: int, gpu: str = "cpu", ranking: Sequence[str] = ()
) -> Solver:
    """The solver to use within a budget of bytes. It may be on the CPU though a GPU is offered.

    Args:
        name: The option `solver`.
        ranking: The solvers that may run on `gpu`, fastest first.
    """
    return solvers.choose(name, problem, budget, gpu, ranking)


def prepare_codes(given: Any, atoms: Atoms | None = None) -> Codes:
    """Codes that are safe to decode.

    Args:
        given: What `Dictionary.decode` takes. With `atoms`, a map of `indices`, `coefficients`,
            and perhaps `indptr` and `n_atoms`.
    """
    if atoms is None:
        return codes_from_matrix(given)
    count = given.get("n_atoms", atoms.count)
    if not isinstance(count, int) or count != atoms.count:
        raise InvalidInput(f"the codes are for {quoted(count)} atoms, not for {atoms.count}")
    if given.get("indices") is None or given.get("coefficients") is None:
        raise InvalidInput("the body needs 'indices' and 'coefficients', as /encode gives them")
    return codes_from_lists(atoms, given.get("indptr"), given["indices"], given["coefficients"])


def write_codes(
    file: IO[bytes],
    parts: Iterable[Codes],
    suffix: str,
    scratch: Path | None = None,
    atom_names: Sequence[str] | None = None,
) -> None:
    """As one of `CODE_SUFFIXES`. With a `scratch` folder, the codes need not fit in memory."""
    WRITERS[suffix](file, parts, scratch, atom_names)


class Machine(NamedTuple):
    cores: int
    memory: int
    instruction_set: str


def describe_machine() -> Machine:
    """What this process may use, within its container's limits."""
    return Machine(machine.cores(), machine.memory(), native.instruction_set())


def open_gpus(wanted: str) -> tuple[list[Gpu], list[str]]:
    """For "auto", "cpu", "cuda", or names with commas. A named one that fails is an error.

    It also gives the reasons for which "auto" has left out any of the machine's GPUs.
    """
    if wanted != "auto":
        names = (devices.cuda_devices() if wanted == "cuda" else []) or wanted.split(",")
        found = dict.fromkeys(devices.resolve_device(name.strip()) for name in names)
        return [Gpu(name) for name in found if name != "cpu"], []
    if devices.has_nvidia_driver() and (reason := devices.why_no_gpu()):
        return [], [reason]
    gpus, reasons = [], []
    for name in devices.cuda_devices():
        try:
            gpus.append(Gpu(devices.resolve_device(name)))
        except Unavailable as error:
            reasons.append(str(error))
    return gpus, reasons
