"""What a cell of a table is: a number, a label, or a number gone wrong."""

from __future__ import annotations

import re

from sparsecode.errors import InvalidInput, quoted

_NUMBER = re.compile(
    r"[-+]?(?:(?:[0-9]++(?:\.[0-9]*+|,[0-9]++)?|[.,][0-9]++)(?:[ed][-+]?[0-9]++)?|nan|inf|infinity)",
    re.IGNORECASE | re.ASCII,
)
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?![\d.])|\d\d?:\d\d|\d{4}-\d\d$")
_NEARLY_A_NUMBER = re.compile(
    r"(?=\D*+\d)[\W\d_eEij]++$(?<!^[eEij]\d)|\W*+\d++[.,]\d|\W++$|#[A-Z/0]+[!?]?$"
    r"|(?i:n/?a|null|none|true|false)$"
)
_NAME = re.compile(r"[eEij]_?\d+$|#\d*$")
# With one of these, the mark may as well separate thousands.
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_label(cell: str) -> bool:
    if not cell or is_number(cell):
        return False
    return bool(_DATE_OR_TIME.match(cell) or _NAME.match(cell) or not _NEARLY_A_NUMBER.match(cell))


def is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdecimal()


def not_a_number(line: int, column: int, cell: str) -> InvalidInput:
    where = f"line {line}, column {column}"
    if not cell:
        return InvalidInput(f"{where} is empty; fill it in, with NaN if a mask hides it")
    grouped = re.fullmatch(r"[-+]?\d{1,3}([\s.,'\u2019]\d{3})+([.,]\d+)?", cell)
    hint = "; save it without thousands separators" if grouped else ""
    return InvalidInput(f"{where} is {quoted(cell)}, not a number{hint}")


class Numbers:
    """Reads cells, and sees to it that a file has one decimal mark, beyond doubt."""

    def __init__(self, delimiter: str) -> None:
        # Semicolons go with decimal commas, so there it is a point that needs proof.
        self._proven = {"," if delimiter == ";" else "."}
        self._first: dict[str, tuple[int, str]] = {}

    def read(self, line: int, cells: list[str], column: int) -> list[float]:
        """`column` is the first cell's, counting from 1."""
        joined = " ".join(cells)
        try:
            if not joined.isascii() or "_" in joined:
                raise ValueError  # Python reads more than people write.
            values = [*map(float, [c.replace(",", ".") for c in cells] if "," in joined else cells)]
        except ValueError:
            for i, cell in enumerate(cells, column):
                if not is_number(cell):
                    raise not_a_number(line, i, cell) from None
            values = [float(cell.lower().replace(",", ".").replace("d", "e")) for cell in cells]
        for mark in ".,":
            if mark in joined and not (mark in self._proven and mark in self._first):
                marked = [cell for cell in cells if mark in cell]
                self._first.setdefault(mark, (line, marked[0]))
                if not all(map(_GROUPED.fullmatch, marked)):
                    self._proven.add(mark)
        return values

    def check(self) -> None:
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
