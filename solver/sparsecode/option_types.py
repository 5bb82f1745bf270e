"""The kinds of option. Each checks a value, parses it from text, and gives its JSON Schema."""

from __future__ import annotations

import csv
import difflib
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sparsecode.arrays import Array, as_array, as_real, is_tensor
from sparsecode.errors import InvalidInput, quoted

_DIGEST = "[0-9a-f]{64}"
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_MAX_NAME_LENGTH = 1000
_MAX_NAMES_BYTES = 16 << 20

# What SPAMS and scikit-learn call our options.
_OTHER_NAMES = {
    "lambda": "alpha",
    "lambda1": "alpha",
    "lambda2": "l2",
    "pos": "nonnegative",
    "positive": "nonnegative",
}


@dataclass(frozen=True)
class Option:
    """`check` takes a Python value; `parse` first makes one from text, as in a query string."""

    help: str
    kind: ClassVar[str]
    takes_file: ClassVar[bool] = False  # Whether a form or the command line may give it as a file.

    def check(self, name: str, value: Any) -> Any:
        raise NotImplementedError

    def parse(self, name: str, text: str) -> Any:
        return text

    def schema(self) -> dict[str, Any]:
        raise NotImplementedError


@dataclass(frozen=True)
class Choice(Option):
    choices: tuple[str, ...]
    kind = "choice"

    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in self.choices:
            raise InvalidInput(f"{name} is {quoted(value)}; use one of {', '.join(self.choices)}")
        return value

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "enum": list(self.choices)}


class Precision(Choice):
    """A choice that NumPy's and torch's own types can make too."""

    def check(self, name: str, value: Any) -> str:
        if isinstance(value, np.dtype | type):
            value = np.dtype(value).name
        elif type(value).__module__ == "torch":
            value = str(value).removeprefix("torch.")
        return super().check(name, value)


class Flag(Option):
    kind = "flag"

    def check(self, name: str, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise InvalidInput(f"{name} is {quoted(value)}; use true or false")
        return bool(value)

    def parse(self, name: str, text: str) -> Any:
        return _TRUTH.get(text.lower(), text)

    def schema(self) -> dict[str, Any]:
        return {"type": "boolean"}


@dataclass(frozen=True)
class Numbers(Option):
    """A number that is not negative, or one for each signal. It becomes a float64 array."""

    whole: bool = False
    kind = "numbers"
    takes_file = True

    def check(self, name: str, value: Any) -> Array:
        if type(value) in (int, float) and 0 <= value < 2**53 and not (self.whole and value % 1):
            return np.array(value, np.float64)
        if self.whole:
            return _numbers(
                name, value, lambda v: (v >= 0) & (v % 1 == 0), "a whole number, 0 or more"
            )
        return _numbers(name, value, lambda v: v >= 0, "a finite number, 0 or more")

    def parse(self, name: str, text: str) -> Any:
        try:
            values = [float(part) for part in text.split(",")]
        except ValueError:
            raise InvalidInput(f"{name} is {quoted(text)}, not a number") from None
        return values if len(values) > 1 else values[0]

    def schema(self) -> dict[str, Any]:
        number = {"type": "integer" if self.whole else "number", "minimum": 0}
        return {"anyOf": [number, {"type": "array", "items": number}]}


class AtomNumbers(Numbers):
    """An atom's number or −1, or one for each signal. It becomes an int32 array."""

    def check(self, name: str, value: Any) -> Array:
        def is_atom(values: Array) -> Array:
            return np.asarray((values >= -1) & (values < 2**31) & (values % 1 == 0))

        atoms = _numbers(name, value, is_atom, "an atom's number, or -1 for none")
        return np.asarray(atoms, np.int32)

    def schema(self) -> dict[str, Any]:
        number = {"type": "integer", "minimum": -1}
        return {"anyOf": [number, {"type": "array", "items": number}]}


class Mask(Option):
    """Shaped like the signals, or flat to serve them all. It becomes a boolean array."""

    kind = "mask"
    takes_file = True

    def check(self, name: str, value: Any) -> Array:
        given = as_real(value.filled(False) if np.ma.isMaskedArray(value) else value, name)
        mask: Array = given if given.dtype.kind == "b" else given == 1
        if given.ndim not in (1, 2) or (mask is not given and not (mask | (given == 0)).all()):
            raise InvalidInput(f"{name} must be a vector or a matrix of true and false, or 1 and 0")
        return mask

    def parse(self, name: str, text: str) -> Any:
        return [_TRUTH.get(part.lower(), part) for part in text.split(",")]

    def schema(self) -> dict[str, Any]:
        row = {"type": "array", "items": {"enum": [True, False, 1, 0]}}
        return {"anyOf": [row, {"type": "array", "items": row}]}


class Labels(Option):
    """Whole numbers or strings, one for each signal. They become numbers in the same order."""

    kind = "labels"
    takes_file = True

    def check(self, name: str, value: Any) -> Array:
        if hasattr(value, "__array__") and not is_tensor(value):  # Such as a column from pandas.
            column = np.asanyarray(value)
            if column.dtype.kind in "USOTM" and column.ndim and column.size == len(column):
                value = (
                    (column.astype(str) if column.dtype.kind == "M" else column).ravel().tolist()
                )
        if isinstance(value, list | tuple) and any(isinstance(v, str | bytes) for v in value):
            for i, label in enumerate(value):
                if not isinstance(label, str | bytes):
                    raise InvalidInput(
                        f"{name}[{i}] is {quoted(label)}, but other labels are strings"
                    )
            seen: dict[object, int] = {}
            return np.array([seen.setdefault(label, len(seen)) for label in value], np.int64)
        given = as_real(value, name)
        with np.errstate(invalid="ignore"):
            labels = given.astype(np.int64)
        if given.ndim != 1 or (given.dtype.kind == "f" and (labels != given).any()):
            raise InvalidInput(f"{name} must be a flat list of whole numbers, or of strings")
        return labels

    def parse(self, name: str, text: str) -> Any:
        return text.split(",")

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [{"type": "array", "items": {"type": t}} for t in ("integer", "string")]}


