"""Which solvers a device may run, and whether it is resting after a fault."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import TypeVar

from sparsecode import solvers
from sparsecode.errors import Unavailable
from sparsecode.solvers import Solver
from sparsecode_service import logs
from sparsecode_service.core import metrics
from sparsecode_service.core.gpu import trial
from sparsecode_service.core.gpu.driver import Driver, Hung
from sparsecode_service.core.gpu.trial import Timing

T = TypeVar("T")

SOLVERS = ("v0_fused", "v0", "naive")
_TRIAL_SECONDS = 120  # Triton compiles on first use.
_LONGEST_REST = 300


class Health:
    """One thread changes it; the others read."""

    def __init__(self, device: str, driver: Driver, first_rest: float) -> None:
        self.passed: dict[str, Timing] = {}
        self.switched_off: dict[str, str] = {}
        self.fault: str | None = "it has not been checked yet"
        self.rest = 0.0
        self._device, self._driver, self._first_rest = device, driver, first_rest
        self._up = metrics.DEVICE_UP.labels(device)

    def ranking(self) -> list[str]:
        """The solvers that passed, in the order that `auto` tries them."""
        passed = self.passed
        return sorted(passed, key=lambda name: (name == "naive", -passed[name].signals_a_second))

    def examine(self, timeout: float) -> bool:
        """Whether the device may work. The first time that any solver passes settles which do."""
        try:
            if self.passed:
                for name in self.passed:
                    self._call(trial.check, name, timeout)
            else:
                self._hold_trials(max(timeout, _TRIAL_SECONDS))
        except Exception as error:
            self.fail(error)
            return False
        self.fault = None
        self._up.set(1)
        logs.event(logging.INFO, f"{self._device} is in use", solvers=self.ranking())
        return True

    def fail(self, error: Exception) -> None:
        """Each fault with no good batch since the last one doubles the rest."""
        self.fault = _describe(error)
        self.rest = min(max(2 * self.rest, self._first_rest), _LONGEST_REST)
        self._up.set(0)
        message = f"{self._device} rests for {self.rest:g} seconds, and the CPU takes its work"
        logs.event(logging.ERROR, message, cause=self.fault)

    def _hold_trials(self, timeout: float) -> None:
        passed, failed = {}, {}
        for name in SOLVERS:
            try:
                self._call(trial.check, name, timeout)
                passed[name] = self._call(trial.measure, name, timeout)
            except Exception as error:
                failed[name] = _describe(error)
                level = logging.WARNING if isinstance(error, Unavailable) else logging.ERROR
                logs.event(level, f"{name} is switched off on {self._device}: {failed[name]}")
        self.passed, self.switched_off = passed, failed
        if not passed:
            raise trial.Disagreement("no solver passed its check")

    def _call(self, test: Callable[[Solver], T], name: str, timeout: float) -> T:
        solver = solvers.get(name, self._device)
        return self._driver.call(lambda: test(solver), timeout)


def _describe(error: Exception) -> str:
    text = str(error).strip().partition("\n")[0][:300]
    ours = isinstance(error, Unavailable | Hung | trial.Disagreement)
    return text if ours else f"{type(error).__name__}: {text}"
