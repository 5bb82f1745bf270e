"""How a pursuit differs from plain OMP, and which differences go together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from sparsecode.errors import InvalidInput


class Variant(NamedTuple):
    """Signals can share a batch if these are the same."""

    ols: bool = False
    mask: bool = False
    nonnegative: bool = False
    groups: bool = False
    complex: bool = False
    return_path: bool = False


PLAIN = Variant()
TORCH_ONLY = ("v0", "v0_fused")  # These solvers do nothing but plain OMP.

_NAMES = {"ols": "selection='ols'", "complex": "a complex dictionary"}
_CONFLICTS = (
    ("nonnegative", "ols"),
    ("nonnegative", "groups"),
    ("nonnegative", "complex"),
    ("nonnegative", "return_path"),
    ("mask", "groups"),
)


def variant_of(options: Mapping[str, Any], is_complex: bool) -> Variant:
    variant = Variant(
        options.get("selection") == "ols",
        "mask" in options,
        options.get("nonnegative", False),
        "groups" in options,
        is_complex,
        options.get("return_path", False),
    )
    if variant == PLAIN:
        return PLAIN
    asked = {name: _NAMES.get(name, name) for name, on in variant._asdict().items() if on}
    for one, other in _CONFLICTS:
        if one in asked and other in asked:
            raise InvalidInput(f"{asked[one]} cannot be combined with {asked[other]}")
    if (solver := options.get("solver")) in TORCH_ONLY:
        what = " or ".join(asked.values())
        raise InvalidInput(f"solver {solver!r} does not take {what}; use 'auto'")
    return variant
