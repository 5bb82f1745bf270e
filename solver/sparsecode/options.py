"""Every option, defined and checked once for the library, the server and the command line."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsecode.arrays import Array, as_array
from sparsecode.errors import InvalidInput, quoted


@dataclass(frozen=True)
class Option:
    """`check` takes a Python value; `parse` first makes one from text, as in a query string."""

    help: str

    def check(self, name: str, value: Any) -> Any:
        raise NotImplementedError

    def parse(self, name: str, text: str) -> Any:
        return text

    def schema(self) -> dict[str, Any]:
        raise NotImplementedError


@dataclass(frozen=True)
class Choice(Option):
    choices: tuple[str, ...]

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
    def check(self, name: str, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise InvalidInput(f"{name} is {quoted(value)}; use true or false")
        return bool(value)

    def parse(self, name: str, text: str) -> Any:
        return {"true": True, "1": True, "false": False, "0": False}.get(text.lower(), text)

    def schema(self) -> dict[str, Any]:
        return {"type": "boolean"}


@dataclass(frozen=True)
class Rule(Option):
    """A number that is not negative, or one for each signal. It becomes a float64 array."""

    whole: bool = False

    def check(self, name: str, value: Any) -> Array:
        if type(value) in (int, float) and 0 <= value < 2**53 and not (self.whole and value % 1):
            return np.array(value, np.float64)
        if isinstance(value, str | bytes | bool):
            raise InvalidInput(f"{name} is {quoted(value)}, not a number")
        given = as_array(value, name)
        if given.ndim > 1 or given.dtype.kind == "b":
            raise InvalidInput(
                f"{name} must be one number, or a flat list with one for each signal"
            )
        with np.errstate(all="ignore"):
            values = given.astype(np.float64)
            good = np.isfinite(values) & (values >= 0)
            if self.whole:
                good &= values % 1 == 0
        if not good.all():
            i = int(good.argmin())
            where = f"{name}[{i}]" if values.ndim else name
            kind = "whole" if self.whole else "finite"
            raise InvalidInput(f"{where} is {given.flat[i]!s}; use a {kind} number, 0 or more")
        return values

    def parse(self, name: str, text: str) -> Any:
        try:
            values = [float(part) for part in text.split(",")]
        except ValueError:
            raise InvalidInput(f"{name} is {quoted(text)}, not a number") from None
        return values if len(values) > 1 else values[0]

    def schema(self) -> dict[str, Any]:
        number = {"type": "integer" if self.whole else "number", "minimum": 0}
        return {"anyOf": [number, {"type": "array", "items": number}]}


DICTIONARY_OPTIONS: dict[str, Option] = {
    "layout": Choice(
        "Whether each column (the default) or each row is an atom. A square matrix must say.",
        ("columns", "rows"),
    ),
    "dtype": Precision(
        "The precision of all work. By default it follows the input.", ("float32", "float64")
    ),
    "normalize": Flag("Pick atoms by |⟨r, a⟩| / ‖a‖ (the default), or by plain |⟨r, a⟩|."),
}

ENCODE_OPTIONS: dict[str, Option] = {
    "n_nonzero_coefs": Rule(
        "At most this many atoms. With no rule at all it is a tenth of the atoms.", whole=True
    ),
    "max_residual": Rule("Stop at ‖r‖ ≤ this."),
    "max_relative_residual": Rule("Stop at ‖r‖ ≤ this × ‖y‖."),
    "tol": Rule("Stop at ‖r‖² ≤ this, as in scikit-learn and SPAMS."),
    "layout": Choice(
        "Whether each row (the default) or each column is a signal.", ("rows", "columns")
    ),
    "solver": Choice(
        "Which solver runs. All give the same answer, up to rounding.",
        ("auto", "v0_blas", "v0", "v0_fused", "naive"),
    ),
}


def checked(options: Mapping[str, Any], known: Mapping[str, Option]) -> dict[str, Any]:
    """The options that were given, in their checked form. None means not given."""
    result = {}
    for name, value in options.items():
        if name not in known:
            raise unknown_option(name, known)
        if value is not None:
            result[name] = known[name].check(name, value)
    return result


def unknown_option(name: object, known: Iterable[str]) -> InvalidInput:
    names = list(known)
    nearest = difflib.get_close_matches(str(name)[:100], names, n=1, cutoff=0)
    hint = f"; did you mean {nearest[0]!r}? Known: {', '.join(names)}" if names else ""
    return InvalidInput(f"unknown option {quoted(name)}{hint}")


def positive_integer(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InvalidInput(f"{name} is {quoted(value)}; use a whole number, 1 or more")
    return int(value)
