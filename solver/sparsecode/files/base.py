"""What a reader finds in a file, and the choice among several arrays."""

from __future__ import annotations

import importlib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, TooLarge, Unavailable, Unreadable, quoted

MAX_ARRAYS = 100_000
_MAX_LISTED = 20
_TITLE_OF_NAMES = re.compile(r"(?:atom[ _]?)?(?:name|label)s?", re.IGNORECASE)


class LoadedArray(NamedTuple):
    """An array, a few short notes on what was skipped to get it, and for a dictionary options."""

    array: Array
    notes: Sequence[str] = ()
    options: Mapping[str, Any] = MappingProxyType({})


class Entry(NamedTuple):
    """One of a file's arrays. It is not expanded or converted unless it is picked."""

    shape: tuple[int, ...] | str  # Or what it is, where the shape is not known beforehand.
    load: Callable[[], Array]


def entry_of(array: Array) -> Entry:
    return Entry(array.shape, lambda: array)


def unreadable_entry(name: str, what: str, advice: str) -> Entry:
    """Something that may hold the data. Listing it keeps another array from being taken for it."""

    def refuse() -> Array:
        raise InvalidInput(f"{quoted(name)} is {what}, which is not read; {advice}")

    return Entry(f"({what})", refuse)


def pick(entries: Mapping[str, Entry], key: str | None) -> Array:
    return entries[choose({name: entry.shape for name, entry in entries.items()}, key)].load()


def choose(shapes: Mapping[str, object], key: str | None) -> str:
    """The name of the array that is meant."""
    if not shapes:
        raise InvalidInput("the file holds no array of numbers")
    if key is None and len(shapes) == 1:
        return next(iter(shapes))
    if key is not None and key in shapes:
        return key
    listed = ", ".join(f"{n[:100]!r} {shape}" for n, shape in islice(shapes.items(), _MAX_LISTED))
    if len(shapes) > _MAX_LISTED:
        listed += f" and {len(shapes) - _MAX_LISTED:,} more"
    if key is None:
        raise InvalidInput(f"the file holds {len(shapes)} arrays; pick one with key: {listed}")
    raise InvalidInput(f"the file has no array of numbers called {quoted(key)}; it has {listed}")


def refuse_key(key: str | None) -> None:
    if key is not None:
        raise InvalidInput(f"key is {quoted(key)}, but there is one array with no name; drop key")


def no_labels(reason: str, advice: str = "") -> InvalidInput:
    """Why `names_from_labels` cannot name the atoms."""
    remedy = f"{advice}; or give" if advice else "give"
    return InvalidInput(f"the atoms cannot be named: {reason}; {remedy} the names with atom_names")


def is_title_of_names(text: str) -> bool:
    return _TITLE_OF_NAMES.fullmatch(text) is not None


def column_of_names(titles: Mapping[int, str]) -> int:
    """Which of a table's columns of labels names the rows. They are given by place and title."""
    if len(titles) == 1:
        return next(iter(titles))
    titled = [i for i, title in titles.items() if is_title_of_names(title)]
    if len(titled) != 1:
        first, second, *_ = titled or titles
        raise no_labels(
            f"columns {first + 1} and {second + 1} both have a label for each row",
            "call just one of them 'name' in the header",
        )
    return titled[0]


@contextmanager
def damage_in(what: str, *faults: type[Exception]) -> Iterator[None]:
    """Reports what a parser trips over as damage to the file."""
    faults += ValueError, LookupError, OverflowError, TypeError
    try:
        yield
    except InvalidInput:
        raise
    except faults as error:
        raise Unreadable(f"{what} is damaged: {str(error)[:100]}") from None


def optional_module(name: str, what: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise Unavailable(f"{what} needs {package}: pip install {package}") from error


def check_size(shape: Sequence[int], dtype: np.dtype[Any], limit: int) -> None:
    if (size := math.prod(shape) * dtype.itemsize) > limit:
        raise TooLarge(f"the array expands to {size:,} bytes, and the limit is {limit:,}")


def check_entries(count: int) -> None:
    if count > MAX_ARRAYS:
        raise TooLarge(f"the file holds over {MAX_ARRAYS:,} items; save the array by itself")


def complex_from(real: Array, imaginary: Array) -> Array:
    array = real.astype(np.complex64 if real.dtype.char == "f" else np.complex128)
    array.imag = imaginary
    return array
