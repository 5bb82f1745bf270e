"""A thread that makes a GPU's calls, and that is abandoned if one of them hangs."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from sparsecode.engine import Gpu

T = TypeVar("T")

_MAX_HUNG_THREADS = 4


class DeviceHung(Exception):
    pass


class DeviceThread:
    def __init__(self, device: Gpu) -> None:
        self._device = device
        self._calls: queue.SimpleQueue[Any] | None = None
        self._hung: list[Future[Any]] = []

    def call(self, work: Callable[[], T], timeout: float) -> T:
        """A call into a driver cannot be interrupted. One that hangs is left, with its thread."""
        self._hung = [future for future in self._hung if not future.done()]
        if len(self._hung) >= _MAX_HUNG_THREADS:
            raise DeviceHung(f"{len(self._hung)} earlier calls have still not returned")
        if self._calls is None:
            self._calls = queue.SimpleQueue()
            threading.Thread(target=self._serve, args=(self._calls,), daemon=True).start()
        future: Future[T] = Future()
        self._calls.put((work, future))
        if wait([future], timeout).not_done:
            self._hung.append(future)
            self._calls.put(None)
            self._calls = None
            raise DeviceHung(f"no answer within {timeout:.3g} seconds")
        return future.result()

    def _serve(self, calls: queue.SimpleQueue[Any]) -> None:
        bound = False
        while call := calls.get():
            try:
                if not bound:
                    self._device.bind_thread()
                    bound = True
                call[1].set_result(call[0]())
            except BaseException as error:
                call[1].set_exception(error)
            del call  # It holds a batch, and through that a dictionary.
