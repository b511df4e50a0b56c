"""The errors of a filter's one-step forecasts, by which a model is judged."""

import numpy as np

from cdm_smc.detection.summaries import forecast_columns
from cdm_smc.detection.trace import Trace
from cdm_smc.kernel.table import LOG_LIKELIHOOD
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.support.arrays import Array

#: With fewer forecasts than this, nothing is said of a model.
FEWEST_FORECASTS = 30


def forecast_errors(model: ChangeDynamicModel, trace: Trace) -> Array:
    """Return each forecast's error in its own standard deviations, one channel after the other."""
    mean, sd = (trace.summaries[:, columns] for columns in forecast_columns(model.process))
    counted = (trace.summaries[:, LOG_LIKELIHOOD, None] != 0) & ~np.isnan(trace.watched) & (sd > 0)
    return np.clip((trace.watched - mean).T[counted.T] / sd.T[counted.T], -1e6, 1e6)


def look_wrong(errors: Array) -> bool:
    """Return whether the errors are biased, of the wrong size or correlated, at a glance. If not, spare a diagnosis."""
    if len(errors) < FEWEST_FORECASTS:
        return False
    clipped = np.clip(errors, -10, 10)
    centred = clipped - clipped.mean()
    return (
        abs(clipped.mean()) > 1
        or not 0.5 < np.abs(centred).mean() < 1.3
        or abs(centred[1:] @ centred[:-1]) > 0.4 * centred @ centred
    )
