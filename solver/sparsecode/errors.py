"""What the library raises. Each class has the `code` that the server reports it under."""

from __future__ import annotations

import reprlib


class InvalidInput(ValueError):
    """An array or option that cannot be used. The message says what to change."""

    code = "invalid"


class Unavailable(InvalidInput):
    """A solver or device that cannot run here. The message says what it needs."""

    code = "solver_unavailable"


class Unreadable(InvalidInput):
    """Bytes that are not in the format that they claim."""

    code = "unreadable"


class LocalOnly(Unreadable):
    """Bytes in a format that is read only from a file on local disk."""

    code = "unsupported_media_type"


class TooLarge(InvalidInput):
    """Input beyond a stated limit."""

    code = "too_large"


def quoted(value: object) -> str:
    """A user's value, short enough for a message and with control characters escaped."""
    try:
        return reprlib.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"
