"""`sparsecode learn`."""

from __future__ import annotations

import shlex
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import sparsecode
from sparsecode import Dictionary, InvalidInput
from sparsecode.engine import Progress, ProgressPrinter, option_table
from sparsecode_service.bulk.cluster import Cluster, files_at
from sparsecode_service.bulk.inputs import local_files
from sparsecode_service.bulk.learning import Reader, learn_on
from sparsecode_service.bulk.outputs import check_folder_of, check_is_no_input
from sparsecode_service.cli.flags import (
    ApiKey,
    AsJson,
    CaFile,
    add_flags,
    file_in,
    open_dictionary,
    values_of,
)
from sparsecode_service.cli.terminal import fail, note, plain_errors, show
from sparsecode_service.cli.training_files import PatchReader, SignalReader
from sparsecode_service.client import Client, ClientError
from sparsecode_service.wire.arrays import Array
from sparsecode_service.wire.ids import check_id

_ENCODE = option_table("encode")
_RULES = ("n_nonzero_coefs", "max_residual", "max_relative_residual", "tol")
_CODING = {name: _ENCODE[name] for name in (*_RULES, "algorithm", "alpha", "l2", "nonnegative")}
_READING = {name: _ENCODE[name] for name in ("layout", "mask")} | dict(option_table("file"))

_SIGNALS = typer.Argument(metavar="SIGNALS...", help="Files or folders; with --ray, also buckets.")
_ATOMS = typer.Option("--atoms", metavar="N", help="How many atoms to learn.")
_OUTPUT = typer.Option("-o", "--output", metavar="OUT", help="A .safetensors file for the atoms.")
_PATCH = typer.Option(metavar="SIDE", help="SIGNALS are pictures; learn from their patches.")
_GREY = typer.Option("--grey", help="With --patch, take the mean of a picture's colours.")
_NONNEGATIVE = typer.Option("--nonnegative-atoms", help="Keep the atoms' entries at zero or above.")
_INIT = typer.Option(metavar="FILE", help="Start from a saved dictionary, or a matrix's columns.")
_BATCH_SIZE = typer.Option(metavar="N", help="Signals in a step. Default: 4 for each atom, or 256.")
_PASSES = typer.Option(metavar="N", help="Go through the signals at most so many times.")
_MAX_SECONDS = typer.Option(metavar="S", help="Stop after the batch that ends past this time.")
_SEED = typer.Option(metavar="N", help="For the order of the signals and the first atoms.")
_THREADS = typer.Option(metavar="N", help="Default: all cores, or 1 for each Ray worker.")
_URL = typer.Option("--url", metavar="URL", help="Also register the dictionary on this server.")
_ID = typer.Option("--id", metavar="ID", help="Its id there. Default: one made from its content.")
_RAY = typer.Option(metavar="ADDRESS", help="On this Ray cluster: an address, auto, or local.")
_WORKERS = typer.Option(metavar="N", help="Ray workers. Default: as the cluster's cores allow.")


def learn(
    signals: Annotated[list[str], _SIGNALS],
    atoms: Annotated[int, _ATOMS],
    output: Annotated[Path, _OUTPUT],
    patch: Annotated[int | None, _PATCH] = None,
    grey: Annotated[bool, _GREY] = False,
    nonnegative_atoms: Annotated[bool, _NONNEGATIVE] = False,
    init: Annotated[Path | None, _INIT] = None,
    batch_size: Annotated[int | None, _BATCH_SIZE] = None,
    passes: Annotated[int | None, _PASSES] = None,
    max_seconds: Annotated[float | None, _MAX_SECONDS] = None,
    seed: Annotated[int, _SEED] = 0,
    threads: Annotated[int | None, _THREADS] = None,
    url: Annotated[str | None, _URL] = None,
    dict_id: Annotated[str | None, _ID] = None,
    ray: Annotated[str | None, _RAY] = None,
    workers: Annotated[int | None, _WORKERS] = None,
    api_key: ApiKey = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
    **flags: Any,
) -> None:
    """Learn a dictionary from signals or pictures, and save it.

    With neither --passes nor --max-seconds, it stops when the error on held-out signals no longer
    falls. Ctrl-C stops it sooner, and saves what it has.

    Example: sparsecode learn signals.npy --atoms 256 -k 8 -o atoms.safetensors
    """
    with plain_errors(), ExitStack() as stack:
        _check_needs("--url", bool(url), id=dict_id is not None)
        _check_needs("--ray", bool(ray), workers=workers is not None)
        _check_needs("--patch", patch is not None, grey=grey)
        reading, options = values_of(flags, _READING), values_of(flags, _CODING)
        options |= {"n_atoms": atoms, "nonnegative_atoms": nonnegative_atoms, "seed": seed}
        options |= {"batch_size": batch_size, "init": open_dictionary(init)}
        sparsecode.Learner(**options, threads=threads)  # For its errors, before any file is read.

        find = files_at if ray else lambda place: [(None, str(path)) for path in local_files(place)]
        files = [file for place in signals for file in find(place)]
        masks = [file[0]] if (file := file_in(flags["mask"] or "")) else []
        _check_output(output, [*(path for _, path in files), *masks])
        read, mask = _reader(reading, patch, grey, len(files))
        client = (
            stack.enter_context(Client(url, api_key, retries=2, ca_file=ca_file)) if url else None
        )
        if client:
            _check_registration(client, dict_id)

        report = ProgressPrinter(note)
        options |= {"mask": mask, "passes": passes, "max_seconds": max_seconds, "progress": report}
        if ray:
            with redirect_stdout(sys.stderr):  # Ray prints its news to standard output.
                cluster = Cluster(ray, workers, threads, None)
                dictionary = learn_on(cluster, files, read, note, **options)
        else:
            arrays = _arrays([path for _, path in files], read)
            dictionary = sparsecode.learn(arrays, threads=threads, **options)
        dictionary.save(output)
        registered = _register(client, dict_id, dictionary, output) if client else None
        _describe(dictionary, report.last, output, registered, as_json)


