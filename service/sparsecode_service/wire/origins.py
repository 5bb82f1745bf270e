"""The origins of web pages, as browsers write them in the header `Origin`."""

from __future__ import annotations

import re

from sparsecode import InvalidInput
from sparsecode.engine import quoted

_ORIGIN = re.compile(r"([a-z][a-z0-9+.-]*)://([a-z0-9._-]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?/?")
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


def origins_in(text: str) -> list[str]:
    """Those in a list with commas or spaces. `*` stands for all."""
    return [word if word == "*" else _as_sent(word) for word in text.replace(",", " ").split()]


def _as_sent(word: str) -> str:
    if not (match := _ORIGIN.fullmatch(word.lower())):
        raise InvalidInput(
            f"{quoted(word)} is not an origin; give a scheme, a host and perhaps a port, as in "
            "https://app.example.com"
        )
    scheme, host, port = match.groups("")
    return f"{scheme}://{host}{'' if port == _DEFAULT_PORTS.get(scheme) else port}"
