"""A torch device's memory and streams. Only CUDA has any to manage."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import torch
from torch import Tensor

from sparsecode import machine
from sparsecode.arrays import Array


class Device:
    def __init__(self, name: str) -> None:
        # A tensor on the CPU has no index, so ours must not have one either.
        self.torch = torch.device("cpu" if name.startswith("cpu") else name)
        self.is_cuda = self.torch.type == "cuda"
        self.label = torch.cuda.get_device_name(self.torch) if self.is_cuda else self.torch.type
        total = (
            torch.cuda.get_device_properties(self.torch).total_memory if self.is_cuda else 1 << 30
        )
        self.workspace = int(total) // 8  # What solving may take beside the dictionaries.

    def software(self) -> str:
        """The versions that a report of a fault should name."""
        triton = import_module("triton").__version__ if find_spec("triton") else "absent"
        return f"torch {torch.__version__}, CUDA {torch.version.cuda or 'absent'}, Triton {triton}"

    def room_for_dictionaries(self) -> int:
        """Of what is free now. A tenth is left for fragmentation and for cuBLAS."""
        if not self.is_cuda:
            return machine.memory() // 4
        free, _ = torch.cuda.mem_get_info(self.torch)
        return max(0, free * 9 // 10 - self.workspace)

    def current(self) -> AbstractContextManager[object]:
        """Triton launches on the current device, wherever its arguments are."""
        return torch.cuda.device(self.torch) if self.is_cuda else nullcontext()

    def bind_thread(self) -> None:
        """Gives the calling thread this device for good, and a stream of its own."""
        if self.is_cuda:
            torch.cuda.set_device(self.torch)
            torch.cuda.set_stream(torch.cuda.Stream(self.torch))  # type: ignore[no-untyped-call]

    def upload(self, *arrays: Array) -> list[Tensor]:
        """On a GPU the host does not wait, and the copies run beside the work that is queued."""
        staged = [self._on_host(each.shape, getattr(torch, each.dtype.name)) for each in arrays]
        for tensor, array in zip(staged, arrays, strict=True):
            tensor.numpy()[...] = array
        with torch.cuda.stream(self._copy_stream) if self.is_cuda else nullcontext():
            copies = [each.to(self.torch, non_blocking=self.is_cuda, copy=True) for each in staged]
        if self.is_cuda:
            stream = torch.cuda.current_stream(self.torch)
            stream.wait_stream(self._copy_stream)
            for tensor in copies:
                # Or the allocator could hand its memory to the next copy while it is being read.
                tensor.record_stream(stream)
        return copies

    def download(self, *tensors: Tensor) -> Callable[[], list[Array]]:
        """Queues the copies. The function that it gives waits for them, and for nothing later."""
        copies = [
            self._on_host(each.shape, each.dtype).copy_(each, non_blocking=self.is_cuda)
            for each in tensors
        ]
        done = self.mark()

        def receive() -> list[Array]:
            self.wait_for(done)
            return [copy.numpy() for copy in copies]

        return receive

    def mark(self) -> Any:
        """The end of the work that this thread has queued so far."""
        return torch.cuda.current_stream(self.torch).record_event() if self.is_cuda else None

    def wait_for(self, mark: Any) -> None:
        if self.is_cuda:
            mark.synchronize()

    def _on_host(self, shape: tuple[int, ...], dtype: torch.dtype) -> Tensor:
        return torch.empty(shape, dtype=dtype, device="cpu", pin_memory=self.is_cuda)

    @cached_property
    def _copy_stream(self) -> Any:
        return torch.cuda.Stream(self.torch)  # type: ignore[no-untyped-call]

    def release_memory(self) -> None:
        if self.is_cuda:
            with self.current():
                torch.cuda.empty_cache()


@cache
def device_named(name: str) -> Device:
    return Device(name)


def is_out_of_memory(error: BaseException) -> bool:
    """Beside torch's allocator, the driver and cuBLAS each have their own way to say so."""
    signs = ("out of memory", "CUBLAS_STATUS_ALLOC_FAILED", "can't allocate memory")
    return isinstance(error, torch.OutOfMemoryError | MemoryError) or any(
        sign in str(error) for sign in signs
    )