add_flags(learn, _CODING | _READING)


def _check_needs(needed: str, is_there: bool, **given: bool) -> None:
    for name, is_given in given.items():
        if is_given and not is_there:
            raise InvalidInput(f"--{name} needs {needed}")


def _check_output(path: Path, inputs: Sequence[str | Path]) -> None:
    if path.suffix.lower() != ".safetensors":
        raise InvalidInput(f"{path} must end in .safetensors")
    check_folder_of(path)
    check_is_no_input(path, inputs, "the atoms")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InvalidInput(f"{path} cannot be written: {error.strerror}") from None


def _check_registration(client: Client, dict_id: str | None) -> None:
    """With no id, any lookup shows that the server answers and takes the key."""
    try:
        client.get("example" if dict_id is None else check_id(dict_id))
    except ClientError as error:
        if error.status != 404:
            raise
    else:
        if dict_id is not None:
            raise InvalidInput(
                f"the server has a dictionary {dict_id} already; choose another --id"
            )


def _reader(
    reading: dict[str, Any], patch: int | None, grey: bool, files: int
) -> tuple[Reader, Array | None]:
    """The reader for the files, and the mask, if any, with one row for each signal."""
    if patch is None:
        in_columns, mask = reading.get("layout") == "columns", reading.get("mask")
        own = {name: reading[name] for name in reading.keys() - {"layout", "mask"}}
        return SignalReader(own, in_columns), mask.T if in_columns and mask is not None else mask
    if reading:
        raise InvalidInput(
            f"--{min(reading).replace('_', '-')} has no effect with --patch; drop it"
        )
    if patch < 2:
        raise InvalidInput(f"--patch is {patch}; use a side of 2 or more")
    return PatchReader(patch, grey, files), None


def _arrays(names: Sequence[str], read: Reader) -> list[Array]:
    arrays: list[Array] = []
    for name in names:
        array, notes = read(Path(name), name)
        for text in notes:
            note(text)
        if arrays and array.shape[1] != arrays[0].shape[1]:
            if isinstance(read, PatchReader):
                raise InvalidInput(f"only one of {names[0]} and {name} is in colour; add --grey")
            raise InvalidInput(
                f"{name} has signals of {array.shape[1]:,} values, but those in {names[0]} have "
                f"{arrays[0].shape[1]:,}"
            )
        arrays.append(array)
    return arrays


def _register(client: Client, dict_id: str | None, dictionary: Dictionary, saved: Path) -> str:
    try:
        return str(client.register(dict_id, dictionary)["id"])
    except ClientError as error:
        again = shlex.join(["sparsecode", "dictionaries", "add", dict_id or "ID", str(saved)])
        fail(f"the dictionary is in {saved}, but it was not registered: {error}; try {again}")


def _describe(
    dictionary: Dictionary, last: Progress | None, saved: Path, dict_id: str | None, as_json: bool
) -> None:
    """There is no measurement if Ctrl-C came within the first step."""
    length, count = dictionary.signal_length, dictionary.n_atoms
    about = {"output": str(saved), "id": dict_id, "n_atoms": count, "signal_length": length}
    lines = [f"{count:,} atoms of length {length:,} are in {saved}"]
    lines += [f"They are registered as {dict_id}"] if dict_id else []
    lines += [str(last)] if last else []
    show(about | (asdict(last) if last else {}), "\n".join(lines), as_json)
