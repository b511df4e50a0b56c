"""Simulates how a stretch without change might go on, allowing for what so few steps leave unknown.

Each channel is an autoregression of its normal scores, which the stretch's own quantiles turn back into values. Each
continuation draws its order, coefficients, level and scale from their posterior.

Joining blocks of the stretch would not do. That repeats the stretch's chance autocorrelation for ever, and takes its
mean and variance for exact. A detector that has trained on the same stretch finds such a series far too calm.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal, special, stats

from cdm_smc.support.arrays import Array

#: A regressor is the mean of the lags between two of these, so that a few coefficients can describe a long memory.
_LAG_EDGES = np.array([0, 1, 2, 3, 4, 8, 16, 32, 64, 128, 256])
#: The mean length of the blocks in which the sizes of the residuals are taken, as a share of the stretch.
_BLOCK_SHARE = 1 / 8
#: A tail is extrapolated up to this normal score, which one value in 300,000 passes.
_FURTHEST = 4.5


def continuations(steps: Array, length: int, rng: np.random.Generator, unbounded: bool) -> Iterator[Array]:
    """Yield series of `length` steps that might follow `steps`, which is [step, channel] and has no missing value.

    Only if the values are `unbounded` does a series go beyond the range of the stretch.
    """
    channels = [_Channel(values, unbounded, rng) for values in steps.T]
    count = len(channels[0].ranks)
    while True:
        # Blocks keep the calm and the noisy spells, and random signs take out the residuals' chance autocorrelation.
        # The channels share both, which keeps their correlation.
        rows, signs = _rows_in_blocks(count, length, rng), rng.choice([-1.0, 1.0], length)
        shocks = (signs * special.ndtri((one.ranks[rows] + rng.uniform(1e-9, 1, length)) / count) for one in channels)
        yield np.column_stack([one.continued(own, rng) for one, own in zip(channels, shocks, strict=True)])


def _rows_in_blocks(count: int, length: int, rng: np.random.Generator) -> Array:
    """Return `length` rows out of `count`, in runs that start at random and wrap around."""
    block = np.cumsum(rng.random(length) < 1 / (_BLOCK_SHARE * count))
    return (rng.integers(count, size=block[-1] + 1)[block] + np.arange(length)) % count


class _Fit(NamedTuple):
    """A least-squares fit. The first coefficient is the intercept, and `root` times its transpose is (XᵀX)⁻¹."""

    coefficients: Array
    root: Array
    residuals: Array

    @classmethod
    def of(cls, design: Array, target: Array) -> "_Fit":
        # The ridge is a weak prior, which keeps the fit defined if the regressors are collinear.
        root = np.linalg.inv(np.linalg.cholesky(design.T @ design + 1e-3 * np.eye(design.shape[1]))).T
        coefficients = root @ root.T @ design.T @ target
        return cls(coefficients, root, target - design @ coefficients)

    @property
    def log_evidence(self) -> float:
        """Schwarz's approximation."""
        count = len(self.residuals)
        return float(-count * np.log(np.mean(self.residuals**2) + 1e-12) - len(self.root) * np.log(count)) / 2

    def draw(self, rng: np.random.Generator) -> tuple[Array, float]:
        """Draw the coefficients and the sd of the shocks from their posterior."""
        sd = float(np.sqrt(np.sum(self.residuals**2) / rng.chisquare(len(self.residuals) - len(self.root))))
        return self.coefficients + sd * self.root @ rng.standard_normal(len(self.root)), sd


class _Channel:
    """What a stretch says about one channel."""

    def __init__(self, values: Array, unbounded: bool, rng: np.random.Generator) -> None:
        self._sorted, self._unbounded = np.sort(values), unbounded
        scores = special.ndtri((stats.rankdata(values) - 0.5) / len(values))
        self._scores = (scores - scores.mean()) / (scores.std() or 1.0)
        edges = _LAG_EDGES[len(values) / 10 >= _LAG_EDGES]
        sums, rows = np.append(0.0, np.cumsum(self._scores)), np.arange(edges[-1], len(values))
        lagged = -np.diff(sums[rows[:, None] - edges], axis=1) / np.diff(edges)
        design = np.column_stack([np.ones(len(rows)), lagged])
        self._fits = [_Fit.of(design[:, : order + 1], self._scores[rows]) for order in range(len(edges))]
        self._weights = special.softmax([fit.log_evidence for fit in self._fits])
        #: The rank of each residual of the likeliest fit, from 0. Ties are broken at random.
        self.ranks = np.lexsort((rng.random(len(rows)), self._fits[self._weights.argmax()].residuals)).argsort()

    def continued(self, shocks: Array, rng: np.random.Generator) -> Array:
        """Return the values that these standard normal shocks give, under one draw from the posterior."""
        coefficients, sd = self._fits[rng.choice(len(self._fits), p=self._weights)].draw(rng)
        widths = np.diff(_LAG_EDGES[: len(coefficients)])
        polynomial = np.append(1.0, -np.repeat(coefficients[1:] / widths, widths))
        # The stretch is said to have no change, so a draw whose memory is over a quarter of its length is damped.
        radius, most = np.abs(np.roots(polynomial)).max(initial=0.0), 1 - 4 / len(self._scores)
        polynomial *= (most / max(radius, most)) ** np.arange(len(polynomial))
        state = signal.lfiltic([1.0], polynomial, self._scores[::-1][: len(polynomial) - 1])
        return self._values(signal.lfilter([1.0], polynomial, coefficients[0] + sd * shocks, zi=state)[0])

    def _values(self, scores: Array) -> Array:
        """Turn normal scores into values. Those of a stretch that has ties, such as counts, stay on its grid."""
        known, count = self._sorted, len(self._sorted)
        gaps, place = np.diff(known), special.ndtr(scores) * count - 0.5
        values = np.interp(place if gaps.all() else place.round(), np.arange(count), known)
        if not self._unbounded or not gaps.any():
            return values
        # Beyond the extremes each tail is exponential, with the mean excess of the outermost values as its scale.
        outer = round(count**0.5)
        for side, tail in ((-1, known[outer::-1]), (1, known[-outer - 1 :])):
            beyond = np.maximum(-np.log(2 * count) - special.log_ndtr(-np.minimum(side * scores, _FURTHEST)), 0)
            excess = beyond * np.mean(tail[1:] - tail[0])
            grid = gaps[gaps > 0].min()
            values += excess if gaps.all() else grid * (excess / grid).round()
        return values
