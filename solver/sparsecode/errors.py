"""What the library raises."""

from __future__ import annotations

import reprlib
from collections.abc import Iterator
from contextlib import contextmanager


class InvalidInput(ValueError):
    """An array or option that cannot be used. The message says what to change."""


class Unavailable(InvalidInput):
    """A solver or device that cannot run here. The message says what it needs."""


class Unreadable(InvalidInput):
    """Bytes that are not in the format that they claim."""


class TooLarge(InvalidInput):
    """Input beyond a stated limit."""


def quoted(value: object) -> str:
    """A user's value, short enough for a message and with control characters escaped."""
    try:
        return reprlib.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"


@contextmanager
def counting_from(start: int) -> Iterator[None]:
    """For work on a part of a batch, whose errors number the signals from the part's first."""
    try:
        yield
    except InvalidInput as error:
        if start:
            error.args = (f"counting from signal {start}: {error}",)
        raise
