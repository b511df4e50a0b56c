"""Divides a whole series into flat and sloping stretches, by penalised least squares.

The result is the most probable path of a model whose level holds, drifts or jumps: the one with the least sum of
squares plus a penalty for each change. That penalty is lower at the onset of an alarm.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import median_filter

from cdm_smc.support.arrays import HUGE, Array

#: The penalties, as multiples of σ²·log n: of a change, of a slope, and of a jump where two stretches could join.
_CHANGE_PENALTY, _SLOPE_PENALTY, _JUMP_PENALTY = 8.0, 2.0, 2.0
#: A change must also explain this share of the series' sum of squares.
_MIN_SHARE = 0.005
#: Beyond this length the share falls, since a longer series has room for more changes.
_LONG_SERIES = 5000
#: At the onset of an alarm, the share is multiplied by this.
_ONSET_DISCOUNT = 0.1
#: σ² is at least this share of the variance of block means, for blocks up to this length of which so many fit.
_SLOW_SHARE, _MAX_BLOCK, _MIN_BLOCKS = 0.4, 64, 40
#: Changes are first searched for on a grid of about this many positions.
_GRID = 1000
#: A stretch has at least this many values, and a sloping one twice as many.
_MIN_LENGTH = 3


class Stretch(NamedTuple):
    """The values from `start` up to `end`, which follow `level + rate·(t - times[start])`."""

    start: int
    end: int
    level: float
    rate: float
    rate_sd: float
    #: Whether it continues the stretch before it without a jump.
    joined: bool


class _CumulativeSums:
    """Least squares on any range of the values, in constant time."""

    def __init__(self, times: Array, values: Array) -> None:
        self.times = times
        t, y = times.astype(np.longdouble), values.astype(np.longdouble)
        self._sums = np.zeros((len(t) + 1, 5), np.longdouble)
        for i, term in enumerate((t, t * t, y, t * y, y * y)):
            np.cumsum(term, out=self._sums[1:, i])

    def moments(self, start: Array | int, end: Array | int) -> tuple[Array, ...]:
        """Return the count, the means of t and y, and the centred sums of products tt, ty and yy."""
        n = np.subtract(end, start)
        t, tt, y, ty, yy = (self._sums[end] - self._sums[start]).T
        moments = t / n, y / n, tt - t * t / n, ty - t * y / n, yy - y * y / n
        return n, *(np.asarray(moment, dtype=float) for moment in moments)

    def cost(self, start: Array | int, end: Array | int, slope_penalty: float) -> Array:
        """Return the sum of squares about the mean, or that about a line plus `slope_penalty` if that is less."""
        n, _, _, tt, ty, yy = self.moments(start, end)
        saving = np.maximum(ty * ty / np.maximum(tt, 0.1) - slope_penalty, 0)
        return yy - np.where(n >= 2 * _MIN_LENGTH, saving, 0.0)

    def joined_cost(self, start: int, knots: Array, end: int, sloped: Sequence[bool]) -> Array:
        """Return the sum of squares of two stretches that meet just before a knot, for each of the `knots`."""
        total, variance, levels_at_knot = 0.0, 0.0, []
        for moments, has_slope in zip((self.moments(start, knots), self.moments(knots, end)), sloped, strict=True):
            n, t, y, tt, ty, yy = moments
            distance = self.times[knots - 1] - t
            inverse = 1 / np.maximum(tt, 0.1) if has_slope else 0.0
            total = total + yy - ty * ty * inverse
            variance = variance + 1 / n + distance * distance * inverse
            levels_at_knot.append(y + distance * ty * inverse)
        return total + (levels_at_knot[0] - levels_at_knot[1]) ** 2 / variance


def partition(times: Array, values: Array, onsets: Sequence[int], irregular: bool = False) -> list[Stretch]:
    """Return stretches that cover `values`, none of which is missing. `times` count steps, and `onsets` are indices.

    On `irregular` times, two stretches meet anywhere between two values, so each gets a line of its own.
    """
    values, count = np.clip(values, -HUGE, HUGE), len(values)
    values = _replace_outliers(values, _running_medians(times, values))
    centre, scale = np.median(values), np.ptp(values)
    if count < 2 * _MIN_LENGTH or not scale:
        return [Stretch(0, count, float(values.mean()), 0.0, 0.0, False)]
    y = (values - centre) / scale
    sums = _CumulativeSums(times, y)
    unit = max(_noise_variance(y), _SLOW_SHARE * _slow_variance(y)) * math.log(count)
    share = _MIN_SHARE * y.var() * min(count, math.sqrt(_LONG_SERIES * count))
    penalty = max(_CHANGE_PENALTY * unit, share)
    onset_penalty = max(_CHANGE_PENALTY * unit, _ONSET_DISCOUNT * share)
    slope_penalty = _SLOPE_PENALTY * max(unit, penalty / _CHANGE_PENALTY)
    edges = _find_edges(sums, onsets, penalty, onset_penalty, slope_penalty)
    sloped, joined = _choose_slopes_and_joins(sums, edges, slope_penalty, _JUMP_PENALTY * unit)
    fits = _fit_lines(sums, y, edges, sloped, [False] * len(joined) if irregular else joined)
    return [
        Stretch(fit.start, fit.end, centre + scale * fit.level, scale * fit.rate, scale * fit.rate_sd, is_joined)
        for fit, is_joined in zip(fits, joined, strict=True)
    ]


def _running_medians(times: Array, values: Array) -> Array:
    """Return running medians that also follow a ramp at both ends, where all neighbours lie to one side in time."""
    medians, inner = median_filter(values, 2 * _MIN_LENGTH + 1, mode="mirror"), _MIN_LENGTH
    if len(values) > 4 * inner:
        for outer, near, far in ((slice(inner), inner, 3 * inner), (slice(-inner, None), -inner - 1, -3 * inner - 1)):
            if span := times[near] - times[far]:
                rise = medians[near] - medians[far]
                line = medians[near] + rise * (times[outer] - times[near]) / span
                # Like the values further in, these are their own medians within a usual move of the line.
                line = np.where(np.abs(values[outer] - line) < abs(rise) / (2 * inner), values[outer], line)
                medians[outer] = np.median([medians[outer], line, values[outer]], axis=0)
    return medians


def _replace_outliers(values: Array, medians: Array) -> Array:
    """Replace values that stand far from their neighbours by a running median, so that they make no stretch."""
    distances = np.abs(values - medians)
    return np.where(distances > 5 * np.quantile(distances, 0.9), medians, values)


def _noise_variance(y: Array) -> float:
    """Estimate the variance of white noise from clipped first differences."""
    differences = np.abs(np.diff(y))
    return max(np.mean(np.minimum(differences, 2 * np.quantile(differences, 0.9)) ** 2) / 2, 1e-12)


def _slow_variance(y: Array) -> float:
    """Return the largest variance, over block lengths, that white noise would need to move block means as `y` does.

    It uses the median of their second differences, so a few changes do not affect it.
    """
    sums = np.append(0, np.cumsum(y))
    largest, length = 0.0, 2
    while length <= min(len(y) / _MIN_BLOCKS, _MAX_BLOCK):
        means = (sums[length:] - sums[:-length]) / length
        second_differences = means[2 * length :] - 2 * means[length:-length] + means[: -2 * length]
        # 0.455 is the median of a squared standard normal.
        largest = max(largest, length * np.median(second_differences[:: max(length // 4, 1)] ** 2) / (6 * 0.455))
        length = math.ceil(1.4 * length)
    return largest


def _find_edges(
    sums: _CumulativeSums, onsets: Sequence[int], penalty: float, onset_penalty: float, slope_penalty: float
) -> list[int]:
    """Return the edges of the stretches, from 0 to the number of values.

    This is optimal partitioning with pruning (Killick, Fearnhead and Eckley, 2012) on a grid that includes the onsets.
    Each edge is then moved to the best position near its grid point.
    """
    count = len(sums.times)
    spacing = math.ceil(count / _GRID)
    grid = np.unique([*range(0, count, spacing), *onsets, count]).astype(int)
    penalties = np.where(np.isin(grid, onsets), onset_penalty, penalty)
    # By grid point: the least cost of the values before it, and the previous edge of that partition.
    best, previous = np.zeros(len(grid)), np.zeros(len(grid), dtype=int)
    candidates = np.array([0])
    for i in range(1, len(grid)):
        totals = best[candidates] + sums.cost(grid[candidates], grid[i], slope_penalty)
        allowed = np.where(grid[i] - grid[candidates] >= _MIN_LENGTH, totals, np.inf)
        best[i], previous[i] = allowed.min() + penalties[i], candidates[allowed.argmin()]
        candidates = candidates[totals <= allowed.min() + penalty + slope_penalty]
        if best[i] < np.inf:
            candidates = np.append(candidates, i)
    path = [len(grid) - 1]
    while path[-1]:
        path.append(previous[path[-1]])
    edges = grid[path[::-1]].tolist()
    for i in range(1, len(edges) - 1):
        knots = _knots_near(edges[i], spacing, edges[i - 1], edges[i + 1])
        costs = sums.cost(edges[i - 1], knots, slope_penalty) + sums.cost(knots, edges[i + 1], slope_penalty)
        edges[i] = int(knots[np.argmin(costs)])
    return edges


def _knots_near(edge: int, reach: int, start: int, end: int) -> Array:
    """Return the positions within `reach` of an edge that leave long enough stretches from `start` and to `end`."""
    return np.arange(max(start + _MIN_LENGTH, edge - reach), min(end - _MIN_LENGTH, edge + reach) + 1)


def _choose_slopes_and_joins(
    sums: _CumulativeSums, edges: list[int], slope_penalty: float, jump_penalty: float
) -> tuple[list[bool], list[bool]]:
    """Return which stretches slope, and which join the one before. The `edges` beside a slope are moved, in place."""
    sloped = [bool(sums.cost(a, b, slope_penalty) < sums.cost(a, b, np.inf)) for a, b in pairwise(edges)]
    joined = [False] * len(sloped)
    for _ in range(3):
        for i in range(1, len(sloped)):
            start, end, slopes = edges[i - 1], edges[i + 1], sloped[i - 1 : i + 1]
            if not any(slopes):
                continue
            knots = _knots_near(edges[i], end - start, start, end)
            left_penalty, right_penalty = (0.0 if has_slope else np.inf for has_slope in slopes)
            apart = sums.cost(start, knots, left_penalty) + sums.cost(knots, end, right_penalty)
            together = sums.joined_cost(start, knots, end, slopes)
            joined[i] = together.min() < apart.min() + jump_penalty
            edges[i] = int(knots[np.argmin(together if joined[i] else apart)])
    return sloped, joined


def _fit_lines(
    sums: _CumulativeSums, y: Array, edges: list[int], sloped: list[bool], joined: list[bool]
) -> list[Stretch]:
    """Fit all stretches together by least squares, whose normal equations are tridiagonal.

    The unknowns are the levels at the stretches' ends. A flat stretch has one for both ends, and joined ends share one.
    """
    times = sums.times
    # By stretch: the numbers of the unknowns at its two ends, the time of the first end, and the time between them.
    layout, last = [], -1
    for (start, end), has_slope, is_joined in zip(pairwise(edges), sloped, joined, strict=True):
        first = last if is_joined else last + 1
        last = first + 1 if has_slope else first
        origin = times[start - 1] if is_joined else times[start]
        layout.append((first, last, origin, max(times[end - 1] - origin, 1e-9)))
    bands, right = np.zeros((2, last + 2)), np.zeros(last + 2)
    bands[0, -1] = 1.0  # One spare unknown, since the solver needs at least two.
    for (start, end), (a, b, origin, length) in zip(pairwise(edges), layout, strict=True):
        w = (times[start:end] - origin) / length if b > a else np.zeros(end - start)
        bands[0, a] += (1 - w) @ (1 - w)
        bands[0, b] += w @ w
        bands[1, a] += w @ (1 - w)
        right[a] += (1 - w) @ y[start:end]
        right[b] += w @ y[start:end]
    levels = solveh_banded(bands, right, lower=True)
    stretches = []
    for (start, end), (a, b, origin, length), is_joined in zip(pairwise(edges), layout, joined, strict=True):
        rate = (levels[b] - levels[a]) / length
        line = levels[a] + rate * (times[start:end] - origin)
        tt = max(float(sums.moments(start, end)[3]), 0.1)
        rate_sd = math.sqrt(_long_run_variance(y[start:end] - line) / tt) if b > a else 0.0
        stretches.append(Stretch(start, end, float(line[0]), float(rate), rate_sd, is_joined))
    return stretches


def _long_run_variance(residuals: Array) -> float:
    """Return the variance of white noise that would make a mean as uncertain as these residuals do, taken as AR(1)."""
    squares = residuals @ residuals
    correlation = min(max(residuals[1:] @ residuals[:-1] / squares, 0.0), 0.99) if squares else 0.0
    return float(squares / max(len(residuals) - 2, 1) * (1 + correlation) / (1 - correlation))
