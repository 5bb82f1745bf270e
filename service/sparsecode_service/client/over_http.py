"""The client's calls as REST requests in msgpack."""

from __future__ import annotations

import ssl
from typing import Any
from urllib.parse import quote

import httpx
import numpy as np

from sparsecode.arrays import Array
from sparsecode.codes import STOP_REASONS, Codes
from sparsecode.files.nested import LongList
from sparsecode_service.client.errors import ClientError, failure, unreachable
from sparsecode_service.msgpack import read_msgpack, write_msgpack

_STOPS = {reason: number for number, reason in enumerate(STOP_REASONS)}


class OverHttp:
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

    def encode(self, dict_id: str, signals: Array, options: dict[str, Any]) -> tuple[Codes, str]:
        answer = self._send("POST", "/encode", dict_id, {"signals": signals, **options})
        fields = read_msgpack(answer.content)
        reasons = fields["stop_reasons"]
        pieces = reasons.pieces if isinstance(reasons, LongList) else [reasons]
        stops = np.array([_STOPS[reason] for piece in pieces for reason in piece], np.uint8)
        names = ("indptr", "indices", "coefficients", "residual_norms")
        indptr, indices, coefficients, norms = (fields[name].copy() for name in names)
        codes = Codes(
            indptr, indices, coefficients, norms, stops, fields["n_atoms"], fields["solver"]
        )
        codes.path = fields["path"].copy() if "path" in fields else None
        return codes, fields["digest"]

    def decode(self, dict_id: str, codes: Codes, digest: str | None) -> Array:
        names = ("indptr", "indices", "coefficients", "n_atoms")
        body = {name: getattr(codes, name) for name in names} | {"digest": digest}
        signals: Array = read_msgpack(self._send("POST", "/decode", dict_id, body).content)[
            "signals"
        ]
        return signals.copy()

    def _send(
        self, method: str, path: str, dict_id: str | None = None, body: dict[str, Any] | None = None
    ) -> httpx.Response:
        path += "" if dict_id is None else f"/{dict_id}"
        content = b"".join(write_msgpack(body)) if body else None
        headers = {"content-type": "application/msgpack"}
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
        if answer.headers.get("content-type") == "application/problem+json":
            raise failure(answer.json()["detail"], status, answer.json()["code"], wait)
        detail = f"{self._url} answered {status}: {answer.text[:200]}"  # It comes from a proxy.
        raise failure(detail, status, "proxy", wait or ("0" if status in (429, 502, 503) else None))
