"""Dictionaries into and out of the store. Everything here blocks, so it runs on threads."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparsecode import InvalidInput, Unavailable, engine
from sparsecode.engine import Atoms, Header, StoredDictionary
from sparsecode_service.dictionaries.stores.base import Store, Stored, read_each, stems_in
from sparsecode_service.errors import Damaged, NotFound
from sparsecode_service.wire.arrays import Bytes

_SUFFIX = ".safetensors"


@dataclass(frozen=True)
class _Named:
    id: str


@dataclass(frozen=True)
class Record(Header, _Named):  # In this order of bases, the id is the first field.
    """A dictionary as the API lists it: all that its stored header says."""

    @property
    def nbytes(self) -> int:
        return self.signal_length * self.n_atoms * np.dtype(self.dtype).itemsize


@dataclass(frozen=True)
class Description(Record):
    """A record with the atoms' names and the offset. Each is left out if there is none."""

    atom_names: tuple[str, ...] | None = None
    offset: list[float] | list[list[float]] | None = None  # Complex values are pairs.

    @staticmethod
    def of(record: Record, atoms: Atoms) -> Description:
        offset = None if atoms.offset is None else engine.as_pairs(atoms.offset).tolist()
        return Description(**vars(record), atom_names=atoms.names, offset=offset)

    def as_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(eq=False)
class LoadedDictionary:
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
    return NotFound(
        f"there is no dictionary {dict_id!r}; register it first, or write @ for an alias"
    )


class Catalog:
    def __init__(self, store: Store, threads: int) -> None:
        self._store = store
        self._threads = threads
        # Damage past the header shows only on loading; this spares the next request that work.
        self._damage: dict[str, tuple[str, str]] = {}

    def serialize(self, dict_id: str | None, atoms: Atoms) -> tuple[LoadedDictionary, Bytes]:
        """The dictionary with its record, and the object to store."""
        stored = StoredDictionary.of(atoms)
        record = Record(dict_id or stored.header.digest[:32], **vars(stored.header))
        return LoadedDictionary(record, atoms), stored.data

    def create(self, loaded: LoadedDictionary, data: Bytes) -> bool:
        version = self._store.create(loaded.record.id + _SUFFIX, data)
        loaded.version = version or ""
        return version is not None

    def delete(self, dict_id: str) -> bool:
        return self._store.delete(dict_id + _SUFFIX)

    def version(self, dict_id: str) -> str | None:
        return self._store.version(dict_id + _SUFFIX)

    def size(self, dict_id: str) -> int:
        stored = self._store.read(dict_id + _SUFFIX, 0)
        if stored is None:
            raise not_found(dict_id)
        self._refuse_known_damage(dict_id, stored.version)
        return stored.size

    def load(self, dict_id: str) -> LoadedDictionary:
        record, stored, version = self.read(dict_id)
        atoms = engine.prepare_dictionary(stored.matrix, stored.options, self._threads)
        del stored  # Packing takes its place in memory.
        self.pack(atoms)
        return LoadedDictionary(record, atoms, version)

    def pack(self, atoms: Atoms) -> None:
        atoms.pack(self._threads)

    def read(self, dict_id: str) -> tuple[Record, StoredDictionary, str]:
        if dict_id in self._damage:
            self._refuse_known_damage(dict_id, self.version(dict_id))
        stored = self._store.read(dict_id + _SUFFIX)
        if stored is None:
            raise not_found(dict_id)
        try:
            dictionary = StoredDictionary.read(stored.data)
        except InvalidInput as error:
            damage = _damaged(dict_id, error)
            self._damage[dict_id] = stored.version, str(damage)
            raise damage from None
        return Record(dict_id, **vars(dictionary.header)), dictionary, stored.version

    def page(self, after: str, limit: int) -> Page:
        ids = [dict_id for dict_id in stems_in(self._store, _SUFFIX) if dict_id > after]
        page = Page([], [], ids[limit - 1] if len(ids) > limit else None)
        names = [dict_id + _SUFFIX for dict_id in ids[:limit]]
        headers = read_each(self._store, names, StoredDictionary.MAX_HEADER_BYTES)
        for dict_id, stored in zip(ids, headers, strict=False):
            try:
                if stored:
                    page.dictionaries.append(self._describe(dict_id, stored))
            except Damaged as error:
                page.damaged.append({"id": dict_id, "detail": str(error)})
        return page

    def _describe(self, dict_id: str, stored: Stored) -> Record:
        self._refuse_known_damage(dict_id, stored.version)
        try:
            return Record(dict_id, **vars(StoredDictionary.read_header(stored.data, stored.size)))
        except InvalidInput as error:
            raise _damaged(dict_id, error) from None

    def _refuse_known_damage(self, dict_id: str, version: str | None) -> None:
        known, message = self._damage.get(dict_id, ("", ""))
        if known == version and message:
            raise Damaged(message)
        self._damage.pop(dict_id, None)


def _damaged(dict_id: str, error: InvalidInput) -> Damaged:
    if isinstance(error, Unavailable):
        return Damaged(f"dictionary {dict_id!r} {error}; upgrade the server")
    return Damaged(
        f"the stored dictionary {dict_id!r} is damaged: {error}; "
        "restore it from a backup, or delete it and register it again"
    )
