"""The client for asyncio."""

from __future__ import annotations

import builtins
from typing import Any, Self

from sparsecode import Codes
from sparsecode_service.client.operations import Operations
from sparsecode_service.client.waiting import OnLoop
from sparsecode_service.wire.arrays import Array


class AsyncClient:
    """`Client` for asyncio, with the same arguments. The tasks of one event loop may share one.

    Cancelling a call drops its request. Leave a call's arrays unchanged until it returns.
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
        self._operations = Operations(OnLoop(), url, api_key, retries, timeout, ca_file)

    async def aclose(self) -> None:
        """Closes its connections, as leaving `async with` does."""
        await self._operations.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.aclose()

    async def register(self, dict_id: str | None, matrix: Any, **options: Any) -> dict[str, Any]:
        """As `Client.register`."""
        return await self._operations.register(dict_id, matrix, options)

    async def get(self, dict_id: str) -> dict[str, Any]:
        """As `Client.get`."""
        return await self._operations.get(dict_id)

    async def list(self) -> builtins.list[dict[str, Any]]:
        """As `Client.list`."""
        return await self._operations.list(stacklevel=3)

    async def delete(self, dict_id: str) -> None:
        """As `Client.delete`."""
        await self._operations.delete(dict_id)

    async def set_alias(self, name: str, dict_id: str) -> dict[str, str]:
        """As `Client.set_alias`."""
        return await self._operations.set_alias(name, dict_id)

    async def aliases(self) -> dict[str, str]:
        """As `Client.aliases`."""
        return await self._operations.aliases()

    async def delete_alias(self, name: str) -> None:
        """As `Client.delete_alias`."""
        await self._operations.delete_alias(name)

    async def encode(
        self, dict_id: str, signals: Any, n_nonzero_coefs: Any = None, **options: Any
    ) -> Codes:
        """As `Client.encode`."""
        options["n_nonzero_coefs"] = n_nonzero_coefs
        return await self._operations.encode(dict_id, signals, options)

    async def decode(self, dict_id: str, codes: Any, digest: str | None = None) -> Array:
        """As `Client.decode`."""
        return await self._operations.decode(dict_id, codes, digest)
