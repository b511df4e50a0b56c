"""The shape of a cycle, from a table with a row for each past cycle and a column for each phase."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import gammaincc

from cdm_smc.support.arrays import Array, median

#: A cycle is believed when chance would give its spectral lines so seldom.
_CHANCE = 1e-6
#: It is worth taking out when its variance is this share of the rest.
_WORTH = 0.1
#: It has to be so many times as large as the slow part of the rest. One that varies more is better left as noise.
_STEADY = 12.0


def is_cyclic(cycles: Array, apart_from: int = 0) -> bool:
    """Whether the cycle's harmonics stand out from the frequencies beside them. Each `apart_from`-th does not count.

    Only neighbours are compared, so that neither a trend nor wandering noise passes for a cycle.
    """
    count, period = cycles.shape
    if np.isnan(cycles).mean() > 0.5 or np.isnan(cycles).all(axis=1).any():
        return False
    flat = _bridged(cycles.ravel())
    steps = np.diff(flat, prepend=2 * flat[0] - flat[1])
    steps = np.clip(steps - np.median(steps), *(4 * np.quantile(np.abs(steps), 1 - 0.5 / period) * np.array([-1, 1])))
    power = np.abs(np.fft.fft(steps / (np.abs(steps).max() or 1))) ** 2
    lines = count * np.array(
        [h for h in range(1, min((period + 1) // 2, 33)) if not (apart_from and h % apart_from == 0)]
    )
    shifts = [shift for shift in range(1, 8) if shift % count][:3]
    beside = np.mean([power[np.abs(lines + side * shift) % len(power)] for shift in shifts for side in (-1, 1)], axis=0)
    # Under chance each term is exponential. Lines share their neighbours, and the first has fewer, hence only four.
    evidence = np.cumsum(4 * np.log1p(power[lines] / (4 * beside + 1e-12)))
    if not len(lines) or gammaincc(np.arange(1, len(lines) + 1), evidence).min() > _CHANCE:
        return False
    found = departures(cycles, False)
    misses, span = np.nan_to_num(_tamed(found - (shape := shape_of(found)))).ravel(), max(period // 8, 1)
    slow = np.convolve(misses, np.ones(span) / span, "valid").var() - np.diff(misses).var() / (2 * span)
    return bool(shape.var() > max(_WORTH * misses.var(), _STEADY * slow * (count / (count - 1)) ** 2))


def strength(found: Array, shape: Array, day: int) -> float:
    """The share of a shape to take out: less than all, if the last two `day`s show plainly that it has faded."""
    span, latest = max(day // 8, 1), slice(-2 * day if 2 * day < len(shape) else 0, None)
    misses, usual = _tamed(found - shape)[-1, latest], shape[latest]
    known = ~np.isnan(misses)
    misses, usual = (np.diff(np.cumsum(one[known])[::span]) for one in (misses, usual))
    if len(usual) < 4 or not usual.std():
        return 1.0
    misses, usual = misses - misses.mean(), usual - usual.mean()
    change = misses @ usual / (usual @ usual)
    # A quiet stretch of the shape, such as a weekend, tells little.
    doubt = np.std(misses - change * usual) / math.sqrt(usual @ usual) + 0.1 * span * shape.std() / usual.std()
    return float(np.clip(1 + change + 1.5 * doubt, 0, 1))


def departures(cycles: Array, relative: bool) -> Array:
    """Each value against the level, which is a moving average over one period; as a share of it, if `relative`."""
    levels = median(cycles, axis=1)[:, None]
    rough = levels + median(cycles - levels, axis=0)
    tame = np.where(np.isnan(cycles), rough, rough + _tamed(cycles - rough))
    level = _level(_bridged(tame.ravel()), cycles.shape[1]).reshape(cycles.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(level > 0, cycles / level - 1, np.nan) if relative else cycles - level


def undisturbed(found: Array) -> Array:
    """The departures, without the stretches in which a change of the level has led the moving average astray."""
    if len(found) < 4:
        return found
    misses, span = np.nan_to_num(_tamed(found - median(found, axis=0))).ravel(), max(found.shape[1] // 8, 1)
    slow = np.abs(uniform_filter1d(misses, span))
    astray = maximum_filter1d(slow > 5 * np.median(slow), 4 * span + 1).reshape(found.shape)
    return np.where(astray & ((~astray).sum(axis=0) >= 2), np.nan, found)


def shape_of(found: Array, without: int | None = None) -> Array:
    """The usual departure at each phase. Leaving one cycle out gives a shape that is fair to that cycle."""
    count, period = found.shape
    usual = median(found, axis=0)
    if np.isnan(usual).all():
        return np.zeros(period)
    others = usual if without is None else median(np.delete(found, without, axis=0), axis=0)
    usual, others = (
        np.interp(np.arange(period), np.flatnonzero(one == one), one[one == one], period=period)
        for one in (usual, np.where(np.isnan(others), usual, others))
    )
    bends = np.abs(np.diff(np.diff(found, axis=0), axis=1))
    if period < 16 or np.isnan(bends).all():
        return others
    # Harmonics that the noise alone could have made are dropped, or the shape would add its own noise.
    noise = (median(bends.ravel(), axis=0) / (2 * 0.6745)) ** 2 * 1.5 / count
    strong = np.abs(np.fft.rfft(usual)) ** 2 >= np.log(period) * period * noise
    smooth, fair = (np.fft.irfft(np.fft.rfft(one) * strong, period) for one in (usual, others))
    # A sharp edge needs the weak harmonics too.
    return np.where(np.abs(smooth - usual) < 3.5 * np.sqrt(noise), fair, others)


def favours_relative(cycles: Array) -> float:
    """The log likelihood of a cycle and a noise that scale with the level, against ones that do not."""
    if not np.nanmin(cycles) > 0:
        return -math.inf
    added, shares = departures(cycles, False), departures(cycles, True)
    shape, level = median(shares, axis=0), cycles - added
    if np.isnan(shares).sum() > np.isnan(cycles).sum() or np.nanmin(shape) < -0.97:
        return -math.inf
    expected = level * (1 + shape)
    misses = added - median(added, axis=0), (cycles - expected) / expected
    plain, scaled = (np.nanmean(np.abs(_tamed(miss, 0.95))) + 1e-300 for miss in misses)
    return float(np.sum(~np.isnan(cycles)) * (np.log(plain) - np.log(scaled) - np.nanmean(np.log(expected))))


def weekends_differ(days: Array, weekend: Array) -> bool:
    """Whether the shape of the weekdays fits the other days far worse than their own."""
    misses = days[weekend] - median(days[~weekend], axis=0), np.diff(days[~weekend], axis=0)
    other, own = (np.abs(miss[~np.isnan(miss)]) for miss in misses)
    return not (len(other) and len(own)) or bool(np.quantile(other, 0.85) > 1.5 * np.quantile(own, 0.85))


def _bridged(values: Array) -> Array:
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known])


def _tamed(misses: Array, usual: float = 0.75) -> Array:
    """Wild ones count as none."""
    sizes = np.abs(misses)
    return np.where(sizes > 10 * np.quantile(sizes[~np.isnan(sizes)], usual), 0.0, misses)


def _level(flat: Array, period: int) -> Array:
    """The centred moving average, continued in a straight line for the half cycle at each end."""
    sums = np.concatenate([[0.0], np.cumsum(flat - flat[0])])
    means = flat[0] + (sums[period:] - sums[:-period]) / period
    position = np.arange(len(flat)) - (period - 1) / 2
    before = np.minimum(position, 0) * (means[period] - means[0])
    after = np.maximum(position - (len(means) - 1), 0) * (means[-1] - means[-1 - period])
    return np.interp(position, np.arange(len(means)), means) + (before + after) / period
