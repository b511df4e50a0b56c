"""What a series' past says about its level, its rate, and the growth of that rate.

Each hypothesis is a curve and a kind of deviation from it:

    level(t) = a + b·(exp(g·(t − onset)) − 1)/g after the onset, and a + c·(t − onset) before it.

A steady level has b = 0, and may follow a ramp that has ended. Given the onset, g and the kind of deviation, this is a
linear regression, so every combination on a grid is fitted and weighted by its evidence. The regression is on the
differences between neighbouring bins. That removes a, and a lone jump is left out with the difference that holds it.

Inside this file, times are in lengths of the readings, and values in its range.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from cdm_smc.analysis.outlook import prior
from cdm_smc.analysis.outlook.readings import Readings, running
from cdm_smc.support.arrays import Array

_BINS = 40
#: Where a curve is evaluated to get its mean over a bin, in widths from the bin's middle.
_NODES = np.array([-1, 0, 1]) / np.sqrt(8)
#: The deviations that are tried. Each variance is relative to that of a bin's white noise. A correlated deviation has
#: a variance and a time constant, and a random walk the variance that it gains from one bin to the next.
_CORRELATED = [(variance, time) for variance in (1, 8) for time in (0.02, 0.06)]
_LEVEL_WALKS, _RATE_WALKS = (0.1, 1, 30), (1e-4, 1e-3, 1e-2, 0.1, 1, 10, 300)
#: The time scales and the sd of smooth swings, such as those of a cycle that has not been found.
_SWINGS, _SWING_SD = (0.02, 0.04, 0.08), 0.35
#: The time constants and the sd of a running-in, which is a fast change at the start that fades.
_RUNNING_IN, _RUNNING_IN_SD = np.array([0.03, 0.1]), 0.5


class Course(NamedTuple):
    """Equally likely draws of a series' present state, in its own units and steps."""

    level: Array
    rate: Array
    growth: Array
    #: The variance that the level gains in a step as a random walk, and the same for the logarithm of the rate.
    level_walk: Array
    rate_walk: Array
    #: The length of the series.
    span: float
    #: The probability that it swings smoothly about its course.
    swings: float = 0.0


class _Curves(NamedTuple):
    #: [curve, term, bin]: what b and c multiply, less its present value. A term that a curve lacks is 0.
    terms: Array
    #: [curve]: the present rate if b is 1, its growth, and the prior probability.
    rate: Array
    growth: Array
    probability: Array


class _Deviations(NamedTuple):
    #: [kind, row, column]: the covariance of the bins, the present level and the present rate.
    covariance: Array
    #: [kind]: the variance that the level and the rate gain in a unit of time, and the prior probability.
    level_walk: Array
    rate_walk: Array
    probability: Array
    #: [kind]: whether it is a smooth swing.
    swings: Array


def fit_course(
    readings: Readings, changes: Sequence[float], length: float, size: int, rng: np.random.Generator
) -> Course:
    """Return `size` draws from the posterior, given the `readings` at the end of a series of this `length`.

    `changes` are times at which the level may have jumped or turned.
    """
    bins, span = readings.binned(_BINS, changes), readings.span
    last, scale = bins.means[-1], np.ptp(bins.means)
    if not scale > 0:
        none = np.zeros(size)
        return Course(last + none, none, none, none, none, length)
    times, values, variances = bins.times / span, (bins.means - last) / scale, bins.variances
    noise = np.median(variances) / scale**2
    variances = variances / np.median(variances) if noise > 0 else bins.counts.mean() / bins.counts
    differences = np.diff(np.eye(len(times)), axis=0)[~_jumps(times, values, variances)]
    curves = _curves(times, bins.widths / span, np.divide(changes, span), length / span)
    deviations = _deviations(times, variances, noise)

    # The rows of `root` are the differences, the present level less the last bin, and the present rate.
    count = len(differences)
    rows = np.block([[differences, np.zeros((count, 2))], [np.zeros((2, len(times))), np.eye(2)]])
    rows[count, len(times) - 1] = -1
    root = np.linalg.cholesky(rows @ deviations.covariance @ rows.T)
    whitening = np.linalg.solve(root[:, :count, :count], differences[None])
    y = whitening @ values
    x = (curves.terms.reshape(-1, len(times)) @ whitening.swapaxes(1, 2)).reshape(len(root), -1, 2, count)
    fits = _Regressions(x, y)

    log_weights = fits.log_evidence + np.log(curves.probability) + np.log(deviations.probability)[:, None]
    log_weights -= np.log(np.diagonal(root, axis1=1, axis2=2)[:, :count]).sum(axis=1)[:, None]
    log_weights[np.outer(deviations.rate_walk > 0, curves.rate == 0)] = -np.inf
    cumulative = np.exp(log_weights - log_weights.max()).cumsum()
    chosen = np.searchsorted(cumulative, cumulative[-1] * (np.arange(size) + 0.5) / size)
    kind, curve = np.unravel_index(chosen, log_weights.shape)

    coefficients, sd = fits.draw(kind, curve, rng)
    residuals = y[kind] - np.einsum("nk,nki->ni", coefficients, x[kind, curve])
    innovations = np.hstack([residuals, sd[:, None] * rng.normal(size=(size, 2))])
    level, rate = np.einsum("nki,ni->kn", root[kind, count:], innovations)
    level -= np.einsum("nk,nk->n", coefficients, curves.terms[curve, :, -1])
    rate = (rate + coefficients[:, 0] * curves.rate[curve]) * (curves.rate[curve] != 0)
    return Course(
        level=last + scale * level,
        rate=rate * scale / span,
        growth=curves.growth[curve] / span,
        level_walk=(sd * scale) ** 2 * deviations.level_walk[kind] / span,
        rate_walk=sd**2 * deviations.rate_walk[kind] / (rate**2 + 1e-30) / span,
        span=length,
        swings=float(deviations.swings[kind].mean()),
    )


