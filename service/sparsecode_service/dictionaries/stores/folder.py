"""A store in a folder, which replicas may share."""

from __future__ import annotations

import errno
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sparsecode_service.dictionaries.stores.base import SUFFIX, Stored
from sparsecode_service.errors import StoreDown, StoreFull

_PARTIAL = ".partial-"
_ABANDONED_SECONDS = 3600


class Folder:
    def __init__(self, root: Path) -> None:
        self._root = root = root.absolute()
        with _translated():
            missing = [folder for folder in (root, *root.parents) if not folder.exists()]
            root.mkdir(parents=True, exist_ok=True)
            for folder in missing:
                _sync(folder.parent)
        # A killed writer leaves its partial file. A recent one may be another replica's.
        for partial in root.glob(f"{_PARTIAL}*"):
            with suppress(OSError):
                if partial.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                    partial.unlink()

    def create(self, dict_id: str, data: bytes) -> str | None:
        partial = self._root / f"{_PARTIAL}{secrets.token_hex(8)}"
        with _translated():
            try:
                with partial.open("xb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                version: str | None = _version(partial.stat())
                # The name appears only on a whole file. Unlike a rename, a link never replaces.
                os.link(partial, self._path(dict_id))
            except FileExistsError:
                version = None
            finally:
                partial.unlink(missing_ok=True)
            # Also if the name was taken: its writer may not have come this far yet.
            _sync(self._root)
        return version

    def read(self, dict_id: str, most: int | None = None) -> Stored | None:
        with self._unless_absent(), self._path(dict_id).open("rb") as file:
            status = os.fstat(file.fileno())
            return Stored(file.read(most), status.st_size, _version(status))
        return None

    def version(self, dict_id: str) -> str | None:
        with self._unless_absent():
            return _version(self._path(dict_id).stat())
        return None

    def delete(self, dict_id: str) -> bool:
        with self._unless_absent():
            self._path(dict_id).unlink()
            _sync(self._root)
            return True
        return False

    def ids(self) -> list[str]:
        with _translated(), os.scandir(self._root) as entries:
            names = [entry.name for entry in entries if entry.is_file()]
        return [name.removesuffix(SUFFIX) for name in names if name.endswith(SUFFIX)]

    def _path(self, dict_id: str) -> Path:
        return self._root / (dict_id + SUFFIX)

    @contextmanager
    def _unless_absent(self) -> Iterator[None]:
        with _translated():
            try:
                yield
            except FileNotFoundError:
                self._root.stat()  # Without its folder, the store cannot say what is absent.


def _version(status: os.stat_result) -> str:
    return f"{status.st_ino}-{status.st_mtime_ns}-{status.st_size}"


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise StoreFull(
                f"the store has no room ({error.strerror}), and nothing was registered; "
                "delete dictionaries, or give it more space"
            ) from error
        raise StoreDown(f"the store's folder cannot be used: {error.strerror}") from error