class Names(Option):
    """One string for each atom. They become a tuple."""

    kind = "names"
    takes_file = True

    def check(self, name: str, value: Any) -> tuple[str, ...]:
        if hasattr(value, "__array__") and not is_tensor(value):  # Such as pandas' columns.
            value = np.asarray(value).tolist()
        # A set has no order, and a string would be taken a letter at a time.
        if isinstance(value, str | bytes | set | frozenset | Mapping) or not np.iterable(value):
            raise InvalidInput(f"{name} is {quoted(value)}; use a list with a string for each atom")
        names, size = [], 0
        for i, text in enumerate(value):
            if not isinstance(text, str):
                raise InvalidInput(f"{name}[{i}] is {quoted(text)}, not a string")
            if len(text) > _MAX_NAME_LENGTH:
                raise InvalidInput(
                    f"{name}[{i}] has {len(text):,} characters, and the limit is "
                    f"{_MAX_NAME_LENGTH:,}"
                )
            try:
                encoded = text.encode()
            except UnicodeError:
                raise InvalidInput(f"{name}[{i}] is {quoted(text)}, not valid Unicode") from None
            if (size := size + len(encoded) + 1) > _MAX_NAMES_BYTES:
                raise InvalidInput(f"{name} is over the limit of {_MAX_NAMES_BYTES:,} bytes")
            names.append(encoded.decode())  # A plain str, though it may have been NumPy's.
        if not names:
            raise InvalidInput(f"{name} is empty; use a list with a string for each atom")
        return tuple(names)

    def parse(self, name: str, text: str) -> Any:
        """One row of a .csv file, so a name with a comma goes in double quotes."""
        if "\ufffd" in text:
            raise InvalidInput(f"{name} is not valid UTF-8")
        try:
            if re.match(r"""\[["']""", text):  # A list as a program writes it.
                raise csv.Error
            [names] = csv.reader([text], skipinitialspace=True, strict=True)
        except csv.Error:
            raise InvalidInput(
                f"{name} is {quoted(text)}; separate the names with commas, and put double quotes "
                "around one that has a comma or a line end"
            ) from None
        return names

    def schema(self) -> dict[str, Any]:
        return {"type": "array", "items": {"type": "string", "maxLength": _MAX_NAME_LENGTH}}


