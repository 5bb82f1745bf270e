"""The stored form of a dictionary: one safetensors object. docs/store.md specifies it."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, ClassVar

import numpy as np

from sparsecode.arrays import Array, as_pairs
from sparsecode.atoms import Atoms
from sparsecode.errors import Unavailable, Unreadable, quoted
from sparsecode.files.npy import Bytes, bytes_of

# Version 2 is for complex matrices alone, so a release that knows only 1 opens all the others.
_DTYPES = {
    "1": {"F32": "float32", "F64": "float64"},
    "2": {"F32": "complex64", "F64": "complex128"},
}


@dataclass(frozen=True)
class Header:
    signal_length: int
    n_atoms: int
    dtype: str
    normalize: bool
    digest: str
    created_at: str
    warnings: list[str]


@dataclass(frozen=True)
class StoredDictionary:
    """Reading raises `Unreadable` for damage, and `Unavailable` for a later release's format."""

    MAX_HEADER_BYTES: ClassVar[int] = 1 << 14

    header: Header
    matrix: Array  # M × N, contiguous, in the dictionary's precision.

    @staticmethod
    def new(matrix: Array, normalize: bool, warnings: list[str]) -> StoredDictionary:
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        (rows, columns), digest = matrix.shape, _digest(matrix, normalize)
        return StoredDictionary(
            Header(rows, columns, matrix.dtype.name, normalize, digest, now, warnings), matrix
        )

    @staticmethod
    def read(data: Bytes) -> StoredDictionary:
        header = StoredDictionary.read_header(data, len(data))
        matrix = np.frombuffer(data, header.dtype, offset=_matrix_offset(data))
        matrix = matrix.reshape(header.signal_length, header.n_atoms)
        if _digest(matrix, header.normalize) != header.digest:
            raise Unreadable("its matrix does not match its digest")
        return StoredDictionary(header, matrix)

    @staticmethod
    def read_header(start: Bytes, size: int) -> Header:
        """From the first bytes of an object that has `size` in all."""
        offset = _matrix_offset(start)
        try:
            header = _parse(
                json.loads(bytes(start[8 : min(offset, StoredDictionary.MAX_HEADER_BYTES)]))
            )
        except (Unreadable, Unavailable):
            raise
        except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
            raise Unreadable("its header cannot be read") from None
        expected = offset + header.signal_length * header.n_atoms * np.dtype(header.dtype).itemsize
        if size != expected or min(header.signal_length, header.n_atoms) < 1:
            raise Unreadable(f"it has {size:,} bytes, not {expected:,}")
        return header

    def to_bytes(self) -> bytes:
        import safetensors.numpy

        metadata = {
            "format_version": "2" if self.matrix.dtype.kind == "c" else "1",
            "normalize": json.dumps(self.header.normalize),
            "digest": self.header.digest,
            "created_at": self.header.created_at,
            "warnings": json.dumps(self.header.warnings),
        }
        metadata["checksum"] = _checksum(metadata)
        return safetensors.numpy.save({"matrix": as_pairs(self.matrix)}, metadata)

    def to_atoms(self, threads: int) -> Atoms:
        return Atoms(self.matrix, threads, "columns", self.header.dtype, self.header.normalize)


def _parse(document: Any) -> Header:
    metadata = dict(document["__metadata__"])
    if (version := metadata["format_version"]) not in _DTYPES:
        raise Unavailable(
            f"is stored in format version {quoted(version)}, and this release reads "
            f"up to version {max(_DTYPES)}"
        )
    if metadata.pop("checksum") != _checksum(metadata):
        raise Unreadable("its header does not match its checksum")
    rows, columns = map(int, document["matrix"]["shape"][:2])
    return Header(
        rows,
        columns,
        _DTYPES[version][document["matrix"]["dtype"]],
        json.loads(metadata["normalize"]),
        metadata["digest"],
        metadata["created_at"],
        json.loads(metadata["warnings"]),
    )


def _matrix_offset(data: Bytes) -> int:
    return 8 + int.from_bytes(data[:8], "little")


def _digest(matrix: Array, normalize: bool) -> str:
    """It covers all that decides the codes, and nothing of how the matrix was sent."""
    rows, columns = matrix.shape
    digest = hashlib.sha256(f"{matrix.dtype.name} {rows} {columns} {int(normalize)}\n".encode())
    digest.update(bytes_of(matrix))
    return digest.hexdigest()


def _checksum(metadata: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(metadata, sort_keys=True).encode()).hexdigest()
