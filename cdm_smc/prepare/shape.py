"""The shape of a cycle as it is kept, and its value at any time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cdm_smc.prepare.packed import Packed
from cdm_smc.prepare.state import Checkpointable
from cdm_smc.support.arrays import Array

#: A shape of at least this many bins is packed, in chunks of this size.
PACKED_BINS = 288
#: So many bins of a packed shape are kept at hand, from the last one that was asked for.
_WINDOW = 32
_NONE = np.empty(0)


class Adjustment(NamedTuple):
    """The cycle at some steps: a value is `offset + factor·y`, where y is deseasonalised."""

    offset: Array
    factor: Array
    #: As in a `Restart`, if the filter should restart at the first of these steps.
    past: Array | None = None
    as_noise: bool = False

    def remove(self, values: Array) -> Array:
        """Return the deseasonalised values."""
        return (values - self.offset) / self.factor


class Shape(Checkpointable):
    """The typical deviation from the level in each bin of a cycle. A shape without bins is false.

    Its table has the deviations, followed by a flag: 1 if they are relative, and else 0.
    """

    __slots__ = ("_table", "_window", "period", "relative")

    def __init__(self, deviations: Array = _NONE, relative: bool = False) -> None:
        self._table = Packed(np.append(deviations, relative) if len(deviations) else _NONE, PACKED_BINS)
        self.period, self.relative = len(deviations), relative
        #: The number of a bin, and the deviations from that bin on.
        self._window = 0, _NONE

    def __bool__(self) -> bool:
        return self.period > 0

    def pack(self) -> None:
        self._table.pack()

    def at(self, positions: Array) -> Adjustment:
        """Interpolate the shape at fractional bin numbers."""
        below = np.floor(positions).astype(int)
        if len(below) and (last := int(below.max())) - (first := int(below.min())) < _WINDOW - 1:
            start, window = self._window_over(first, last + 1)
            low, high = window[below - start], window[below - (start - 1)]
        else:
            deviations = self._table.rows()
            low, high = deviations[below % self.period], deviations[(below + 1) % self.period]
        deviation = low + (positions - below) * (high - low)
        return Adjustment(0 * deviation, 1 + deviation) if self.relative else Adjustment(deviation, np.ones(len(below)))

    def at_one(self, position: float) -> tuple[float, float]:
        """Return the offset and the factor that `at` gives for one position, to the bit, but faster."""
        below = int(position // 1)
        start, window = self._window_over(below, below + 1)
        low, high = window.item(below - start), window.item(below - start + 1)
        deviation = low + (position - below) * (high - low)
        return (0 * deviation, 1 + deviation) if self.relative else (deviation, 1.0)

    def state(self) -> dict[str, Array]:
        return self._table.state()

    def restore(self, stored: Mapping[str, Array]) -> None:
        self._table.restore(stored)
        self.pack()
        self.period = max(len(self._table) - 1, 0)
        self.relative = bool(self.period and self._table.last())

    def _window_over(self, first: int, last: int) -> tuple[int, Array]:
        """Return a window that has these two bins and those between them."""
        start, window = self._window
        if not (start <= first and last < start + len(window)):
            phase = first % self.period
            if phase + _WINDOW <= self.period:
                window = self._table.rows(phase, phase + _WINDOW)
            else:
                window = self._table.rows()[(phase + np.arange(_WINDOW)) % self.period]
            start, window = self._window = first, window
        return start, window
