"""Errors as HTTP's problem documents, as the Open Inference Protocol's, and as gRPC's trailers."""

from __future__ import annotations

import http
from collections.abc import Mapping
from typing import NamedTuple

import orjson

from sparsecode_service.errors import ServiceError


class Failure(NamedTuple):
    """An error as a client receives it."""

    detail: str
    status: int
    code: str
    retry_after: str | None


def write_problem(error: ServiceError, request_id: str) -> bytes:
    """As RFC 9457 defines it."""
    title = "Client Closed Request" if error.status == 499 else http.HTTPStatus(error.status).phrase
    document = {
        "type": "about:blank",
        "title": title,
        "status": error.status,
        "code": error.code,
        "detail": _message(error),
        "request_id": request_id,
    }
    return orjson.dumps(document)


def write_inference_error(error: ServiceError, request_id: str) -> bytes:
    return orjson.dumps({"error": _message(error), "code": error.code, "request_id": request_id})


def _message(error: ServiceError) -> str:
    return str(error).encode(errors="replace").decode()


def read_problem(data: bytes, retry_after: str | None) -> Failure:
    document = orjson.loads(data)
    return Failure(document["detail"], document["status"], document["code"], retry_after)


def write_trailers(error: ServiceError) -> list[tuple[str, str]]:
    trailers = [("sparsecode-code", error.code), ("sparsecode-status", str(error.status))]
    return trailers + ([("retry-after", str(error.retry_after))] if error.retry_after else [])


def read_trailers(trailers: Mapping[str, str], detail: str) -> Failure | None:
    """None if the error is not from a sparsecode server."""
    if code := trailers.get("sparsecode-code"):
        return Failure(
            detail, int(trailers["sparsecode-status"]), code, trailers.get("retry-after")
        )
    return None
