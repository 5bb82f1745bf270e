"""Turns a request's body and query string into arrays and checked options."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, quote

import numpy as np

from sparsecode.arrays import Array
from sparsecode.codes import Codes
from sparsecode.errors import InvalidInput, quoted
from sparsecode.files.formats import from_document, read_array, recognise
from sparsecode.files.json import read_json
from sparsecode.files.nested import LongList, to_array, to_ragged
from sparsecode.files.npy import read_npy, read_npz
from sparsecode.options import Option, checked, unknown_option
from sparsecode_service.core.catalog import Loaded
from sparsecode_service.core.errors import Unreadable, UnsupportedType
from sparsecode_service.core.service import sized
from sparsecode_service.core.validation import check_atom_count, codes_from
from sparsecode_service.msgpack import MAP_STARTS, read_msgpack
from sparsecode_service.rest.call import Call

JSON, MSGPACK = "application/json", "application/msgpack"
NPY, NPZ = "application/x-npy", "application/x-npz"
ALIASES = {"application/x-msgpack": MSGPACK, "application/vnd.msgpack": MSGPACK}
MAT, SAFETENSORS, TEXT = "application/x-matlab-data", "application/x-safetensors", "text/csv"
ARRAY_FORMATS = (JSON, MSGPACK, NPY, NPZ, MAT, SAFETENSORS, TEXT)
_FORMATS = {"json": JSON, "npy": NPY, "npz": NPZ, "mat5": MAT, "hdf5": MAT, "text": TEXT}
_FORMATS |= {"safetensors": SAFETENSORS}
# Other names that browsers and tools give to files. Windows calls any .csv file Excel's.
_VAGUE = (
    *("text/plain", "text/tab-separated-values", "application/csv", "application/vnd.ms-excel"),
    *("application/zip", "application/x-hdf5", "application/x-hdf"),
)
_UNSAID = (*_VAGUE, "", "application/x-www-form-urlencoded", "application/octet-stream")
# What an answer of /encode holds beside the codes.
_ABOUT_CODES = ("residual_norms", "stop_reasons", "solver", "path", "_is_array")


class _Key(Option):
    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str):
            raise InvalidInput(f"{name} is {quoted(value)}; use an array's name")
        return value

    def schema(self) -> dict[str, Any]:
        return {"type": "string"}


FILE_OPTIONS: dict[str, Option] = {"key": _Key("Which array, if the body holds several.")}


class Upload(NamedTuple):
    array: Array
    options: dict[str, Any]
    media_type: str
    notes: Sequence[str]  # What was skipped.

    def headers(self) -> list[tuple[bytes, bytes]]:
        """The notes quote the user's file, so all but printable ASCII is percent-encoded."""
        if not self.notes:
            return []
        text = quote("; ".join(self.notes), safe=" ,;:'()[]", errors="replace")
        return [(b"sparsecode-skipped", text.encode())]


@dataclass
class Body:
    media_type: str
    data: bytes | bytearray
    limit: int
    notes: Sequence[str] = ()

    @property
    def most_bytes(self) -> int:
        """What it may hold once it is expanded."""
        if self.media_type in (NPZ, MAT):
            return self.limit
        return len(self.data) * (16 if self.media_type == TEXT else 1)  # Text is slow to read.

    def fields(self, main: str) -> dict[str, Any]:
        """Its values by name. A bare array is called `main`."""
        fields = self._read(main)
        for value in fields.values():
            if isinstance(value, LongList):
                value.most_values = self.limit // 4
        return fields

    def _read(self, main: str) -> dict[str, Any]:
        if self.media_type == MSGPACK:
            return read_msgpack(self.data)
        if self.media_type == NPZ:
            return read_npz(self.data, self.limit)
        document = read_json(self.data) if self.media_type == JSON else read_npy(self.data)
        return document if isinstance(document, dict) else {main: document}


