"""Estimates a drift's rate ν and noise γ from stretches of a drifting level in white noise of sd σ.

The differences between a stretch's values are Gaussian with a tridiagonal covariance, so its likelihood is
exact and cheap. A single stretch says little about γ. The bounds are therefore fitted to all of a
regime's stretches together, allowing for each one's error.
"""

from collections.abc import Sequence
from typing import NamedTuple, SupportsFloat

import numpy as np
from scipy import linalg, optimize, special, stats

from cdm_smc.support.arrays import Array

#: The bounds of a uniform prior, or one number if they are equal.
Bounds = float | tuple[float, float]


class Increments(NamedTuple):
    """The differences between a stretch's successive values, and how many rows each difference spans."""

    differences: Array
    spans: Array


def _fit_rate(stretch: Increments, sigma: float, gammas: Array) -> Array:
    """Return an array of shape [3, γ]: the log-likelihood with ν integrated out, ν's estimate, and its variance."""
    rows = []
    for gamma in gammas:
        band = np.array([gamma**2 * stretch.spans + 2 * sigma**2, np.full(len(stretch.spans), -(sigma**2))])
        root = linalg.cholesky_banded(band, lower=True, check_finite=False)
        solved = linalg.cho_solve_banded((root, True), np.column_stack(stretch), check_finite=False)
        precision = stretch.spans @ solved[:, 1]
        rate = stretch.differences @ solved[:, 1] / precision
        squares = stretch.differences @ solved[:, 0] - rate**2 * precision
        rows.append((-np.log(root[0]).sum() - 0.5 * (np.log(precision) + squares), rate, 1 / precision))
    return np.array(rows).T


def noise_level(stretches: Sequence[Increments], guess: float) -> float:
    """Return the most likely σ near a `guess`, with each stretch's own γ integrated out."""
    gammas = guess * np.geomspace(1e-3, 1, 10)

    def cost(log_ratio: float) -> float:
        sigma = guess * np.exp(log_ratio)
        return -sum(special.logsumexp(_fit_rate(stretch, sigma, gammas)[0]) for stretch in stretches)

    return guess * float(np.exp(optimize.minimize_scalar(cost, bounds=(-3, 1), options={"xatol": 1e-3}).x))


def drift_bounds(stretches: Sequence[Increments], sigma: float) -> tuple[Bounds, Bounds]:
    """Return the bounds of ν and of γ for the stretches of one regime. Those of γ maximise the evidence on a grid."""
    gammas = sigma * np.concatenate([[0.0], np.geomspace(1e-3, 10, 48)])
    widths = np.gradient(gammas)
    log_likelihood, rates, variances = np.stack([_fit_rate(stretch, sigma, gammas) for stretch in stretches], axis=1)
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True)) + 1e-300

    def log_evidence(ends: tuple[int, int]) -> float:
        inside = slice(ends[0], ends[1] + 1)
        return float(np.log(likelihood[:, inside] @ widths[inside] / widths[inside].sum()).sum())

    low, high = max(((i, j) for j in range(len(gammas)) for i in range(j + 1)), key=log_evidence)
    if log_evidence((low, high)) < log_evidence((0, 0)) + 2:  # γ is 0 unless the data clearly say otherwise.
        low = high = 0
    weights = (likelihood * widths)[:, low : high + 1]
    rate, variance = (np.average(part[:, low : high + 1], axis=1, weights=weights) for part in (rates, variances))
    return _rate_bounds(rate, variance), _rounded(gammas[low], gammas[high])


def _rate_bounds(rates: Array, variances: Array) -> Bounds:
    """Return a uniform prior with the mean and the variance of the true rates, widened if there are few of them."""
    count = len(rates)
    if stats.chi2.sf(np.sum(rates**2 / variances), count) > 1e-3:  # The rates do not differ significantly from 0.
        return 0.0
    # Short stretches have noisy estimates, so each counts by its precision, up to the spread of them all.
    weights = 1 / (variances + (stats.median_abs_deviation(rates, scale="normal") ** 2))
    centre, error = np.average(rates, weights=weights), np.average(variances, weights=weights)
    if count > 1:
        observed = np.average((rates - centre) ** 2, weights=weights) * count / (count - 1)
        variance = max(observed - error, 0) + (max(observed, error) + (centre / 2) ** 2 / count) / count
    else:
        variance = error + (centre / 3) ** 2
    low, high = centre - np.sqrt(3 * variance), centre + np.sqrt(3 * variance)
    # A regime whose rates all have one sign keeps that sign.
    if (rates > 0).all():
        low = max(low, rates.min() / 2)
    if (rates < 0).all():
        high = min(high, rates.max() / 2)
    return _rounded(low, high)


def significant(value: SupportsFloat, digits: int = 4) -> float:
    """Round to a number of significant digits, so that a model file is easy to read."""
    return float(f"{float(value):.{digits}g}")


def _rounded(low: float, high: float) -> Bounds:
    low, high = significant(low, 3), significant(high, 3)
    return low if low == high else (low, high)
