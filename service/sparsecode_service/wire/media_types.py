"""The formats of HTTP bodies, and the choice of one for an answer."""

from __future__ import annotations

from functools import lru_cache

from sparsecode_service.errors import NotAcceptable

JSON, MSGPACK = "application/json", "application/msgpack"
NPY, NPZ = "application/x-npy", "application/x-npz"
MAT, SAFETENSORS, TEXT = "application/x-matlab-data", "application/x-safetensors", "text/csv"
MULTIPART, PROBLEM = "multipart/form-data", "application/problem+json"
ALIASES = {"application/x-msgpack": MSGPACK, "application/vnd.msgpack": MSGPACK}

ARRAY_FORMATS = (JSON, MSGPACK, NPY, NPZ, MAT, SAFETENSORS, TEXT)
CODE_FORMATS = (JSON, MSGPACK, NPZ)
SIGNAL_FORMATS = (JSON, MSGPACK, NPY)


@lru_cache(64)
def negotiate(accept: str, request_format: str, offered: tuple[str, ...]) -> str:
    default = MSGPACK if request_format == MSGPACK else JSON
    qualities = {}
    for item in accept.lower().split(",") if accept.strip() else ["*/*"]:
        name, *parameters = (part.strip() for part in item.split(";"))
        try:
            quality = float(next((p[2:] for p in parameters if p.startswith("q=")), 1))
        except ValueError:
            quality = 1
        qualities[ALIASES.get(name, name)] = quality
    any_type = qualities.get("application/*", qualities.get("*/*", 0))
    best = max(offered, key=lambda f: (qualities.get(f, any_type), f in qualities, f == default))
    if not qualities.get(best, any_type) > 0:
        raise NotAcceptable(f"this answer comes as {', '.join(offered)}; accept one of them")
    return best
