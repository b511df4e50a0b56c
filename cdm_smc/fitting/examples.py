"""A model from series in which someone has marked the regimes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from particles.distributions import Normal

from cdm_smc.fitting.drifts import Piece, drift_bounds, noise_level
from cdm_smc.fitting.marks import STEADY, Stretch, stretches
from cdm_smc.io.sequences import as_rows
from cdm_smc.model.backports import LogNormal
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.continuous import Gaussian
from cdm_smc.model.dynamics import Drift
from cdm_smc.model.regimes import Regime
from cdm_smc.model.regression import autoregression
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, whole_number

#: log σ is measured on blocks of so many values, whose error is nearly Gaussian.
_BLOCK = 8


def fit_model(examples: Sequence[tuple[Any, Any]], *, moves: str = "mean", order: int = 0) -> ChangeDynamicModel:
    """Estimate the bounds of ν and γ, the hazards and the transitions, from pairs of a series and its marks.

    A mark is (start, end, regime), with `end` excluded; what no mark covers is "steady". The parameter
    that `moves` is "mean" or "log_sigma", of a Gaussian autoregression of the given `order`.

    >>> x = np.random.default_rng(0).normal(size=900) + 0.02 * np.clip(np.arange(900) - 300, 0, 300)
    >>> fit_model([(x, [(300, 600, "rising")])]).regime_names
    ['steady', 'rising']
    """
    if moves not in ("mean", "log_sigma"):
        raise InputError(f'moves must be "mean" or "log_sigma", not {moves!r}.')
    series, marked = _read(examples)
    ar = _coefficients(series, marked, whole_number("order", order, 0, 100))
    whitened = [
        np.concatenate([np.full(order, np.nan), np.convolve(x, [1, *(-a for a in ar)], "valid")])[: len(x)]
        for x in series
    ]
    centre = float(np.nanmean(np.concatenate(whitened)))
    names = sorted(dict.fromkeys(s.regime for one in marked for s in one), key=lambda name: name != STEADY)
    pieces: dict[str, list[Piece]] = {name: [] for name in names}
    for y, one in zip(whitened, marked, strict=True):
        for start, end, name in one:
            if piece := (
                _piece(y[start:end], 1) if moves == "mean" else _piece(_log_sizes(y[start:end] - centre), _BLOCK)
            ):
                pieces[name].append(piece)
    for name in names:
        if not pieces[name]:
            raise InputError(f'Every stretch of "{name}" is too short to measure. Mark a longer one.')
    everything = [piece for name in names for piece in pieces[name]]
    rough = float(np.sqrt(np.concatenate([(p.steps - p.steps.mean()) ** 2 for p in everything]).mean() / 2))
    if not rough > 1e-13 * abs(centre):
        raise InputError("The examples have no noise to measure.")
    sigma = noise_level(everything, rough)
    hazards, transitions, initial = _switching(marked, names)
    regimes = [
        Regime(name, hazard, **{moves: Drift(*drift_bounds(pieces[name], sigma))})
        for name, hazard in zip(names, hazards, strict=True)
    ]
    # Another series may start elsewhere, so what moves gets a wide prior.
    if moves == "mean":
        observation = Gaussian(
            Normal(_short(centre, 12), _short(10 * np.nanstd(np.concatenate(whitened)))), _short(sigma), ar
        )
    else:
        observation = Gaussian(
            _short(centre, 12), LogNormal(_short(np.nanmedian(_log_sizes(np.concatenate(whitened) - centre))), 2.0), ar
        )
    return ChangeDynamicModel(
        name="fitted", observation=observation, regimes=regimes, transitions=transitions, initial=initial
    )


def _read(examples: Sequence[tuple[Any, Any]]) -> tuple[list[Array], list[list[Stretch]]]:
    series, marked = [], []
    for number, example in enumerate(examples, 1):
        if not (isinstance(example, tuple | list) and len(example) == 2):
            raise InputError("examples must be a list of pairs: [(series, marks), ...].")
        values = as_rows(example[0])
        if values.shape[1] != 1 or np.isnan(values).all() or (np.abs(values) > 1e100).any():
            raise InputError(f"Example {number} must be one series of finite numbers.")
        series.append(values[:, 0])
        marked.append(stretches(example[1], len(values), f"Example {number}"))
    if all(len(one) < 2 for one in marked):
        raise InputError("The examples hold no change. Mark at least one stretch within a series.")
    return series, marked


def _short(value: Any, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _coefficients(series: list[Array], marked: list[list[Stretch]], order: int) -> list[float]:
    """The autoregression of what is left when each stretch's own line is taken out."""
    if not order:
        return []
    left = []
    for x, one in zip(series, marked, strict=True):
        for start, end, _ in one:
            rows = start + np.flatnonzero(~np.isnan(x[start:end]))
            if len(rows) > 2:
                left += [x[start:end] - np.polynomial.Polynomial.fit(rows, x[rows], 1)(np.arange(start, end)), [np.nan]]
    fit = autoregression(np.concatenate(left or [[np.nan]]), order)
    return [_short(fit[f"ar{j + 1}"]) for j in range(order)]


def _log_sizes(residuals: Array) -> Array:
    squares = (residuals[: len(residuals) // _BLOCK * _BLOCK].reshape(-1, _BLOCK) ** 2).mean(axis=1)
    return 0.5 * np.log(np.where(squares > 0, squares, np.nan))


def _piece(values: Array, rows_each: int) -> Piece | None:
    seen = np.flatnonzero(~np.isnan(values))
    return Piece(np.diff(values[seen]), np.diff(seen) * float(rows_each)) if len(seen) > 3 else None


def _switching(
    marked: list[list[Stretch]], names: list[str]
) -> tuple[list[float], list[list[float]], dict[str, float]]:
    """Hazards, transitions and the first regime, by counting. Half a count keeps what was not seen possible."""
    counts, rows = np.zeros((len(names), len(names))), np.zeros(len(names))
    for one in marked:
        for stretch in one:
            rows[names.index(stretch.regime)] += stretch.end - stretch.start
        for before, after in pairwise(one):
            counts[names.index(before.regime), names.index(after.regime)] += 1
    hazards = [_short(hazard, 3) for hazard in np.maximum(counts.sum(axis=1), 0.5) / rows]
    counts += 0.5 * (1 - np.eye(len(names)))
    firsts = np.array([sum(one[0].regime == name for one in marked) for name in names])
    initial = {name: p for name, p in zip(names, _shares(firsts), strict=True) if p}
    return hazards, [_shares(row) for row in counts], initial


def _shares(counts: Array) -> list[float]:
    """Short decimals that still sum to 1."""
    shares = np.round(counts / counts.sum(), 4)
    shares[np.argmax(shares)] += 1 - shares.sum()
    return np.round(shares, 4).tolist()
