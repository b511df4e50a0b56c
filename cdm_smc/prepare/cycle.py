"""Removing a cycle of known period, learnt from the cycles before."""

import warnings

import numpy as np

from cdm_smc.arrays import HUGE, Array

#: The profile is the median of up to this many cycles, so that it follows slow changes of shape.
_CYCLES = 15


class Cycle:
    """Subtracts a profile that is renewed after each whole cycle. The first two cycles count as missing."""

    def __init__(self, period: int, channels: int) -> None:
        self.period = period
        #: Whole cycles, oldest first, and then the one in progress.
        self.recent = np.full((_CYCLES + 2, period, channels), np.nan)
        self.profile = np.full((period, channels), np.nan)

    def apply(self, values: Array, first: int) -> Array:
        """The profile at each row of a block whose first row has the number `first`."""
        result, done = np.empty_like(values), 0
        while done < len(values):
            cycles, phase = divmod(first + done, self.period)
            count = min(self.period - phase, len(values) - done)
            self.recent[-1, phase : phase + count] = np.clip(values[done : done + count], -HUGE, HUGE)
            result[done : done + count] = self.profile[phase : phase + count]
            done += count
            if phase + count == self.period:
                if cycles:
                    known = self.recent[-min(cycles + 1, len(self.recent)) :]
                    self.profile = np.column_stack([_profile(known[..., c]) for c in range(values.shape[1])])
                self.recent = np.roll(self.recent, -1, axis=0)
        return result


def _profile(cycles: Array) -> Array:
    """The median departure of each phase from the level, which is a moving average over one period."""
    period = cycles.shape[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A phase that was never seen stays missing.
        median = np.nanmedian if np.isnan(cycles).any() else np.median
        levels = median(cycles, axis=1, keepdims=True)
        rough = levels + median(cycles - levels, axis=0)
        departures = cycles - _level(_tamed(cycles, rough))
        profile = median(departures, axis=0)
        if period < 16 or np.isnan(profile).any():
            return profile
        # Harmonics that the noise alone could have made are dropped, or the profile would add its own noise.
        noise = (median(np.abs(np.diff(np.diff(cycles, axis=0), axis=1))) / (2 * 0.6745)) ** 2 * 1.5 / len(cycles)
    spectrum = np.fft.rfft(profile)
    weak = np.abs(spectrum) ** 2 < np.log(period) * period * noise
    smooth = np.fft.irfft(np.where(weak, 0, spectrum), period)
    # A profile with sharp edges needs its weak harmonics too.
    return smooth if np.abs(smooth - profile).max() < 3.5 * np.sqrt(noise) else profile


def _tamed(cycles: Array, rough: Array) -> Array:
    """The values, with missing and wild ones replaced by a rough fit."""
    miss = np.abs(cycles - rough)
    tame = np.where(miss <= 10 * np.nanquantile(miss, 0.75), cycles, rough)
    return np.where(np.isnan(tame), np.nanmedian(cycles), tame)


def _level(cycles: Array) -> Array:
    """The centred moving average, continued in a straight line for the half cycle at each end."""
    period, flat = cycles.shape[1], cycles.ravel()
    sums = np.concatenate([[0.0], np.cumsum(flat - flat[0])])
    means = flat[0] + (sums[period:] - sums[:-period]) / period
    position = np.arange(len(flat)) - (period - 1) / 2
    before = np.minimum(position, 0) * (means[period] - means[0])
    after = np.maximum(position - (len(means) - 1), 0) * (means[-1] - means[-1 - period])
    return (np.interp(position, np.arange(len(means)), means) + (before + after) / period).reshape(cycles.shape)
