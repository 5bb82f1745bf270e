"""Between protobuf messages and arrays, for the server and the client alike."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from google.protobuf.message import Message

from sparsecode.arrays import Array
from sparsecode.codes import Codes
from sparsecode.files.npy import bytes_of
from sparsecode.options import Option, Rule, checked
from sparsecode_service.core.wire import array_from, dtype_name
from sparsecode_service.grpc.generated import sparsecode_pb2 as pb

SERVICE = pb.DESCRIPTOR.services_by_name["SparseCode"]
CHUNK_BYTES = 1 << 20


def pack(array: Array) -> pb.Array:
    return pb.Array(dtype=dtype_name(array.dtype), shape=array.shape, data=array.tobytes())


def unpack(message: pb.Array, name: str) -> Array:
    return array_from(message.dtype, message.shape, message.data, name)


def chunks(array: Array) -> Iterator[pb.Array]:
    data = bytes_of(array)
    yield pb.Array(dtype=dtype_name(array.dtype), shape=array.shape, data=bytes(data[:CHUNK_BYTES]))
    for start in range(CHUNK_BYTES, len(data), CHUNK_BYTES):
        yield pb.Array(data=bytes(data[start : start + CHUNK_BYTES]))


def options_of(message: Message, known: Mapping[str, Option]) -> dict[str, Any]:
    """The fields that are set and are options, checked."""
    given = {}
    for field, value in message.ListFields():
        if field.name not in known:
            continue
        if isinstance(value, pb.Array):
            value = unpack(value, field.name)
        elif field.is_repeated:
            one = len(value) == 1 and isinstance(known[field.name], Rule)
            value = value[0] if one else np.array(value)
        given[field.name] = value
    return checked(given, known)


def pack_codes(codes: Codes, digest: str) -> pb.Codes:
    return pb.Codes(
        indptr=pack(codes.indptr),
        indices=pack(codes.indices),
        coefficients=pack(codes.coefficients),
        residual_norms=pack(codes.residual_norms),
        stop_reasons=pack(codes._stops + 1),
        n_atoms=codes.n_atoms,
        digest=digest,
        solver=codes.solver,
        path=None if codes.path is None else pack(codes.path),
    )


def unpack_codes(message: pb.Codes) -> Codes:
    names = ("indptr", "indices", "coefficients", "residual_norms", "stop_reasons")
    indptr, indices, coefficients, norms, stops = (
        unpack(getattr(message, name), name).copy() for name in names
    )
    path = unpack(message.path, "path").copy() if message.HasField("path") else None
    return Codes(
        indptr, indices, coefficients, norms, stops - 1, message.n_atoms, message.solver, path
    )
