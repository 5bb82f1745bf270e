"""What a cell of a table is: a number, a label, or a mistyped number."""

from __future__ import annotations

import re
from array import array

import numpy as np

from sparsecode.arrays import Array
from sparsecode.errors import InvalidInput, quoted
from sparsecode.files.base import complex_from

_UNSIGNED = (
    r"(?:(?:[0-9]++(?:\.[0-9]*+|,[0-9]++)?|[.,][0-9]++)(?:[ed][-+]?[0-9]++)?|nan|inf(?:inity)?)"
)
_REAL = re.compile(rf"[-+]?{_UNSIGNED}", re.IGNORECASE | re.ASCII)
# As NumPy, MATLAB, R and spreadsheets write it: (1+2j), 1 - 2i, 1+-2j, or 2j alone.
_COMPLEX = re.compile(
    rf"(?P<open>\()?(?:(?P<real>[-+]?{_UNSIGNED}) *+(?=[-+]))?"
    rf"(?P<sign>\+?-|\+?) *+(?P<imaginary>{_UNSIGNED})[ij](?(open)\))",
    re.IGNORECASE | re.ASCII,
)
_WITH_UNIT = re.compile(
    rf"((?>[-+]?{_UNSIGNED}))[ _]?((?:[^\W\d]|[°%/(\[]|1/).{{0,11}})", re.IGNORECASE
)
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?![\d.])|\d\d?:\d\d|\d{4}-\d\d$")
_NEARLY_A_NUMBER = re.compile(
    r"(?=\D*+\d)[\W\d_eEij]++$(?<!^[eEij]\d)|\W*+\d++[.,]\d|\W++$|#[A-Z/0]+[!?]?$"
    r"|(?:NA|na)$|(?i:n/a|null|none|true|false)$"
)
_NAME = re.compile(r"[eEij]_?\d+$|#\d*$")
# With one of these, the mark may as well separate thousands.
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def is_real(cell: str) -> bool:
    return _REAL.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return bool(_REAL.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def is_label(cell: str) -> bool:
    if not cell or is_number(cell):
        return False
    return bool(_DATE_OR_TIME.match(cell) or _NAME.match(cell) or not _NEARLY_A_NUMBER.match(cell))


def is_date(cell: str) -> bool:
    return _DATE_OR_TIME.match(cell) is not None


def is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdecimal()


def real_value(cell: str) -> float:
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def quantity(cell: str) -> tuple[float, str] | None:
    """The value and the unit of a cell such as "400.5 nm". A plain number has the unit ""."""
    if is_real(cell):
        return real_value(cell), ""
    found = cell[:1] in "+-.0123456789" and not is_number(cell) and _WITH_UNIT.fullmatch(cell)
    return (real_value(found[1]), found[2]) if found and is_real(found[1]) else None


def not_a_number(line: int, column: int, cell: str) -> InvalidInput:
    where = f"line {line}, column {column}"
    if not cell:
        return InvalidInput(f"{where} is empty; fill it in, with NaN if a mask hides it")
    grouped = re.fullmatch(r"[-+]?\d{1,3}([\s.,'\u2019]\d{3})+([.,]\d+)?", cell)
    hint = "; save it without thousands separators" if grouped else ""
    return InvalidInput(f"{where} is {quoted(cell)}, not a number{hint}")


class Numbers:
    """Collects the values of cells, and makes sure that a file has one decimal mark."""

    def __init__(self, delimiter: str) -> None:
        # Semicolons go with decimal commas, so there it is a point that needs proof.
        self._proven = {"," if delimiter == ";" else "."}
        self._first: dict[str, tuple[int, str]] = {}
        self._real = array("d")
        self._imaginary = array("d")  # It ends with the last row that had a complex number.

    def __len__(self) -> int:
        return len(self._real) + len(self._imaginary)

    def add(self, line: int, cells: list[str], column: int) -> None:
        """`column` is the first cell's, counting from 1."""
        joined = " ".join(cells)
        try:
            if not joined.isascii() or "_" in joined:
                raise ValueError  # Python reads more than people write.
            values = [*map(float, [c.replace(",", ".") for c in cells] if "," in joined else cells)]
        except ValueError:
            pairs = [_parts(line, i, cell) for i, cell in enumerate(cells, column)]
            values = [real for real, _ in pairs]
            if any(imaginary is not None for _, imaginary in pairs):
                self._pad_imaginary()
                self._imaginary.extend(imaginary or 0.0 for _, imaginary in pairs)
        self._real.extend(values)
        for mark in ".,":
            if mark in joined and not (mark in self._proven and mark in self._first):
                marked = [cell for cell in cells if mark in cell]
                self._first.setdefault(mark, (line, marked[0]))
                if not all(map(_GROUPED.fullmatch, marked)):
                    self._proven.add(mark)

    def values(self) -> Array:
        places = {m: f"line {line} has {quoted(cell)}" for m, (line, cell) in self._first.items()}
        if len(places) > 1:
            raise InvalidInput(
                f"{places['.']} and {places[',']}; use one decimal mark and no thousands separators"
            )
        for mark in places.keys() - self._proven:
            raise InvalidInput(
                f"{places[mark]}, which is ambiguous: {mark!r} may mark decimals or thousands; "
                "save it with commas between cells, decimal points and no thousands separators"
            )
        if not self._imaginary:
            return np.frombuffer(self._real)
        self._pad_imaginary()
        return complex_from(np.frombuffer(self._real), np.frombuffer(self._imaginary))

    def _pad_imaginary(self) -> None:
        self._imaginary.frombytes(bytes(8 * (len(self._real) - len(self._imaginary))))


def _parts(line: int, column: int, cell: str) -> tuple[float, float | None]:
    if is_real(cell):
        return real_value(cell), None
    if not (found := _COMPLEX.fullmatch(cell)):
        raise not_a_number(line, column, cell) from None
    return real_value(found["real"] or "0"), real_value(found["sign"][-1:] + found["imaginary"])
