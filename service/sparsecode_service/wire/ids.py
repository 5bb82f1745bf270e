"""Ids and the names of aliases. Each is safe as it is in a URL, a header and a file name."""

from __future__ import annotations

import re

from sparsecode import InvalidInput
from sparsecode.engine import quoted

ID_PATTERN = "[A-Za-z0-9][A-Za-z0-9._-]{0,127}"
is_id = re.compile(ID_PATTERN).fullmatch

_RULE = (
    "use up to 128 letters, digits, dots, dashes and underscores, starting with a letter or digit"
)


def check_id(dict_id: object) -> str:
    if isinstance(dict_id, str) and is_id(dict_id):
        return dict_id
    if alias_in(dict_id):
        raise InvalidInput(f"{quoted(dict_id)} is an alias, and this takes a dictionary's own id")
    raise InvalidInput(f"the id {quoted(dict_id)} is not allowed; {_RULE}")


def check_alias(name: object) -> str:
    """An alias's own name, which has no `@`."""
    if isinstance(name, str) and is_id(name):
        return name
    advice = "leave out the @ here" if alias_in(name) else _RULE
    raise InvalidInput(f"the alias name {quoted(name)} is not allowed; {advice}")


def check_reference(reference: object) -> str:
    """An id, or `@` and the name of an alias."""
    if isinstance(reference, str) and reference.startswith("@"):
        return "@" + check_alias(reference[1:])
    return check_id(reference)


def alias_in(reference: object) -> str | None:
    """The name in a well-formed `@name`."""
    is_alias = isinstance(reference, str) and reference.startswith("@") and is_id(reference[1:])
    return str(reference)[1:] if is_alias else None


def references_in(text: str) -> list[str]:
    """Those in a list with commas or spaces."""
    return [check_reference(word) for word in text.replace(",", " ").split()]
