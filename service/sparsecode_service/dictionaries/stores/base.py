"""What the registry needs of a store."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from sparsecode_service.wire.arrays import Bytes

SUFFIX = ".safetensors"


@dataclass(frozen=True)
class Stored:
    data: Bytes
    size: int  # Of the whole object, even if `data` is only its start.
    version: str  # Differs between two objects that had the same name.


class Store(Protocol):
    """Each method blocks. A store that cannot say raises `StoreDown`; it never says "absent"."""

    def create(self, dict_id: str, data: bytes) -> str | None:
        """Writes the object durably and returns its version, or None if the name is taken."""

    def read(self, dict_id: str, most: int | None = None) -> Stored | None: ...

    def version(self, dict_id: str) -> str | None: ...

    def delete(self, dict_id: str) -> bool:
        """Whether it was there."""

    def ids(self) -> list[str]: ...
