"""The client's calls as REST requests in msgpack."""

from __future__ import annotations

import asyncio
import ssl
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any
from urllib.parse import quote

import httpx
import orjson

from sparsecode import Codes
from sparsecode_service.client.errors import ClientError, error_from_answer, unreachable
from sparsecode_service.client.waiting import Waiting
from sparsecode_service.wire.arrays import Array, Bytes, sendable
from sparsecode_service.wire.codes import read_codes
from sparsecode_service.wire.errors import read_problem
from sparsecode_service.wire.media_types import JSON, MSGPACK, PROBLEM
from sparsecode_service.wire.msgpack import read_msgpack, write_msgpack

_WRITE_BYTES = 1 << 20
_CONNECTIONS = 64


class HttpTransport(ABC):
    """Builds requests and reads answers. A subclass moves the bytes."""

    def __init__(
        self,
        waiting: Waiting,
        url: str,
        headers: dict[str, str],
        timeout: float,
        ca_file: str | None,
    ) -> None:
        self._url, self._compute = url, waiting.compute
        verify = ssl.create_default_context(cafile=ca_file) if ca_file else True
        self._open(base_url=url, headers=headers, timeout=timeout, verify=verify)

    @abstractmethod
    def _open(self, **settings: Any) -> None: ...

    @abstractmethod
    async def _exchange(
        self, method: str, path: str, headers: dict[str, str], chunks: Iterator[bytes]
    ) -> httpx.Response: ...

    @abstractmethod
    async def close(self) -> None: ...

    async def register(self, dict_id: str | None, matrix: Array, options: dict[str, Any]) -> Any:
        body = write_msgpack({"matrix": matrix, **options})
        if dict_id is None:
            return orjson.loads(await self._send("POST", "/dictionaries", body))
        return orjson.loads(await self._send("PUT", f"/dictionaries/{dict_id}", body))

    async def get(self, reference: str) -> Any:
        return orjson.loads(await self._send("GET", f"/dictionaries/{reference}"))

    async def page(self, after: str) -> Any:
        return orjson.loads(await self._send("GET", f"/dictionaries?after={quote(after)}"))

    async def delete(self, dict_id: str) -> None:
        await self._send("DELETE", f"/dictionaries/{dict_id}")

    async def set_alias(self, name: str, dict_id: str) -> Any:
        body = [orjson.dumps({"dictionary": dict_id})]
        return orjson.loads(await self._send("PUT", f"/aliases/{name}", body, JSON))

    async def describe_alias(self, name: str) -> Any:
        return orjson.loads(await self._send("GET", f"/aliases/{name}"))

    async def aliases(self) -> dict[str, str]:
        found = orjson.loads(await self._send("GET", "/aliases"))["aliases"]
        return {alias["name"]: alias["dictionary"] for alias in found}

    async def delete_alias(self, name: str) -> None:
        await self._send("DELETE", f"/aliases/{name}")

    async def encode(self, reference: str, signals: Array, options: dict[str, Any]) -> Codes:
        body = write_msgpack({"signals": signals, **options})
        answer = await self._send("POST", f"/encode/{reference}", body)
        return await self._compute(len(answer), read_codes, answer)

    async def decode(self, dict_id: str, codes: Codes, digest: str | None) -> Array:
        arrays = {n: sendable(getattr(codes, n)) for n in ("indptr", "indices", "coefficients")}
        body = write_msgpack(arrays | {"n_atoms": codes.n_atoms, "digest": digest})
        answer = await self._send("POST", f"/decode/{dict_id}", body)
        signals: Array = read_msgpack(answer)["signals"]
        return signals

    async def _send(
        self, method: str, path: str, body: Sequence[Bytes] = (), media_type: str = MSGPACK
    ) -> bytes:
        # With its length told, a server can refuse a body before it comes.
        headers = {"content-type": media_type, "content-length": str(sum(map(len, body)))}
        try:
            answer = await self._exchange(method, path, headers, _chunks(body))
        except httpx.ReadTimeout:
            raise ClientError(
                "no answer in the client's timeout", 504, "deadline_exceeded"
            ) from None
        except httpx.TransportError as error:
            raise unreachable(self._url, str(error) or type(error).__name__) from error
        if answer.is_success:
            return answer.content
        status, wait = answer.status_code, answer.headers.get("retry-after")
        if answer.headers.get("content-type") == PROBLEM:
            raise error_from_answer(*read_problem(answer.content, wait))
        detail = f"{self._url} answered {status}: {answer.text[:200]}"  # It comes from a proxy.
        raise error_from_answer(
            detail, status, "proxy", wait or ("0" if status in (429, 502, 503) else None)
        )


class BlockingHttp(HttpTransport):
    def _open(self, **settings: Any) -> None:
        self._http = httpx.Client(**settings)

    async def _exchange(
        self, method: str, path: str, headers: dict[str, str], chunks: Iterator[bytes]
    ) -> httpx.Response:
        return self._http.request(method, path, headers=headers, content=chunks)

    async def close(self) -> None:
        self._http.close()


class AsyncHttp(HttpTransport):
    def _open(self, **settings: Any) -> None:
        limits = httpx.Limits(max_connections=_CONNECTIONS)
        self._http = httpx.AsyncClient(limits=limits, **settings)
        # httpx's own queue takes time in proportion to the square of its length.
        self._turns = asyncio.Semaphore(_CONNECTIONS)

    async def _exchange(
        self, method: str, path: str, headers: dict[str, str], chunks: Iterator[bytes]
    ) -> httpx.Response:
        async def content() -> AsyncIterator[bytes]:
            for chunk in chunks:
                yield chunk

        async with self._turns:
            return await self._http.request(method, path, headers=headers, content=content())

    async def close(self) -> None:
        await self._http.aclose()


def _chunks(pieces: Sequence[Bytes]) -> Iterator[bytes]:
    """A small body is one write, and a large one is never copied whole."""
    if sum(map(len, pieces)) <= _WRITE_BYTES:
        yield b"".join(pieces)
        return
    for piece in pieces:
        for start in range(0, len(piece), _WRITE_BYTES):
            yield bytes(piece[start : start + _WRITE_BYTES])
