"""Which solvers a device may run, and whether it is left unused after a fault."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from sparsecode import Unavailable
from sparsecode.engine import Gpu
from sparsecode_service.scheduling.device_thread import DeviceHung, DeviceThread
from sparsecode_service.telemetry import logs, metrics

T = TypeVar("T")

_FIRST_TEST_SECONDS = 120  # Triton compiles on first use.
_MAX_BACKOFF = 300


class GpuHealth:
    """One thread changes it; the others read."""

    def __init__(self, gpu: Gpu, thread: DeviceThread, first_backoff: float, threads: int) -> None:
        self._threads = threads
        self.passed: dict[str, dict[str, Gpu.Timing]] = {}  # By solver, then by precision.
        self.switched_off: dict[str, str] = {}
        self.fault: str | None = "it has not been checked yet"
        self.backoff = 0.0
        self._gpu, self._thread, self._first_backoff = gpu, thread, first_backoff
        self._up = metrics.DEVICE_UP.labels(gpu.name)

    def ranking(self, dtype: str) -> list[str]:
        """The solvers that passed, in the order that `auto` tries them."""
        rates = {name: trials[dtype].signals_a_second for name, trials in self.passed.items()}
        return sorted(rates, key=lambda name: (name == "naive", -rates[name]))

    def test(self, timeout: float) -> bool:
        """Whether the device may work. The first time that any solver passes settles which do."""
        try:
            if self.passed:
                for name in self.passed:
                    self._call(self._gpu.check, name, timeout)
            else:
                self._test_all_solvers(max(timeout, _FIRST_TEST_SECONDS))
        except Exception as error:
            self.fail(error)
            return False
        self.fault = None
        self._up.set(1)
        logs.event(logging.INFO, f"{self._gpu.name} is in use", solvers=list(self.passed))
        return True

    def fail(self, error: BaseException) -> None:
        """Each fault with no good batch since the last one doubles the backoff."""
        self.fault = _describe(error)
        self.backoff = min(max(2 * self.backoff, self._first_backoff), _MAX_BACKOFF)
        self._up.set(0)
        message = f"{self._gpu.name} rests for {self.backoff:g} seconds, and the CPU takes its work"
        logs.event(logging.ERROR, message, cause=self.fault)

    def _test_all_solvers(self, timeout: float) -> None:
        passed, failed, measure = {}, {}, partial(self._gpu.measure, threads=self._threads)
        for name in self._gpu.solver_names:
            try:
                self._call(self._gpu.check, name, timeout)
                passed[name] = self._call(measure, name, timeout)
            except Exception as error:
                failed[name] = _describe(error)
                level = logging.WARNING if type(error) is Unavailable else logging.ERROR
                logs.event(level, f"{name} is switched off on {self._gpu.name}: {failed[name]}")
        self.passed, self.switched_off = passed, failed
        if not passed:
            raise Unavailable("no solver passed its check")

    def _call(self, test: Callable[[str], T], name: str, timeout: float) -> T:
        return self._thread.call(lambda: test(name), timeout)


def _describe(error: BaseException) -> str:
    text = str(error).strip().partition("\n")[0][:300]
    ours = isinstance(error, Unavailable | DeviceHung)
    return text if ours else f"{type(error).__name__}: {text}"
