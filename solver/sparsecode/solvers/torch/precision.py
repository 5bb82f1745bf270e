"""Keeps torch's products in full precision, whatever the program around us has asked of it."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch

# The setting is the whole process's, so the last solver to leave restores it.
_lock = threading.Lock()
_solvers = 0
_restore = ExitStack()


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """No TF32, no bfloat16, no autocast and no autograd."""
    global _solvers
    with _lock:
        _solvers += 1
        _switch_off_short_products()
    try:
        with torch.no_grad(), torch.autocast(device.type, enabled=False):
            yield
    finally:
        with _lock:
            _solvers -= 1
            if not _solvers:
                _restore.close()


def _switch_off_short_products() -> None:
    backends: Any = torch.backends
    products = (backends.cuda.matmul, backends.mkldnn.matmul)
    if all(product.fp32_precision in ("ieee", "none") for product in products):
        return
    for product in products:
        _restore.callback(_put_back, product, product.fp32_precision)
    # torch has an older switch too, and refuses to report it once the two disagree.
    with suppress(RuntimeError):
        _restore.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
    torch.set_float32_matmul_precision("highest")


def _put_back(product: Any, precision: str) -> None:
    """If the value was inherited from torch's general switch, it must go on following that."""
    product.fp32_precision = "none"
    if product.fp32_precision != precision:
        product.fp32_precision = precision
