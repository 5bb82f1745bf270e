"""The files that models come in: safetensors, and torch's own."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparsecode.arrays import Array, as_array
from sparsecode.errors import InvalidInput, Unreadable, quoted
from sparsecode.files.base import Entry, optional_module, pick
from sparsecode.files.nested import check_piece
from sparsecode.files.npy import Bytes, view_of

_DTYPES = {
    **{f"F{8 * size}": f"<f{size}" for size in (2, 4, 8)},
    **{f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)},
    "BF16": "<u2",
    "BOOL": "?",
    "C64": "<c8",
}


def read_safetensors(data: Bytes, key: str | None) -> Array:
    """The library's own reader has no bfloat16 for NumPy, and copies every tensor."""
    view = memoryview(data)
    start = 8 + int.from_bytes(view[:8], "little")
    check_piece(min(start, len(view)), 8 << 20)
    try:
        entries = {
            name: Entry(tuple(map(int, about["shape"][:9])), partial(_tensor, view[start:], about))
            for name, about in json.loads(bytes(view[8:start])).items()
            if name != "__metadata__"
        }
        return pick(entries, key)
    except InvalidInput:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise Unreadable("the safetensors file has a damaged header") from None


def _tensor(data: memoryview, about: dict[str, Any]) -> Array:
    kind, (start, stop) = about["dtype"], about["data_offsets"]
    if kind not in _DTYPES:
        raise InvalidInput(f"the tensor is {quoted(kind)}; save it as one of {', '.join(_DTYPES)}")
    if not 0 <= start <= stop:
        raise ValueError
    array = view_of(data[start:stop], np.dtype(_DTYPES[kind]), about["shape"], "the tensor")
    if kind != "BF16":
        return array
    wide = array.astype(np.uint32)  # A bfloat16 is the upper half of a float32.
    wide <<= 16
    return wide.view(np.float32)


def read_torch(path: Path, key: str | None) -> Array:
    torch = optional_module("torch", "a torch file")

    def tensors(value: Any, name: str, depth: int) -> Iterator[tuple[str, Entry]]:
        if isinstance(value, torch.Tensor):
            yield name, Entry(tuple(value.shape), partial(_from_torch, value))
        elif isinstance(value, Mapping | list | tuple) and depth < 8:
            for part, item in value.items() if isinstance(value, Mapping) else enumerate(value):
                yield from tensors(item, f"{name}.{part}" if name else str(part), depth + 1)

    try:
        with path.open("rb") as file:
            saved = torch.load(file, map_location="cpu", weights_only=True)
    except Exception:  # Its message advises turning weights_only off.
        raise Unreadable(
            "the torch file is damaged, or holds objects that are never unpickled; "
            "save a tensor or a state_dict"
        ) from None
    return pick(dict(tensors(saved, "", 0)), key)


def _from_torch(tensor: Any) -> Array:
    return as_array(tensor.dequantize() if tensor.is_quantized else tensor, "the tensor")
