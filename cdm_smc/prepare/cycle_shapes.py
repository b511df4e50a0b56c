"""Robust statistics that test for a cycle and estimate its shape.

`cycles` and `deviations` are arrays of shape [cycle, phase], with the oldest cycle first and NaN for missing values.
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import gammaincc

from cdm_smc.support.arrays import Array, median

#: The significance level of the test for a cycle's spectral lines.
_SIGNIFICANCE = 1e-6
#: A cycle is worth removing when its variance is at least this share of the residuals' variance.
_MIN_VARIANCE_RATIO = 0.1
#: Its variance must also be this multiple of the residuals' slow part. A less regular cycle is better left as noise.
_MIN_SLOW_RATIO = 12.0


def is_cyclic(cycles: Array, ignore_every: int = 0) -> bool:
    """Return whether there is a significant cycle that is large and regular enough to remove.

    Harmonics that are multiples of `ignore_every` do not count as evidence.
    """
    count, period = cycles.shape
    if np.isnan(cycles).mean() > 0.5 or np.isnan(cycles).all(axis=1).any():
        return False
    if not _has_spectral_lines(cycles, ignore_every):
        return False
    deviations = deviations_from_level(cycles, relative=False)
    shape = typical_shape(deviations)
    residuals = np.nan_to_num(_zero_outliers(deviations - shape)).ravel()
    span = max(period // 8, 1)
    slow = np.convolve(residuals, np.ones(span) / span, "valid").var() - np.diff(residuals).var() / (2 * span)
    needed = max(_MIN_VARIANCE_RATIO * residuals.var(), _MIN_SLOW_RATIO * slow * (count / (count - 1)) ** 2)
    return bool(shape.var() > needed)


def _has_spectral_lines(cycles: Array, ignore_every: int) -> bool:
    """Test whether the cycle's harmonics stand out from the frequencies beside them.

    Only neighbours are compared, so that neither a trend nor a random walk passes for a cycle.
    """
    count, period = cycles.shape
    series = _fill_gaps(cycles.ravel())
    differences = np.diff(series, prepend=2 * series[0] - series[1])
    bound = 4 * np.quantile(np.abs(differences), 1 - 0.5 / period)
    differences = np.clip(differences - np.median(differences), -bound, bound)
    power = np.abs(np.fft.fft(differences / (np.abs(differences).max() or 1))) ** 2
    harmonics = [h for h in range(1, min((period + 1) // 2, 33)) if not (ignore_every and h % ignore_every == 0)]
    if not harmonics:
        return False
    lines = count * np.array(harmonics)
    shifts = [shift for shift in range(1, 8) if shift % count][:3]
    beside = np.mean([power[np.abs(lines + side * shift) % len(power)] for shift in shifts for side in (-1, 1)], axis=0)
    # Without a cycle each term is exponential. The six neighbours count as four, since lines share them and the first
    # line has fewer.
    evidence = np.cumsum(4 * np.log1p(power[lines] / (4 * beside + 1e-12)))
    return not gammaincc(np.arange(1, len(lines) + 1), evidence).min() > _SIGNIFICANCE


def remaining_strength(deviations: Array, shape: Array, shortest_period: int) -> float:
    """Return the share of a shape to remove. It is below 1 if the cycle has clearly weakened.

    That is judged on the last cycle, or in a weekly cycle on its last two days, each of `shortest_period` bins.
    """
    span = max(shortest_period // 8, 1)
    latest = slice(-2 * shortest_period, None)
    residuals, expected = _zero_outliers(deviations - shape)[-1, latest], shape[latest]
    known = ~np.isnan(residuals)
    # Regress the residuals on the shape, both summed over blocks of `span` bins.
    residuals, expected = (np.diff(np.cumsum(values[known])[::span]) for values in (residuals, expected))
    if len(expected) < 4 or not expected.std():
        return 1.0
    residuals, expected = residuals - residuals.mean(), expected - expected.mean()
    slope = residuals @ expected / (expected @ expected)
    standard_error = np.std(residuals - slope * expected) / math.sqrt(expected @ expected)
    # A flat part of the shape, such as a weekend, says little about its strength.
    uncertainty = standard_error + 0.1 * span * shape.std() / expected.std()
    return float(np.clip(1 + slope + 1.5 * uncertainty, 0, 1))


def deviations_from_level(cycles: Array, relative: bool) -> Array:
    """Return each value less the level, which is a moving average over one period; as a share of it, if `relative`."""
    medians = median(cycles, axis=1)[:, None]
    rough_fit = medians + median(cycles - medians, axis=0)
    cleaned = np.where(np.isnan(cycles), rough_fit, rough_fit + _zero_outliers(cycles - rough_fit))
    level = _moving_average(_fill_gaps(cleaned.ravel()), cycles.shape[1]).reshape(cycles.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(level > 0, cycles / level - 1, np.nan) if relative else cycles - level


def mask_level_changes(deviations: Array) -> Array:
    """Return the deviations with NaN where a change of the level has biased the moving average."""
    if len(deviations) < 4:
        return deviations
    residuals = np.nan_to_num(_zero_outliers(deviations - median(deviations, axis=0))).ravel()
    span = max(deviations.shape[1] // 8, 1)
    slow = np.abs(uniform_filter1d(residuals, span))
    biased = maximum_filter1d(slow > 5 * np.median(slow), 4 * span + 1).reshape(deviations.shape)
    return np.where(biased & ((~biased).sum(axis=0) >= 2), np.nan, deviations)


def typical_shape(deviations: Array, without: int | None = None) -> Array:
    """Return the smoothed median deviation at each phase, leaving out the cycle of the number `without`."""
    count, period = deviations.shape
    of_all = median(deviations, axis=0)
    if np.isnan(of_all).all():
        return np.zeros(period)
    shape = of_all if without is None else median(np.delete(deviations, without, axis=0), axis=0)
    shape = _fill_gaps(np.where(np.isnan(shape), of_all, shape), period)
    of_all = _fill_gaps(of_all, period)
    second_differences = np.abs(np.diff(np.diff(deviations, axis=0), axis=1))
    if period < 16 or np.isnan(second_differences).all():
        return shape
    # Harmonics that the noise alone could have made are dropped, or the shape would add its own noise.
    variance = (median(second_differences.ravel(), axis=0) / (2 * 0.6745)) ** 2 * 1.5 / count
    strong = np.abs(np.fft.rfft(of_all)) ** 2 >= np.log(period) * period * variance
    smooth_of_all, smooth_shape = (np.fft.irfft(np.fft.rfft(values) * strong, period) for values in (of_all, shape))
    # A sharp edge needs the weak harmonics too.
    return np.where(np.abs(smooth_of_all - of_all) < 3.5 * np.sqrt(variance), smooth_shape, shape)


def relative_log_ratio(cycles: Array) -> float:
    """Return the log-likelihood ratio of a cycle and a noise that scale with the level, against additive ones."""
    if not np.nanmin(cycles) > 0:
        return -math.inf
    additive, relative = deviations_from_level(cycles, False), deviations_from_level(cycles, True)
    shape, level = median(relative, axis=0), cycles - additive
    if np.isnan(relative).sum() > np.isnan(cycles).sum() or np.nanmin(shape) < -0.97:
        return -math.inf
    expected = level * (1 + shape)
    additive_scale, relative_scale = (
        np.nanmean(np.abs(_zero_outliers(residuals, 0.95))) + 1e-300
        for residuals in (additive - median(additive, axis=0), (cycles - expected) / expected)
    )
    per_value = np.log(additive_scale) - np.log(relative_scale) - np.nanmean(np.log(expected))
    return float(np.sum(~np.isnan(cycles)) * per_value)


def weekends_differ(days: Array, weekend: Array) -> bool:
    """Return whether the days marked as `weekend` differ from weekdays far more than weekdays from each other."""
    differences = days[weekend] - median(days[~weekend], axis=0), np.diff(days[~weekend], axis=0)
    between, within = (np.abs(values[~np.isnan(values)]) for values in differences)
    return not (len(between) and len(within)) or bool(np.quantile(between, 0.85) > 1.5 * np.quantile(within, 0.85))


def _fill_gaps(values: Array, period: int | None = None) -> Array:
    """Interpolate missing values linearly, around the ends if there is a `period`."""
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known], period=period)


def _zero_outliers(residuals: Array, quantile: float = 0.75) -> Array:
    """Replace by 0 the residuals that are over ten times this quantile of their sizes."""
    sizes = np.abs(residuals)
    return np.where(sizes > 10 * np.quantile(sizes[~np.isnan(sizes)], quantile), 0.0, residuals)


def _moving_average(series: Array, period: int) -> Array:
    """Return the centred moving average, continued in a straight line for the half cycle at each end."""
    sums = np.concatenate([[0.0], np.cumsum(series - series[0])])
    means = series[0] + (sums[period:] - sums[:-period]) / period
    position = np.arange(len(series)) - (period - 1) / 2
    before = np.minimum(position, 0) * (means[period] - means[0])
    after = np.maximum(position - (len(means) - 1), 0) * (means[-1] - means[-1 - period])
    return np.interp(position, np.arange(len(means)), means) + (before + after) / period
