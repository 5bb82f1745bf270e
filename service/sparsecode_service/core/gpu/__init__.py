"""The worker for a GPU. Only `start_workers` may be used on a host that has no torch."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from sparsecode import devices
from sparsecode_service import logs
from sparsecode_service.core.queue import WorkQueue
from sparsecode_service.settings import Settings

if TYPE_CHECKING:
    from sparsecode_service.core.gpu.worker import GpuWorker


def start_workers(queue: WorkQueue, settings: Settings) -> list[GpuWorker]:
    """One for each device that the settings name. A named one that is not there is an error."""
    if settings.device == "auto":
        names = devices.cuda_devices()
        if devices.has_nvidia_driver() and not names:
            missing = "a CUDA build of torch" if devices.has_torch() else "sparsecode's 'gpu' extra"
            logs.event(
                logging.WARNING, f"this host has an NVIDIA driver; to use it, install {missing}"
            )
    elif settings.device == "cuda":
        names = devices.cuda_devices() or [devices.resolve_device("cuda")]
    else:
        names = [devices.resolve_device(name.strip()) for name in settings.device.split(",")]
    names = [name for name in dict.fromkeys(names) if name != "cpu"]
    if not names:
        return []
    from sparsecode_service.core.gpu.worker import GpuWorker

    return [GpuWorker(name, queue, settings) for name in names]
