"""Taking the covariates' share out of a series, with coefficients that are learnt from the rows so far.

    x_t = level_t + β·(u_t - u_0) + noise

A drift of the level must not be taken for an effect of the covariates, nor the reverse. So three Kalman filters run,
whose levels hold, wander slowly and wander quickly, and β is their mean by how well each has predicted of late.
"""

from collections.abc import Iterator

import numpy as np

from cdm_smc.prepare.stage import Stage, Steps
from cdm_smc.support.arrays import Array

#: The variance that each filter's level gains in a step, in units of the noise's.
_WANDER = np.array([0.0, 1e-3, 1e-1])
_VAGUE, _MEMORY, _FEWEST, _SETTLING = 1e8, 500.0, 8, 200
#: A value counts as missing while the covariates' share has more than this variance, in the same units.
_UNSURE = 0.3
#: An error counts as at most so many times the usual.
_WILD = 5.0


class Regression(Stage):
    """The last `covariates` columns are the covariates, and do not go on."""

    def __init__(self, columns: int, covariates: int, level: float | None) -> None:
        """`level` is the one that the model declares, where all covariates are 0."""
        self._columns, self._level, size = columns, level, (columns, len(_WANDER))
        #: The first covariates, and for each its first distance from them, which serves as its unit.
        self.first, self.unit = np.full(covariates, np.nan), np.zeros(covariates)
        #: By column and filter: the mean and covariance of the level and β, the mean squared error, and the misfit.
        self.mean = np.zeros((*size, 1 + covariates))
        self.covariance = np.tile(_VAGUE * np.eye(1 + covariates), (*size, 1, 1))
        self.noise, self.misfit, self.seen = np.zeros(size), np.zeros(size), np.zeros(columns)
        #: By column: β·u_0, as the first values show it against a declared level. Without one, any will do.
        self.base = np.zeros(columns)

    def push(self, steps: Steps) -> Iterator[Steps]:
        values, shares = steps.values[:, : self._columns], np.full((len(steps.rows), self._columns), np.nan)
        for i, (row, covariates) in enumerate(zip(values, steps.values[:, self._columns :], strict=True)):
            if not np.isnan(covariates).any():
                loading = self._loading(covariates)
                for column in np.flatnonzero(~np.isnan(row)):
                    shares[i, column] = self._step(column, row[column], loading)
        steps.offset[steps.rows] = shares
        yield steps._replace(values=values - shares)

    def _loading(self, covariates: Array) -> Array:
        self.first = covariates.copy() if np.isnan(self.first[0]) else self.first
        moved = covariates - self.first
        self.unit = np.where(self.unit > 0, self.unit, np.abs(moved))
        return np.append(1.0, moved / np.where(self.unit > 0, self.unit, 1.0))

    def _step(self, column: int, value: float, loading: Array) -> float:
        """The covariates' share of a value, from the rows before it. Then learn from it."""
        mean, covariance = self.mean[column], self.covariance[column]
        if not self.seen[column]:
            mean[:, 0] = value
        weights = np.exp(self.misfit[column].min() - self.misfit[column])
        weights /= weights.sum()
        moved, share = loading[1:], np.nan
        if self.seen[column] >= _FEWEST and weights @ (covariance[:, 1:, 1:] @ moved @ moved) < _UNSURE:
            settling = self.seen[column] < _SETTLING and (weights[0] > 0.1 or not self.base[column])
            if settling and self._level is not None and self.first.any():
                self.base[column] = mean[0, 0] - self._level
            share = self.base[column] + weights @ mean[:, 1:] @ moved
        covariance[:, 0, 0] += _WANDER
        gain = covariance @ loading
        variance, error = gain @ loading + 1, value - mean @ loading
        squares, noise = error**2 / variance, self.noise[column]
        if self.seen[column] >= _FEWEST and noise.all():
            variance += np.maximum(squares / (_WILD**2 * noise) - 1, 0) * variance
            squares = np.minimum(squares, _WILD**2 * noise)
            self.misfit[column] *= 1 - 1 / _MEMORY
            self.misfit[column] += (np.log(variance * noise) + squares / noise) / 2
        self.seen[column] += 1
        noise += (squares - noise) / min(self.seen[column], _MEMORY)
        mean += gain * (error / variance)[:, None]
        covariance -= gain[:, :, None] * gain[:, None, :] / variance[:, None, None]
        return share
