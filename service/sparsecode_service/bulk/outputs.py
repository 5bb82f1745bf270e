"""Writes codes as they come. A file appears under its name only once it is whole."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path

from sparsecode import Codes, InvalidInput, engine


def check_output(path: Path, inputs: Iterable[str] = ()) -> None:
    if path.suffix.lower() not in engine.CODE_SUFFIXES:
        raise InvalidInput(f"{path} must end in one of {', '.join(engine.CODE_SUFFIXES)}")
    check_folder_of(path)
    check_is_no_input(path, inputs, "the codes")


def check_folder_of(path: Path) -> None:
    if not path.parent.is_dir() or path.is_dir():
        raise InvalidInput(f"{path} cannot be written; name a file in a folder that exists")


def check_is_no_input(path: Path, inputs: Iterable[str | Path], content: str) -> None:
    if path.exists() and any(os.path.exists(name) and path.samefile(name) for name in inputs):
        raise InvalidInput(f"{path} is also an input; write {content} to another file")


def write(path: Path | None, parts: Iterable[Codes], atom_names: Sequence[str] | None) -> None:
    if path is None:
        deque(parts, maxlen=0)
        return
    with engine.replacing(path) as file:
        engine.write_codes(file, parts, path.suffix.lower(), path.parent, atom_names)
