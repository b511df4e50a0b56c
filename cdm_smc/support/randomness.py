"""Sources of random numbers, which are passed to the code that draws from them."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from scipy.special import ndtri

from cdm_smc.support.arrays import Array

#: Only one thread at a time may replace NumPy's global generator.
_REPLACING = threading.RLock()


class Draws:
    """Independent draws from a generator, or from NumPy's global generator if none is given.

    Each call names the `column` of the random input that it stands for, and the `rows` of the particles that need it.
    That lets `Points` serve the same code from a quasi-random design.
    """

    def __init__(self, rng: np.random.Generator | np.random.RandomState | None = None) -> None:
        self._rng = rng

    @property
    def rng(self) -> Any:
        return np.random if self._rng is None else self._rng

    def uniform(self, column: int, rows: Array) -> Array:
        return self.rng.random(len(rows))

    def normal(self, column: int, rows: Array) -> Array:
        return self.rng.standard_normal(len(rows))

    def new_generator(self) -> np.random.Generator:
        """Return a `Generator`, as `Observation.sample` takes it, that is seeded from this source."""
        if isinstance(self.rng, np.random.Generator):
            return np.random.default_rng(self.rng.integers(2**63))
        return np.random.default_rng(self.rng.randint(2**31))


class Points(Draws):
    """Draws that are read from given points of the unit cube, with one row for each particle."""

    def __init__(self, points: Array) -> None:
        super().__init__()
        self._points = points

    def uniform(self, column: int, rows: Array) -> Array:
        return self._points[rows, column]

    def normal(self, column: int, rows: Array) -> Array:
        return ndtri(self._points[rows, column])


class Stream:
    """The random numbers that follow from one seed. Checkpoints store the state of `rng`, so it must stay MT19937."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.RandomState(np.random.MT19937(seed))

    @contextmanager
    def draws(self, through_global: bool) -> Iterator[Draws]:
        """Give draws from this stream. With `through_global`, this thread's calls of `np.random` share it."""
        with self.as_global() if through_global else nullcontext():
            yield Draws(None if through_global else self.rng)

    @contextmanager
    def as_global(self) -> Iterator[None]:
        """Stand in for NumPy's global generator, for code that cannot be given another one.

        Other threads that draw from the global generator wait until the block ends, and then continue their own
        sequence. Within the block, draw from `np.random` and not from `rng`.
        """
        with _REPLACING:
            original = np.random.get_bit_generator()
            with original.lock:
                saved = np.random.get_state(legacy=False)
                if original is not _STAND_IN:  # Blocks may be nested.
                    _STAND_IN.lock = _OtherThreadsLock(original.lock)
                    np.random.set_bit_generator(_STAND_IN)
                try:
                    np.random.set_state(self.rng.get_state())
                    yield
                finally:
                    state = np.random.get_state(legacy=False)
                    np.random.set_bit_generator(original)
                    np.random.set_state(saved)  # This also restores the spare value of the normal sampler.
                    self.rng.set_state(state)


class _OtherThreadsLock:
    """Takes `lock` in every thread but the one that made it, which holds that lock already."""

    def __init__(self, lock: Any) -> None:
        self._lock, self._thread, self._process = lock, threading.get_ident(), os.getpid()

    def _must_wait(self) -> bool:
        # A forked process has no thread that would release the lock.
        return threading.get_ident() != self._thread and os.getpid() == self._process

    def __enter__(self) -> None:
        if self._must_wait():
            self._lock.__enter__()

    def __exit__(self, *error: Any) -> None:
        if self._must_wait():
            self._lock.__exit__(*error)


class MT19937(np.random.MT19937):
    """NumPy's bit generator, in which the lock that each draw takes can be replaced.

    It keeps its base's name, because NumPy checks a state against the name of the class.
    """

    lock: Any = None


#: The global generator's bit generator within `Stream.as_global`.
_STAND_IN = MT19937(0)
