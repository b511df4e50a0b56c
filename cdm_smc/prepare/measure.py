"""The stage that applies a model's `measure` to windows of a raw signal."""

from collections.abc import Callable

import numpy as np

from cdm_smc.prepare.windowed import WindowedStage
from cdm_smc.support.arrays import Array

#: `measure` gets at most this many windows in one call, which bounds its memory.
_BATCH = 256


class Measurer(WindowedStage):
    """Applies `measure` to each column. It takes windows of shape [window, span], and returns a number for each."""

    def __init__(self, measure: Callable[[Array], Array], span: int, hop: int, columns: int) -> None:
        super().__init__(span, hop, columns)
        self._measure = measure

    def origin(self, position: int, now: int, side: int = 0) -> int:
        """Return the first, middle or last input of the window, since a measure may react to a change anywhere."""
        return max((position + 1) * self._hop - 1 - self._span * (1 - side) // 2, 0)

    def _reduce(self, windows: Array) -> Array:
        starts = range(0, len(windows), _BATCH)
        columns = windows.swapaxes(0, 1)
        return np.column_stack(
            [np.concatenate([self._measure(column[i : i + _BATCH]) for i in starts]) for column in columns]
        )
