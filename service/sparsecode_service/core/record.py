"""The stored form of a dictionary: one safetensors object. docs/store.md specifies it."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import safetensors.numpy

from sparsecode.arrays import Array, as_pairs
from sparsecode.errors import quoted
from sparsecode.files.npy import Bytes, bytes_of
from sparsecode_service.core.errors import Damaged

HEADER_BYTES = 1 << 14  # No header is longer.
# Version 2 is for complex matrices alone, so a release that knows only 1 opens all the others.
_DTYPES = {
    "1": {"F32": "float32", "F64": "float64"},
    "2": {"F32": "complex64", "F64": "complex128"},
}


@dataclass(frozen=True)
class Record:
    """A dictionary as the API describes it."""

    id: str
    signal_length: int
    n_atoms: int
    dtype: str
    normalize: bool
    digest: str
    created_at: str
    warnings: list[str]

    @property
    def nbytes(self) -> int:
        return self.signal_length * self.n_atoms * np.dtype(self.dtype).itemsize


def digest_of(matrix: Array, normalize: bool) -> str:
    """It covers all that decides the codes, and nothing of how the matrix was sent."""
    rows, columns = matrix.shape
    digest = hashlib.sha256(f"{matrix.dtype.name} {rows} {columns} {int(normalize)}\n".encode())
    digest.update(bytes_of(matrix))
    return digest.hexdigest()


def new_record(dict_id: str | None, matrix: Array, normalize: bool, warnings: list[str]) -> Record:
    digest = digest_of(matrix, normalize)
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    rows, columns = matrix.shape
    name = dict_id or digest[:32]
    return Record(name, rows, columns, matrix.dtype.name, normalize, digest, now, warnings)


def pack(record: Record, matrix: Array) -> bytes:
    metadata = {
        "format_version": "2" if matrix.dtype.kind == "c" else "1",
        "normalize": json.dumps(record.normalize),
        "digest": record.digest,
        "created_at": record.created_at,
        "warnings": json.dumps(record.warnings),
    }
    metadata["checksum"] = _checksum(metadata)
    return safetensors.numpy.save({"matrix": as_pairs(matrix)}, metadata)


def unpack_header(dict_id: str, start: Bytes, size: int) -> tuple[Record, int]:
    """The record, and where the matrix begins, from the start of an object of `size` bytes."""
    offset = 8 + int.from_bytes(start[:8], "little")
    try:
        header = json.loads(bytes(start[8 : min(offset, HEADER_BYTES)]))
        metadata = dict(header["__metadata__"])
        if (version := metadata["format_version"]) not in _DTYPES:
            raise Damaged(
                f"dictionary {dict_id!r} is stored in format version {quoted(version)}, and this "
                f"release reads up to version {max(_DTYPES)}; upgrade the server"
            )
        if metadata.pop("checksum") != _checksum(metadata):
            raise _damaged(dict_id, "its header does not match its checksum")
        rows, columns = map(int, header["matrix"]["shape"][:2])
        record = Record(
            dict_id,
            rows,
            columns,
            _DTYPES[version][header["matrix"]["dtype"]],
            json.loads(metadata["normalize"]),
            metadata["digest"],
            metadata["created_at"],
            json.loads(metadata["warnings"]),
        )
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
        raise _damaged(dict_id, "its header cannot be read") from None
    expected = offset + record.nbytes
    if size != expected or min(rows, columns) < 1:
        raise _damaged(dict_id, f"it has {size:,} bytes, not {expected:,}")
    return record, offset


def unpack(dict_id: str, data: Bytes) -> tuple[Record, Array]:
    record, offset = unpack_header(dict_id, data, len(data))
    matrix = np.frombuffer(data, record.dtype, offset=offset)
    matrix = matrix.reshape(record.signal_length, record.n_atoms)
    if digest_of(matrix, record.normalize) != record.digest:
        raise _damaged(dict_id, "its matrix does not match its digest")
    return record, matrix


def _checksum(metadata: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(metadata, sort_keys=True).encode()).hexdigest()


def _damaged(dict_id: str, reason: str) -> Damaged:
    return Damaged(
        f"the stored dictionary {dict_id!r} is damaged: {reason}; "
        "restore it from a backup, or delete it and register it again"
    )
