"""An earlier unit's path as a smooth curve: how far it was from its limit at each share of its life."""

from typing import NamedTuple

import numpy as np

from cdm_smc.analysis.outlook.readings import TOO_FEW_FOR_NOISE, Readings, running
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

#: The shares of a life that are left, at which a curve is kept.
SHARES_LEFT = np.linspace(0, 1, 129)
_BINS, _GRID = 80, 400
#: The bandwidths of the smoother that are tried, in lengths of the path.
_BANDWIDTHS = (0.035, 0.06, 0.1, 0.15)
#: A path that ends short of its limit is carried on to it, if no more than this share of its way is left.
_MOST_LEFT = 0.25
_ADVICE = "An example is the whole path of a unit that reached its limit."


class Path(NamedTuple):
    """A unit's record as the user gave it, in the order of time."""

    #: What messages call it.
    name: str
    times: Array
    values: Array


class Example(NamedTuple):
    #: 1 if the unit rose to its limit, and -1 if it fell.
    sign: int
    #: The time from its first value to the limit.
    life: float
    #: Its distance from the limit, at `SHARES_LEFT`.
    gaps: Array
    #: Its values as distances from the limit. Their times count from the first.
    readings: Readings


def example_of(path: Path, limit: float) -> Example:
    """Smooth a path and find where it reaches the limit. Raise InputError if it does not."""
    present = np.isfinite(path.values)
    if (count := int(present.sum())) < 3:
        raise InputError(f"{path.name} {'is empty' if not count else 'is too short'}: an example needs 3 values.")
    times, values = path.times[present], path.values[present]
    end = _end_of_first_life(values, limit)
    times, values = times[:end], values[:end]
    if not (length := float(times[-1] - times[0])) > 0:
        raise InputError(f"{path.name} has all its values at one time.")
    readings = Readings.of_values(times - times[-1], values)
    grid = np.linspace(-length, 0, _GRID)
    smooth, end_sd = _smoothed(readings.binned(_BINS), grid)
    sign = 1 if limit >= smooth[0] else -1
    gaps = sign * (limit - smooth)
    # A record that ends at its limit, within its noise or by its last value, most likely ends because it got there.
    if abs(gaps[-1]) < 2 * end_sd:
        gaps = gaps - gaps[-1] * np.exp(10 * grid / length)
    elif sign * (limit - values[-1]) <= 0 < gaps[-1] < gaps[0]:
        gaps[-1] = 0
    if not gaps[0] > 0 or (gaps[-1] > _MOST_LEFT * gaps[0] and gaps.min() > 0):
        how = "heads away from" if gaps[-1] > gaps[0] > 0 else "never comes near" if gaps[0] > 0 else "begins at"
        raise InputError(
            f"{path.name} {how} the limit {limit:g}: it goes from {values[0]:.4g} to {values[-1]:.4g}. {_ADVICE}"
        )
    if (gaps <= 0).any():
        end = int(np.argmax(gaps <= 0))
        reached = np.interp(0, gaps[[end, end - 1]], grid[[end, end - 1]])
    else:
        end, lately = _GRID, _GRID // 10
        slope = max((gaps[-1 - lately] - gaps[-1]) / -grid[-1 - lately], (gaps[0] - gaps[-1]) / length / 4)
        reached = gaps[-1] / slope
    life = float(length + reached)
    if life < times[1] - times[0] + (times[2] - times[1]) / 2:
        raise InputError(f"{path.name} is at the limit {limit:g} within its first values. {_ADVICE}")
    curve = np.interp(reached - life * SHARES_LEFT, np.append(grid[:end], reached), np.append(gaps[:end], 0))
    readings = readings._replace(times=readings.times + length, means=sign * (limit - readings.means))
    return Example(sign, life, curve, readings)


def _end_of_first_life(values: Array, limit: float) -> int:
    """Return how many values come before the unit is replaced or switched off, which takes it half the way back."""
    if len(values) <= TOO_FEW_FOR_NOISE or not (way := limit - (start := np.median(values[:3]))):
        return len(values)
    progress = (values - start) / way
    steady = running(np.median, progress, 5)
    back = (np.maximum.accumulate(steady) > 0.9) & (steady < 0.5)
    if not back.any():
        return len(values)
    return max(int(np.flatnonzero(progress[: back.argmax()] > 0.75)[-1]) + 1, 3)


def _smoothed(bins: Readings, grid: Array) -> tuple[Array, float]:
    """Return a local quadratic fit on a grid of times, and the sd of its last point.

    The bandwidth is chosen by generalised cross-validation. A smoothing spline would flatten the end of a path that
    speeds up, which is where it matters most.
    """
    variances, length = bins.variances, grid[-1] - grid[0]
    weights = np.median(variances) / variances if np.median(variances) > 0 else bins.counts
    values = bins.means - bins.means[-1]

    def smoother(times: Array, bandwidth: float) -> Array:
        lags = (bins.times - times[:, None]) / length
        reach = np.maximum(bandwidth, np.sort(np.abs(lags))[:, :4][:, -1:] / 1.5)  # It spans at least four values.
        lags = lags / reach
        terms = np.stack([np.ones_like(lags), lags, lags**2], axis=1)
        weighted = terms * (weights * np.exp(-0.5 * lags**2))[:, None]
        return (np.linalg.pinv(weighted @ terms.swapaxes(1, 2), hermitian=True) @ weighted)[:, 0]

    def error(bandwidth: float) -> float:
        matrix = smoother(bins.times, bandwidth)
        # The factor 1.4 guards against smoothing too little, which plain cross-validation tends to do.
        return weights @ (values - matrix @ values) ** 2 / max(1 - 1.4 * np.trace(matrix) / len(values), 0.01) ** 2

    matrix = smoother(grid, min(_BANDWIDTHS, key=error))
    noisy = bins.total > 1.5 * TOO_FEW_FOR_NOISE
    return bins.means[-1] + matrix @ values, float(np.sqrt(matrix[-1] ** 2 @ variances)) * noisy
