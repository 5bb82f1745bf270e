"""What the catalogs need of a store: objects with names."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

from sparsecode_service.wire.arrays import Bytes
from sparsecode_service.wire.ids import is_id


@dataclass(frozen=True)
class Stored:
    data: Bytes
    size: int  # Of the whole object, even if `data` is only its start.
    version: str  # Differs between two objects that had the same name.


class Store(Protocol):
    """Each method blocks. A store that cannot say raises `StoreDown`; it never says "absent"."""

    def create(self, name: str, data: Bytes) -> str | None:
        """Writes the object durably and returns its version, or None if the name is taken."""

    def replace(self, name: str, data: Bytes) -> None:
        """Writes the object durably. A reader gets all of the old one, or all of the new one."""

    def read(self, name: str, most: int | None = None) -> Stored | None: ...

    def version(self, name: str) -> str | None: ...

    def delete(self, name: str) -> bool:
        """Whether it was there."""

    def names(self) -> list[str]: ...


def stems_in(store: Store, suffix: str) -> list[str]:
    """The ids that have an object with this suffix, in order."""
    stems = (name.removesuffix(suffix) for name in store.names() if name.endswith(suffix))
    return sorted(filter(is_id, stems))


def read_each(store: Store, names: list[str], most: int) -> list[Stored | None]:
    with ThreadPoolExecutor(16) as pool:  # A bucket takes a while to answer each.
        return list(pool.map(lambda name: store.read(name, most), names))
