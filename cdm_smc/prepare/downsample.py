"""The stage that keeps one value in K, after a causal low-pass filter."""

import numpy as np

from cdm_smc.prepare.windowed import WindowedStage
from cdm_smc.support.arrays import Array

#: The filter reaches this many output steps to each side of its centre.
_HALF_WIDTH = 4


class Downsampler(WindowedStage):
    """Gives a value at each step K-1, 2K-1, ..., which describes the signal 4K steps earlier. K is the `factor`.

    The filter is a windowed sinc that cuts at the new Nyquist frequency. Its response is finite, so an outlier leaves
    no lasting trace. Missing inputs are replaced by the window's mean; with too many, the output is missing.
    """

    def __init__(self, factor: int, columns: int) -> None:
        from scipy.signal import firwin

        self._delay = _HALF_WIDTH * factor
        self._taps = firwin(2 * self._delay + 1, 1 / factor)
        super().__init__(len(self._taps), factor, columns)

    @property
    def delay(self) -> int:
        """By so many inputs its output lags."""
        return self._delay

    def origin(self, position: int, now: int, side: int = 0) -> int:
        half = self._hop // 2
        middle = max((position + 1) * self._hop - 1 - self._delay - half, 0)
        return max(middle + side * half, 0)

    def _lags(self, durations: Array, windows: Array) -> Array:
        """The filter is linear, so what it makes of the inputs' ages is the age of its output on a ramp."""
        times = durations.cumsum(axis=1)
        ages = times[:, -1:] - times
        of_known = self._reduce(np.where(np.isnan(windows).all(axis=1), np.nan, ages))
        return np.where(np.isnan(of_known), self._reduce(ages), of_known) - self._delay

    def _reduce(self, windows: Array) -> Array:
        windows = np.ascontiguousarray(windows)
        known = ~np.isnan(windows)
        # Subtracting the window's largest value keeps a constant series exactly constant.
        base = np.fmax.reduce(windows, axis=-1)
        windows = np.where(known, windows - base[..., None], 0.0)
        mean = windows.sum(axis=-1) / np.maximum(known.sum(axis=-1), 1)
        output = base + (np.where(known, windows, mean[..., None]) * self._taps).sum(axis=-1)
        return np.where((known * self._taps).sum(axis=-1) > 0.5, output, np.nan)
