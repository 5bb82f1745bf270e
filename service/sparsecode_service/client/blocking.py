"""The client whose calls block."""

from __future__ import annotations

import builtins
from typing import Any, Self

from sparsecode import Codes
from sparsecode_service.client.operations import Operations
from sparsecode_service.client.waiting import Blocking, finish
from sparsecode_service.wire.arrays import Array


class Client:
    """Several threads may share one. `get`, `encode` and `decode` take `@name` for an id.

    Args:
        url: http://, https://, grpc:// or grpcs://.
        api_key: The server's key, if it has any.
        retries: How often to send a request again that got no answer, or was told to wait.
        timeout: Seconds to wait for each answer.
        ca_file: Certificates to trust instead of the usual ones.
    """

    def __init__(
        self,
        url: str,
        api_key: str | None = None,
        *,
        retries: int = 5,
        timeout: float = 310,
        ca_file: str | None = None,
    ) -> None:
        self._operations = Operations(Blocking(), url, api_key, retries, timeout, ca_file)

    def close(self) -> None:
        finish(self._operations.close())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def register(self, dict_id: str | None, matrix: Any, **options: Any) -> dict[str, Any]:
        """Its description. With no id, one is made from the content.

        `matrix` may be a `Dictionary`, which brings its own options.
        """
        return finish(self._operations.register(dict_id, matrix, options))

    def get(self, dict_id: str) -> dict[str, Any]:
        """Its description."""
        return finish(self._operations.get(dict_id))

    def list(self) -> builtins.list[dict[str, Any]]:
        """All descriptions, without names and offsets. A damaged one gives a warning instead."""
        return finish(self._operations.list(stacklevel=4))

    def delete(self, dict_id: str) -> None:
        """It is refused with `in_use` while an alias points to the dictionary."""
        finish(self._operations.delete(dict_id))

    def set_alias(self, name: str, dict_id: str) -> dict[str, str]:
        """Points `name`, which has no `@`, at a dictionary. It gives `name` and `dictionary`."""
        return finish(self._operations.set_alias(name, dict_id))

    def _describe_alias(self, name: str) -> dict[str, str]:
        """For the command line. Unlike `get("@name")`, it loads no dictionary."""
        return finish(self._operations.describe_alias(name))

    def aliases(self) -> dict[str, str]:
        """Each alias's name, and the id that it points to."""
        return finish(self._operations.aliases())

    def delete_alias(self, name: str) -> None:
        """Its dictionary stays."""
        finish(self._operations.delete_alias(name))

    def encode(
        self, dict_id: str, signals: Any, n_nonzero_coefs: Any = None, **options: Any
    ) -> Codes:
        """As `Dictionary.encode`. All parts of a large batch are coded with the same dictionary."""
        options["n_nonzero_coefs"] = n_nonzero_coefs
        return finish(self._operations.encode(dict_id, signals, options))

    def decode(self, dict_id: str, codes: Any, digest: str | None = None) -> Array:
        """As `Dictionary.decode`.

        Under the id or alias that made the codes, it refuses if that now means another dictionary.
        Under any other it decodes with that dictionary, as super-resolution does.
        """
        return finish(self._operations.decode(dict_id, codes, digest))
