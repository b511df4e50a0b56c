"""Keeping one value in K, after a low-pass filter that looks only back."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cdm_smc.arrays import HUGE, Array

#: The filter reaches this many output steps to each side of its centre.
_REACH = 4


class Downsampler:
    """Gives a value at each row K-1, 2K-1, ..., which describes the signal `delay` rows earlier.

    The filter is a windowed sinc that cuts at the new Nyquist frequency. Being finite, it forgets a wild
    value. Missing inputs are stood in for by the window's mean; with too many, the output is missing.
    """

    def __init__(self, factor: int, channels: int) -> None:
        from scipy.signal import firwin

        self.factor, self.delay = factor, _REACH * factor
        self.taps = firwin(2 * self.delay + 1, 1 / factor)
        self.recent = np.full((2 * self.delay, channels), np.nan)

    def apply(self, values: Array, first: int) -> Array:
        """The outputs that fall in a block whose first row has the number `first`."""
        joined = np.concatenate([self.recent, np.clip(values, -HUGE, HUGE)])
        self.recent = joined[len(values) :].copy()
        skip = (-first - 1) % self.factor
        if skip >= len(values):
            return values[:0]
        windows = np.ascontiguousarray(sliding_window_view(joined, len(self.taps), axis=0)[skip :: self.factor])
        seen = ~np.isnan(windows)
        # Working from the window's largest value keeps a constant series exactly constant.
        base = np.fmax.reduce(windows, axis=-1)
        windows = np.where(seen, windows - base[..., None], 0.0)
        mean = windows.sum(axis=-1) / np.maximum(seen.sum(axis=-1), 1)
        output = base + (np.where(seen, windows, mean[..., None]) * self.taps).sum(axis=-1)
        return np.where((seen * self.taps).sum(axis=-1) > 0.5, output, np.nan)
