"""Aliases into and out of the store. Everything here blocks, so it runs on threads."""

from __future__ import annotations

import logging
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import orjson

from sparsecode_service.dictionaries.catalog import Catalog, not_found
from sparsecode_service.dictionaries.stores.base import Store, Stored, read_each, stems_in
from sparsecode_service.dictionaries.stores.lock import Locks
from sparsecode_service.errors import Damaged, InUse, NotFound, StoreFull
from sparsecode_service.telemetry import logs
from sparsecode_service.wire.ids import check_id

_SUFFIX = ".alias"
_MAX_BYTES = 4096


@dataclass(frozen=True)
class Alias:
    name: str
    dictionary: str


@dataclass(frozen=True)
class AliasList:
    aliases: list[Alias]


class AliasCatalog:
    """Pointing an alias at a dictionary and deleting that dictionary take the same lock."""

    def __init__(self, store: Store, catalog: Catalog) -> None:
        self._store, self._catalog = store, catalog
        self._locks = Locks(store)

    def write(self, alias: Alias) -> bool:
        """Whether the name is new."""
        name, data = alias.name + _SUFFIX, orjson.dumps({"dictionary": alias.dictionary})
        with self._locks.hold(alias.dictionary):
            if self._catalog.version(alias.dictionary) is None:
                raise not_found(alias.dictionary)
            if self._store.create(name, data) is not None:
                return True
            self._store.replace(name, data)
            return False

    def read(self, name: str) -> Alias:
        stored = self._store.read(name + _SUFFIX, _MAX_BYTES)
        if stored is None:
            raise _no_such_alias(name)
        return _parse(name, stored)

    def read_all(self) -> list[Alias]:
        names, aliases = stems_in(self._store, _SUFFIX), []
        objects = read_each(self._store, [name + _SUFFIX for name in names], _MAX_BYTES)
        for name, stored in zip(names, objects, strict=True):
            try:
                if stored:
                    aliases.append(_parse(name, stored))
            except Damaged as error:
                logs.event(logging.ERROR, str(error), code=error.code)
        return aliases

    def delete(self, name: str) -> None:
        if not self._store.delete(name + _SUFFIX):
            raise _no_such_alias(name)

    def delete_dictionary(self, dict_id: str) -> bool:
        """Whether it was there. It refuses while an alias points to it."""
        if self._catalog.version(dict_id) is None:
            return self._catalog.delete(dict_id)  # Its name may be taken by a broken link.
        with ExitStack() as stack:
            # Deleting is the cure for a full store, in which no alias can be written either.
            with suppress(StoreFull):
                stack.enter_context(self._locks.hold(dict_id))
            if names := [each.name for each in self.read_all() if each.dictionary == dict_id]:
                listed = ", ".join(map(repr, names[:5])) + ", ..." * (len(names) > 5)
                raise InUse(f"{dict_id!r} is in use; first move or delete its aliases: {listed}")
            return self._catalog.delete(dict_id)


def _parse(name: str, stored: Stored) -> Alias:
    try:
        return Alias(name, check_id(orjson.loads(stored.data)["dictionary"]))
    except (ValueError, LookupError, TypeError):
        raise Damaged(f"the stored alias {name!r} is damaged; set it again") from None


def _no_such_alias(name: str) -> NotFound:
    return NotFound(f"there is no alias {name!r}")
