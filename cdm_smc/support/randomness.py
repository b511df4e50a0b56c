"""Seeded randomness for code that draws from NumPy's global generator, as `particles` does."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.special import ndtri

from cdm_smc.support.arrays import Array

_GLOBAL = threading.RLock()


class Stream:
    """A private state that stands in for the global generator's while it is `active`."""

    def __init__(self, seed: int) -> None:
        self.state: Any = np.random.RandomState(np.random.MT19937(seed)).get_state()

    @contextmanager
    def active(self) -> Iterator[None]:
        with _GLOBAL:
            outside = np.random.get_state()
            np.random.set_state(self.state)
            try:
                yield
            finally:
                self.state = np.random.get_state()
                np.random.set_state(outside)


class Draws:
    """Independent draws, from a generator or else from the global one.

    Each call names the input `column` that it stands for and the particles that need it,
    so that `Points` can serve the same code from a quasi-random design.
    """

    def __init__(self, rng: np.random.Generator | None = None) -> None:
        self._rng: Any = np.random if rng is None else rng

    def uniform(self, column: int, rows: Array) -> Array:
        return self._rng.random(len(rows))

    def normal(self, column: int, rows: Array) -> Array:
        return self._rng.standard_normal(len(rows))


class Points(Draws):
    """Draws read from given points of the unit cube, one row for each particle."""

    def __init__(self, points: Array) -> None:
        self._points = points

    def uniform(self, column: int, rows: Array) -> Array:
        return self._points[rows, column]

    def normal(self, column: int, rows: Array) -> Array:
        return ndtri(self._points[rows, column])
