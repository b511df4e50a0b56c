"""Fits a model to series in which someone has marked the regimes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from particles.distributions import Normal

from cdm_smc.fitting.drifts import Increments, drift_bounds, noise_level, significant
from cdm_smc.fitting.marks import STEADY, Stretch, stretches
from cdm_smc.io.foreign import as_pandas
from cdm_smc.io.sequences import as_rows
from cdm_smc.model.backports import LogNormal
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.continuous import Gaussian
from cdm_smc.model.dynamics import Drift
from cdm_smc.model.regimes import Regime
from cdm_smc.model.regression import autoregression
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, whole_number

#: log σ is measured on blocks of this many values, so that its error is nearly Gaussian.
_BLOCK = 8


def fit_model(examples: Sequence[tuple[Any, Any]], *, moves: str = "mean", order: int = 0) -> ChangeDynamicModel:
    """Build a model from example series in which you have marked the changes.

    It estimates the bounds of each regime's rate ν and noise γ, the hazards and the transitions. The observation is
    `Gaussian`.

    >>> x = np.random.default_rng(0).normal(size=900) + 0.02 * np.clip(np.arange(900) - 300, 0, 300)
    >>> fit_model([(x, [(300, 600, "rising")])]).regime_names
    ['steady', 'rising']

    Args:
        examples: A list of pairs `(series, marks)`. The marks are a list of `(start, end, regime)`, or a DataFrame with
            those columns. A mark covers the rows from `start` up to, but not including, `end`. Rows that no mark covers
            are "steady".
        moves: What changes in the marked stretches: "mean" for the level, or "log_sigma" for the size of the noise.
        order: How many earlier values each value depends on, as an autoregression. 0 means independent noise.

    Returns:
        A `ChangeDynamicModel`, to pass to `detect` or to `save` as a file.
    """
    if moves not in ("mean", "log_sigma"):
        raise InputError(f'moves must be "mean" or "log_sigma", not {moves!r}.')
    series, marked = _read(examples)
    ar = _ar_coefficients(series, marked, whole_number("order", order, 0, 100))
    whitened = [_whiten(x, ar) for x in series]
    pooled = np.concatenate(whitened)
    centre = float(np.nanmean(pooled))
    increments = _increments_by_regime(whitened, marked, moves, centre)
    everything = [stretch for group in increments.values() for stretch in group]
    squares = np.concatenate([(stretch.differences - stretch.differences.mean()) ** 2 for stretch in everything])
    guess = float(np.sqrt(squares.mean() / 2))
    if not guess > 1e-13 * abs(centre):
        raise InputError("The examples have no noise to measure.")
    sigma = noise_level(everything, guess)
    hazards, transitions, initial = _switching(marked, list(increments))
    regimes = [
        Regime(name, hazard, **{moves: Drift(*drift_bounds(increments[name], sigma))})
        for name, hazard in zip(increments, hazards, strict=True)
    ]
    # Another series may start elsewhere, so the parameter that moves gets a wide prior.
    mean = significant(centre, 12)
    if moves == "mean":
        observation = Gaussian(Normal(mean, significant(10 * np.nanstd(pooled))), significant(sigma), ar)
    else:
        observation = Gaussian(mean, LogNormal(significant(np.nanmedian(_log_sigmas(pooled - centre))), 2.0), ar)
    return ChangeDynamicModel(
        name="fitted", observation=observation, regimes=regimes, transitions=transitions, initial=initial
    )


def _read(examples: Sequence[tuple[Any, Any]]) -> tuple[list[Array], list[list[Stretch]]]:
    """Check the examples, and return the values of each and the stretches that cover it."""
    series, marked = [], []
    for number, example in enumerate(as_pandas(examples), 1):
        if not (isinstance(example, tuple | list) and len(example) == 2):
            raise InputError("examples must be a list of pairs: [(series, marks), ...].")
        values = as_rows(example[0])
        if values.shape[1] != 1 or np.isnan(values).all() or (np.abs(values) > 1e100).any():
            raise InputError(f"Example {number} must be one series of finite numbers.")
        series.append(values[:, 0])
        marked.append(stretches(example[1], len(values), f"Example {number}"))
    if all(len(covering) < 2 for covering in marked):
        raise InputError("The examples hold no change. Mark at least one stretch within a series.")
    return series, marked


def _ar_coefficients(series: list[Array], marked: list[list[Stretch]], order: int) -> list[float]:
    """Fit an autoregression to the residuals from a straight line through each stretch."""
    if not order:
        return []
    residuals = []
    for x, covering in zip(series, marked, strict=True):
        for start, end, _ in covering:
            rows = start + np.flatnonzero(~np.isnan(x[start:end]))
            if len(rows) > 2:
                line = np.polynomial.Polynomial.fit(rows, x[rows], 1)
                residuals += [x[start:end] - line(np.arange(start, end)), [np.nan]]  # NaN keeps the stretches apart.
    fit = autoregression(np.concatenate(residuals or [[np.nan]]), order)
    return [significant(fit[f"ar{j + 1}"]) for j in range(order)]


def _whiten(x: Array, ar: list[float]) -> Array:
    """Return x_t - Σ ar_j·x_(t-j), with NaN where the past is too short."""
    return np.concatenate([np.full(len(ar), np.nan), np.convolve(x, [1, *(-a for a in ar)], "valid")])[: len(x)]


def _log_sigmas(residuals: Array) -> Array:
    """Return log σ of each block of residuals."""
    squares = (residuals[: len(residuals) // _BLOCK * _BLOCK].reshape(-1, _BLOCK) ** 2).mean(axis=1)
    return 0.5 * np.log(np.where(squares > 0, squares, np.nan))


def _increments_by_regime(
    series: list[Array], marked: list[list[Stretch]], moves: str, centre: float
) -> dict[str, list[Increments]]:
    """Return the increments of the moving parameter in each stretch that is long enough. "steady" comes first."""
    names = dict.fromkeys(stretch.regime for covering in marked for stretch in covering)
    increments: dict[str, list[Increments]] = {name: [] for name in sorted(names, key=lambda name: name != STEADY)}
    rows_per_value = 1.0 if moves == "mean" else float(_BLOCK)
    for x, covering in zip(series, marked, strict=True):
        for start, end, name in covering:
            values = x[start:end] if moves == "mean" else _log_sigmas(x[start:end] - centre)
            known = np.flatnonzero(~np.isnan(values))
            if len(known) > 3:
                increments[name].append(Increments(np.diff(values[known]), np.diff(known) * rows_per_value))
    for name, group in increments.items():
        if not group:
            raise InputError(f'Every stretch of "{name}" is too short to measure. Mark a longer one.')
    return increments


def _switching(
    marked: list[list[Stretch]], names: list[str]
) -> tuple[list[float], list[list[float]], dict[str, float]]:
    """Estimate the hazards, transitions and first regime by counting. Half a count keeps unseen changes possible."""
    counts, rows = np.zeros((len(names), len(names))), np.zeros(len(names))
    for covering in marked:
        for stretch in covering:
            rows[names.index(stretch.regime)] += stretch.end - stretch.start
        for before, after in pairwise(covering):
            counts[names.index(before.regime), names.index(after.regime)] += 1
    hazards = [significant(hazard, 3) for hazard in np.maximum(counts.sum(axis=1), 0.5) / rows]
    counts += 0.5 * (1 - np.eye(len(names)))
    firsts = np.array([sum(covering[0].regime == name for covering in marked) for name in names])
    initial = {name: p for name, p in zip(names, _shares(firsts), strict=True) if p}
    return hazards, [_shares(row) for row in counts], initial


def _shares(counts: Array) -> list[float]:
    """Return counts as probabilities with four decimals that still sum to 1."""
    shares = np.round(counts / counts.sum(), 4)
    shares[np.argmax(shares)] += 1 - shares.sum()
    return np.round(shares, 4).tolist()
