"""Names for the numbers that summarise one step, and the errors of its forecasts."""

import numpy as np

from cdm_smc.kernel import table
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array


def channel_names(process: StateSampler, stem: str) -> list[str]:
    count = len(process.observations)
    return [stem] if count == 1 else [f"{stem}[{channel}]" for channel in range(count)]


def summary_columns(process: StateSampler) -> list[str]:
    pairs = [name for label in process.labels for name in (label, f"{label}_rate")] + channel_names(process, "forecast")
    regimes = [f"p_{regime.name}" for regime in process.regimes]
    return ["log_z", "log_likelihood", "ess", *regimes, *(name + end for name in pairs for end in ("", "_sd"))]


def forecasts(process: StateSampler) -> slice:
    """Where the channels' forecast means stand."""
    return slice(table.PROBABILITIES + len(process.regimes) + 4 * len(process.tracked), None, 2)


def errors_of(model: ChangeDynamicModel, values: Array, summaries: Array) -> Array:
    """Each forecast's error in its own standard deviations, one channel after the other."""
    means = forecasts(model.process)
    mean, sd = summaries[:, means], summaries[:, means.start + 1 :: 2]
    counted = (summaries[:, table.LOG_LIKELIHOOD, None] != 0) & ~np.isnan(values) & (sd > 0)
    return np.clip((values - mean).T[counted.T] / sd.T[counted.T], -1e6, 1e6)


def looks_wrong(errors: Array) -> bool:
    """A quick look at such errors, which spares a diagnosis where the fit is fair."""
    if len(errors) < 30:
        return False
    tame = np.clip(errors, -10, 10)
    centred = tame - tame.mean()
    return (
        abs(tame.mean()) > 1
        or not 0.5 < np.abs(centred).mean() < 1.3
        or abs(centred[1:] @ centred[:-1]) > 0.4 * centred @ centred
    )
