"""The stage that removes the effect of covariates u, with coefficients β that are learnt from the rows so far.

    x_t = level_t + β·(u_t - u_0) + noise

A drift of the level must not be taken for an effect of the covariates, nor the reverse. So three Kalman filters run,
whose levels are constant, a slow random walk and a fast one. β is their mean, weighted by their recent likelihoods.
Variances are in units of the noise's variance.
"""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from cdm_smc.prepare.stage import Stage, Steps
from cdm_smc.support.arrays import Array

#: The variance that each filter's level gains in a step.
_LEVEL_VARIANCES = np.array([0.0, 1e-3, 1e-1])
_PRIOR_VARIANCE = 1e8
#: The noise and the likelihoods are averaged over about this many steps.
_MEMORY = 500.0
#: The output is missing for the first steps, and while the variance of the effect is above this bound.
_WARM_UP, _MAX_EFFECT_VARIANCE = 8, 0.3
#: `base` is revised during this many steps.
_BASE_STEPS = 200
#: An error counts as at most this many standard deviations.
_OUTLIER = 5.0


class Regression(Stage):
    """Subtracts the covariates' effect from each column. The covariates are the last columns, and are dropped."""

    _STORED_NAMES: ClassVar = {"first_covariates": "first", "loss": "misfit", "counts": "seen"}

    def __init__(self, columns: int, covariates: int, level: float | None) -> None:
        """`level` is the level that the model declares for covariates of 0, if it declares one."""
        self._columns, self._level = columns, level
        size = (columns, len(_LEVEL_VARIANCES))
        #: [covariate]: u_0; and the first distance from it, by which the covariate is scaled.
        self.first_covariates, self.unit = np.full(covariates, np.nan), np.zeros(covariates)
        #: [column, filter, ...]: the mean and covariance of (level, β).
        self.mean = np.zeros((*size, 1 + covariates))
        self.covariance = np.tile(_PRIOR_VARIANCE * np.eye(1 + covariates), (*size, 1, 1))
        #: [column, filter]: the mean squared error, and the discounted negative log-likelihood.
        self.noise, self.loss = np.zeros(size), np.zeros(size)
        #: [column]: the number of values so far.
        self.counts = np.zeros(columns)
        #: [column]: β·u_0, estimated as the first values' distance from the declared level. Without one it stays 0.
        self.base = np.zeros(columns)

    def push(self, steps: Steps) -> Iterator[Steps]:
        values = steps.values[:, : self._columns]
        effects = np.full(values.shape, np.nan)
        for i, (row, covariates) in enumerate(zip(values, steps.values[:, self._columns :], strict=True)):
            if not np.isnan(covariates).any():
                regressors = self._regressors(covariates)
                for column in np.flatnonzero(~np.isnan(row)):
                    effects[i, column] = self._effect(column, regressors[1:])
                    self._update(column, row[column], regressors)
        steps.offset[steps.rows] = effects
        yield steps._replace(values=values - effects)

    def _regressors(self, covariates: Array) -> Array:
        """Return 1, for the level, followed by the scaled u_t - u_0."""
        if np.isnan(self.first_covariates[0]):
            self.first_covariates = covariates.copy()
        centred = covariates - self.first_covariates
        self.unit = np.where(self.unit > 0, self.unit, np.abs(centred))
        return np.append(1.0, centred / np.where(self.unit > 0, self.unit, 1.0))

    def _effect(self, column: int, scaled: Array) -> float:
        """Return the effect of the `scaled` covariates as the earlier rows predict it, or NaN if it is too unsure."""
        mean, count = self.mean[column], self.counts[column]
        weights = np.exp(self.loss[column].min() - self.loss[column])
        weights /= weights.sum()
        variance = weights @ (self.covariance[column][:, 1:, 1:] @ scaled @ scaled)
        if not (count >= _WARM_UP and variance < _MAX_EFFECT_VARIANCE):
            return np.nan
        # Once it has a value, `base` is revised only while the filter with a constant level is plausible.
        revising = count < _BASE_STEPS and (weights[0] > 0.1 or not self.base[column])
        if revising and self._level is not None and self.first_covariates.any():
            self.base[column] = mean[0, 0] - self._level
        return self.base[column] + weights @ mean[:, 1:] @ scaled

    def _update(self, column: int, value: float, regressors: Array) -> None:
        """Take one step of a column's Kalman filters, in place."""
        mean, covariance, noise = self.mean[column], self.covariance[column], self.noise[column]
        if not self.counts[column]:
            mean[:, 0] = value
        covariance[:, 0, 0] += _LEVEL_VARIANCES
        gain = covariance @ regressors
        variance, error = gain @ regressors + 1, value - mean @ regressors
        squares = error**2 / variance
        if self.counts[column] >= _WARM_UP and noise.all():
            variance += np.maximum(squares / (_OUTLIER**2 * noise) - 1, 0) * variance
            squares = np.minimum(squares, _OUTLIER**2 * noise)
            self.loss[column] *= 1 - 1 / _MEMORY
            self.loss[column] += (np.log(variance * noise) + squares / noise) / 2
        self.counts[column] += 1
        noise += (squares - noise) / min(self.counts[column], _MEMORY)
        mean += gain * (error / variance)[:, None]
        covariance -= gain[:, :, None] * gain[:, None, :] / variance[:, None, None]
