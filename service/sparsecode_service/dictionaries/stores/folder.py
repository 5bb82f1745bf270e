"""A store in a folder, which replicas may share."""

from __future__ import annotations

import errno
import fcntl
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sparsecode_service.dictionaries.stores.base import Stored
from sparsecode_service.errors import Conflict, StoreDown, StoreFull
from sparsecode_service.wire.arrays import Bytes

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

    def create(self, name: str, data: Bytes) -> str | None:
        with self._partial_file(data) as partial:
            version = _version(partial.stat())
            try:
                os.link(partial, self._root / name)  # Unlike a rename, a link never replaces.
            except FileExistsError:
                self._refuse_other_case(name)
                return None
        return version

    def replace(self, name: str, data: Bytes) -> None:
        with self._partial_file(data) as partial:
            self._refuse_other_case(name)
            partial.replace(self._root / name)

    def read(self, name: str, most: int | None = None) -> Stored | None:
        with self._unless_absent(), self._path(name).open("rb") as file:
            status = os.fstat(file.fileno())
            return Stored(file.read(most), status.st_size, _version(status))
        return None

    def version(self, name: str) -> str | None:
        with self._unless_absent():
            return _version(self._path(name).stat())
        return None

    def delete(self, name: str) -> bool:
        with self._unless_absent():
            self._path(name).unlink()
            _sync(self._root)
            return True
        return False

    def names(self) -> list[str]:
        with _translated(), os.scandir(self._root) as entries:
            return [entry.name for entry in entries if entry.is_file()]

    def _path(self, name: str) -> Path:
        if self._other_case(name):
            raise FileNotFoundError(name)
        return self._root / name

    def _other_case(self, name: str) -> str | None:
        """The file that this name would open in place of its own, where names ignore case."""
        if not os.path.lexists(self._root / name.swapcase()):
            return None
        alike = [each for each in os.listdir(self._root) if each.lower() == name.lower()]
        return alike[0] if alike and name not in alike and (self._root / name).exists() else None

    def _refuse_other_case(self, name: str) -> None:
        if other := self._other_case(name):
            raise Conflict(
                f"the store's folder ignores case in names, and has {Path(other).stem!r} already; "
                "use a name that differs in more than case"
            )

    @contextmanager
    def _partial_file(self, data: Bytes) -> Iterator[Path]:
        """A whole, synced file for the block to give its name to."""
        partial = self._root / f"{_PARTIAL}{secrets.token_hex(8)}"
        with _translated():
            try:
                with partial.open("xb") as file:
                    file.write(data)
                    file.flush()
                    _flush(file.fileno())
                yield partial
            finally:
                partial.unlink(missing_ok=True)
            # Also if the name was taken: its writer may not have come this far yet.
            _sync(self._root)

    @contextmanager
    def _unless_absent(self) -> Iterator[None]:
        with _translated():
            try:
                yield
            except FileNotFoundError:
                self._root.stat()  # Without its folder, the store cannot say what is absent.


def _version(status: os.stat_result) -> str:
    return f"{status.st_ino}-{status.st_mtime_ns}-{status.st_size}"


def _flush(descriptor: int) -> None:
    os.fsync(descriptor)
    # On macOS, that leaves the data in the drive's own cache. Not every file system can do more.
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):
            fcntl.fcntl(descriptor, full_sync)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        _flush(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise StoreFull(
                f"the store has no room ({error.strerror}), and nothing was written; "
                "delete dictionaries, or give it more space"
            ) from error
        raise StoreDown(f"the store's folder cannot be used: {error.strerror}") from error
