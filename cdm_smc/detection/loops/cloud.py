"""Presenting sampled particles in the table from which Z, summaries and alarms are read."""

from cdm_smc.kernel import table as fields
from cdm_smc.model.sampler import CHANGED, StateSampler
from cdm_smc.support.arrays import Array
from cdm_smc.support.randomness import Draws


def weigh_into(table: Array, x: Array, log_weights: Array | float) -> None:
    table[fields.LOG_WEIGHT, : len(x)] = log_weights
    table[fields.CHANGED, : len(x)] = x[:, CHANGED]


def describe_into(table: Array, process: StateSampler, x: Array, t: int) -> None:
    kind, age = process.last_change(x)
    table[fields.REGIME, : len(x)], table[fields.ONSET, : len(x)] = kind, t - age
    for i, p in enumerate(process.tracked):
        table[fields.MOMENTS + 4 * i, : len(x)] = x[:, p.theta]
        table[fields.MOMENTS + 4 * i + 2, : len(x)] = process.increment(x, p)


def forecast_into(table: Array, process: StateSampler, x: Array) -> None:
    """Each particle's mean and variance of the next values, if no change comes first."""
    ahead, first = x.copy(), fields.MOMENTS + 4 * len(process.tracked)
    process.coast(ahead, Draws())
    for channel in range(len(process.observations)):
        table[first + 2 * channel : first + 2 * channel + 2, : len(x)] = process.moments(ahead, channel)
