"""Says which files of a folder or bucket hold signals."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from sparsecode import InvalidInput
from sparsecode.engine import Input


def inputs_among(paths: Iterable[str], root: str, place: str) -> list[str]:
    """Sorts these files below `root`, and leaves out those whose names start with . or _.

    Args:
        place: What the user calls `root`.
    """
    is_local = "://" not in place or place.startswith("file://")
    found = []
    for path in sorted(paths):
        parts = PurePosixPath(path).relative_to(root).parts
        is_hidden = any(part.startswith((".", "_")) for part in parts)
        # An ENVI cube is read once, by its header.
        if not is_hidden and not (is_local and Input(Path(path)).has_envi_header()):
            found.append(path)
    if not found:
        raise InvalidInput(f"{place} holds no files")
    return found


def local_files(place: str) -> list[Path]:
    """The file itself, or the files of signals below a folder."""
    if "://" in place:
        raise InvalidInput(f"{place} is not a local file; for a bucket, add --ray")
    if not os.path.isdir(place):
        return [Path(place)]
    paths = (str(path) for path in Path(place).rglob("*") if path.is_file())
    return [*map(Path, inputs_among(paths, place, place))]
