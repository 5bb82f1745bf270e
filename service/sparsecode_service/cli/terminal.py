"""What the commands show. Results go to standard output, and all else to standard error."""

from __future__ import annotations

import json
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import typer

from sparsecode import InvalidInput
from sparsecode_service.client import Client, ClientError


def note(message: object, *_: Any) -> None:
    typer.echo(f"sparsecode: {message}", err=True)


def fail(message: str) -> NoReturn:
    note(message)
    raise typer.Exit(1)


def show(document: Any, text: str, as_json: bool) -> None:
    encoding = sys.stdout.encoding  # It may lack a character of an atom's name.
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    typer.echo(json.dumps(document, indent=2) if as_json else text)


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


@contextmanager
def connected(url: str, api_key: str | None, ca_file: str | None) -> Iterator[Client]:
    """A client for a short command, with plain errors."""
    with plain_errors(), Client(url, api_key, retries=2, ca_file=ca_file) as client:
        yield client


@contextmanager
def plain_errors() -> Iterator[None]:
    """One line for what the user can mend. SIGTERM unwinds, so that temporary files go."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = note  # type: ignore[assignment]
            yield
    except (InvalidInput, ClientError) as error:
        fail(str(error))
    except BrokenPipeError:
        raise
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        fail("out of memory; save the signals as .npy, which is streamed")
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def progress(total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """A function to call with each amount done. The bar shows on a terminal only."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(unit, total=total)
        yield lambda amount: bar.advance(task, amount)
