"""The algorithms, one record each, and the check of what a request combines."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

from sparsecode.algorithms.base import FEATURES, Algorithm, Feature, Method
from sparsecode.algorithms.omp import OMP
from sparsecode.errors import InvalidInput

ALGORITHMS = {algorithm.name: algorithm for algorithm in (OMP,)}


def method_of(options: Mapping[str, Any], is_complex: bool) -> Method:
    """What a batch's options ask for. Raises if they cannot be combined."""
    features = tuple([each for each in FEATURES if each.is_on(options, is_complex)])
    return _checked(ALGORITHMS[options.get("algorithm", OMP.name)], features)


@cache
def _checked(algorithm: Algorithm, features: tuple[Feature, ...]) -> Method:
    for feature in features:
        if feature not in algorithm.features:
            raise InvalidInput(f"algorithm {algorithm.name!r} does not take {feature.label}")
    for one, other in algorithm.conflicts:
        if one in features and other in features:
            raise InvalidInput(f"{one.label} cannot be combined with {other.label}")
    return Method(algorithm, features)


PLAIN_OMP = _checked(OMP, ())
