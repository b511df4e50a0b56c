"""The base of the stages that compute each output from a sliding window of inputs."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cdm_smc.prepare.stage import Stage, Steps
from cdm_smc.support.arrays import HUGE, Array


class WindowedStage(Stage):
    """Gives one step after every `hop` inputs, from the last `span` of them. The first windows begin with NaN."""

    def __init__(self, span: int, hop: int, columns: int) -> None:
        self._span, self._hop = span, hop
        self.count = 0
        self.recent = np.full((span - 1, columns), np.nan)

    def push(self, steps: Steps) -> Iterator[Steps]:
        joined = np.concatenate([self.recent, np.clip(steps.values, -HUGE, HUGE)])
        due = slice((-self.count - 1) % self._hop, None, self._hop)
        self.recent = joined[len(steps.values) :].copy()
        self.count += len(steps.values)
        if len(steps.rows[due]):
            values = self._reduce(sliding_window_view(joined, self._span, axis=0)[due])
            yield steps._replace(values=values, times=steps.times[due], rows=steps.rows[due])

    def _reduce(self, windows: Array) -> Array:
        """Turn windows of shape [step, column, span] into values of shape [step, column]."""
        raise NotImplementedError
