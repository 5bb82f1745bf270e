"""Turns a request's body and query string into arrays and checked options."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, quote

import numpy as np

from sparsecode.arrays import Array
from sparsecode.codes import Codes
from sparsecode.errors import InvalidInput, quoted
from sparsecode.files.formats import cropped, from_document, read_array
from sparsecode.files.found import Found
from sparsecode.files.gzip import expanded_pieces
from sparsecode.files.json import read_json
from sparsecode.files.nested import LongList, to_array, to_ragged
from sparsecode.files.npy import read_npy, read_npz
from sparsecode.files.signatures import recognise
from sparsecode.options import FILE_OPTIONS, Option, checked, unknown_option
from sparsecode_service.core.catalog import Loaded
from sparsecode_service.core.errors import Unreadable, UnsupportedType
from sparsecode_service.core.service import sized
from sparsecode_service.core.validation import check_atom_count, codes_from
from sparsecode_service.msgpack import MAP_STARTS, read_msgpack
from sparsecode_service.rest.call import Call
from sparsecode_service.rest.multipart import parts_of

JSON, MSGPACK = "application/json", "application/msgpack"
NPY, NPZ = "application/x-npy", "application/x-npz"
ALIASES = {"application/x-msgpack": MSGPACK, "application/vnd.msgpack": MSGPACK}
MAT, SAFETENSORS, TEXT = "application/x-matlab-data", "application/x-safetensors", "text/csv"
ARRAY_FORMATS = (JSON, MSGPACK, NPY, NPZ, MAT, SAFETENSORS, TEXT)
MULTIPART, CURL_DEFAULT = "multipart/form-data", "application/x-www-form-urlencoded"
_FORMATS = {"json": JSON, "npy": NPY, "npz": NPZ, "safetensors": SAFETENSORS}
_FORMATS |= dict.fromkeys(("mat4", "mat5", "hdf5", "octave"), MAT)
# Other names that browsers and tools give to files. Windows calls any .csv file Excel's.
_VAGUE = (
    *("text/plain", "text/tab-separated-values", "application/csv", "application/vnd.ms-excel"),
    *("application/zip", "application/gzip", "application/x-gzip"),
    *("application/x-hdf5", "application/x-hdf", "application/x-netcdf"),
)
_UNSAID = (*_VAGUE, "", CURL_DEFAULT, "application/octet-stream")
_USE_DATA_BINARY = "curl -d drops the line ends of a file, so send it with --data-binary"
# What an answer of /encode holds beside the codes.
_ABOUT_CODES = ("residual_norms", "stop_reasons", "solver", "path", "_is_array")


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
    # `curl -d @file` drops a file's line ends, and this body may have come that way.
    maybe_garbled: bool = False

    @property
    def most_bytes(self) -> int:
        """What it may hold once it is expanded."""
        if self.media_type in (NPZ, MAT):
            return self.limit
        if self.media_type == TEXT:  # It is slow to read, and Matrix Market's may be sparse.
            return self.limit if b"%" in self.data[:16] else 16 * len(self.data)
        return len(self.data)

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
        content_type = call.header(b"content-type")
        declared = content_type.partition(";")[0].strip().lower()
        declared = ALIASES.get(declared, declared)
        encoding = call.header(b"content-encoding").strip().lower()
        if encoding not in ("", "identity", "gzip", "x-gzip"):
            raise UnsupportedType(
                f"the Content-Encoding {quoted(encoding)} is not read; use gzip, or none"
            )
        if declared not in self.media_types and declared not in (*_UNSAID, MULTIPART):
            raise self._unsupported(f"the content type {quoted(declared)} is not read here")
        data = await call.body(limit)
        garbled = declared == CURL_DEFAULT and b"\n" not in data and b"\r" not in data
        if "gzip" in encoding:
            data, garbled = await _gunzipped(call, data, limit), False
        if declared == MULTIPART:
            call.hold.add(len(data))
            data, query = await asyncio.to_thread(self._from_form, data, content_type, query, limit)
            declared = ""
        if data.startswith(b"\x1f\x8b"):  # A .gz file.
            data, garbled = await _gunzipped(call, data, limit), False
        if not data:
            raise Unreadable(f"the body is empty; send {self.main}")
        media_type = declared if declared in (JSON, MSGPACK) else _recognise(data)
        if declared not in (*_UNSAID, TEXT, media_type):
            raise Unreadable(f"the body is not {declared}, though its content type says so")
        if media_type not in self.media_types:
            raise self._unsupported("the body's format is not one that is read here")
        return Body(
            media_type, data, limit, (), garbled and media_type not in (JSON, MSGPACK)
        ), query

    async def read_array(self, call: Call, limit: int) -> Upload:
        body, query = await self.receive(call, limit)
        # One signal is often typed as one line. A dictionary of one row is all but unheard of.
        if body.maybe_garbled and body.media_type == TEXT and self.main == "matrix":
            raise Unreadable(
                f"the table has no line end; {_USE_DATA_BINARY}, or if it is one row, end that row"
            )
        expected = 0 if body.media_type in (MSGPACK, NPY) else 2 * len(body.data)
        call.hold.add(expected)
        try:
            array, options = await sized(body.most_bytes, self._array, body, query)
        except InvalidInput as error:
            if body.maybe_garbled:
                error.args = (f"{_USE_DATA_BINARY}; as it came, {error}",)
            raise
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
        if body.media_type not in (JSON, MSGPACK):
            key, header, index_columns = map(query.get, FILE_OPTIONS)
            array, body.notes = read_array(body.data, key, body.limit, header, index_columns)
            return array, _without_file_options(query)
        fields = body.fields(self.main)
        key = (
            self._options({"key": fields.pop("key")}, query, ()).get("key")
            if "key" in fields
            else query.get("key")
        )
        if key not in (None, self.main):
            array, options = from_document(fields, key).array, self._beside(key, fields, query)
        else:
            main = fields.pop(self.main, None)
            options = self._options(fields, query, (self.main,))
            if main is None:
                raise InvalidInput(f"the body has no {self.main!r}")
            array = to_array(main, self.main)
        if options.keys().isdisjoint(FILE_OPTIONS):
            return array, options
        found = cropped(Found(array), options.get("header"), options.get("index_columns"))
        return found.array, _without_file_options(options)

    def _from_form(
        self, data: bytes | bytearray, content_type: str, query: dict[str, Any], limit: int
    ) -> tuple[bytearray, dict[str, Any]]:
        """The form's one file, and the options in its other fields."""
        parts = parts_of(data, content_type)
        files = [
            p for p in parts if p.name == self.main or (p.is_file and p.name not in self.options)
        ]
        if len(files) != 1:
            raise InvalidInput(
                f"the form has {len(files)} files; send one, as with -F {self.main}=@FILE"
            )
        others = [part for part in parts if part is not files[0]]
        texts = ((p.name, p.data.decode(errors="replace")) for p in others if not p.is_file)
        fields = self._parse(texts, "form")
        for part in others:
            if part.is_file:
                array = read_array(part.data, None, limit).array
                fields[part.name] = (
                    array.ravel() if part.name != "mask" and 1 in array.shape else array
                )
        return files[0].data, self._options(fields, query, ())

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
        pairs = parse_qsl(query.decode("latin-1"), keep_blank_values=True)
        return checked(self._parse(pairs, "query"), self.options)

    def _parse(self, pairs: Iterable[tuple[str, str]], where: str) -> dict[str, Any]:
        options: dict[str, Any] = {}
        for name, text in pairs:
            if name not in self.options:
                raise unknown_option(name, self.options)
            if name in options:
                raise InvalidInput(f"{name} is in the {where} twice; separate values with commas")
            options[name] = self.options[name].parse(name, text)
        return options

    def _unsupported(self, reason: str) -> UnsupportedType:
        return UnsupportedType(f"{reason}; send one of {', '.join(self.media_types)}")


def _recognise(data: bytes | bytearray) -> str:
    kind = recognise(data)
    # The reader refuses the formats that are for local files alone, by their names.
    return MSGPACK if kind == "text" and data[0] in MAP_STARTS else _FORMATS.get(kind, TEXT)


async def _gunzipped(call: Call, data: bytes | bytearray, limit: int) -> bytearray:
    """Each piece is charged to the request before the next one is expanded."""
    whole, pieces = bytearray(), expanded_pieces(data, limit)
    while piece := await asyncio.to_thread(next, pieces, b""):
        call.hold.add(len(piece))
        whole += piece
    return whole


def _without_file_options(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in FILE_OPTIONS}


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
