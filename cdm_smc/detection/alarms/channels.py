"""Which of several channels have moved. They share a change, but each has its own θ and ν."""

import numpy as np

from cdm_smc.detection.alarms.alarm import motion
from cdm_smc.kernel.table import CHANGED, MOMENTS, REGIME, SHARE
from cdm_smc.model.dynamics import Drift
from cdm_smc.model.priors import Prior
from cdm_smc.model.regimes import Regime
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array

#: A channel is named if its move exceeds the least that the prior allows by so many standard deviations.
_CLEAR = 2.0


def moved_channels(table: Array, process: StateSampler, kind: int, name: str) -> list[int]:
    """Return the channels in which the parameter `name` has clearly moved at an alarm, the clearest first.

    A drift is judged by its rate and a jump by its size. An end is judged by the rate that it has ended.
    `table` has the particles, and `kind` is the new regime.
    """
    fields = MOMENTS + 4 * np.flatnonzero([p.name == name for p in process.tracked])
    changed = table[SHARE] * table[CHANGED] * (table[REGIME] == kind)
    unchanged = table[SHARE] * (1 - table[CHANGED])
    regime = process.regimes[kind]
    if motion(regime, name) == "drifts" or not unchanged.any():
        return by_rate(*_moments(table, changed, fields + 2), regime, name)
    if motion(regime, name) == "rests":
        before = process.regimes[int(np.bincount(table[REGIME].astype(int), unchanged).argmax())]
        return by_rate(*_moments(table, unchanged, fields + 2), before, name)
    (new, sd), (old, _) = _moments(table, changed, fields), _moments(table, unchanged, fields)
    return _clearest(np.abs(new - old) - _least(regime.dynamic(name).shift), sd)


def by_rate(rates: Array, sds: Array, regime: Regime, name: str) -> list[int]:
    """Return the channels that clearly move in a regime, the clearest first, given the rate and its sd in each."""
    dynamic = regime.dynamic(name)
    forced = _least(dynamic.rate) if type(dynamic) is Drift and not dynamic.rate.known else 0.0
    return _clearest(np.abs(rates) - forced, sds)


def _least(prior: Prior) -> float:
    """Return the smallest size that a prior allows. A channel that stands still is put there, and not at 0."""
    return max(prior.low, -prior.high, 0.0)


def _moments(table: Array, weights: Array, fields: Array) -> tuple[Array, Array]:
    weights = weights / weights.sum()
    mean = table[fields] @ weights
    return mean, np.sqrt((table[fields + 1] + (table[fields] - mean[:, None]) ** 2) @ weights)


def _clearest(sizes: Array, sds: Array) -> list[int]:
    scores = sizes / np.maximum(sds, 1e-9 * np.abs(sizes).max() + 1e-300)
    order = np.argsort(-scores, kind="stable").tolist()
    return order[:1] + [channel for channel in order[1:] if scores[channel] > _CLEAR]
