"""A store in S3, Google Cloud Storage or Azure. Credentials come from the environment."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import obstore
from obstore.exceptions import AlreadyExistsError, BaseError, NotFoundError, PreconditionError
from obstore.store import from_url

from sparsecode import InvalidInput
from sparsecode_service.dictionaries.stores.base import SUFFIX, Stored
from sparsecode_service.errors import StoreDown


class Bucket:
    def __init__(self, url: str) -> None:
        # Clients retry too, and they would rather hear 503 than wait.
        retries: Any = {"max_retries": 2, "retry_timeout": timedelta(seconds=5)}
        # Options of our own make obstore overlook these variables.
        plain = any(
            os.environ.get(f"{cloud}_ALLOW_HTTP", "").lower() in ("1", "true")
            for cloud in ("AWS", "AZURE", "GOOGLE")
        )
        try:
            self._short_timeout, self._long_timeout = (
                from_url(
                    url,
                    retry_config=retries,
                    client_options={"timeout": seconds, "allow_http": plain},
                )
                for seconds in (timedelta(seconds=5), timedelta(seconds=600))
            )
        except (BaseError, ValueError) as error:
            raise InvalidInput(f"the store cannot be used: {str(error).splitlines()[0]}") from None

    def create(self, dict_id: str, data: bytes) -> str | None:
        with _translated():
            obstore.list_with_delimiter(
                self._short_timeout, ".probe"
            )  # Fails soon if the store hangs.
            try:
                result = obstore.put(self._long_timeout, dict_id + SUFFIX, data, mode="create")
            except (AlreadyExistsError, PreconditionError):
                return None
        return str(result["e_tag"])

    def read(self, dict_id: str, most: int | None = None) -> Stored | None:
        with self._unless_absent():
            about = obstore.head(self._short_timeout, dict_id + SUFFIX)
            if not about["size"]:  # A range of it would be an error.
                return Stored(b"", 0, str(about["e_tag"]))
            if most is None:
                found = obstore.get(self._long_timeout, dict_id + SUFFIX)
            else:
                found = obstore.get(
                    self._short_timeout, dict_id + SUFFIX, options={"range": (0, most)}
                )
            about = found.meta
            return Stored(memoryview(found.bytes()), about["size"], str(about["e_tag"]))
        return None

    def version(self, dict_id: str) -> str | None:
        with self._unless_absent():
            return str(obstore.head(self._short_timeout, dict_id + SUFFIX)["e_tag"])
        return None

    def delete(self, dict_id: str) -> bool:
        with self._unless_absent():
            obstore.head(
                self._short_timeout, dict_id + SUFFIX
            )  # S3 deletes what is not there, too.
            obstore.delete(self._short_timeout, dict_id + SUFFIX)
            return True
        return False

    def ids(self) -> list[str]:
        with _translated():
            paths = [
                item["path"] for item in obstore.list_with_delimiter(self._short_timeout)["objects"]
            ]
        return [path.removesuffix(SUFFIX) for path in paths if path.endswith(SUFFIX)]

    @contextmanager
    def _unless_absent(self) -> Iterator[None]:
        with _translated():
            try:
                yield
            except (FileNotFoundError, NotFoundError):
                # A missing bucket gives the same 404 as a missing object, but cannot be listed.
                obstore.list_with_delimiter(self._short_timeout, ".probe")


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (BaseError, OSError) as error:
        raise StoreDown("the store cannot be reached; the server's log has the cause") from error
