"""The fit of an autoregression to a stretch without change."""

import math

import numpy as np

from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError


def autoregression(values: Array, order: int, tail: float = 0.0) -> dict[str, float]:
    """Return the intercept, log σ and the coefficients, from the windows that have no missing value.

    The fit is by least squares, reweighted for Student-t noise with 1 / `tail` degrees of freedom.
    """
    windows = np.empty((0, order + 1))
    if len(values) > order:
        windows = np.lib.stride_tricks.sliding_window_view(values, order + 1)
        windows = windows[~np.isnan(windows).any(axis=1)]
    if len(windows) < order + 3:
        raise InputError(
            f"The training rows hold {len(windows)} usable values, and the model needs at least {order + 3}. "
            "Train on more rows."
        )
    # Standardising keeps the fit well conditioned at any offset and in any unit.
    centre = float(np.median(windows))
    unit = float(np.median(np.abs(windows - centre)) or np.ptp(windows)) or 1.0
    windows = (windows - centre) / unit
    target = windows[:, -1]
    design = np.column_stack([np.ones(len(windows)), windows[:, -2::-1][:, :order]])
    # An outlier would drag the first fit anywhere, as a target or as a lag, so it starts without weight.
    limit = 1e3 if tail else np.inf
    root_weight = np.where(np.abs(windows).max(axis=1) < limit, 1.0, 0.0)
    usable = np.abs(design).max(axis=1) < limit
    for _ in range(30 if tail else 1):
        fit = np.linalg.lstsq(design * root_weight[:, None], target * root_weight, rcond=None)[0]
        residuals = target - design @ fit
        variance = np.sum((root_weight * residuals) ** 2) / max(usable.sum() - order - 1, 1)
        if variance < 1e-26:
            raise InputError("The training rows have no noise to measure. Train on a stretch that varies.")
        root_weight = usable * np.sqrt((1 + tail) / (1 + tail * residuals**2 / variance))
    return {
        "mean": float(fit[0] * unit + centre * (1 - fit[1:].sum())),
        "log_sigma": 0.5 * math.log(variance) + math.log(unit),
    } | {f"ar{j}": float(fit[j]) for j in range(1, order + 1)}
