"""The learner that takes its signals a batch at a time."""

from __future__ import annotations

import inspect
import numbers
import time
from typing import Any

import numpy as np

from sparsecode import machine
from sparsecode.algorithms import method_of
from sparsecode.arrays import Array, as_real, refuse_non_finite
from sparsecode.dictionary import Dictionary
from sparsecode.errors import InvalidInput, quoted
from sparsecode.learning.signals import Pool, as_part
from sparsecode.learning.statistics import Quality
from sparsecode.learning.training import Progress, Settings, Training, progress_of
from sparsecode.option_types import Flag, positive_integer
from sparsecode.options import ENCODE_OPTIONS

_SIGNALS_FOR_AN_ATOM, _LEAST_BATCH = 4, 256


class Learner:
    """Learns atoms of length 1 from signals that come a batch at a time.

    The same seed and the same calls give the same atoms, on any number of threads.

    Args:
        n_atoms: How many atoms to learn.
        n_nonzero_coefs: With the other stopping rules, `algorithm`, `alpha`, `l2` and
            `nonnegative`, it says how signals are coded, as in `Dictionary.encode`. Each is one
            value for all signals.
        nonnegative_atoms: Keep every entry of the atoms at zero or above.
        init: Atoms to start from: a `Dictionary`, or an M × N matrix. By default they are some of
            the first signals.
        batch_size: How many signals are coded between two updates of the atoms. By default it is
            four for each atom, and at least 256.
        seed: For the order of the signals and the choice of the first atoms.
        threads: At most this many; by default all cores.

    Attributes:
        history: A `Progress` for each call of `partial_fit`. Its error is that of the call's
            signals, each coded before it was learned from.
    """

    def __init__(
        self,
        n_atoms: int,
        n_nonzero_coefs: int | None = None,
        *,
        max_residual: float | None = None,
        max_relative_residual: float | None = None,
        tol: float | None = None,
        algorithm: str = "omp",
        alpha: float | None = None,
        l2: float | None = None,
        nonnegative: bool = False,
        nonnegative_atoms: bool = False,
        init: Any = None,
        batch_size: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            known = list(inspect.signature(Learner).parameters)[:-1]
            raise InvalidInput(
                f"learning has no option {min(unknown)!r}; it has {', '.join(known)}"
            )
        n_atoms = positive_integer("n_atoms", n_atoms)
        options = _checked_options(
            n_nonzero_coefs=n_nonzero_coefs,
            max_residual=max_residual,
            max_relative_residual=max_relative_residual,
            tol=tol,
            algorithm=algorithm,
            alpha=alpha,
            l2=l2,
            nonnegative=nonnegative,
        )
        if batch_size is None:
            batch_size = max(_SIGNALS_FOR_AN_ATOM * n_atoms, _LEAST_BATCH)
        if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
            raise InvalidInput(f"seed is {quoted(seed)}; use a whole number, 0 or more")
        self._settings: Settings = Settings(
            n_atoms,
            options,
            Flag("").check("nonnegative_atoms", nonnegative_atoms),
            None if init is None else _checked_init(init, n_atoms),
            positive_integer("batch_size", batch_size),
            int(seed),
            machine.cores() if threads is None else min(positive_integer("threads", threads), 1024),
        )
        self._rng: np.random.Generator = np.random.default_rng(self._settings.seed)
        self._training: Training | None = None
        self.history: list[Progress] = []

    @property
    def dictionary(self) -> Dictionary:
        """The atoms as they are now. Further learning does not change it."""
        if self._training is None:
            raise InvalidInput(
                "the learner has no atoms yet; give it signals that are not all zeros"
            )
        return Dictionary(self._training.fitted, "rows")

    def partial_fit(self, signals: Any, mask: Any = None) -> Learner:
        """Learns from these signals, once each. Bad signals are refused before any is used.

        Args:
            signals: B × M. The first call's precision is kept: float32 for float32 or float16, and
                otherwise float64.
            mask: True where a signal is observed, as in `Dictionary.encode`.
        """
        started, size = time.perf_counter(), self._settings.batch_size
        pool = Pool([as_part(signals, mask)], like=self._training.atoms if self._training else None)
        pool.check(size)
        quality = Quality()
        for rows in pool.shuffled(size, self._rng):
            if sample := pool.sample(rows):
                self._training = self._training or Training(self._settings, sample, self._rng)
                self._training.learn_from(sample)
                quality = quality.plus(self._training.quality)
        if self._training and quality.signals:
            before = self.history[-1].seconds if self.history else 0
            seconds = before + time.perf_counter() - started
            self.history.append(progress_of(quality, self._training.signals, seconds))
        return self


def checked_settings(*arguments: Any, **options: Any) -> Settings:
    """Checks arguments as `Learner` does, whose signature has their names and defaults."""
    return Learner(*arguments, **options)._settings


def _checked_options(**given: Any) -> dict[str, Any]:
    options = ENCODE_OPTIONS.check(given)
    if options.get("algorithm") == "simplex":
        raise InvalidInput(
            "algorithm 'simplex' cannot be used to learn atoms of length 1; for parts of a whole, "
            "use nonnegative and nonnegative_atoms"
        )
    for name, value in options.items():
        if np.ndim(value):
            raise InvalidInput(f"{name} must be one number, since it serves all signals")
    method_of(options, is_complex=False).algorithm.rules(options, 1, 1)
    return {name: np.asarray(value).item() for name, value in options.items()}


def _checked_init(init: Any, n_atoms: int) -> Array:
    if isinstance(init, Dictionary) and init.offset is not None:
        raise InvalidInput(
            "init has an offset; subtract that from the signals, and pass its matrix"
        )
    matrix = as_real(init.matrix if isinstance(init, Dictionary) else init, "init")
    if matrix.ndim != 2 or matrix.shape[1] != n_atoms:
        raise InvalidInput(
            f"init has the shape {matrix.shape}, but it needs one column for each of the "
            f"{n_atoms:,} atoms"
        )
    if not np.isfinite(matrix).all():
        refuse_non_finite(matrix, matrix.dtype, "init")
    return np.array(matrix.T, np.float64, order="C")
