"""The evidence that a row or a column is an axis or an index, and so is not data.

It comes from two places: the label, and numbers that run steadily and lie outside the range of the
others. Rows and columns are judged alike. docs/files.md states the rule for users.
"""

from __future__ import annotations

import re
from enum import IntEnum

import numpy as np

from sparsecode.arrays import Array


class Evidence(IntEnum):
    NONE = 0
    WEAK = 1  # It is read as data, with a note.
    DOUBTFUL = 2  # The file is refused until an option settles it.
    CLEAR = 3  # It is skipped, with a note.


class Trend(IntEnum):
    NONE = 0
    MONOTONIC = 1
    SMOOTH = 2  # Each step is like the one before, as on a logarithmic axis.
    EVEN = 3


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


_UNIT = (
    r"(?:[nuµμ]m|microns?|å|angstroms?|cm\W{0,2}[1¹]\W?|1/cm|[kmgt]?hz|[kmg]?ev|ppm|m/z"
    r"|[mnuµμp]?s|sec|seconds|min)"
)
_INDEX_NAME = _pattern(
    r"|#|(?:\w+[ _])?(?:id|idx)|index|no\.?|nr\.?|row"
    r"|unnamed: \d+(?:\.\d+)?|level_\d+|__index_level_\d+__"  # These come from pandas.
)
_CLASS_NAME = _pattern(r"class(?:es)?|labels?|target|category|groups?|name|sample|subject")
_AXIS_NAME = _pattern(
    r"(?:wave(?:[ _]?(?:length|number)s?)?|freq(?:uency|uencies)?|time(?:stamp)?|raman[ _]?shift"
    rf"|lambda|λ|wvl|wl|wn)(?:[ _/]*(?:in )?{_UNIT}| *[(\[].*[)\]])?"
)
_ENDS_IN_A_UNIT = _pattern(rf"(?:\D+[ _/(\[]|(?!min$|s$)){_UNIT}[)\]]?")
# An axis often has one of these names, but so may data.
_VAGUE_NAME = _pattern(r"[xtf]|band|channel|pixel|energy|mz|year|frame|step")


def is_index_name(name: str) -> bool:
    return _INDEX_NAME.fullmatch(name) is not None


def is_class_name(name: str) -> bool:
    return _CLASS_NAME.fullmatch(name) is not None


def is_axis_name(name: str) -> bool:
    return _AXIS_NAME.fullmatch(name) is not None


def alike(name: str, other: str) -> bool:
    """Whether two names differ only in a number, as band1 and band2 do."""
    return re.sub(r"[\d.\s_]", "", name) == re.sub(r"[\d.\s_]", "", other)


def trend_of(values: Array) -> Trend:
    """A long axis may have gaps, and may step back where two detectors overlap."""
    if len(values) < 2 or values.dtype.kind == "c" or not np.isfinite(values).all():
        return Trend.NONE
    with np.errstate(all="ignore"):
        points = values.astype(np.float64)
        steps = np.diff(points) * np.sign(points[-1] - points[0])
        if np.mean(steps > 0) < 0.95:
            return Trend.NONE
        if len(values) < 3:
            return Trend.MONOTONIC
        usual = np.median(steps)
        # Rounded to few digits, the steps differ though every value is near the line.
        off_the_line = np.abs(points - np.linspace(points[0], points[-1], len(points))).max()
        if np.mean(np.abs(steps / usual - 1) < 0.1) >= 0.8 or (
            len(values) > 11 and off_the_line < usual
        ):
            return Trend.EVEN
        smooth = len(values) > 7 and np.mean(np.abs(steps[1:] / steps[:-1] - 1) < 0.2) >= 0.8
        # A spectrometer's calibration is a polynomial, whose steps drift slowly.
        if smooth and np.quantile(steps, 0.9) < 1.6 * np.quantile(steps, 0.1):
            return Trend.EVEN
    return Trend.SMOOTH if smooth else Trend.MONOTONIC


def judge(
    values: Array, others: Array, name: str | None = None, neighbour: str | None = None
) -> Evidence:
    """How strongly `values` look like an axis.

    Args:
        values: The row or column in question.
        others: The rest of the table, one line like `values` in each row.
        name: Its label, if it has one.
        neighbour: The label of the next row or column.
    """
    trend = trend_of(values)
    named = bool(name) and not (neighbour and alike(name or "", neighbour))
    if named and is_axis_name(name or ""):
        return Evidence.CLEAR if trend or len(values) == 1 else Evidence.DOUBTFUL
    if not trend or len(values) < 3:
        return Evidence.NONE
    if named and _ENDS_IN_A_UNIT.fullmatch(name or ""):
        return Evidence.CLEAR
    evidence = _judge_numbers(values, others, trend, named)
    if named and _VAGUE_NAME.fullmatch(name or "") and (evidence or trend == Trend.EVEN):
        return Evidence.CLEAR
    # A label like all the others' speaks for data.
    return min(evidence, Evidence.DOUBTFUL) if name and not named else evidence


def _judge_numbers(values: Array, others: Array, trend: Trend, named: bool) -> Evidence:
    finite = others[np.isfinite(others)]
    if not finite.size:
        return Evidence.NONE
    count, low, high = len(values), float(finite.min()), float(finite.max())
    first, last = float(values.min()), float(values.max())
    outside = float(np.mean((values < low) | (values > high)))
    # How far it reaches past the others, beside their own size.
    reach = max(last - high, low - first) / (max(abs(low), abs(high)) or np.inf)
    far = outside >= 0.5 and (reach >= 10 or 10 * max(abs(first), abs(last)) <= low)
    usual = np.median([*map(trend_of, others[:9])])
    steadier = trend >= Trend.SMOOTH and trend > usual

    if far and trend == Trend.EVEN and count >= (4 if named else 12):
        return Evidence.CLEAR
    if far and (trend >= Trend.SMOOTH or (count >= 4 and outside == 1)):
        return Evidence.DOUBTFUL
    if steadier and outside >= 0.5 and count >= (5 if reach >= 1 else 8):
        return Evidence.DOUBTFUL
    # Within the others' range, as wavelengths are beside raw counts.
    if steadier and trend == Trend.EVEN and count >= 16:
        written_differently = is_whole(values) != is_whole(finite[:1000])
        return Evidence.DOUBTFUL if named or written_differently else Evidence.WEAK
    return Evidence.WEAK if count >= 10 and is_whole(values) and not usual else Evidence.NONE


def is_whole(values: Array) -> bool:
    return bool((values == np.floor(values)).all())
