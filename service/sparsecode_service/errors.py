"""Every way that a request can fail. Each carries its HTTP status and its stable code."""

from __future__ import annotations

from sparsecode import InvalidInput


class ServiceError(Exception):
    """The message says what to change."""

    status = 500
    code = "internal"
    retry_after: int | None = None


class Unreadable(ServiceError, InvalidInput):
    status, code = 400, "unreadable"


class Unauthorized(ServiceError):
    status, code = 401, "unauthorized"


class Forbidden(ServiceError):
    status, code = 403, "forbidden"


class ForeignOrigin(Forbidden):
    code = "foreign_origin"


class NotFound(ServiceError):
    status, code = 404, "not_found"


class WrongMethod(ServiceError):
    status, code = 405, "method_not_allowed"


class NotAcceptable(ServiceError):
    status, code = 406, "not_acceptable"


class Stalled(ServiceError):
    status, code = 408, "upload_stalled"


class Conflict(ServiceError):
    status, code = 409, "conflict"


class DigestMismatch(Conflict):
    code = "digest_mismatch"


class InUse(Conflict):
    code = "in_use"


class TooLarge(ServiceError, InvalidInput):
    status, code = 413, "too_large"


class UnsupportedType(ServiceError):
    status, code = 415, "unsupported_media_type"


class Invalid(ServiceError):
    status, code = 422, "invalid"


class SolverUnavailable(Invalid):
    code = "solver_unavailable"


class QueueFull(ServiceError):
    status, code, retry_after = 429, "queue_full", 1


class ClientGone(ServiceError):
    """The client hung up, so this reaches only the log and the metrics."""

    status, code = 499, "client_gone"


class NotReady(ServiceError):
    status, code, retry_after = 503, "not_ready", 1


class OutOfMemory(ServiceError):
    status, code, retry_after = 503, "out_of_memory", 5


class StoreDown(ServiceError):
    status, code, retry_after = 503, "store_unavailable", 1


class StoreFull(ServiceError):
    status, code = 503, "store_full"


class StoreUnsafe(ServiceError):
    status, code = 503, "store_unsafe"


class Damaged(ServiceError):
    status, code = 503, "dictionary_damaged"


class DeadlineExceeded(ServiceError):
    status, code = 504, "deadline_exceeded"


_FROM_LIBRARY = {
    kind.code: kind for kind in (UnsupportedType, Unreadable, TooLarge, SolverUnavailable, Invalid)
}


def translate(error: Exception) -> ServiceError | None:
    """What to tell the client, or None for a fault of our own."""
    if isinstance(error, ServiceError):
        return error
    if isinstance(error, InvalidInput):
        return _FROM_LIBRARY[error.code](str(error))
    if isinstance(error, MemoryError):
        return OutOfMemory("the server ran out of memory; try again, or send less at once")
    return None
