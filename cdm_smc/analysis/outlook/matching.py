"""Finding where on the paths of earlier units a series stands.

Under each hypothesis, the series has some time left, and has followed one example's curve, stretched to some length of
life. It deviates from that curve by its noise, by a factor, and by a random walk. The lives of the examples are the
prior for its own. The result is the centre and the spread of the logarithm of the time left.
"""

from typing import Any, NamedTuple

import numpy as np

from cdm_smc.analysis.outlook.examples import SHARES_LEFT
from cdm_smc.analysis.outlook.readings import Readings
from cdm_smc.support.arrays import Array

#: How much the history before the latest bin may count. It tells much of some kinds of unit, and little of others.
HISTORY_WEIGHTS = np.array([1, 0.35, 0.1, 0.02])
_BINS = 24
#: The sd of the random walk over a whole life, in distances from the limit at the start. And that of the factor.
_DEVIATIONS, _FACTOR_SD = (0.04, 0.12), 0.25
#: The logarithms of the factor by which a curve is stretched beyond the series' own life, and their prior sd.
_STRETCHES, _STRETCH_SD = np.array([-0.8, -0.45, -0.2, 0, 0.2, 0.45, 0.8]), 0.25
#: The odds that a record begins when its unit is no longer new; and the lives then tried, in sd from the usual.
_LATE_START, _LATE_LIVES = 0.2, np.array([-1.5, -0.5, 0.5, 1.5])
#: The sd of the logarithm of a life that is assumed without examples. It weighs as much as one of them.
_LIFE_SD = 0.15
#: The same for a new unit's distance from the limit, as a share of it.
_START_SD = 0.06
#: The degrees of freedom of a deviation's Student's t law.
_DEVIATION_FREEDOM = 10


class Match(NamedTuple):
    #: For each of `HISTORY_WEIGHTS`: the median of the log of the time left, and the sd that its middle 68% imply.
    median: Array
    sd: Array
    #: For each of them too: the probability that the record began when its unit was no longer new.
    late: Array
    #: By how many sd the logarithm of the series' life would exceed the examples' mean.
    life_surprise: float
    #: The mean squared deviation from the closest curve, in units of the largest that is allowed for.
    misfit: float


def match(readings: Readings, curves: Array, lives: Array) -> Match:
    """Match a series' distances from its limit against `curves` [example, share left], of units with these `lives`."""
    bins, age = readings.binned(_BINS), max(readings.span, 1e-3 * lives.min())
    log_lives, start = np.log(lives), np.median(curves[:, -1])
    usual, spread = log_lives.mean(), np.sqrt(log_lives.var() + _LIFE_SD**2 / len(lives))
    log_left = np.linspace(min(usual, np.log(3 * age)) - 5, max(usual, np.log(age)) + 1.3, 64)
    left = np.exp(log_left)[:, None]

    # [time left, stretch]: the life to which the curves are stretched, and the series' own. Some records began late.
    late_lives = np.exp(usual + spread * _LATE_LIVES) + 0 * left
    stretched = np.hstack([(age + left) * np.exp(_STRETCHES), late_lives])
    log_own = np.log(np.hstack([age + left + 0 * _STRETCHES, late_lives]))
    chances = np.exp(-0.5 * (_STRETCHES / _STRETCH_SD) ** 2)
    late = _odds_of_late_start(bins, curves) / len(_LATE_LIVES) * (late_lives > age + left)
    z = (log_own[:, : len(_STRETCHES)] - (usual + log_lives[:, None, None]) / 2) / spread
    life_density = _student_density(z) / spread
    prior = np.concatenate(
        [life_density * chances / chances.sum(), np.broadcast_to(late, (len(lives), *late.shape))], 2
    )
    prior = prior * left / np.exp(log_own)

    # [example, time left, stretch, bin], with the latest bin first.
    times, gaps = bins.times[::-1], bins.means[::-1] / start
    places = np.minimum((left[..., None] - times) / stretched[..., None], 1) * (len(SHARES_LEFT) - 1)
    below, scaled = np.minimum(places.astype(int), len(SHARES_LEFT) - 2), (curves / start).astype(np.float32)
    errors = scaled[:, below] + np.diff(scaled)[:, below] * np.float32(places - below) - np.float32(gaps)

    # [bin, history weight]: how much each bin counts.
    weights = np.vstack([np.ones(len(HISTORY_WEIGHTS)), np.tile(HISTORY_WEIGHTS, (len(times) - 1, 1))])
    # The walk goes back in time from the limit, where the series and the curve meet.
    sizes, walked = np.maximum(np.maximum.accumulate(gaps), 0.02), max(gaps[0], 0) + 0.05 - 0.5 * times / age
    shape = np.minimum.outer(walked, walked) + 0.05**2 * np.eye(len(times))
    factor = _FACTOR_SD**2 * np.outer(sizes, sizes)
    # The noise gets a margin, since neighbouring values may share some of it.
    noise, log_likelihoods = np.diag(1.5 * bins.variances[::-1] / start**2), []
    for deviation in _DEVIATIONS:
        root = np.linalg.cholesky(noise + deviation**2 * shape + factor)
        squares = np.minimum(np.abs(errors @ np.linalg.inv(root).T.astype(np.float32)), 1e15) ** 2
        costs = np.log1p(squares / _DEVIATION_FREEDOM) @ np.float32((_DEVIATION_FREEDOM + 1) / 2 * weights)
        log_likelihoods.append(-costs - np.log(np.diag(root)) @ weights)
    log_likelihood = np.array(log_likelihoods)
    posterior = (np.exp(log_likelihood - log_likelihood.max(axis=(0, 1, 2, 3))).sum(axis=0) + 1e-300) * prior[..., None]
    posterior = posterior.sum(axis=0) / posterior.sum(axis=(0, 1, 2))
    ends = log_left + (log_left[1] - log_left[0]) / 2
    low, median, high = np.transpose([np.interp([0.16, 0.5, 0.84], p.cumsum(), ends) for p in posterior.sum(axis=1).T])
    surprise = (np.sum(log_own * posterior[..., 0]) - usual) / max(spread, _LIFE_SD)
    began_late = posterior[:, len(_STRETCHES) :].sum(axis=(0, 1))
    return Match(median, (high - low) / 2, began_late, float(surprise), float(squares.mean(axis=-1).min()))


def _odds_of_late_start(bins: Readings, curves: Array) -> float:
    """Return the odds that a record began part-way, from how much nearer to the limit it began than the examples."""
    start = np.median(curves[:, -1])
    # The first bin is a mean over some of the life, so it is held against the examples' first stretch.
    first_stretch = round(len(SHARES_LEFT) / len(bins.times) / 2) if bins.counts[0] > 1 else 0
    starts = curves[:, -1 - first_stretch]
    sd = np.sqrt(starts.var() + bins.variances[0] + (_START_SD * start) ** 2 / len(starts))
    nearer = max(starts.mean() - bins.means[0], 0) / sd
    return float(_LATE_START / _student_density(nearer) * min(sd / start / _FACTOR_SD, 1) * _student_density(0.0))


def _student_density(z: Any) -> Any:
    """Return the density of Student's t with four degrees of freedom."""
    return 0.375 * (1 + z**2 / 4) ** -2.5
