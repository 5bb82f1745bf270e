"""The parts of a multipart/form-data body, as `curl -F` and browsers send them."""

from __future__ import annotations

from dataclasses import dataclass, field

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from sparsecode_service.errors import Unreadable

_MAX_PARTS = 32
_STEP_BYTES = 1 << 20


@dataclass
class Part:
    name: str = ""
    is_file: bool = False
    data: bytearray = field(default_factory=bytearray)


def parts_of(body: bytes | bytearray, content_type: str) -> list[Part]:
    boundary = parse_options_header(content_type)[1].get(b"boundary")
    if not boundary:
        raise Unreadable("the content type multipart/form-data needs a boundary")
    reader = _Reader()
    try:
        parser = MultipartParser(
            boundary,
            {
                "on_part_begin": reader.begin,
                "on_header_field": reader.add_to_header,
                "on_header_value": reader.add_to_header,
                "on_header_end": reader.end_header,
                "on_part_data": reader.add_data,
                "on_end": reader.end,
            },
        )
        for start in range(0, len(body), _STEP_BYTES):
            parser.write(bytes(body[start : start + _STEP_BYTES]))
    except FormParserError as error:
        raise Unreadable(f"the form is not valid multipart/form-data: {str(error)[:100]}") from None
    if not reader.ended:
        raise Unreadable("the form ends before its last boundary")
    return reader.parts


class _Reader:
    def __init__(self) -> None:
        self.parts: list[Part] = []
        self.ended = False
        self._header = bytearray()  # Its name and its value, with nothing between them.

    def begin(self) -> None:
        if len(self.parts) == _MAX_PARTS:
            raise Unreadable(f"the form has over {_MAX_PARTS} fields")
        self.parts.append(Part())

    def add_to_header(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def end_header(self) -> None:
        header, self._header, name = bytes(self._header), bytearray(), b"content-disposition"
        if header.lower().startswith(name):
            about = parse_options_header(header[len(name) :])[1]
            self.parts[-1].name = about.get(b"name", b"").decode(errors="replace")
            self.parts[-1].is_file = b"filename" in about

    def add_data(self, data: bytes, start: int, end: int) -> None:
        self.parts[-1].data += memoryview(data)[start:end]

    def end(self) -> None:
        self.ended = True
