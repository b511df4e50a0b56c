"""From a raw signal to what a model measures of it, window by window."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cdm_smc.prepare.stage import Stage, Steps
from cdm_smc.support.arrays import HUGE, Array


class Measurer(Stage):
    """Gives one step for each `hop` of its input, from the last `span` values."""

    def __init__(self, measure: Callable[[Array], Array], span: int, hop: int, columns: int) -> None:
        self._measure, self._span, self._hop, self.count = measure, span, hop, 0
        self.recent = np.full((span - 1, columns), np.nan)

    def push(self, steps: Steps) -> Iterator[Steps]:
        joined = np.concatenate([self.recent, np.clip(steps.values, -HUGE, HUGE)])
        due = slice((-self.count - 1) % self._hop, None, self._hop)
        self.recent, self.count = joined[len(steps.values) :].copy(), self.count + len(steps.values)
        if len(steps.rows[due]):
            windows = sliding_window_view(joined, self._span, axis=0)[due].swapaxes(0, 1)
            parts = range(0, windows.shape[1], 256)
            values = [np.concatenate([self._measure(one[i : i + 256]) for i in parts]) for one in windows]
            yield steps._replace(values=np.column_stack(values), times=steps.times[due], rows=steps.rows[due])

    def origin(self, position: int, now: int, side: int = 0) -> int:
        """A measure may answer to a change at any place in its window."""
        return max((position + 1) * self._hop - 1 - self._span * (1 - side) // 2, 0)
