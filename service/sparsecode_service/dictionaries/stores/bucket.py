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
from sparsecode_service.dictionaries.stores.base import Stored
from sparsecode_service.errors import StoreDown
from sparsecode_service.wire.arrays import Bytes

_SMALL_BYTES = 64 << 10
_VARIABLE_PREFIXES = {"s3": "AWS", "gs": "GOOGLE", "az": "AZURE"}
# obstore reads these from variables such as AWS_PROXY_URL, but only if it is given no options.
_CLIENT_OPTIONS = (
    *("allow_http", "allow_invalid_certificates", "default_content_type", "user_agent"),
    *("proxy_url", "proxy_ca_certificate", "proxy_excludes", "randomize_addresses"),
    *("connect_timeout", "read_timeout", "pool_idle_timeout", "pool_max_idle_per_host"),
    *("http1_only", "http2_only", "http2_max_frame_size", "http2_keep_alive_interval"),
    *("http2_keep_alive_timeout", "http2_keep_alive_while_idle"),
)


class Bucket:
    def __init__(self, url: str) -> None:
        # Clients retry too, and they would rather hear 503 than wait.
        retries: Any = {"max_retries": 2, "retry_timeout": timedelta(seconds=5)}
        prefix = _VARIABLE_PREFIXES[url.partition("://")[0]]
        options: Any = {
            name: value
            for name in _CLIENT_OPTIONS
            if (value := os.environ.get(f"{prefix}_{name.upper()}"))
        }
        try:
            self._quick, self._patient = (
                from_url(url, retry_config=retries, client_options=options | {"timeout": limit})
                for limit in (timedelta(seconds=5), timedelta(seconds=600))
            )
        except (BaseError, ValueError) as error:
            raise InvalidInput(f"the store cannot be used: {str(error).splitlines()[0]}") from None

    def create(self, name: str, data: Bytes) -> str | None:
        with _translated():
            if is_large := len(data) > _SMALL_BYTES:
                self._check_bucket()  # This fails soon if the store hangs.
            store = self._patient if is_large else self._quick
            try:
                result = obstore.put(store, name, data, mode="create")
            except (AlreadyExistsError, PreconditionError):
                return None
        return str(result["e_tag"])

    def replace(self, name: str, data: Bytes) -> None:
        with _translated():
            obstore.put(self._quick, name, data)

    def read(self, name: str, most: int | None = None) -> Stored | None:
        with self._unless_absent():
            about = obstore.head(self._quick, name)
            if not about["size"] or most == 0:  # An empty range would be an error.
                return Stored(b"", about["size"], str(about["e_tag"]))
            if most is None:
                found = obstore.get(self._patient, name)
            else:
                found = obstore.get(self._quick, name, options={"range": (0, most)})
            about = found.meta
            return Stored(memoryview(found.bytes()), about["size"], str(about["e_tag"]))
        return None

    def version(self, name: str) -> str | None:
        with self._unless_absent():
            return str(obstore.head(self._quick, name)["e_tag"])
        return None

    def delete(self, name: str) -> bool:
        with self._unless_absent():
            obstore.head(self._quick, name)  # S3 deletes what is not there, too.
            obstore.delete(self._quick, name)
            return True
        return False

    def names(self) -> list[str]:
        with _translated():
            return [item["path"] for item in obstore.list_with_delimiter(self._quick)["objects"]]

    def _check_bucket(self) -> None:
        obstore.list_with_delimiter(self._quick, ".nothing")

    @contextmanager
    def _unless_absent(self) -> Iterator[None]:
        with _translated():
            try:
                yield
            except (FileNotFoundError, NotFoundError):
                # A missing bucket gives the same 404 as a missing object, but cannot be listed.
                self._check_bucket()


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (BaseError, OSError) as error:
        raise StoreDown(
            "the store cannot be reached, or refuses; the server's log has the cause"
        ) from error
