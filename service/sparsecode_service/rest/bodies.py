"""Turns an upload and a query string into arrays and checked options."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import numpy as np

from sparsecode import InvalidInput
from sparsecode.engine import Input, Options, option_table
from sparsecode_service.errors import Unreadable
from sparsecode_service.offload import off_loop_if_large
from sparsecode_service.rest import uploads
from sparsecode_service.rest.context import HttpContext
from sparsecode_service.rest.uploads import Upload
from sparsecode_service.wire.arrays import Array
from sparsecode_service.wire.media_types import (
    JSON,
    MSGPACK,
    NPY,
    NPZ,
    SAFETENSORS,
    TEXT,
    negotiate,
)
from sparsecode_service.wire.msgpack import read_msgpack

_FILE_OPTIONS = option_table("file", "labels")
_USE_DATA_BINARY = "curl -d drops the line ends of a file, so send it with --data-binary"
_CODES = ("indptr", "indices", "coefficients", "n_atoms")
# What an answer of /encode, or the command line's .npz, holds beside the codes.
_ABOUT_CODES = (
    *("residual_norms", "stop_reasons", "dictionary", "solver", "path"),
    *("_is_array", "atom_names"),
)


class Parsed(NamedTuple):
    array: Array
    options: dict[str, Any]
    notes: Sequence[str] = ()  # What was skipped.


class BodyParser:
    """What one route takes: a main value by its name, options, and the formats in and out."""

    def __init__(
        self,
        main: str,
        options: Options,
        media_types: tuple[str, ...],
        answers: tuple[str, ...] = (),
    ) -> None:
        self.main, self.options = main, options
        self.media_types, self.answers = media_types, answers
        self._cached_query = lru_cache(256)(self._parse_query)

    async def read_array(self, context: HttpContext, limit: int) -> tuple[Array, dict[str, Any]]:
        upload, query = await self._receive(context, limit)
        # A signal in one line is normal. A matrix in one line has almost surely lost its line ends.
        if upload.maybe_garbled and upload.media_type == TEXT and self.main == "matrix":
            raise Unreadable(
                f"the table has no line end; {_USE_DATA_BINARY}, or if it is one row, end that row"
            )
        expected = 0 if upload.media_type in (MSGPACK, NPY, SAFETENSORS) else 2 * len(upload.data)
        context.memory.add(expected)
        try:
            parsed = await off_loop_if_large(upload.max_expanded_bytes, self.array, upload, query)
        except InvalidInput as error:
            if upload.maybe_garbled and "key" not in query:
                error.args = (f"{_USE_DATA_BINARY}; as it came, {error}",)
            raise
        if parsed.array.flags.owndata or expected:
            context.memory.add(max(parsed.array.nbytes - expected, 0))
        context.notes = parsed.notes
        return parsed.array, parsed.options

    async def read_codes(self, context: HttpContext, limit: int) -> tuple[Any, dict[str, Any]]:
        upload, query = await self._receive(context, limit)
        return await off_loop_if_large(upload.max_expanded_bytes, self.codes, upload, query)

    def array(self, upload: Upload, query: dict[str, Any]) -> Parsed:
        options, skipped = self._with_form_fields(upload, query)
        source: Array | bytes | bytearray = upload.data
        if upload.media_type in (JSON, MSGPACK):
            source, options = self._from_map(_fields(upload, self.main), options)
            if options.keys().isdisjoint(_FILE_OPTIONS):
                return Parsed(source, options, skipped)
        if self.main == "matrix":
            array, notes, own = Input(source, upload.limit).dictionary(options)
            return Parsed(array, dict(own), [*notes, *skipped])
        array, notes, _ = Input(source, upload.limit).load(options)
        return Parsed(
            array, {k: v for k, v in options.items() if k not in _FILE_OPTIONS}, [*notes, *skipped]
        )

    def codes(self, upload: Upload, query: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        fields = _fields(upload, "indices")
        if upload.media_type == NPZ:
            _rename_csr(fields)
        for name in _ABOUT_CODES:
            fields.pop(name, None)
        codes = {name: fields.pop(name) for name in _CODES if name in fields}
        return codes, self._merged(fields, self._with_form_fields(upload, query)[0], _CODES)

    async def _receive(self, context: HttpContext, limit: int) -> tuple[Upload, dict[str, Any]]:
        parse = self._cached_query if len(context.query) < 256 else self._parse_query
        query = parse(context.query)
        upload = await uploads.receive(context, limit, self.media_types, self.main, self.options)
        if self.answers:  # A format that cannot be given is refused before any work is done.
            context.answer_type = negotiate(
                context.header(b"accept"), upload.media_type, self.answers
            )
        return upload, query

    def _from_map(
        self, fields: dict[str, Any], query: dict[str, Any]
    ) -> tuple[Array, dict[str, Any]]:
        if "key" in fields:
            query = self._merged({"key": fields.pop("key")}, query)
        if (key := query.get("key", self.main)) != self.main:
            # It picks one of several arrays, and the others are not options.
            array = Input(fields).load({"key": key}).array
            lists = (list, Iterator, np.ndarray)
            rest = {
                k: v for k, v in fields.items() if k in self.options or not isinstance(v, lists)
            }
            rest.pop(key, None)
            return array, self._merged(rest, query)
        main = fields.pop(self.main, None)
        options = self._merged(fields, query, (self.main,))
        if main is None:
            raise InvalidInput(f"the body has no {self.main!r}")
        return Input(main).array(self.main), options

    def _with_form_fields(
        self, upload: Upload, query: dict[str, Any]
    ) -> tuple[dict[str, Any], list[str]]:
        """All options so far, and notes on what was skipped in their files."""
        if not (parts := upload.form_fields):
            return query, []
        texts = ((p.name, p.data.decode(errors="replace")) for p in parts if not p.is_file)
        fields, notes = self.options.parse(texts, "form"), []
        for part in parts:
            if part.is_file:
                option = self.options[part.name]
                if not option.takes_file:
                    raise InvalidInput(f"{part.name} is no file; send -F {part.name}=VALUE")
                fields[part.name], more, _ = Input(part.data, upload.limit).option(option.kind)
                notes += [f"{part.name}: {note}" for note in more]
        return self._merged(fields, query), notes

    def _merged(
        self, fields: dict[str, Any], query: dict[str, Any], other_names: Sequence[str] = ()
    ) -> dict[str, Any]:
        """The options in a body's fields and in the query, which must agree."""
        if not fields:
            return query
        for name, value in fields.items():
            if name not in self.options:
                raise self.options.unknown(name, other_names)
            if isinstance(value, Iterator):
                is_text = self.options[name].kind == "names"
                fields[name] = chain.from_iterable(value) if is_text else Input(value).array(name)
        options = self.options.check(fields)
        for name in options.keys() & query.keys():
            if not np.array_equal(options[name], query[name]):
                raise InvalidInput(f"{name} is in the body and in the query, with different values")
        return query | options

    def _parse_query(self, query: bytes) -> dict[str, Any]:
        pairs = parse_qsl(query.decode(errors="replace"), keep_blank_values=True)
        return self.options.parse(pairs, "query")


def _fields(upload: Upload, main: str) -> dict[str, Any]:
    source = read_msgpack(upload.data) if upload.media_type == MSGPACK else upload.data
    return Input(source, upload.limit).fields(main, is_npz=upload.media_type == NPZ)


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
