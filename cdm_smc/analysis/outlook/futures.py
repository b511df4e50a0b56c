"""Carrying a series' course on into the future, while its rate speeds up, slows down and wanders."""

from typing import NamedTuple

import numpy as np

from cdm_smc.analysis.outlook import prior
from cdm_smc.analysis.outlook.course import Course
from cdm_smc.support.arrays import Array

#: The futures are followed over so many intervals, each longer than the one before by the same factor.
_INTERVALS = 32
#: They are followed for so many lengths of the series, or for so many times as long as a straight line would take.
HORIZON = 5


class Futures(NamedTuple):
    #: [draw, level]: the steps until each level is reached, or infinity. The last level is the limit.
    steps: Array
    #: "speeding up", "slowing down" or None.
    course: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def probability(self) -> float:
        """The share of the futures that reach the limit."""
        return float(np.isfinite(self.steps[:, -1]).mean())

    def quantiles(self) -> Array:
        """Return [3, level] the 5%, 50% and 95% points of the steps, among the futures that reach the limit."""
        return np.quantile(self.steps[np.isfinite(self.steps[:, -1])], [0.05, 0.5, 0.95], axis=0)


def passages(course: Course, levels: Array, sign: int, drifting: bool, rng: np.random.Generator) -> Array:
    """Return [draw, level] the steps until each future reaches each level, going up if `sign` is 1 and else down.

    The last level is the limit. A future that is not there by the horizon gets infinity. Only if the series is
    `drifting` beyond doubt does the horizon reach further than a few times its length.
    """
    span, size, gaps = course.span, len(course.level), sign * (levels - course.level[:, None])
    rate, towards = sign * course.rate, (sign * course.rate > 0) & (gaps[:, -1] > 0)
    with np.errstate(over="ignore"):
        straight = min(np.median(gaps[towards, -1] / rate[towards]), 1e12 * span) if towards.any() else span
    horizon = HORIZON * (max(span, straight) if drifting else span)
    ends = np.geomspace(max(min(span, straight) / 50, 1e-6), horizon, _INTERVALS)
    growth = course.growth * rng.normal(1, prior.GROWTH_DOUBT, size)
    wander = np.minimum(prior.LEAST_WANDER**2 + course.rate_walk * span, prior.MOST_WANDER**2)
    new_growths = rng.permutation(
        np.repeat(prior.GROWTHS, np.round(size * prior.growth_probabilities(0.0)).astype(int))
    )
    steps = np.where(gaps > 0, np.inf, 0.0)
    for start, duration in zip(np.append(0, ends[:-1]), np.diff(ends, prepend=0), strict=True):
        # Time passes in lengths of the series, and the series grows longer as it goes on.
        lengths = np.log1p(duration / (span + start))
        renewals = np.where(growth == 0, prior.STRAIGHT_RENEWALS, prior.BENT_RENEWALS) * lengths
        renewed = rng.random(size) < renewals + prior.RENEWALS_BY_GROWTH * np.abs(growth) * duration
        growth[renewed] = rng.choice(new_growths, renewed.sum()) / (span + start)
        factor = np.exp(np.clip(growth * duration + np.sqrt(wander * lengths) * rng.normal(size=size), -5, 5))
        move = rate * duration * (1 + 4 * np.sqrt(factor) + factor) / 6  # Simpson's rule.
        move += np.sqrt(course.level_walk * duration) * rng.normal(size=size)
        draw, level = np.nonzero(np.isinf(steps) & (gaps <= move[:, None]))
        steps[draw, level] = start + duration * gaps[draw, level] / move[draw]
        gaps, rate = gaps - move[:, None], rate * factor
    return steps
