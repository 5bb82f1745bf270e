"""The bodies of an inference over REST: JSON, which binary tensors may follow."""

from __future__ import annotations

import codecs
import re
import secrets
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import orjson

from sparsecode import Codes, InvalidInput
from sparsecode.engine import Input, quoted
from sparsecode_service.errors import TooLarge, Unreadable
from sparsecode_service.inference import model, tensors
from sparsecode_service.rest.reply import Reply
from sparsecode_service.wire.arrays import Array, Bytes
from sparsecode_service.wire.codes import about_codes, json_list
from sparsecode_service.wire.media_types import JSON

JSON_LENGTH = "Inference-Header-Content-Length"
BINARY = "application/octet-stream"

_MAX_OUTLINE_BYTES = 1 << 20  # The JSON without the tensors' data. It is parsed in one go.
_DATA = re.compile(rb'"data"\s*:\s*(?=\[)')


class _Output(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    parameters: dict[str, Any] | None = None


class _Input(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    datatype: str
    shape: list[int]
    parameters: dict[str, Any] | None = None
    data: Any = None


class _Outline(msgspec.Struct, forbid_unknown_fields=True):
    inputs: list[_Input]
    outputs: list[_Output] | None = None
    parameters: dict[str, Any] | None = None
    id: str | None = None
    # KServe's client repeats these. The path decides.
    model_name: str | None = None
    model_version: str | None = None


class Request:
    """A checked body. Its tensors are read later, since that takes long."""

    def __init__(self, body: bytes | bytearray, json_length: str) -> None:
        self.json_size = _json_size(json_length, len(body))
        self._binary = memoryview(body)[self.json_size :]
        text, self._lists = _without_data(body, self.json_size)
        try:
            outline = msgspec.json.decode(text.removeprefix(codecs.BOM_UTF8), type=_Outline)
        except msgspec.ValidationError as error:
            raise InvalidInput(f"this is no inference request: {str(error)[:200]}") from None
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            # Its position would be one in the shortened text.
            reason = str(error).removeprefix("JSON is malformed: ").partition(" (byte")[0]
            advice = "" if json_length else f"; binary tensors need the header {JSON_LENGTH}"
            raise Unreadable(f"the JSON is not valid: {reason[:100]}{advice}") from None
        model.check_tensors("input", outline.inputs)
        model.check_tensors("output", outline.outputs or ())
        self._inputs, self.id, self.parameters = (
            outline.inputs,
            outline.id,
            outline.parameters or {},
        )
        self.all_binary = model.flag(self.parameters, model.BINARY_OUTPUTS, False)
        # Each output that is asked for, and whether it is to be binary.
        self.outputs = {
            each.name: model.flag(each.parameters or {}, model.BINARY_OUTPUT, self.all_binary)
            for each in outline.outputs or ()
        }

    def read_inputs(self, limit: int) -> dict[str, Array]:
        arrays, rest = {}, self._binary
        for each in self._inputs:
            name, size = each.name, (each.parameters or {}).get(model.BINARY_SIZE)
            tensors.dtype_of(name, each.datatype)
            if (size is None) == (each.data is None):
                raise InvalidInput(f"{name} needs either data or the parameter {model.BINARY_SIZE}")
            if size is None:
                values = self._values(name, each.data, limit)
                arrays[name] = tensors.from_values(name, each.datatype, each.shape, values)
                continue
            if type(size) is not int or not 0 <= size <= len(rest):
                raise Unreadable(
                    f"{name} has the {model.BINARY_SIZE} {quoted(size)}, but {len(rest):,} bytes "
                    "are left after the JSON"
                )
            arrays[name] = tensors.from_bytes(name, each.datatype, each.shape, rest[:size])
            rest = rest[size:]
        if rest:
            raise Unreadable(f"the body's last {len(rest):,} bytes belong to no input")
        return arrays

    def _values(self, name: str, data: Any, limit: int) -> Array:
        if isinstance(data, str) and data in self._lists:
            try:
                data = Input(bytes(self._lists[data]), limit).fields(name)[name]
            except InvalidInput as error:
                error.args = (f"in the data of {name}, {error}",)
                raise
        elif not isinstance(data, list):
            raise InvalidInput(f"the data of {name} is {quoted(data)}; use a list")
        return Input(data, limit).array(name)


def _json_size(header: str, body_size: int) -> int:
    if not body_size:
        raise Unreadable("the body is empty; send an inference request")
    if not header:
        return body_size
    if not (re.fullmatch("[0-9]{1,19}", header) and 0 < int(header) <= body_size):
        raise Unreadable(
            f"{JSON_LENGTH} is {quoted(header)}; use the length of the JSON that starts the body, "
            f"which has {body_size:,} bytes"
        )
    return int(header)


def _without_data(body: bytes | bytearray, size: int) -> tuple[bytearray, dict[str, memoryview]]:
    """The JSON with a marker in place of each tensor's list of numbers, and each marker's list.

    The library's reader can then take the lists in pieces, as it does for /encode.
    """
    text, lists, at = bytearray(), {}, 0
    while found := _DATA.search(body, at, min(size, at + _MAX_OUTLINE_BYTES - len(text))):
        start = found.end()
        quote = body.find(b'"', start, size)
        stop = size if quote < 0 else quote
        brace = body.find(b"}", start, stop)
        end = body.rfind(b"]", start, stop if brace < 0 else brace) + 1
        text += body[at:start]
        at = start
        # Otherwise it is cut short or holds strings, and it stays to be refused for that.
        if end and body.count(b"[", start, end) == body.count(b"]", start, end):
            marker = secrets.token_hex(8)
            lists[marker], at = memoryview(body)[start:end], end
            text += orjson.dumps(marker)
    if len(text) + size - at > _MAX_OUTLINE_BYTES:
        raise TooLarge(
            f"beside its inputs' lists of numbers, the JSON has over {_MAX_OUTLINE_BYTES:,} bytes; "
            f"send long options as inputs, and binary tensors with the header {JSON_LENGTH}"
        )
    return text + body[at:size], lists


def write_answer(name: str, request: Request, codes: Codes) -> Reply:
    head = {"model_name": name, "model_version": model.VERSION, "parameters": about_codes(codes)}
    head |= {} if request.id is None else {"id": request.id}
    outputs = model.outputs_of(codes, list(request.outputs))
    binary = {
        name: tensors.as_bytes(name, array)
        for name, array in outputs.items()
        if request.outputs.get(name, request.all_binary)
    }
    text = [orjson.dumps(head)[:-1], b',"outputs":[', *_as_json(outputs, binary), b"]}"]
    reply = Reply([*text, *binary.values()], BINARY if binary else JSON)
    if binary:
        reply.raw_headers.append((JSON_LENGTH.lower().encode(), b"%d" % sum(map(len, text))))
    return reply


def _as_json(outputs: Mapping[str, Array], binary: Mapping[str, Bytes]) -> Iterator[Bytes]:
    for number, (name, array) in enumerate(outputs.items()):
        yield b"," * bool(number) + orjson.dumps(tensors.describe(name, array))[:-1]
        if name in binary:
            yield b',"parameters":' + orjson.dumps({model.BINARY_SIZE: len(binary[name])})
        else:
            yield b',"data":'
            yield from _values_as_json(name, array)
        yield b"}"


def _values_as_json(name: str, array: Array) -> Iterator[Bytes]:
    return json_list(len(array), 2, lambda a, b: tensors.as_values(name, array[a:b]))