def _jumps(times: Array, values: Array, variances: Array) -> Array:
    """Return which differences between bins hold a jump. At most four do, since more of one size are a course."""
    moves, durations = np.diff(values), np.maximum(np.diff(times), 1e-12)
    if len(moves) < 11:
        return np.zeros(len(moves), bool)
    expected = running(np.median, moves / durations, 7) * durations
    surprise = np.abs(moves - expected)
    sizes = surprise / np.sqrt(variances[1:] + variances[:-1])
    return (sizes > max(3 * np.sort(sizes)[-5], 8 * np.median(sizes))) & (surprise > 2 * np.abs(expected))


def _curves(times: Array, widths: Array, changes: Array, length: float) -> _Curves:
    """Return the curves on the grid of onsets and growths. Each term moves by 1 from its start to its end."""
    nodes, edges = times[:, None] + widths[:, None] * _NODES, (times[1:] + times[:-1]) / 2
    onsets = np.unique([-1.0, *edges[-3:1:-2], *changes[(changes > -1) & (changes < times[-2])]])
    chances = np.gradient(onsets) if len(onsets) > 1 else np.ones(1)
    chances = np.append(prior.FROM_THE_START, (1 - prior.FROM_THE_START) * chances[1:] / chances[1:].sum())

    def ramps(starts: Array, ends: Array) -> Array:
        starts, ends = starts[:, None, None], ends[:, None, None]
        return ((np.clip(nodes, starts, ends) - ends) / (ends - starts)).mean(axis=2)

    onset, growth = (grid.ravel() for grid in np.meshgrid(onsets, prior.GROWTHS, indexing="ij"))
    progress = np.maximum(1 - nodes / onset[:, None, None], 0)
    drift = (progress * exprel(growth[:, None, None] * progress)).mean(axis=2) / exprel(growth)[:, None] - 1
    rate = np.exp(growth) / exprel(growth) / -onset
    by_growth = np.array([prior.growth_probabilities(prior.straight(-start / length)) for start in onsets])
    probability = (1 - prior.STEADY) * (chances[:, None] * by_growth).ravel()
    later = onset > -1
    slope = np.repeat(ramps(-np.ones(len(onsets) - 1), onsets[1:]), len(prior.GROWTHS), axis=0)

    first, second = np.triu_indices(len(onsets), 1)
    steady = np.vstack([np.zeros(len(times)), ramps(onsets[first], onsets[second])])
    ended = chances[first] * chances[second]
    groups = [
        (drift, 0 * drift, rate, growth / -onset, probability * np.where(later, 1 - prior.EARLIER_SLOPE, 1)),
        (drift[later], slope, rate[later], (growth / -onset)[later], probability[later] * prior.EARLIER_SLOPE),
        (
            0 * steady,
            steady,
            *np.zeros((2, len(steady))),
            prior.STEADY * np.append(prior.ALWAYS_STEADY, (1 - prior.ALWAYS_STEADY) * ended / ended.sum()),
        ),
    ]
    present, earlier, *rest = map(np.concatenate, zip(*groups, strict=True))
    return _Curves(np.stack([present, earlier], axis=1), *rest)


