"""The alarm rule: from Z and the table of particles, whether to raise an alarm and what it says."""

import math

from cdm_smc.kernel.compiler import entry
from cdm_smc.kernel.table import CHANGED, MOMENTS, ONSET, REGIME, SHARE, WEIGHT, mass, mixture
from cdm_smc.support.arrays import Array
from cdm_smc.support.compiling import compiled

#: The description of an alarm. From RATES, for EACH tracked parameter: its rate's mean, sd, 5% and 95% point, and θ.
NEW_REGIME, PROBABILITY, ONSET_LOW, ONSET_MEDIAN, ONSET_HIGH, RATES = range(6)
EACH = 5


@entry
def decide(table: Array, margin: float, multi: bool, within: bool, regimes: int, t: int, alarm: Array) -> bool:
    """Whether to raise an alarm at step `t`, where log Z has passed log h by `margin`; if so, describe it.

    The Shiryaev rule compares Z with h. The multi-hypothesis rule compares the part of Z that is due
    to the most probable new regime. A rate is that of all changed particles. It is that of the named regime alone
    if `within` says so, or if the two differ in sign.
    """
    best, best_share = 0, 0.0
    for regime in range(regimes):
        share = mass(table, SHARE, 1, regime)
        if share > best_share:
            best, best_share = regime, share
    if multi and not margin + math.log(best_share) > 0:
        return False
    alarm[NEW_REGIME] = best
    alarm[PROBABILITY] = min(mass(table, WEIGHT, 1, best), 1.0)
    low, high = _quantile(table, ONSET, 0.05, -1), _quantile(table, ONSET, 0.95, -1)
    median = min(max(_quantile(table, ONSET, 0.5, best), low), high)
    for at, onset in ((ONSET_LOW, low), (ONSET_MEDIAN, median), (ONSET_HIGH, high)):
        alarm[at] = min(max(math.floor(onset + 0.5), 0), t)
    for p in range((len(alarm) - RATES) // EACH):
        field, at = MOMENTS + 4 * p + 2, RATES + EACH * p
        _, alarm[at], alarm[at + 1] = mixture(table, SHARE, field, 1, best)
        _, alarm[at + 4], _ = mixture(table, SHARE, field - 2, 1, best)
        _, mean, sd = mixture(table, SHARE, field, 1, -1)
        if not (within or best_share > 0.9999 or mean * alarm[at] < 0):
            alarm[at], alarm[at + 1] = mean, sd
        alarm[at + 2], alarm[at + 3] = _quantile(table, field, 0.05, -1), _quantile(table, field, 0.95, -1)
    return True


@compiled
def _quantile(table: Array, field: int, level: float, regime: int) -> float:
    """A field's quantile among the changed particles of a regime (-1 for any), each taken as a Gaussian."""
    whole, centre, sd = mixture(table, SHARE, field, 1, regime)
    # By Cantelli's inequality, the 5% and 95% quantiles lie within 4.4 sd of the mean.
    low, high = centre - 5 * sd, centre + 5 * sd
    for _ in range(30):
        middle, below = (low + high) / 2, 0.0
        for i in range(table.shape[1]):
            if table[CHANGED, i] > 0 and table[SHARE, i] > 0 and (regime < 0 or table[REGIME, i] == regime):
                gap, variance = middle - table[field, i], table[field + 1, i]
                part = 0.5 * math.erfc(-gap / math.sqrt(2 * variance)) if variance > 0 else 1.0 * (gap >= 0)
                below += table[SHARE, i] * part
        low, high = (low, middle) if below >= level * whole else (middle, high)
    return 0.0 if low <= 0 <= high else high
