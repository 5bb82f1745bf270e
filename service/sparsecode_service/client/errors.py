"""What the client raises."""

from __future__ import annotations

from sparsecode import InvalidInput


class ClientError(Exception):
    """`status` and `code` are the REST API's on either transport. Status 0 means no answer came."""

    def __init__(
        self, detail: str, status: int, code: str, retry_after: float | None = None
    ) -> None:
        super().__init__(detail)
        self.status, self.code, self.retry_after = status, code, retry_after

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (str(self), self.status, self.code, self.retry_after)


class Rejected(ClientError, InvalidInput):
    """Bad input, which is a `ValueError` as in the library."""


def error_from_answer(
    detail: str, status: int, code: str, retry_after: str | None = None
) -> ClientError:
    seconds = float(retry_after) if retry_after and retry_after.isdecimal() else None
    kind = Rejected if status in (400, 413, 415, 422) else ClientError
    return kind(detail, status, code, seconds)


def unreachable(url: str, cause: object) -> ClientError:
    return ClientError(f"no answer from {url}: {cause}", 0, "unreachable", 0)
