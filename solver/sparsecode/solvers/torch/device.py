"""A torch device's memory and streams. Only CUDA has any to manage."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from functools import cache

import torch

from sparsecode import machine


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

    def finish(self) -> None:
        if self.is_cuda:
            torch.cuda.current_stream(self.torch).synchronize()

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