def _deviations(times: Array, variances: Array, noise: float) -> _Deviations:
    """Return white noise, alone and with each kind of deviation added. `noise` is about its variance."""
    count, ages = len(times), np.append(times, 0) + 1
    shorter, longer = np.minimum.outer(ages, ages), np.maximum.outer(ages, ages)
    white, level_walk, rate_walk = np.diag([*variances, 1e-9, 1e-9]), np.pad(shorter, (0, 1)), np.ones((count + 2,) * 2)
    rate_walk[:-1, :-1] = shorter**2 * (3 * longer - shorter) / 6
    rate_walk[-1, :-1] = rate_walk[:-1, -1] = ages**2 / 2
    rate_walk[-1, -1] += 1e-3  # It keeps the matrix positive definite under rounding.
    lags = np.abs(times[:, None] - times)
    white_share = 1 - prior.CORRELATED - prior.SWINGS - prior.LEVEL_WALKS - prior.RATE_WALKS
    kinds = [(0 * white, 0.0, 0.0, white_share)]
    for variance, time in _CORRELATED:
        kinds.append((np.pad(variance * np.exp(-lags / time), (0, 2)), 0, 0, prior.CORRELATED / len(_CORRELATED)))
    for size in np.multiply(_LEVEL_WALKS, count):
        kinds.append((size * level_walk, size, 0, prior.LEVEL_WALKS / len(_LEVEL_WALKS)))
    for size in np.multiply(_RATE_WALKS, count**3):
        kinds.append((size * rate_walk, 0, size, prior.RATE_WALKS / len(_RATE_WALKS)))
    swinging = [False] * len(kinds)
    if noise > 0:  # The rest is sized by the series' range, which needs the noise to compare it with.
        for time in _SWINGS:
            swings = _SWING_SD**2 / max(noise, 1e-6) * np.exp(-0.5 * (lags / time) ** 2)
            kinds.append((np.pad(swings, (0, 2)), 0, 0, prior.SWINGS / len(_SWINGS)))
        # Each kind may come with a running-in.
        swinging = (swinging + [True] * len(_SWINGS)) * 2
        fading = np.pad(np.exp(-ages[:-1, None] / _RUNNING_IN), ((0, 2), (0, 0)))
        start = fading @ fading.T * _RUNNING_IN_SD**2 / max(noise, 1e-8)
        shares = ((0, 1 - prior.RUNS_IN), (start, prior.RUNS_IN))
        kinds = [(kind[0] + extra, *kind[1:3], kind[3] * share) for extra, share in shares for kind in kinds]
    added, level_walks, rate_walks, probabilities = map(np.array, zip(*kinds, strict=True))
    return _Deviations(white + added, level_walks, rate_walks, probabilities, np.array(swinging))


class _Regressions:
    """Regressions of y [kind, row] on two terms x [kind, curve, term, row], in white noise of unknown variance.

    Both coefficients have a standard normal prior. For its weight against the data, the variance is taken at its
    estimate, which a few rounds find.
    """

    def __init__(self, x: Array, y: Array) -> None:
        x1, x2, rows, total = x[:, :, 0], x[:, :, 1], y.shape[1], (y**2).sum(axis=1)[:, None]
        s11, s12, s22 = (np.einsum("kci,kci->kc", a, b) for a, b in ((x1, x1), (x1, x2), (x2, x2)))
        y1, y2 = (np.einsum("kci,ki->kc", term, y) for term in (x1, x2))
        self._freedom, self._squares = np.maximum(rows - 1.0 * (s11 > 0) - (s22 > 0), 1), total + 1e-14 + 0 * s11
        for _ in range(3):
            variance = self._squares / self._freedom
            p11, p22 = s11 + variance, s22 + variance
            determinant = np.maximum(s11 * s22 - s12**2, 0) + variance * (s11 + p22)
            b1, b2 = (p22 * y1 - s12 * y2) / determinant, (p11 * y2 - s12 * y1) / determinant
            squares = total - 2 * (b1 * y1 + b2 * y2) + b1 * b1 * s11 + 2 * b1 * b2 * s12 + b2 * b2 * s22
            self._squares = np.maximum(squares, 1e-12 * total) + 1e-14
        self._posterior = np.array([b1, b2, s12, p22, determinant])
        self.log_evidence = -(rows * np.log(self._squares) + b1**2 + b2**2 + np.log(determinant / variance**2)) / 2

    def draw(self, kind: Array, curve: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw the coefficients [draw, term] and the sd of the noise, once for each given regression."""
        b1, b2, s12, p22, determinant = self._posterior[:, kind, curve]
        sd = np.sqrt(self._squares[kind, curve] / rng.chisquare(self._freedom[kind, curve]))
        first = sd * rng.normal(size=len(sd)) * np.sqrt(p22 / determinant)
        second = sd * rng.normal(size=len(sd)) / np.sqrt(p22) - s12 / p22 * first
        return np.column_stack([b1 + first, b2 + second]), sd
