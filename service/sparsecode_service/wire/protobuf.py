"""Between protobuf messages and arrays, for the server and the client alike."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from google.protobuf.message import Message

from sparsecode import Codes
from sparsecode.engine import Options, as_pairs, bytes_of
from sparsecode_service.wire.arrays import DTYPE_NAMES, Array, array_from
from sparsecode_service.wire.generated import sparsecode_pb2 as pb

SERVICE = pb.DESCRIPTOR.services_by_name["SparseCode"]
CHUNK_BYTES = 1 << 20


def pack(array: Array) -> pb.Array:
    return pb.Array(dtype=DTYPE_NAMES[array.dtype], shape=array.shape, data=array.tobytes())


def unpack(message: pb.Array, name: str) -> Array:
    return array_from(message.dtype, message.shape, message.data, name)


def chunks(array: Array) -> Iterator[pb.Array]:
    data = bytes_of(array)
    yield pb.Array(
        dtype=DTYPE_NAMES[array.dtype], shape=array.shape, data=bytes(data[:CHUNK_BYTES])
    )
    for start in range(CHUNK_BYTES, len(data), CHUNK_BYTES):
        yield pb.Array(data=bytes(data[start : start + CHUNK_BYTES]))


def options_of(message: Message, known: Options) -> dict[str, Any]:
    """The fields that are set and are options, checked."""
    given = {}
    for field, value in message.ListFields():
        if field.name not in known:
            continue
        if isinstance(value, pb.Array):
            value = unpack(value, field.name)
        elif field.is_repeated and known[field.name].kind != "names":
            one = len(value) == 1 and known[field.name].kind == "numbers"
            value = value[0] if one else np.array(value)
        given[field.name] = value
    return known.check(given)


def pack_description(about: Mapping[str, Any]) -> pb.Dictionary:
    """From a dictionary's description as JSON has it."""
    fields = dict(about)
    if "offset" in fields:
        dtype = np.dtype(about["dtype"])
        fields["offset"] = pack(
            np.array(about["offset"], np.finfo(dtype).dtype).view(dtype).ravel()
        )
    return pb.Dictionary(**fields)


def unpack_description(message: pb.Dictionary) -> dict[str, Any]:
    about = {field.name: getattr(message, field.name) for field in message.DESCRIPTOR.fields}
    about["warnings"] = list(message.warnings)
    del about["atom_names"], about["offset"]
    if message.atom_names:
        about["atom_names"] = list(message.atom_names)
    if message.HasField("offset"):
        about["offset"] = as_pairs(unpack(message.offset, "offset")).tolist()
    return about


def pack_codes(codes: Codes) -> pb.Codes:
    return pb.Codes(
        indptr=pack(codes.indptr),
        indices=pack(codes.indices),
        coefficients=pack(codes.coefficients),
        residual_norms=pack(codes.residual_norms),
        stop_reasons=pack(codes.stop_numbers + 1),
        n_atoms=codes.n_atoms,
        dictionary=codes.dictionary,
        digest=codes.digest,
        solver=codes.solver,
        path=None if codes.path is None else pack(codes.path),
    )


def unpack_codes(message: pb.Codes) -> Codes:
    names = ("indptr", "indices", "coefficients", "residual_norms", "stop_reasons")
    indptr, indices, coefficients, norms, stops = (
        unpack(getattr(message, name), name).copy() for name in names
    )
    path = unpack(message.path, "path").copy() if message.HasField("path") else None
    codes = Codes(indptr, indices, coefficients, norms, stops - 1, message.n_atoms, message.solver)
    codes.path, codes.dictionary, codes.digest = path, message.dictionary or None, message.digest
    return codes
