"""The stored form of a dictionary: one safetensors object. docs/store.md specifies it."""

from __future__ import annotations

import hashlib
import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, ClassVar

import numpy as np

from sparsecode.arrays import Array, as_pairs
from sparsecode.atoms import Atoms
from sparsecode.errors import Unavailable, Unreadable, quoted
from sparsecode.files.npy import Bytes, bytes_of
from sparsecode.options import DICTIONARY_OPTIONS

# A dictionary takes the lowest version that holds it, so that earlier releases open all they can:
# 1 is for a real matrix, 2 for a complex one, and 3 for either with names or an offset.
_VERSIONS = ("1", "2", "3")
# By the tensor's type and its number of axes.
_DTYPES = {
    ("F32", 2): "float32",
    ("F64", 2): "float64",
    ("F32", 3): "complex64",
    ("F64", 3): "complex128",
}
_STRING = r'"(?:[^"\\]++|\\.)*+"'


@dataclass(frozen=True)
class Header:
    signal_length: int
    n_atoms: int
    dtype: str
    normalize: bool
    digest: str
    created_at: str
    warnings: list[str]
    has_atom_names: bool
    has_offset: bool


@dataclass(frozen=True)
class StoredDictionary:
    """Reading raises `Unreadable` for damage, and `Unavailable` for a later release's format."""

    MAX_HEADER_BYTES: ClassVar[int] = 1 << 14

    header: Header
    matrix: Array  # M × N, contiguous, in the dictionary's precision.
    atom_names: tuple[str, ...] | None
    offset: Array | None
    data: Bytes  # The whole object. `matrix` is a view of it.

    @staticmethod
    def of(atoms: Atoms) -> StoredDictionary:
        """The matrix is written straight into the object, so that there is one copy of it."""
        shape, start = (atoms.signal_length, atoms.count), StoredDictionary.MAX_HEADER_BYTES
        stop = start + math.prod(shape) * atoms.dtype.itemsize
        others = _other_tensors(atoms)
        tail = np.frombuffer(b"".join(map(bytes_of, others.values())), np.uint8)
        space = np.empty(stop + len(tail), np.uint8)
        space[stop:] = tail
        matrix = atoms.matrix(space[start:stop].view(atoms.dtype).reshape(shape))
        tensors = {"matrix": as_pairs(matrix)} | others
        header = Header(
            *shape,
            atoms.dtype.name,
            atoms.normalize,
            _digest(matrix, atoms.normalize, {name: bytes_of(t) for name, t in tensors.items()}),
            datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
            atoms.warnings,
            atoms.names is not None,
            atoms.offset is not None,
        )
        head = _write_header(header, tensors)
        data = space.data[start - len(head) :]
        data[: len(head)] = head
        return StoredDictionary(header, matrix, atoms.names, atoms.offset, data)

    @staticmethod
    def read(data: Bytes) -> StoredDictionary:
        header, places = _read_header(data, len(data))
        tensors = {name: memoryview(data)[place] for name, place in places.items()}
        matrix = np.frombuffer(tensors["matrix"], header.dtype)
        matrix = matrix.reshape(header.signal_length, header.n_atoms)
        if _digest(matrix, header.normalize, tensors) != header.digest:
            what = "matrix does" if len(tensors) == 1 else "matrix, names or offset do"
            raise Unreadable(f"its {what} not match its digest")
        names = _names(tensors["atom_names"], header.n_atoms) if header.has_atom_names else None
        offset = np.frombuffer(tensors["offset"], header.dtype) if header.has_offset else None
        return StoredDictionary(header, matrix, names, offset, data)

    @staticmethod
    def read_file(data: Bytes) -> StoredDictionary:
        """As `read`, with errors for a user who has handed in the file."""
        try:
            return StoredDictionary.read(data)
        except Unavailable as error:
            raise Unavailable(f"the saved dictionary {error}; upgrade sparsecode") from None
        except Unreadable as error:
            raise Unreadable(f"the saved dictionary is damaged: {error}") from None

    @staticmethod
    def read_header(start: Bytes, size: int) -> Header:
        """From the first bytes of an object that has `size` in all."""
        return _read_header(start, size)[0]

    @property
    def options(self) -> dict[str, Any]:
        """The dictionary options that make the same dictionary of `matrix`."""
        given = {"atom_names": self.atom_names, "offset": self.offset}
        return {"layout": "columns", "normalize": self.header.normalize} | {
            name: value for name, value in given.items() if value is not None
        }


def is_stored(data: Bytes) -> bool:
    """Whether a file is meant to be a stored dictionary, though it may be damaged."""
    start = bytes(data[8 : min(_data_start(data), StoredDictionary.MAX_HEADER_BYTES)])
    keys = (b'"format_version"', b'"normalize"', b'"digest"', b'"checksum"', b'"matrix"')
    return start.startswith(b"{") and sum(key in start for key in keys) >= len(keys) - 1


