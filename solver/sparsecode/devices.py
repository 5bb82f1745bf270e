"""Finds GPUs, without importing torch on a machine that has none."""

from __future__ import annotations

import importlib.util
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import Any

from sparsecode import machine
from sparsecode.errors import Unavailable, quoted

# The driver's device files, on Linux and under WSL.
_NVIDIA_FILES = (Path("/dev/nvidiactl"), Path("/dev/dxg"))


@cache
def has_nvidia_driver() -> bool:
    return any(path.exists() for path in _NVIDIA_FILES)


def has_torch() -> bool:
    return "torch" in sys.modules or importlib.util.find_spec("torch") is not None


def cuda_devices() -> list[str]:
    """Those that torch can use. `why_no_gpu` explains an empty list."""
    if not has_nvidia_driver() or why_no_gpu():
        return []
    import torch

    return [f"cuda:{index}" for index in range(torch.cuda.device_count())]


@cache
def why_no_gpu() -> str | None:
    """With a driver that is too old, torch counts the devices though it cannot use them."""
    if not has_torch():
        return "torch is not installed; install sparsecode's 'gpu' extra"
    import torch

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        if torch.cuda.is_available():
            return None
    if said:
        return " ".join(str(said[0].message).partition("(Triggered")[0].split())
    if torch.version.cuda is None:
        return f"torch {torch.__version__} is built without CUDA; install a CUDA build"
    return f"torch {torch.__version__} finds no GPU"


def resolve_device(device: object) -> str:
    """The full name of a device that works. "auto" is the first GPU, or else the CPU.

    "cpu:0" is the CPU as a torch device: what would run on a GPU runs there.
    """
    name = str(device)
    if name == "auto":
        return _first_gpu() or "cpu"
    if name == "cpu":
        return name
    if not has_torch():
        raise Unavailable(f"device {quoted(name)} needs torch; install sparsecode's 'gpu' extra")
    import torch

    if name.startswith("cuda") and (reason := why_no_gpu()):
        raise Unavailable(
            f"device {quoted(name)} needs an NVIDIA GPU, its driver and a CUDA build of torch: "
            f"{reason}"
        )
    try:
        found = torch.zeros(1, device=name).device
        torch.zeros(1, device=found).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).partition("\n")[0]
        raise Unavailable(f"device {quoted(name)} cannot be used: {reason}") from error
    return name_of(found)


@cache
def _first_gpu() -> str | None:
    """It warns, once, if all that a GPU needs is installed and yet none can be used."""
    if not (has_nvidia_driver() and has_torch()):
        return None
    import torch

    if torch.version.cuda and (reason := why_no_gpu()):
        warnings.warn(f"sparsecode uses the CPU, and not a GPU: {reason}", stacklevel=4)
    return next(iter(cuda_devices()), None)


def name_of(device: Any) -> str:
    return "cpu:0" if device.type == "cpu" else str(device)


def gram_budget(device: str) -> int:
    """The library's default: a quarter of the host's memory, or half of a GPU's."""
    if not device.startswith("cuda"):
        return machine.memory() // 4
    import torch

    return int(torch.cuda.get_device_properties(device).total_memory) // 2
