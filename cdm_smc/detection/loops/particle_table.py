"""Writing sampled particles into the kernel's table, from which Z, summaries and alarms are read for every filter."""

from cdm_smc.kernel import table as fields
from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.sampler import CHANGED, StateSampler
from cdm_smc.support.arrays import Array
from cdm_smc.support.randomness import Draws


def write_weights(table: Array, x: Array, log_weights: Array | float) -> None:
    """Write each particle's log weight, and whether it has changed since the last alarm."""
    table[fields.LOG_WEIGHT, : len(x)] = log_weights
    table[fields.CHANGED, : len(x)] = x[:, CHANGED] > 0


def write_state(table: Array, process: StateSampler, x: Array, t: int) -> None:
    """Write each particle's last change with its onset, and its θ and rates, at step `t`."""
    kind, age = process.last_change(x)
    table[fields.REGIME, : len(x)] = kind
    table[fields.ONSET, : len(x)] = t - age
    for i, p in enumerate(process.tracked):
        table[fields.MOMENTS + 4 * i, : len(x)] = x[:, p.theta]
        table[fields.MOMENTS + 4 * i + 2, : len(x)] = process.increment(x, p)


def write_forecast(table: Array, process: StateSampler, x: Array, exogenous: Exogenous, draws: Draws) -> None:
    """Write each particle's mean and variance of the next values, if no change comes first."""
    ahead = x.copy()
    process.go_on(ahead, draws)
    forecasts = table[fields.MOMENTS + 4 * len(process.tracked) :, : len(x)]
    for number, index in enumerate(process.value_index):
        mean, variance = process.moments(ahead, number, exogenous)
        forecasts[::2][index], forecasts[1::2][index] = mean.T, variance.T
