"""Removing a cycle of known period, learnt from the cycles before."""

from collections.abc import Iterator
from statistics import median_low

import numpy as np

from cdm_smc.arrays import HUGE, Array, median
from cdm_smc.prepare.period import in_steps, seconds
from cdm_smc.prepare.stage import Stage, Steps
from cdm_smc.prepare.timeline import FIRST_INTERVALS

#: The profile is the median of up to this many cycles, so that it follows slow changes of shape.
_CYCLES = 15


class Cycle(Stage):
    """Subtracts a profile that is renewed after each whole cycle. The first two cycles count as missing."""

    def __init__(self, period: int | str, columns: int) -> None:
        self._given, self.count = period, 0
        #: The time and values of the first steps, until they have shown how many steps a period in time is.
        self.early = np.empty((0, 1 + columns))
        self._begin(0 if isinstance(period, str) else period)

    def push(self, steps: Steps) -> Iterator[Steps]:
        profile, done = np.full_like(steps.values, np.nan), 0
        while done < len(profile) and not self.period:
            self._measure(np.append(steps.times[done], steps.values[done]))
            done += 1
        profile[done:] = self._apply(steps.values[done:])
        steps.removed[steps.rows] = np.nan_to_num(profile)
        yield steps._replace(values=steps.values - profile)

    def _begin(self, period: int) -> None:
        self.period, columns = period, self.early.shape[1] - 1
        #: Whole cycles, oldest first, and then the one in progress.
        self.recent = np.full((_CYCLES + 2, period, columns), np.nan)
        self.profile = np.full((period, columns), np.nan)

    def _measure(self, step: Array) -> None:
        self.early = np.vstack([self.early, step])
        intervals = [interval for interval in np.diff(self.early[:, 0]).tolist() if interval > 0]
        span = (len(self.early) + 0.5) * median_low(intervals or [0])
        if len(intervals) >= FIRST_INTERVALS or span > 2 * seconds(str(self._given)):
            self._begin(in_steps(self._given, median_low(intervals)))
            self._apply(self.early[:, 1:])
            self.early = self.early[:0]

    def _apply(self, values: Array) -> Array:
        """The profile at each of the next steps."""
        result, done = np.empty_like(values), 0
        while done < len(values):
            cycles, phase = divmod(self.count, self.period)
            count = min(self.period - phase, len(values) - done)
            self.recent[-1, phase : phase + count] = np.clip(values[done : done + count], -HUGE, HUGE)
            result[done : done + count] = self.profile[phase : phase + count]
            done, self.count = done + count, self.count + count
            if phase + count == self.period:
                if cycles:
                    known = self.recent[-min(cycles + 1, len(self.recent)) :]
                    self.profile = np.column_stack([_profile(known[..., c]) for c in range(values.shape[1])])
                self.recent = np.roll(self.recent, -1, axis=0)
        return result


def _profile(cycles: Array) -> Array:
    """The median departure of each phase from the level, which is a moving average over one period."""
    period = cycles.shape[1]
    if np.isnan(cycles).all():
        return cycles[0]
    levels = median(cycles, axis=1)[:, None]
    rough = levels + median(cycles - levels, axis=0)
    departures = cycles - _level(_tamed(cycles, rough))
    profile = median(departures, axis=0)
    if period < 16 or np.isnan(profile).any():
        return profile
    # Harmonics that the noise alone could have made are dropped, or the profile would add its own noise.
    bends = np.abs(np.diff(np.diff(cycles, axis=0), axis=1))
    noise = (median(bends.ravel(), axis=0) / (2 * 0.6745)) ** 2 * 1.5 / len(cycles)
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
