"""What the library raises."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray


class InvalidInput(ValueError):
    """An array or option that cannot be used. The message says what to change."""


class Unavailable(InvalidInput):
    """A solver or device that cannot run here. The message says what it needs."""


class Unreadable(InvalidInput):
    """Bytes that are not in the format that they claim."""


class LocalOnly(Unreadable):
    """Bytes in a format that is read only from a file on local disk."""


class TooLarge(InvalidInput):
    """Input beyond a stated limit."""


def quoted(value: object) -> str:
    """A user's value, short enough for a message and with control characters escaped."""
    try:
        return reprlib.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"


@contextmanager
def renumbering(numbers: Sequence[int] | NDArray[Any], layout: str = "rows") -> Iterator[None]:
    """For work on a part of a batch. An error about its signal i is made to name `numbers[i]`.

    It goes by the message, which is all that an error from a server has.
    """
    entry = r"signals\[\d+, " if layout == "columns" else r"signals\[(?=\d+, )"

    def renumber(found: re.Match[str]) -> str:
        at = int(found[2])
        return f"{found[1]}{numbers[at]}" if at < len(numbers) else found[0]

    try:
        yield
    except InvalidInput as error:
        error.args = (re.sub(rf"\b(signal |{entry})(\d+)", renumber, str(error)),)
        raise
