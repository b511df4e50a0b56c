"""Keeping one value in K, after a low-pass filter that looks only back."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cdm_smc.prepare.stage import Stage, Steps
from cdm_smc.support.arrays import HUGE, Array

#: The filter reaches this many output steps to each side of its centre.
_REACH = 4


class Downsampler(Stage):
    """Gives a value at each step K-1, 2K-1, ..., which describes the signal 4K steps earlier.

    The filter is a windowed sinc that cuts at the new Nyquist frequency. Being finite, it forgets a wild
    value. Missing inputs are stood in for by the window's mean; with too many, the output is missing.
    """

    def __init__(self, factor: int, columns: int) -> None:
        from scipy.signal import firwin

        self._factor, self._delay, self.count = factor, _REACH * factor, 0
        self._taps = firwin(2 * self._delay + 1, 1 / factor)
        self.recent = np.full((2 * self._delay, columns), np.nan)

    def push(self, steps: Steps) -> Iterator[Steps]:
        joined = np.concatenate([self.recent, np.clip(steps.values, -HUGE, HUGE)])
        due = slice((-self.count - 1) % self._factor, None, self._factor)
        self.recent, self.count = joined[len(steps.values) :].copy(), self.count + len(steps.values)
        if len(steps.rows[due]):
            values = self._filtered(np.ascontiguousarray(sliding_window_view(joined, len(self._taps), axis=0)[due]))
            yield steps._replace(values=values, times=steps.times[due], rows=steps.rows[due])

    def origin(self, position: int, now: int, side: int = 0) -> int:
        half = self._factor // 2
        return max(max((position + 1) * self._factor - 1 - self._delay - half, 0) + side * half, 0)

    def _filtered(self, windows: Array) -> Array:
        seen = ~np.isnan(windows)
        # Working from the window's largest value keeps a constant series exactly constant.
        base = np.fmax.reduce(windows, axis=-1)
        windows = np.where(seen, windows - base[..., None], 0.0)
        mean = windows.sum(axis=-1) / np.maximum(seen.sum(axis=-1), 1)
        output = base + (np.where(seen, windows, mean[..., None]) * self._taps).sum(axis=-1)
        return np.where((seen * self._taps).sum(axis=-1) > 0.5, output, np.nan)
