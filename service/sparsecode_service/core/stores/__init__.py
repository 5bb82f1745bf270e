"""Where dictionaries are kept: objects that are created once, and never changed."""

from __future__ import annotations

from pathlib import Path

from sparsecode_service.core.stores.base import Store
from sparsecode_service.core.stores.folder import Folder


def open_store(location: str) -> Store:
    return Folder(Path(location).expanduser())
