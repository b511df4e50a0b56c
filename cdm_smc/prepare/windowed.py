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
        #: Once the times are irregular: the durations of the last inputs,
        self.durations = np.empty(0)
        #: and how much earlier than on regular times the moment lies that the last output describes.
        self.lag = 0.0

    def push(self, steps: Steps) -> Iterator[Steps]:
        joined = np.concatenate([self.recent, np.clip(steps.values, -HUGE, HUGE)])
        due = slice((-self.count - 1) % self._hop, None, self._hop)
        self.recent = joined[len(steps.values) :].copy()
        self.count += len(steps.values)
        durations = None if steps.durations is None else self._keep_durations(steps.durations)[due]
        if len(steps.rows[due]):
            windows = sliding_window_view(joined, self._span, axis=0)[due]
            yield steps._replace(
                values=self._reduce(windows),
                times=steps.times[due],
                rows=steps.rows[due],
                durations=None if durations is None else self._output_durations(durations, windows),
                interval=steps.interval * self._hop,
                earlier_durations=None,
            )

    def _keep_durations(self, durations: Array) -> Array:
        """Take the next inputs' durations. Return [input, earlier input]: those up to each, for a window and a hop."""
        length = max(self._span, self._hop)
        joined = np.append(self.durations if len(self.durations) else np.ones(length), durations)
        self.durations = joined[-length:].copy()
        return sliding_window_view(joined[1:], length)

    def _output_durations(self, durations: Array, windows: Array) -> Array:
        """Return the time between the moments that the outputs describe, in hops. Those moments never go back."""
        hops, result = np.ascontiguousarray(durations[:, -self._hop :]).sum(axis=1), []
        for hop, lag in zip(hops.tolist(), self._lags(durations[:, -self._span :], windows).tolist(), strict=True):
            result.append(max(hop + self.lag - lag, 0.0))
            self.lag = min(lag, hop + self.lag)
        return np.array(result) / self._hop

    def _lags(self, durations: Array, windows: Array) -> Array:
        """Return each output's `lag`, given its window and the durations [step, span] of the inputs in it."""
        return np.zeros(len(windows))

    def _reduce(self, windows: Array) -> Array:
        """Turn windows of shape [step, column, span] into values of shape [step, column]."""
        raise NotImplementedError