def _other_tensors(atoms: Atoms) -> dict[str, Array]:
    tensors = {}
    if atoms.offset is not None:
        tensors["offset"] = as_pairs(atoms.offset)
    if atoms.names is not None:
        text = json.dumps(atoms.names, ensure_ascii=False, separators=(",", ":"))
        tensors["atom_names"] = np.frombuffer(text.encode(), np.uint8)
    return tensors


def _write_header(header: Header, tensors: dict[str, Array]) -> bytes:
    """All that comes before the tensors. Its length is a multiple of eight, which aligns them."""
    metadata = {
        "format_version": _version(np.dtype(header.dtype), tensors),
        "normalize": json.dumps(header.normalize),
        "digest": header.digest,
        "created_at": header.created_at,
        "warnings": json.dumps(header.warnings),
    }
    document: dict[str, Any] = {"__metadata__": metadata | {"checksum": _checksum(metadata)}}
    at = 0
    for name, tensor in tensors.items():
        document[name] = {
            "dtype": f"{tensor.dtype.kind.upper()}{8 * tensor.itemsize}",
            "shape": tensor.shape,
            "data_offsets": [at, at := at + tensor.nbytes],
        }
    text = json.dumps(document, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    return len(text).to_bytes(8, "little") + text


def _version(dtype: np.dtype[Any], tensors: Iterable[str]) -> str:
    return "3" if set(tensors) != {"matrix"} else "2" if dtype.kind == "c" else "1"


def _read_header(start: Bytes, size: int) -> tuple[Header, dict[str, slice]]:
    """The header, and where each tensor's bytes lie in the object."""
    at = _data_start(start)
    try:
        document = json.loads(bytes(start[8 : min(at, StoredDictionary.MAX_HEADER_BYTES)]))
        header = _parse(document)
        sizes = _sizes(header, document)
        places = {}
        for name in sorted(sizes, key=lambda name: document[name]["data_offsets"]):
            places[name] = slice(at, at := at + sizes[name])
    except (Unreadable, Unavailable):
        raise
    except (ValueError, LookupError, TypeError, RecursionError, OverflowError):
        raise Unreadable("its header cannot be read") from None
    if size != at or min(sizes.values()) < 1:
        raise Unreadable(f"it has {size:,} bytes, not {at:,}")
    return header, places


def _parse(document: Any) -> Header:
    metadata = dict(document["__metadata__"])
    if (version := metadata["format_version"]) not in _VERSIONS:
        raise Unavailable(
            f"is stored in format version {quoted(version)}, and this release reads "
            f"up to version {_VERSIONS[-1]}"
        )
    if metadata.pop("checksum") != _checksum(metadata):
        raise Unreadable("its header does not match its checksum")
    shape = document["matrix"]["shape"]
    dtype = _DTYPES[document["matrix"]["dtype"], len(shape)]
    if version != _version(np.dtype(dtype), document.keys() - {"__metadata__"}):
        raise Unreadable(f"its tensors are not those of format version {version}")
    return Header(
        max(int(shape[0]), 0),
        max(int(shape[1]), 0),
        dtype,
        {"true": True, "false": False}[metadata["normalize"]],
        metadata["digest"],
        metadata["created_at"],
        json.loads(metadata["warnings"]),
        "atom_names" in document,
        "offset" in document,
    )


def _sizes(header: Header, document: Any) -> dict[str, int]:
    """Of each tensor, in bytes."""
    signal = header.signal_length * np.dtype(header.dtype).itemsize
    sizes = {"matrix": signal * header.n_atoms}
    if header.has_offset:
        sizes["offset"] = signal
    if header.has_atom_names:
        sizes["atom_names"] = int(document["atom_names"]["shape"][0])
    return sizes


def _names(data: memoryview, count: int) -> tuple[str, ...]:
    with suppress(ValueError):
        text = str(data, "utf-8")
        # Only a list of so many strings is parsed, since other JSON can take 30 times its size.
        if re.fullmatch(rf"\[{_STRING}(?:,{_STRING}){{{count - 1}}}+\]", text):
            return tuple(DICTIONARY_OPTIONS["atom_names"].check("atom_names", json.loads(text)))
    raise Unreadable(f"its names are not a list of {count:,} strings")


def _data_start(data: Bytes) -> int:
    return 8 + int.from_bytes(data[:8], "little")


def _digest(matrix: Array, normalize: bool, tensors: dict[str, memoryview]) -> str:
    """It covers the matrix and its options, and nothing of how they were sent."""
    parts = [tensors.get(name, memoryview(b"")) for name in ("matrix", "offset", "atom_names")]
    words = [matrix.dtype.name, *matrix.shape, int(normalize)]
    if len(tensors) > 1:
        words += map(len, parts[1:])
    digest = hashlib.sha256(f"{' '.join(map(str, words))}\n".encode())
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def _checksum(metadata: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(metadata, sort_keys=True).encode()).hexdigest()
