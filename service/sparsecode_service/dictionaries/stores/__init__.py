"""Where dictionaries and aliases are kept: in a folder, or in a bucket."""

from __future__ import annotations

from pathlib import Path

from sparsecode import InvalidInput
from sparsecode_service.dictionaries.stores.base import Store
from sparsecode_service.dictionaries.stores.folder import Folder


def open_store(location: str) -> Store:
    scheme, is_url, _ = location.partition("://")
    if not is_url:
        return Folder(Path(location).expanduser())
    if scheme not in ("s3", "gs", "az"):
        raise InvalidInput(f"the store is a folder, s3://, gs:// or az://, and not {scheme}://")
    from sparsecode_service.dictionaries.stores.bucket import Bucket

    return Bucket(location)
