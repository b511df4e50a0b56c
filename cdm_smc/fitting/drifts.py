"""ν and γ from stretches of a drifting level in white noise.

The steps between a stretch's values are Gaussian with a tridiagonal covariance, so its likelihood is
exact and cheap. A single stretch says little about γ. The bounds are therefore fitted to all of a
regime's stretches together, allowing for each one's error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special, stats

from cdm_smc.support.arrays import Array

Bounds = float | tuple[float, float]


class Piece(NamedTuple):
    """The steps between a stretch's values, and how many rows each spans."""

    steps: Array
    spans: Array


def _fits(piece: Piece, sigma: float, gammas: Array) -> Array:
    """For each γ: the log-likelihood with ν integrated out, ν's estimate, and its variance."""
    rows = []
    for gamma in gammas:
        band = np.array([gamma**2 * piece.spans + 2 * sigma**2, np.full(len(piece.spans), -(sigma**2))])
        root = linalg.cholesky_banded(band, lower=True, check_finite=False)
        by_steps, by_spans = linalg.cho_solve_banded((root, True), np.column_stack(piece), check_finite=False).T
        precision = piece.spans @ by_spans
        rate = piece.steps @ by_spans / precision
        misfit = piece.steps @ by_steps - rate**2 * precision
        rows.append((-np.log(root[0]).sum() - 0.5 * (np.log(precision) + misfit), rate, 1 / precision))
    return np.array(rows).T


def noise_level(pieces: Sequence[Piece], rough: float) -> float:
    """σ, from all stretches, each with whichever γ suits it."""
    gammas = rough * np.geomspace(1e-3, 1, 10)

    def cost(log_ratio: float) -> float:
        return -sum(special.logsumexp(_fits(piece, rough * np.exp(log_ratio), gammas)[0]) for piece in pieces)

    return rough * float(np.exp(optimize.minimize_scalar(cost, bounds=(-3, 1), options={"xatol": 1e-3}).x))


def drift_bounds(pieces: Sequence[Piece], sigma: float) -> tuple[Bounds, Bounds]:
    """Bounds for ν and for γ."""
    gammas = sigma * np.concatenate([[0.0], np.geomspace(1e-3, 10, 48)])
    log_fit, rates, variances = np.stack([_fits(piece, sigma, gammas) for piece in pieces], axis=1)
    fit, widths = np.exp(log_fit - log_fit.max(axis=1, keepdims=True)) + 1e-300, np.gradient(gammas)

    def evidence(ends: tuple[int, int]) -> float:
        inside = slice(ends[0], ends[1] + 1)
        return float(np.log(fit[:, inside] @ widths[inside] / widths[inside].sum()).sum())

    low, high = max(((i, j) for j in range(len(gammas)) for i in range(j + 1)), key=evidence)
    if evidence((low, high)) < evidence((0, 0)) + 2:  # Wandering has to show before it is allowed for.
        low = high = 0
    weights = (fit * widths)[:, low : high + 1]
    rate, variance = (np.average(part[:, low : high + 1], axis=1, weights=weights) for part in (rates, variances))
    return _rate_bounds(rate, variance), _rounded(gammas[low], gammas[high])


def _rate_bounds(rates: Array, variances: Array) -> Bounds:
    """The uniform law with the mean and the spread of the true rates, widened where there are few of them."""
    count = len(rates)
    if stats.chi2.sf(np.sum(rates**2 / variances), count) > 1e-3:
        return 0.0
    # Short stretches have wild estimates, so each counts by its precision, up to the spread of them all.
    weights = 1 / (variances + (stats.median_abs_deviation(rates, scale="normal") ** 2))
    centre, error = np.average(rates, weights=weights), np.average(variances, weights=weights)
    if count > 1:
        seen = np.average((rates - centre) ** 2, weights=weights) * count / (count - 1)
        spread = max(seen - error, 0) + (max(seen, error) + (centre / 2) ** 2 / count) / count
    else:
        spread = error + (centre / 3) ** 2
    low, high = centre - np.sqrt(3 * spread), centre + np.sqrt(3 * spread)
    if (rates > 0).all() or (rates < 0).all():  # A regime that always went one way keeps to it.
        low, high = (max(low, rates.min() / 2), high) if centre > 0 else (low, min(high, rates.max() / 2))
    return _rounded(low, high)


def _rounded(low: float, high: float) -> Bounds:
    low, high = float(f"{low:.3g}"), float(f"{high:.3g}")
    return low if low == high else (low, high)
