"""The best account of a whole series as flat and straight stretches.

It is the most probable path of a model whose level holds, drifts or jumps: the one with the least sum of squares plus
a price for each change. That price is lower where the filter has announced an onset.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import median_filter

from cdm_smc.support.arrays import HUGE, Array

#: A change has to explain this many times σ²·log n, and this share of the series' sum of squares.
_PRICE, _SHARE = 8.0, 0.005
#: Beyond this length the share falls, since a longer series has room for more changes.
_LONG = 5000
#: An announced onset has to explain only this part of that share.
_ANNOUNCED = 0.1
#: The price of a slope, and of a break where two stretches could join, in times of σ²·log n.
_SLOPE, _BREAK = 2.0, 2.0
#: σ² is at least this share of the variance at any time scale that fits into the series so many times.
_WANDER, _BLOCKS, _LONGEST_BLOCK = 0.4, 40, 64
_CANDIDATES, _SHORTEST = 1000, 3


class Stretch(NamedTuple):
    """The values from `start` up to `end` follow `level + rate·(t - times[start])`. `joined` says without a jump."""

    start: int
    end: int
    level: float
    rate: float
    rate_sd: float
    joined: bool


class _Sums:
    """Least squares on any range of the values, in constant time."""

    def __init__(self, times: Array, values: Array) -> None:
        self.times, t, y = times, times.astype(np.longdouble), values.astype(np.longdouble)
        self._sums = np.zeros((len(t) + 1, 5), np.longdouble)
        for i, term in enumerate((t, t * t, y, t * y, y * y)):
            np.cumsum(term, out=self._sums[1:, i])

    def moments(self, start: Array | int, end: Array | int) -> tuple[Array, ...]:
        """The count, the means of t and y, and the sums of products about them: tt, ty and yy."""
        n, (t, tt, y, ty, yy) = np.subtract(end, start), (self._sums[end] - self._sums[start]).T
        found = t / n, y / n, tt - t * t / n, ty - t * y / n, yy - y * y / n
        return n, *(np.asarray(one, dtype=float) for one in found)

    def cost(self, start: Array | int, end: Array | int, slope: float) -> Array:
        """The sum of squares about the mean, or about a line with the price of its `slope`."""
        n, _, _, tt, ty, yy = self.moments(start, end)
        return yy - np.maximum(ty * ty / np.maximum(tt, 0.1) - slope, 0) * (n >= 2 * _SHORTEST)

    def joined_cost(self, start: int, knots: Array, end: int, sloped: Sequence[bool]) -> Array:
        """The sum of squares of two stretches that meet just before each of the `knots`."""
        total, ends, variance = 0.0, [], 0.0
        for part, free in zip((self.moments(start, knots), self.moments(knots, end)), sloped, strict=True):
            n, t, y, tt, ty, yy = part
            away, inverse = self.times[knots - 1] - t, free / np.maximum(tt, 0.1)
            total, variance = total + yy - ty * ty * inverse, variance + 1 / n + away * away * inverse
            ends.append(y + away * ty * inverse)
        return total + (ends[0] - ends[1]) ** 2 / variance


def partition(times: Array, values: Array, onsets: Sequence[int]) -> list[Stretch]:
    """`times` count steps, and `values` has none missing. `onsets` are positions among them."""
    values, count = _tamed(np.clip(values, -HUGE, HUGE)), len(values)
    centre, scale = np.median(values), np.ptp(values)
    if count < 2 * _SHORTEST or not scale:
        return [Stretch(0, count, float(values.mean()), 0.0, 0.0, False)]
    y = (values - centre) / scale
    sums, unit = _Sums(times, y), max(_noise(y), _WANDER * _wander(y)) * math.log(count)
    share = _SHARE * y.var() * min(count, math.sqrt(_LONG * count))
    price = max(_PRICE * unit, share)
    edges = _edges(sums, unit, price, max(_PRICE * unit, _ANNOUNCED * share), onsets)
    sloped, joined = _shapes(sums, edges, _SLOPE * max(unit, price / _PRICE), _BREAK * unit)
    fitted = _fit(sums, y, edges, sloped, joined)
    return [
        one._replace(level=centre + scale * one.level, rate=scale * one.rate, rate_sd=scale * one.rate_sd)
        for one in fitted
    ]


def _tamed(values: Array) -> Array:
    """A value or two that stand far from their neighbours are no stretch."""
    usual = median_filter(values, 2 * _SHORTEST + 1, mode="mirror")
    miss = np.abs(values - usual)
    return np.where(miss > 5 * np.quantile(miss, 0.9), usual, values)


def _noise(y: Array) -> float:
    steps = np.abs(np.diff(y))
    return max(np.mean(np.minimum(steps, 2 * np.quantile(steps, 0.9)) ** 2) / 2, 1e-12)


def _wander(y: Array) -> float:
    """The variance at the time scale where it is largest, as `model.scales` has it. Few changes leave it alone."""
    sums, found, length = np.append(0, np.cumsum(y)), 0.0, 2
    while length <= min(len(y) / _BLOCKS, _LONGEST_BLOCK):
        means = (sums[length:] - sums[:-length]) / length
        bends = (means[2 * length :] - 2 * means[length:-length] + means[: -2 * length])[:: max(length // 4, 1)]
        found, length = max(found, length * np.median(bends**2) / (6 * 0.455)), math.ceil(1.4 * length)
    return found


def _edges(sums: _Sums, unit: float, price: float, announced: float, onsets: Sequence[int]) -> list[int]:
    """Optimal partitioning with pruning (Killick, Fearnhead and Eckley, 2012), on a grid that holds the onsets."""
    count, slope = len(sums.times), _SLOPE * max(unit, price / _PRICE)
    spacing = -(-count // _CANDIDATES)
    places = np.unique([*range(0, count, spacing), *onsets, count]).astype(int)
    prices = np.where(np.isin(places, onsets), announced, price)
    best, before, living = np.zeros(len(places)), np.zeros(len(places), dtype=int), np.array([0])
    for i in range(1, len(places)):
        totals = best[living] + sums.cost(places[living], places[i], slope)
        allowed = np.where(places[i] - places[living] >= _SHORTEST, totals, np.inf)
        best[i], before[i] = allowed.min() + prices[i], living[allowed.argmin()]
        living = np.append(living[totals <= allowed.min() + price + slope], [i] * bool(best[i] < np.inf)).astype(int)
    path = [len(places) - 1]
    while path[-1]:
        path.append(before[path[-1]])
    edges = places[path[::-1]].tolist()
    for i in range(1, len(edges) - 1):
        knots = _between(edges[i - 1], edges[i + 1], edges[i], spacing)
        edges[i] = int(knots[np.argmin(sums.cost(edges[i - 1], knots, slope) + sums.cost(knots, edges[i + 1], slope))])
    return edges


def _between(start: int, end: int, near: int, reach: int) -> Array:
    return np.arange(max(start + _SHORTEST, near - reach), min(end - _SHORTEST, near + reach) + 1)


def _shapes(sums: _Sums, edges: list[int], slope: float, gap: float) -> tuple[list[bool], list[bool]]:
    """Which stretches slope, and which join the one before. The `edges` at which two join move to their best place."""
    sloped = [bool(sums.cost(a, b, slope) < sums.cost(a, b, np.inf)) for a, b in pairwise(edges)]
    joined = [False] * len(sloped)
    for _ in range(3):
        for i in range(1, len(sloped)):
            start, end, free = edges[i - 1], edges[i + 1], sloped[i - 1 : i + 1]
            if not any(free):
                continue
            knots = _between(start, end, edges[i], end - start)
            left, right = (0.0 if one else np.inf for one in free)
            apart, together = (
                sums.cost(start, knots, left) + sums.cost(knots, end, right),
                sums.joined_cost(start, knots, end, free),
            )
            joined[i] = together.min() < apart.min() + gap
            edges[i] = int(knots[np.argmin(together if joined[i] else apart)])
    return sloped, joined


def _fit(sums: _Sums, y: Array, edges: list[int], sloped: list[bool], joined: list[bool]) -> list[Stretch]:
    """Least squares for the levels at the stretches' ends. Those that a stretch or a joint ties together are one."""
    times, last, nodes = sums.times, -1, []
    for free, tied in zip(sloped, joined, strict=True):
        nodes.append((last + (not tied), last := last + (not tied) + free))
    bands, right, spans = np.zeros((2, last + 2)), np.zeros(last + 2), []
    bands[0, -1] = 1.0
    for (start, end), (a, b), tied in zip(pairwise(edges), nodes, joined, strict=True):
        spans.append((times[start - tied], times[end - 1] - times[start - tied]))
        w = (times[start:end] - spans[-1][0]) / spans[-1][1] * (b > a)
        bands[0, a] += (1 - w) @ (1 - w)
        bands[0, b] += w @ w
        bands[1, a] += w @ (1 - w)
        right[a] += (1 - w) @ y[start:end]
        right[b] += w @ y[start:end]
    levels, stretches = solveh_banded(bands, right, lower=True), []
    for (start, end), (a, b), tied, (origin, length) in zip(pairwise(edges), nodes, joined, spans, strict=True):
        rate = (levels[b] - levels[a]) / length
        line = levels[a] + rate * (times[start:end] - origin)
        sd = math.sqrt(_long_run(y[start:end] - line) / max(float(sums.moments(start, end)[3]), 0.1)) * (b > a)
        stretches.append(Stretch(start, end, float(line[0]), float(rate), sd, tied))
    return stretches


def _long_run(errors: Array) -> float:
    """The variance that white noise would need, to blur a mean as much as these errors do."""
    squares = errors @ errors
    follows = min(max(errors[1:] @ errors[:-1] / squares, 0.0), 0.99) if squares else 0.0
    return float(squares / max(len(errors) - 2, 1) * (1 + follows) / (1 - follows))
