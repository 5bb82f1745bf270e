"""The files of the web page and of /docs. They hold no data, so they need no key."""

from __future__ import annotations

from pathlib import Path

from fastapi import APIRouter, Request, Response

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parents[1] / "web"
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_PAGES = {"index.html": "/", "docs.html": "/docs"}
_FILES = {
    _PAGES.get(file.name, f"/web/{file.name}"): (file.read_bytes(), kind)
    for file in _FOLDER.iterdir()
    if (kind := _TYPES.get(file.suffix))
}
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",  # After an upgrade, old modules must not meet new ones.
}
PATHS = frozenset(_FILES)


async def page(request: Request) -> Response:
    body, kind = _FILES[request.scope["path"]]
    return Response(body, media_type=kind, headers=_HEADERS)


for _path in PATHS:
    router.add_api_route(_path, page)