class Vector(Option):
    """Real or complex numbers. `Atoms` checks them against the signals' length and precision."""

    kind = "vector"
    takes_file = True

    def check(self, name: str, value: Any) -> Array:
        return as_array(value, name)

    def parse(self, name: str, text: str) -> Any:
        try:
            values = np.array([complex(part) for part in text.split(",")])
        except ValueError:
            raise InvalidInput(f"{name} is {quoted(text)}, not numbers with commas") from None
        return values if values.imag.any() else values.real

    def schema(self) -> dict[str, Any]:
        number = {"type": "number"}
        pair = {"type": "array", "items": number, "minItems": 2, "maxItems": 2}
        return {"type": "array", "items": {"anyOf": [number, pair]}}


class Text(Option):
    kind = "text"

    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str):
            raise InvalidInput(f"{name} is {quoted(value)}; use a string")
        return value

    def schema(self) -> dict[str, Any]:
        return {"type": "string"}


class Digest(Text):
    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or not re.fullmatch(_DIGEST, value):
            raise InvalidInput(f"{name} is {quoted(value)}; use a dictionary's 64 hex digits")
        return value

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "pattern": f"^{_DIGEST}$"}


class Count(Option):
    kind = "count"

    def check(self, name: str, value: Any) -> int:
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if not (whole and 0 <= int(value) < 2**31):
            raise InvalidInput(f"{name} is {quoted(value)}; use a whole number, 0 or more")
        return int(value)

    def parse(self, name: str, text: str) -> Any:
        return int(text) if text.isdecimal() and len(text) < 20 else text

    def schema(self) -> dict[str, Any]:
        return {"type": "integer", "minimum": 0}


class Options(dict[str, Option]):
    """The options that one operation takes, by name."""

    def check(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The options that were given, in their checked form. None means not given."""
        result = {}
        for name, value in given.items():
            if name not in self:
                raise self.unknown(name)
            if value is not None:
                result[name] = self[name].check(name, value)
        return result

    def parse(self, pairs: Iterable[tuple[str, str]], where: str) -> dict[str, Any]:
        """The same from text. `where` is what to call its place in an error, such as "query"."""
        given: dict[str, Any] = {}
        for name, text in pairs:
            if name not in self:
                raise self.unknown(name)
            if name in given:
                raise InvalidInput(f"{name} is in the {where} twice; separate values with commas")
            given[name] = self[name].parse(name, text)
        return self.check(given)

    def unknown(self, name: object, other_names: Iterable[str] = ()) -> InvalidInput:
        names = [*other_names, *self]
        given = str(name)[:100]
        nearest = difflib.get_close_matches(_OTHER_NAMES.get(given, given), names, n=1, cutoff=0)
        hint = f"; did you mean {nearest[0]!r}? Known: {', '.join(names)}" if names else ""
        return InvalidInput(f"unknown option {quoted(name)}{hint}")


def _numbers(name: str, value: Any, is_valid: Callable[[Array], Array], advice: str) -> Array:
    """One finite number or a flat list of them, as float64."""
    if isinstance(value, str | bytes | bool):
        raise InvalidInput(f"{name} is {quoted(value)}, not a number")
    given = as_real(value, name)
    if given.ndim > 1 or given.dtype.kind == "b":
        raise InvalidInput(f"{name} must be one number, or a flat list with one for each signal")
    with np.errstate(all="ignore"):
        values = given.astype(np.float64)
        good = np.isfinite(values) & is_valid(values)
    if not good.all():
        i = int(good.argmin())
        where = f"{name}[{i}]" if values.ndim else name
        raise InvalidInput(f"{where} is {given.flat[i]!s}; use {advice}")
    return values


def one_number(name: str, value: object, reason: str = "") -> float:
    """A finite number that is not negative. `reason` ends the message that refuses a list."""
    number = Numbers("").check(name, value)
    if number.ndim:
        raise InvalidInput(f"{name} must be one number{reason}")
    return float(number)


def positive_integer(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InvalidInput(f"{name} is {quoted(value)}; use a whole number, 1 or more")
    return int(value)
