"""The gRPC status for each way that a request can fail."""

from __future__ import annotations

from grpc import StatusCode

from sparsecode_service.errors import ServiceError

BY_HTTP_STATUS = {
    400: StatusCode.INVALID_ARGUMENT,
    401: StatusCode.UNAUTHENTICATED,
    403: StatusCode.PERMISSION_DENIED,
    404: StatusCode.NOT_FOUND,
    408: StatusCode.DEADLINE_EXCEEDED,
    409: StatusCode.ALREADY_EXISTS,
    413: StatusCode.OUT_OF_RANGE,
    422: StatusCode.INVALID_ARGUMENT,
    429: StatusCode.RESOURCE_EXHAUSTED,
    499: StatusCode.CANCELLED,
    503: StatusCode.UNAVAILABLE,
    504: StatusCode.DEADLINE_EXCEEDED,
}
_BY_CODE = {
    "digest_mismatch": StatusCode.FAILED_PRECONDITION,
    "in_use": StatusCode.FAILED_PRECONDITION,
    "dictionary_damaged": StatusCode.DATA_LOSS,
}


def status_of(error: ServiceError) -> StatusCode:
    return _BY_CODE.get(error.code) or BY_HTTP_STATUS.get(error.status, StatusCode.INTERNAL)
