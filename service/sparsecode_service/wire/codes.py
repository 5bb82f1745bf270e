"""Codes and decoded signals as the bodies of HTTP answers."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import orjson

from sparsecode import Codes, engine
from sparsecode_service.wire.arrays import Array, Bytes, as_npy
from sparsecode_service.wire.media_types import JSON, MSGPACK, NPY, NPZ
from sparsecode_service.wire.msgpack import array_slicer, read_msgpack, write_msgpack

# orjson holds the interpreter's lock, so it is given about this many numbers at a time.
_PIECE_VALUES = 1 << 15
_STOP_NUMBERS = {reason: number for number, reason in enumerate(Codes.STOP_REASONS)}


def size_of(codes: Codes) -> int:
    """Roughly, in bytes of any format."""
    values = len(codes.indices) + (0 if codes.path is None else len(codes.path))
    return 16 * values + 64 * len(codes)


def write_codes(codes: Codes, media_type: str) -> list[Bytes]:
    about = about_codes(codes)
    if media_type == JSON:
        return list(_codes_as_json(codes, about))
    if media_type == NPZ:
        engine.write_codes(file := io.BytesIO(), [codes], ".npz")
        return [file.getbuffer()]
    document = {
        "indptr": codes.indptr,
        "indices": codes.indices,
        "coefficients": codes.coefficients,
        "residual_norms": codes.residual_norms,
        "stop_reasons": _reasons(codes.stop_numbers),
    }
    if codes.path is not None:
        document["path"] = codes.path
    return write_msgpack(document | about, size_of(codes))


def write_shares(codes: Codes, count: int, media_type: str) -> list[list[Bytes]]:
    """What `write_codes` gives for each of `count` equal slices."""
    step = len(codes) // count
    if media_type != MSGPACK or codes.path is not None or count == 1:
        return [write_codes(codes[at : at + step], media_type) for at in range(0, len(codes), step)]
    # Slicing bytes takes a fraction of the time of slicing arrays.
    starts = codes.indptr[::step]
    indptrs = (
        np.column_stack([codes.indptr[:-1].reshape(count, step), starts[1:]]) - starts[:-1, None]
    )
    indptr, indices, coefficients, norms = map(
        array_slicer, (indptrs, codes.indices, codes.coefficients, codes.residual_norms)
    )
    reasons, about, shares = _reasons(codes.stop_numbers), about_codes(codes), []
    for n, (first, end) in enumerate(pairwise(starts.tolist())):
        document = {
            "indptr": indptr(n * (step + 1), (n + 1) * (step + 1)),
            "indices": indices(first, end),
            "coefficients": coefficients(first, end),
            "residual_norms": norms(n * step, (n + 1) * step),
            "stop_reasons": reasons[n * step : (n + 1) * step],
            **about,
        }
        shares.append(write_msgpack(document, 0))
    return shares


def read_codes(data: bytes) -> Codes:
    """From a server's msgpack."""
    fields = read_msgpack(data)
    reasons = fields["stop_reasons"]
    pieces = reasons if isinstance(reasons, Iterator) else [reasons]
    stops = np.array([_STOP_NUMBERS[reason] for piece in pieces for reason in piece], np.uint8)
    names = ("indptr", "indices", "coefficients", "residual_norms")
    indptr, indices, coefficients, norms = (fields[name].copy() for name in names)
    codes = Codes(indptr, indices, coefficients, norms, stops, fields["n_atoms"], fields["solver"])
    codes.path = fields["path"].copy() if "path" in fields else None
    codes.dictionary, codes.digest = fields.get("dictionary"), fields["digest"]
    return codes


def write_signals(signals: Array, media_type: str) -> list[Bytes]:
    if media_type == NPY:
        return as_npy(signals)
    if media_type == MSGPACK:
        return write_msgpack({"signals": signals}, signals.nbytes)
    rows = json_list(len(signals), signals.shape[1], lambda a, b: engine.as_pairs(signals[a:b]))
    return [b'{"signals":', *rows, b"}"]


def about_codes(codes: Codes) -> dict[str, Any]:
    return {name: getattr(codes, name) for name in ("n_atoms", "dictionary", "digest", "solver")}


def _reasons(stops: Array) -> list[str]:
    return [Codes.STOP_REASONS[stop] for stop in stops.tobytes()]


def _codes_as_json(codes: Codes, about: dict[str, Any]) -> Iterator[Bytes]:
    def rows_of(values: Array) -> Callable[[int, int], Any]:
        return lambda a, b: [values[i:j] for i, j in pairwise(codes.indptr[a : b + 1].tolist())]

    lists = {
        b'{"indices":': rows_of(codes.indices),
        b',"coefficients":': rows_of(engine.as_pairs(codes.coefficients)),
        b',"residual_norms":': lambda a, b: codes.residual_norms[a:b],
        b',"stop_reasons":': lambda a, b: _reasons(codes.stop_numbers[a:b]),
    }
    if codes.path is not None:
        lists[b',"path":'] = lambda a, b: [_steps(codes, i) for i in range(len(codes))[a:b]]
    width = size_of(codes) // 16 // max(len(codes), 1) + 4
    for key, items in lists.items():
        yield key
        yield from json_list(len(codes), width, items)
    yield b"," + orjson.dumps(about)[1:]


def _steps(codes: Codes, signal: int) -> list[Array]:
    return [row[: step + 1] for step, row in enumerate(engine.as_pairs(codes.path_of(signal)))]


def json_list(count: int, width: int, items: Callable[[int, int], Any]) -> Iterator[Bytes]:
    step = max(1, _PIECE_VALUES // width)
    for start in range(0, max(count, 1), step):
        text = orjson.dumps(items(start, start + step), option=orjson.OPT_SERIALIZE_NUMPY)
        yield b"," + text[1:-1] if start else text[:-1]
    yield b"]"
