"""Lets the pages of other sites call the server, if `--cors-origins` lists them."""

from __future__ import annotations

from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from sparsecode_service.wire.origins import origins_in

_READABLE_HEADERS = (
    *("x-request-id", "retry-after", "location", "sparsecode-skipped"),
    "inference-header-content-length",
)


def with_cors(app: ASGIApp, origins: str) -> ASGIApp:
    """It goes around the gateway, since a preflight has no key and errors need the headers too."""
    if not (allowed := origins_in(origins)):
        return app
    return CORSMiddleware(
        app,
        allow_origins=allowed,
        allow_methods=("GET", "POST", "PUT", "DELETE"),
        allow_headers=("*",),
        expose_headers=_READABLE_HEADERS,
    )
