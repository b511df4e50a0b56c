"""The fit of an autoregression to a stretch without change."""

import math

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.errors import InputError


def autoregression(values: Array, order: int) -> dict[str, float]:
    """Least-squares intercept, log noise and coefficients, from the windows that have no missing value."""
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
    centre, unit = float(np.median(windows)), float(np.ptp(windows)) or 1.0
    windows = (windows - centre) / unit
    target = windows[:, -1]
    design = np.column_stack([np.ones(len(windows)), windows[:, -2::-1][:, :order]])
    fit = np.linalg.lstsq(design, target, rcond=None)[0]
    variance = np.sum((target - design @ fit) ** 2) / (len(target) - order - 1)
    if variance < 1e-26:
        raise InputError("The training rows have no noise to measure. Train on a stretch that varies.")
    return {
        "mean": float(fit[0] * unit + centre * (1 - fit[1:].sum())),
        "log_sigma": 0.5 * math.log(variance) + math.log(unit),
    } | {f"ar{j}": float(fit[j]) for j in range(1, order + 1)}
