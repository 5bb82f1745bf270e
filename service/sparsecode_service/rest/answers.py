"""Writes codes and signals in the format that the client accepts."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import orjson

from sparsecode.arrays import Array, as_pairs
from sparsecode.codes import STOP_REASONS, Codes
from sparsecode.files.npy import Bytes, write_npy
from sparsecode_service.core.errors import NotAcceptable
from sparsecode_service.core.service import size_of
from sparsecode_service.msgpack import write_msgpack
from sparsecode_service.rest.bodies import ALIASES, JSON, MSGPACK, NPY, NPZ
from sparsecode_service.rest.reply import Reply

CODE_FORMATS = (JSON, MSGPACK, NPZ)
SIGNAL_FORMATS = (JSON, MSGPACK, NPY)

# orjson holds the interpreter's lock, so it is given about this many numbers at a time.
_PIECE_VALUES = 1 << 15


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


def write_codes(codes: Codes, digest: str, media_type: str) -> Reply:
    about = {"n_atoms": codes.n_atoms, "digest": digest, "solver": codes.solver}
    if media_type == JSON:
        return Reply(_codes_as_json(codes, about), JSON)
    if media_type == NPZ:
        return Reply([_codes_as_npz(codes, digest)], NPZ)
    document = {
        "indptr": codes.indptr,
        "indices": codes.indices,
        "coefficients": codes.coefficients,
        "residual_norms": codes.residual_norms,
        "stop_reasons": _reasons(codes._stops),
    }
    if codes.path is not None:
        document["path"] = codes.path
    return Reply(write_msgpack(document | about, size_of(codes)), MSGPACK)


def write_signals(signals: Array, media_type: str) -> Reply:
    if media_type == NPY:
        return Reply(write_npy(signals), NPY)
    if media_type == MSGPACK:
        return Reply(write_msgpack({"signals": signals}, signals.nbytes), MSGPACK)
    rows = _json_list(len(signals), signals.shape[1], lambda a, b: as_pairs(signals[a:b]))
    return Reply([b'{"signals":', *rows, b"}"], JSON)


def _reasons(stops: Array) -> list[str]:
    return [STOP_REASONS[stop] for stop in stops.tobytes()]


def _codes_as_json(codes: Codes, about: dict[str, Any]) -> Iterator[Bytes]:
    def rows_of(values: Array) -> Callable[[int, int], Any]:
        return lambda a, b: [values[i:j] for i, j in pairwise(codes.indptr[a : b + 1].tolist())]

    lists = {
        b'{"indices":': rows_of(codes.indices),
        b',"coefficients":': rows_of(as_pairs(codes.coefficients)),
        b',"residual_norms":': lambda a, b: codes.residual_norms[a:b],
        b',"stop_reasons":': lambda a, b: _reasons(codes._stops[a:b]),
    }
    if codes.path is not None:
        lists[b',"path":'] = lambda a, b: [_steps(codes, i) for i in range(len(codes))[a:b]]
    width = size_of(codes) // 16 // max(len(codes), 1) + 4
    for key, items in lists.items():
        yield key
        yield from _json_list(len(codes), width, items)
    yield b"," + orjson.dumps(about)[1:]


def _steps(codes: Codes, signal: int) -> list[Array]:
    return [row[: step + 1] for step, row in enumerate(as_pairs(codes.path_of(signal)))]


def _json_list(count: int, width: int, items: Callable[[int, int], Any]) -> Iterator[Bytes]:
    step = max(1, _PIECE_VALUES // width)
    for start in range(0, max(count, 1), step):
        text = orjson.dumps(items(start, start + step), option=orjson.OPT_SERIALIZE_NUMPY)
        yield b"," + text[1:-1] if start else text[:-1]
    yield b"]"


def _codes_as_npz(codes: Codes, digest: str) -> Bytes:
    """SciPy's own layout, with what it has no place for beside it. Atoms stay in picking order."""
    file = io.BytesIO()
    path: dict[str, Any] = {} if codes.path is None else {"path": codes.path}
    np.savez(
        file,
        format=b"csr",
        _is_array=True,
        shape=(len(codes), codes.n_atoms),
        indptr=codes.indptr.astype(np.int32) if codes.indptr[-1] < 2**31 else codes.indptr,
        indices=codes.indices,
        data=codes.coefficients,
        residual_norms=codes.residual_norms,
        stop_reasons=codes.stop_reasons,
        digest=digest,
        solver=codes.solver,
        **path,
    )
    return file.getbuffer()
