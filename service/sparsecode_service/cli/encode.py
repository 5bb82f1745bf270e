"""`sparsecode encode`."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from sparsecode import Dictionary, InvalidInput
from sparsecode.engine import option_table
from sparsecode_service.bulk.cluster import Cluster, plan
from sparsecode_service.bulk.local import Encoder
from sparsecode_service.bulk.outputs import check_output
from sparsecode_service.bulk.summary import Summary
from sparsecode_service.cli.flags import (
    ApiKey,
    AsJson,
    CaFile,
    add_flags,
    file_in,
    read,
    read_dictionary,
    values_of,
    with_flags,
)
from sparsecode_service.cli.remote import run_on_server
from sparsecode_service.cli.terminal import note, plain_errors, progress, show
from sparsecode_service.client import Client
from sparsecode_service.wire.arrays import Array
from sparsecode_service.wire.ids import alias_in

_ENCODE_OPTIONS, _FILE_OPTIONS = option_table("encode"), option_table("file")
# `--layout` is for the signals, so the dictionary's is `--dictionary-layout`.
_DICTIONARY_FLAGS = {
    f"dictionary_{name}" if name in _ENCODE_OPTIONS else name: option
    for name, option in option_table("dictionary", "labels").items()
}
_DICTIONARY_FILE_FLAGS = {
    f"dictionary_{name}": replace(option, help=f"As --{name.replace('_', '-')}, for DICTIONARY.")
    for name, option in _FILE_OPTIONS.items()
}
_DICTIONARY = typer.Argument(
    metavar="DICTIONARY", help="A matrix or a saved dictionary; with --url, also an id or @alias."
)
_SIGNALS = typer.Argument(metavar="SIGNALS", help="A file; with --ray, a folder or a bucket.")
_OUTPUT = typer.Option(
    "-o", "--output", metavar="OUT", help="A .npz, .mat or .csv file for the codes."
)
_URL = typer.Option("--url", metavar="URL", help="On this server, http(s):// or grpc(s)://.")
_RAY = typer.Option(
    metavar="ADDRESS",
    help="On this Ray cluster: an address, auto, or local. OUT is then a folder or a bucket.",
)
_WORKERS = typer.Option(metavar="N", help="Ray workers. Default: as the cluster's cores allow.")
_DEVICE = typer.Option("--device", metavar="DEVICE", help="auto, cpu, or a GPU: cuda:0.")
_THREADS = typer.Option(metavar="N", help="Default: all cores, or 1 for each Ray worker.")


def encode(
    dictionary: Annotated[str, _DICTIONARY],
    signals: Annotated[str, _SIGNALS],
    output: Annotated[str | None, _OUTPUT] = None,
    url: Annotated[str | None, _URL] = None,
    ray: Annotated[str | None, _RAY] = None,
    workers: Annotated[int | None, _WORKERS] = None,
    device: Annotated[str | None, _DEVICE] = None,
    threads: Annotated[int | None, _THREADS] = None,
    api_key: ApiKey = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
    **flags: Any,
) -> None:
    """Code the signals in a file, and print a summary.

    Files may be delimited text, .npy, .npz, .mat, HDF5, .xlsx, Parquet, ENVI, Matrix Market,
    safetensors, .pt or JSON.

    Example: sparsecode encode atoms.npy signals.csv -k 8 -o codes.npz
    """
    with plain_errors(), ExitStack() as stack:
        options = values_of(flags, _ENCODE_OPTIONS)
        reading = values_of(flags, _FILE_OPTIONS)
        about = _unprefixed(values_of(flags, _DICTIONARY_FLAGS))
        if url:
            _refuse("--url", ray=ray, device=device, threads=threads)
        elif alias_in(dictionary) and not os.path.exists(dictionary):
            raise InvalidInput(f"{dictionary} is no file; an alias needs its server's --url")
        if workers is not None and not ray:
            raise InvalidInput("--workers needs --ray")
        if not ray and os.path.isdir(signals):
            raise InvalidInput(f"{signals} is a folder; name a file, or add --ray local")
        if output and not ray:
            files = (file_in(text) for text in flags.values() if isinstance(text, str))
            others = [str(file[0]) for file in files if file]
            check_output(Path(output), inputs=(dictionary, signals, *others))
        keeps_path = ray or (output and Path(output).suffix.lower() != ".csv")
        if options.get("return_path") and not keeps_path:
            raise InvalidInput("--return-path needs -o with a .npz or .mat file")
        matrix = None
        if not url or os.path.isfile(dictionary):
            file_options = _unprefixed(values_of(flags, _DICTIONARY_FILE_FLAGS))
            matrix, about = read_dictionary(Path(dictionary), about | file_options, "dictionary_")
        else:
            given = {name: flags[name] for name in _DICTIONARY_FLAGS | _DICTIONARY_FILE_FLAGS}
            _refuse("a registered dictionary", **given)

        with _layout_named():
            if url:
                client = stack.enter_context(Client(url, api_key, ca_file=ca_file))
                if matrix is None:
                    reference, record = dictionary, client.get(dictionary)
                else:
                    record = client.register(None, matrix, **about)
                    reference = record["id"]
                    note(f"{dictionary} is registered as {reference}")
                warnings = record["warnings"]
            else:
                # A Ray worker finds the GPU that it is given, and this machine may have none.
                here = "auto" if not device or (ray and device == "cuda") else device
                local = Dictionary(matrix, device=here, **about)
                warnings = local.warnings
        for text in warnings:
            note(text)

        started = time.perf_counter()
        if ray:
            cluster = Cluster(ray, workers, threads, device)
            summary = _on_ray(cluster, local, signals, reading, options, output)
        else:
            job = partial(_code_file, read(Path(signals), reading), options, output)
            if url:
                summary = run_on_server(job, client, reference, record)
            else:
                summary = job(Encoder.of(local, threads))
        seconds = time.perf_counter() - started
        show(summary.document(seconds, output), summary.text(seconds, output), as_json)


add_flags(encode, _ENCODE_OPTIONS | _FILE_OPTIONS | _DICTIONARY_FLAGS | _DICTIONARY_FILE_FLAGS)


def _code_file(
    signals: Array, options: dict[str, Any], output: str | None, encoder: Encoder
) -> Summary:
    batch = encoder.batch_of(signals, options)
    with progress(len(batch), "signals") as advance:
        return encoder.run(batch, Path(output) if output else None, advance)


def _unprefixed(values: dict[str, Any]) -> dict[str, Any]:
    return {name.removeprefix("dictionary_"): value for name, value in values.items()}


def _on_ray(
    cluster: Cluster,
    dictionary: Dictionary,
    signals: str,
    reading: dict[str, Any],
    options: dict[str, Any],
    output: str | None,
) -> Summary:
    if not output:
        raise InvalidInput("--ray needs -o, a folder or a bucket for the codes")
    files, summary, faults = plan(signals, output), Summary(), 0
    # Ray prints news of its workers to standard output, which is for the result.
    with redirect_stdout(sys.stderr), progress(len(files), "files") as advance:
        for result in cluster.run(dictionary, files, reading, options):
            for text in result.notes:
                note(f"{result.name}: {with_flags(text)}")
            faults += result.summary is None
            summary.merge(result.summary or Summary())
            advance(1)
    if faults:
        raise InvalidInput(f"{faults:,} of {len(files):,} files failed; the rest are in {output}")
    return summary


def _refuse(other: str, **given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise InvalidInput(f"--{name.replace('_', '-')} has no effect with {other}; drop it")


@contextmanager
def _layout_named() -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        if "layout" not in str(error):
            raise
        raise InvalidInput(f"{error} (here, with --dictionary-layout)") from None
