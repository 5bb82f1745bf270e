"""A dictionary as a model: its inputs, parameters and outputs, over REST and gRPC alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sparsecode import Codes, InvalidInput, __version__
from sparsecode.engine import as_pairs, option_table, quoted
from sparsecode_service.dictionaries.catalog import Description
from sparsecode_service.errors import NotFound
from sparsecode_service.inference import tensors
from sparsecode_service.offload import off_loop_if_large
from sparsecode_service.scheduling.memory import Reservation
from sparsecode_service.wire.arrays import Array

SERVER: dict[str, Any] = {
    "name": "sparsecode",
    "version": __version__,
    "extensions": ["binary_tensor_data"],
}
VERSION = "1"  # A dictionary never changes.
OPTIONS = option_table("encode", "digest")
# A parameter holds one value, so an option that may have many can be an input too.
INPUTS = ("signals", *(name for name, option in OPTIONS.items() if option.takes_file))
OUTPUTS = ("indptr", "indices", "coefficients", "residual_norms", "stop_reasons", "path")
# What Triton's and MLServer's clients add to a request. None could change its codes.
IGNORED_ON_TENSORS = ("content_type", "headers")
IGNORED = (
    *("priority", "timeout", "sequence_id", "sequence_start", "sequence_end"),
    *IGNORED_ON_TENSORS,
)
BINARY_OUTPUTS, BINARY_OUTPUT, BINARY_SIZE = "binary_data_output", "binary_data", "binary_data_size"


def check_version(version: str) -> None:
    if version not in ("", VERSION):
        raise NotFound(
            f"there is no version {quoted(version)}: a dictionary never changes, so its only "
            f"version is {VERSION}"
        )


def metadata(name: str, dictionary: Description) -> dict[str, Any]:
    """The protocol lists only the inputs that are required."""
    value = as_pairs(np.empty(0, dictionary.dtype))
    pair, datatype = value.shape[1:], tensors.describe("", value)["datatype"]

    def tensor(name: str, datatype: str, *more_axes: int) -> dict[str, Any]:
        return {"name": name, "datatype": datatype, "shape": [-1, *more_axes]}

    return {
        "name": name,
        "versions": [VERSION],
        "platform": "sparsecode",
        "inputs": [tensor("signals", datatype, dictionary.signal_length, *pair)],
        "outputs": [
            tensor("indptr", "INT64"),
            tensor("indices", "INT32"),
            tensor("coefficients", datatype, *pair),
            tensor("residual_norms", "FP64"),
            tensor("stop_reasons", "BYTES"),
        ],
    }


def check_tensors(kind: str, given: Iterable[Any]) -> None:
    """Each "input" or "output" has a `name` and `parameters`, in JSON and in protobuf."""
    known, parameter = (INPUTS, BINARY_SIZE) if kind == "input" else (OUTPUTS, BINARY_OUTPUT)
    seen = set()
    for tensor in given:
        name = tensor.name
        if name not in known:
            raise InvalidInput(f"there is no {kind} {quoted(name)}; there are {', '.join(known)}")
        if name in seen:
            raise InvalidInput(f"the {kind} {name} is in the request twice")
        seen.add(name)
        for key in tensor.parameters or ():
            if key not in (parameter, *IGNORED_ON_TENSORS):
                advice = "; options go in the request's own parameters" * (key in OPTIONS)
                raise InvalidInput(f"the {kind} {name} takes no parameter {quoted(key)}{advice}")


def flag(parameters: Mapping[str, Any], name: str, default: bool) -> bool:
    """One of the protocol's own parameters, read as an option that is a flag would be."""
    value = parameters.get(name)
    return default if value is None else bool(_checked(name, value, like="nonnegative"))


async def read_arguments(
    size: int,
    read_inputs: Callable[[], dict[str, Array]],
    parameters: Mapping[str, Any],
    outputs: Sequence[str],
    memory: Reservation,
) -> tuple[Array, dict[str, Any]]:
    """The signals and the checked options, from a request of `size` bytes."""
    signals, options = await off_loop_if_large(
        size, lambda: _arguments(read_inputs(), parameters, outputs)
    )
    # The request's own bytes are charged already, but small numbers take more room in an array.
    arrays = (signals, *options.values())
    memory.add(max(sum(getattr(array, "nbytes", 0) for array in arrays) - size, 0))
    return signals, options


def _arguments(
    inputs: dict[str, Array], parameters: Mapping[str, Any], outputs: Sequence[str]
) -> tuple[Array, dict[str, Any]]:
    if "signals" not in inputs:
        raise InvalidInput("the request has no input named signals")
    signals, options = inputs.pop("signals"), {}
    for name, value in parameters.items():
        if name not in OPTIONS:
            if name not in (*IGNORED, BINARY_OUTPUTS):
                raise OPTIONS.unknown(name)
        elif value is not None:
            options[name] = _checked(name, value, like=name)
    for name, array in inputs.items():
        if name in options:
            raise InvalidInput(f"{name} is both an input and a parameter; send one of them")
        option = OPTIONS[name]
        if option.kind != "mask" and array.shape[1:] == (1,):  # Triton's clients send B × 1.
            array = array[:, 0]
        is_for_all = option.kind == "numbers" and array.shape == (1,)
        options[name] = option.check(name, array[0] if is_for_all else array)
    if "path" in outputs and not options.get("return_path"):
        raise InvalidInput("the output path needs the parameter return_path")
    return signals, options


def _checked(name: str, value: Any, like: str) -> Any:
    option = OPTIONS[like]
    return option.check(name, option.parse(name, value) if isinstance(value, str) else value)


def outputs_of(codes: Codes, wanted: Sequence[str]) -> dict[str, Array]:
    """In the order asked for. If none was asked for, all that there are."""
    arrays = (codes.indptr, codes.indices, codes.coefficients, codes.residual_norms)
    named = dict(zip(OUTPUTS, (*arrays, codes.stop_numbers, codes.path), strict=True))
    return {
        name: as_pairs(array) for name in wanted or OUTPUTS if (array := named[name]) is not None
    }
