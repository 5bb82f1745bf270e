"""The client's calls as REST requests in msgpack."""

from __future__ import annotations

import ssl
from typing import Any
from urllib.parse import quote

import httpx

from sparsecode import Codes
from sparsecode_service.client.errors import ClientError, error_from_answer, unreachable
from sparsecode_service.wire.arrays import Array
from sparsecode_service.wire.codes import read_codes
from sparsecode_service.wire.errors import read_problem
from sparsecode_service.wire.media_types import MSGPACK, PROBLEM
from sparsecode_service.wire.msgpack import read_msgpack, write_msgpack


class HttpTransport:
    def __init__(
        self, url: str, headers: dict[str, str], timeout: float, ca_file: str | None
    ) -> None:
        self._url = url
        verify = ssl.create_default_context(cafile=ca_file) if ca_file else True
        self._http = httpx.Client(base_url=url, headers=headers, timeout=timeout, verify=verify)

    def close(self) -> None:
        self._http.close()

    def register(self, dict_id: str | None, matrix: Array, options: dict[str, Any]) -> Any:
        method = "POST" if dict_id is None else "PUT"
        return self._send(method, "/dictionaries", dict_id, {"matrix": matrix, **options}).json()

    def get(self, dict_id: str) -> Any:
        return self._send("GET", "/dictionaries", dict_id).json()

    def page(self, after: str) -> Any:
        return self._send("GET", f"/dictionaries?after={quote(after)}").json()

    def delete(self, dict_id: str) -> None:
        self._send("DELETE", "/dictionaries", dict_id)

    def encode(self, dict_id: str, signals: Array, options: dict[str, Any]) -> Codes:
        answer = self._send("POST", "/encode", dict_id, {"signals": signals, **options})
        return read_codes(answer.content)

    def decode(self, dict_id: str, codes: Codes, digest: str) -> Array:
        names = ("indptr", "indices", "coefficients", "n_atoms")
        body = {name: getattr(codes, name) for name in names} | {"digest": digest}
        answer = self._send("POST", "/decode", dict_id, body)
        signals: Array = read_msgpack(answer.content)["signals"]
        return signals.copy()

    def _send(
        self, method: str, path: str, dict_id: str | None = None, body: dict[str, Any] | None = None
    ) -> httpx.Response:
        path += "" if dict_id is None else f"/{dict_id}"
        content = b"".join(write_msgpack(body)) if body else None
        headers = {"content-type": MSGPACK}
        try:
            answer = self._http.request(method, path, content=content, headers=headers)
        except httpx.ReadTimeout:
            raise ClientError(
                "no answer in the client's timeout", 504, "deadline_exceeded"
            ) from None
        except httpx.TransportError as error:
            raise unreachable(self._url, error) from error
        if answer.is_success:
            return answer
        status, wait = answer.status_code, answer.headers.get("retry-after")
        if answer.headers.get("content-type") == PROBLEM:
            raise error_from_answer(*read_problem(answer.content, wait))
        detail = f"{self._url} answered {status}: {answer.text[:200]}"  # It comes from a proxy.
        raise error_from_answer(
            detail, status, "proxy", wait or ("0" if status in (429, 502, 503) else None)
        )
