"""Dictionaries into and out of the store. Everything here blocks, so it runs on threads."""

from __future__ import annotations

import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparsecode.arrays import Array, as_values, converted
from sparsecode.atoms import Atoms
from sparsecode_service.core import record as records
from sparsecode_service.core.errors import Damaged, NotFound
from sparsecode_service.core.names import is_id
from sparsecode_service.core.record import Record
from sparsecode_service.core.stores.base import Store, Stored


@dataclass(eq=False)
class Loaded:
    """A dictionary in memory. What the caches hold for it goes when it does."""

    record: Record
    atoms: Atoms
    version: str = ""
    checked_at: float = 0.0
    token: int = field(default_factory=itertools.count().__next__)


@dataclass(frozen=True)
class Page:
    dictionaries: list[Record]
    damaged: list[dict[str, str]]
    next: str | None


def not_found(dict_id: str) -> NotFound:
    return NotFound(f"there is no dictionary {dict_id!r}; register it first")


class Catalog:
    def __init__(self, store: Store, threads: int) -> None:
        self.store = store
        self._threads = threads
        # Damage past the header shows only on loading; this spares the next request that work.
        self._damage: dict[str, tuple[str, str]] = {}

    def prepare(
        self, dict_id: str | None, matrix: Any, options: dict[str, Any]
    ) -> tuple[Loaded, Array]:
        """A checked dictionary, and its matrix as it is stored: M × N, in its own precision."""
        given = as_values(
            matrix, "matrix", np.dtype(options["dtype"]) if "dtype" in options else None
        )
        atoms = Atoms(given, self._threads, **options)
        stored = converted(given.T if options.get("layout") == "rows" else given, atoms.dtype)
        record = records.new_record(dict_id, stored, atoms.normalize, atoms.warnings)
        return Loaded(record, atoms), stored

    def create(self, loaded: Loaded, matrix: Array) -> bool:
        version = self.store.create(loaded.record.id, records.pack(loaded.record, matrix))
        loaded.version = version or ""
        return version is not None

    def load(self, dict_id: str) -> Loaded:
        record, matrix, version = self.read(dict_id)
        atoms = Atoms(matrix, self._threads, "columns", record.dtype, record.normalize)
        return Loaded(record, atoms, version)

    def read(self, dict_id: str) -> tuple[Record, Array, str]:
        if dict_id in self._damage:
            self._refuse_known_damage(dict_id, self.store.version(dict_id))
        stored = self.store.read(dict_id)
        if stored is None:
            raise not_found(dict_id)
        try:
            return *records.unpack(dict_id, stored.data), stored.version
        except Damaged as error:
            self._damage[dict_id] = stored.version, str(error)
            raise

    def page(self, after: str, limit: int) -> Page:
        ids = sorted(name for name in self.store.ids() if name > after and is_id(name))
        page = Page([], [], ids[limit - 1] if len(ids) > limit else None)
        with ThreadPoolExecutor(16) as pool:  # A bucket takes a while to answer each.
            headers = list(
                pool.map(lambda name: self.store.read(name, records.HEADER_BYTES), ids[:limit])
            )
        for dict_id, stored in zip(ids, headers, strict=False):
            try:
                if stored:
                    page.dictionaries.append(self._describe(dict_id, stored))
            except Damaged as error:
                page.damaged.append({"id": dict_id, "detail": str(error)})
        return page

    def _describe(self, dict_id: str, stored: Stored) -> Record:
        self._refuse_known_damage(dict_id, stored.version)
        return records.unpack_header(dict_id, stored.data, stored.size)[0]

    def _refuse_known_damage(self, dict_id: str, version: str | None) -> None:
        known, message = self._damage.get(dict_id, ("", ""))
        if known == version and message:
            raise Damaged(message)
        self._damage.pop(dict_id, None)
