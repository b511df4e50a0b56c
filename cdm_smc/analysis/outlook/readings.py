"""The past of a series as a few dozen means, which is all that an outlook needs of it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cdm_smc.detection.trend.summary import Snapshot
from cdm_smc.kernel.trend.summary import COUNT, MEAN, ROUGHNESS, WINDOW, resolution
from cdm_smc.support.arrays import HUGE, Array

#: With no more values than this, their noise cannot be told from their course.
TOO_FEW_FOR_NOISE = 8
#: A value is clipped at so many standard deviations of the noise from the median of its neighbours.
_FENCE = 4.0


class Readings(NamedTuple):
    """Means of consecutive values, in the order of time. A mean may be that of one value."""

    #: The mean time of the values. The present is at 0, and the past is negative.
    times: Array
    means: Array
    #: The number of values, the variance of one value's noise, and the time from the first value to the last.
    counts: Array
    noise: Array
    widths: Array

    @classmethod
    def of_values(cls, times: Array, values: Array) -> "Readings":
        """Take single values. Missing ones are left out, and outliers are clipped."""
        present = ~np.isnan(values)
        times, values = times[present], values[present].clip(-HUGE, HUGE)
        noise = np.zeros(len(values))
        if len(values) > TOO_FEW_FOR_NOISE:
            moves = np.abs(np.diff(values))
            step = resolution(moves.min(initial=np.inf, where=moves > 0), np.count_nonzero(moves))
            noise = _local_noise(times, values, step)
            values = _without_outliers(times, values, np.maximum(_FENCE * np.sqrt(noise), 2 * step))
        return cls(times, values, np.ones(len(values)), noise, np.zeros(len(values))).where(~np.isnan(values))

    @classmethod
    def of_snapshot(cls, snapshot: Snapshot, steps: int) -> "Readings":
        """Take what `auto` has kept of a series' first `steps` steps."""
        blocks, block_times, durations, values, times = snapshot.contents(steps)
        counts = blocks[:, COUNT]
        widths = durations * np.sqrt(1 - 1 / np.maximum(counts, 1) ** 2)
        old = cls(block_times, blocks[:, MEAN], counts, blocks[:, ROUGHNESS], widths).where(counts > 0)
        return cls(*map(np.concatenate, zip(old, cls.of_values(times, values), strict=True)))

    @property
    def total(self) -> int:
        """The number of values."""
        return round(self.counts.sum())

    @property
    def span(self) -> float:
        """The time since the first value."""
        return float(self.widths[0] / 2 - self.times[0])

    @property
    def variances(self) -> Array:
        """The variance of each mean. A quiet stretch has too few values to trust its noise below the usual."""
        return np.maximum(self.noise, np.median(self.noise) + self.noise.mean() / 1000) / self.counts

    def where(self, chosen: Array) -> "Readings":
        return Readings(*(column[chosen] for column in self))

    def binned(self, count: int, cuts: Sequence[float] = ()) -> "Readings":
        """Join the means into about `count` bins of equal length. No bin reaches across one of the times `cuts`."""
        if len(self.times) <= count:
            return self
        # Half of a bin's length is measured in values, so that a long gap leaves bins for the rest.
        later_values = (self.counts.sum() - self.counts.cumsum() + self.counts / 2) / self.counts.sum()
        age = (later_values + (self.times[-1] - self.times) / max(self.span + self.times[-1], 1e-300)) / 2
        starts = (np.diff(np.floor(age * count)) != 0) | (np.diff(np.searchsorted(np.sort(cuts), self.times)) != 0)
        numbers = np.append(0, starts.cumsum())
        counts = np.bincount(numbers, self.counts)

        def mean(column: Array) -> Array:
            return np.bincount(numbers, column * self.counts) / counts

        times, last = mean(self.times), self.means[-1]
        widths = np.sqrt(mean(12 * (self.times - times[numbers]) ** 2 + self.widths**2))
        return Readings(times, last + mean(self.means - last), counts, mean(self.noise), widths)


def running(statistic: Callable[..., Array], values: Array, width: int) -> Array:
    """Return a statistic of the odd number `width` of values around each one. The values are mirrored at their ends."""
    return statistic(sliding_window_view(np.pad(values, width // 2, "reflect"), width), axis=1)


def _local_noise(times: Array, values: Array, step: float) -> Array:
    """Return the noise's variance around each value, from the values' distances to the line through their neighbours.

    The largest distances are lowered, so that a jump or an outlier does not count as noise. `step` is the resolution
    of the readings.
    """
    before, after = np.diff(times)[:-1], np.diff(times)[1:]
    share, moves = (before + 1e-12) / (before + after + 2e-12), np.diff(values)
    squares = (share * moves[1:] - (1 - share) * moves[:-1]) ** 2 / (2 - 2 * share * (1 - share))
    usual = np.maximum(20 * running(np.median, squares, 31), step**2)
    return np.pad(running(np.mean, np.minimum(squares, usual), WINDOW + 1), 1, "edge")


def _without_outliers(times: Array, values: Array, reach: Array) -> Array:
    """Clip each value to within `reach` of the median of five. A step, a ramp and a curve stay as they are.

    An outlier at either end becomes NaN instead, since even clipped it would bend the course there.
    """
    moves = np.abs(np.diff(values))
    medians, reach = running(np.median, values, 5), reach.copy()
    # At the ends, the median lags behind a ramp.
    durations = np.maximum(np.diff(times), 1e-12)
    for end, nearby in ((slice(2), slice(5)), (slice(-2, None), slice(-5, None))):
        reach[end] += 3 * np.median(moves[nearby] / durations[nearby]) * durations[end].max()
    reach[-1] += 2 * moves[-2]  # A rate may grow fast enough to outrun that median.
    clipped = np.clip(values, medians - reach, medians + reach)
    ends = [0, 1, -2, -1]
    clipped[ends] = np.where(np.abs(values - medians)[ends] > 2 * reach[ends], np.nan, clipped[ends])
    return clipped