@dataclass(eq=False)
class Form:
    """What one route takes."""

    main: str
    options: Mapping[str, Option]
    media_types: tuple[str, ...]
    _cached_query: Callable[[bytes], dict[str, Any]] = field(init=False)

    def __post_init__(self) -> None:
        self._cached_query = lru_cache(256)(self._parse_query)

    async def receive(self, call: Call, limit: int) -> tuple[Body, dict[str, Any]]:
        """The body and the query's options. What can be refused unread is refused first."""
        query = (self._cached_query if len(call.query) < 256 else self._parse_query)(call.query)
        declared = call.header(b"content-type").partition(";")[0].strip().lower()
        declared = ALIASES.get(declared, declared)
        if declared not in self.media_types and declared not in _UNSAID:
            raise self._unsupported(f"the content type {quoted(declared)} is not read here")
        if call.headers.get(b"content-encoding", b"identity") != b"identity":
            raise UnsupportedType(
                "compressed bodies are not read; send it with no Content-Encoding"
            )
        data = await call.body(limit)
        if not data:
            raise Unreadable(f"the body is empty; send {self.main}")
        media_type = declared if declared in (JSON, MSGPACK) else _recognise(data)
        if declared not in (*_UNSAID, TEXT, media_type):
            raise Unreadable(f"the body is not {declared}, though its content type says so")
        if not media_type:
            raise self._unsupported("a torch file is read from local disk only")
        if media_type not in self.media_types:
            raise self._unsupported("the body's format is not one that is read here")
        return Body(media_type, data, limit), query

    async def read_array(self, call: Call, limit: int) -> Upload:
        body, query = await self.receive(call, limit)
        expected = 0 if body.media_type in (MSGPACK, NPY) else 2 * len(body.data)
        call.hold.add(expected)
        array, options = await sized(body.most_bytes, self._array, body, query)
        if array.flags.owndata or expected:
            call.hold.add(max(array.nbytes - expected, 0))
        return Upload(array, options, body.media_type, body.notes)

    def codes(
        self, body: Body, query: dict[str, Any], dictionary: Loaded
    ) -> tuple[Codes, dict[str, Any]]:
        fields = body.fields("indices")
        if body.media_type == NPZ:
            _rename_csr(fields)
        for name in _ABOUT_CODES:
            fields.pop(name, None)
        check_atom_count(dictionary, fields.pop("n_atoms", dictionary.atoms.count))
        names = ("indptr", "indices", "coefficients")
        indptr, indices, coefficients = (fields.pop(name, None) for name in names)
        options = self._options(fields, query, names)
        if indices is None or coefficients is None:
            raise InvalidInput("the body needs 'indices' and 'coefficients', as /encode gives them")
        if indptr is None:
            return codes_from(dictionary, *_compress(indices, coefficients)), options
        arrays = map(to_array, (indptr, indices, coefficients), names)
        return codes_from(dictionary, *arrays), options

    def _array(self, body: Body, query: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
        query = dict(query)
        key = query.pop("key", None)
        if body.media_type not in (JSON, MSGPACK):
            array, body.notes = read_array(body.data, key, body.limit)
            return array, query
        fields = body.fields(self.main)
        if "key" in fields:
            given = checked({"key": fields.pop("key")}, FILE_OPTIONS).get("key", key)
            if key not in (None, given):
                raise InvalidInput("key is in the body and in the query, with different values")
            key = given
        if key not in (None, self.main):
            return from_document(fields, key).array, self._beside(key, fields, query)
        main = fields.pop(self.main, None)
        options = self._options(fields, query, (self.main,))
        if main is None:
            raise InvalidInput(f"the body has no {self.main!r}")
        return to_array(main, self.main), options

    def _beside(self, key: str, fields: dict[str, Any], query: dict[str, Any]) -> dict[str, Any]:
        """The options of a map from which `key` picks one of several arrays."""
        arrays = (list, LongList, np.ndarray)
        rest = {k: v for k, v in fields.items() if k in self.options or not isinstance(v, arrays)}
        rest.pop(key, None)
        return self._options(rest, query, ())

    def _options(
        self, fields: dict[str, Any], query: dict[str, Any], arrays: tuple[str, ...]
    ) -> dict[str, Any]:
        if not fields:
            return query
        for name, value in fields.items():
            if name not in self.options:
                raise unknown_option(name, [*arrays, *self.options])
            if isinstance(value, LongList):
                fields[name] = to_array(value, name)
        options = checked(fields, self.options)
        for name in options.keys() & query.keys():
            if not np.array_equal(options[name], query[name]):
                raise InvalidInput(f"{name} is in the body and in the query, with different values")
        return query | options

    def _parse_query(self, query: bytes) -> dict[str, Any]:
        options: dict[str, Any] = {}
        for name, text in parse_qsl(query.decode("latin-1"), keep_blank_values=True):
            if name not in self.options:
                raise unknown_option(name, self.options)
            if name in options:
                raise InvalidInput(f"{name} is in the query twice; separate values with commas")
            options[name] = self.options[name].parse(name, text)
        return checked(options, self.options)

    def _unsupported(self, reason: str) -> UnsupportedType:
        return UnsupportedType(f"{reason}; send one of {', '.join(self.media_types)}")


def _recognise(data: bytes | bytearray) -> str:
    kind = recognise(data)
    return MSGPACK if kind == "text" and data[0] in MAP_STARTS else _FORMATS.get(kind, "")


def _compress(indices: Any, coefficients: Any) -> tuple[Array, Array, Array]:
    lengths, flat_indices = to_ragged(indices, "indices")
    others, flat_coefficients = to_ragged(coefficients, "coefficients")
    if len(lengths) != len(others):
        raise InvalidInput(f"indices has {len(lengths)} signals, but coefficients {len(others)}")
    if (differ := lengths != others).any():
        b = int(differ.argmax())
        raise InvalidInput(f"signal {b} has {lengths[b]} indices, but {others[b]} coefficients")
    return np.concatenate([[0], lengths.cumsum()]), flat_indices, flat_coefficients


def _rename_csr(fields: dict[str, Any]) -> None:
    """From the names in SciPy's files to ours."""
    scalars = {name: fields.pop(name) for name in ("format", "shape", "digest") if name in fields}
    kind, shape, digest = (
        scalars[name].tolist() if name in scalars and scalars[name].size <= 2 else None
        for name in ("format", "shape", "digest")
    )
    if kind not in (b"csr", "csr") or not isinstance(shape, list) or len(shape) != 2:
        raise InvalidInput("the .npz file must hold a SciPy matrix in CSR format")
    fields.update(coefficients=fields.pop("data", None), n_atoms=shape[1], digest=digest)
