"""The alarm rule: from Z and the table of particles, whether to raise an alarm and what it says."""

import math

from cdm_smc.kernel.compiler import entry
from cdm_smc.kernel.table import CHANGED, MOMENTS, ONSET, REGIME, SHARE, WEIGHT, mass, mixture
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import compiled

#: The entries of an alarm. From RATES on, EACH tracked parameter has its rate's mean, sd, 5% and 95% point, and θ.
NEW_REGIME, PROBABILITY, ONSET_LOW, ONSET_MEDIAN, ONSET_HIGH, RATES = range(6)
EACH = 5


@entry
def decide(
    table: Array, margin: float, multi: bool, rate_within_regime: bool, regimes: int, t: int, alarm: Array
) -> bool:
    """Return whether to raise an alarm at step `t`, where log Z has passed log h by `margin`. If so, fill in `alarm`.

    The Shiryaev rule raises it if Z > h. The `multi` rule does so if Z·P(k | changed) > h, where k is the most probable
    new regime. A rate is that of all changed particles. It is that of regime k alone if `rate_within_regime` is set, or
    if the two differ in sign.

    table: [field, particle], after `weigh`
    alarm: [RATES + EACH·tracked parameters]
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
        if not (rate_within_regime or best_share > 0.9999 or mean * alarm[at] < 0):
            alarm[at], alarm[at + 1] = mean, sd
        alarm[at + 2], alarm[at + 3] = _quantile(table, field, 0.05, -1), _quantile(table, field, 0.95, -1)
    return True


@compiled
def _quantile(table: Array, field: int, level: float, regime: int) -> float:
    """Solve Σ share_i·Φ((q - mean_i)/sd_i) = level·Σ share_i for q, by bisection.

    The sum is over the changed particles of a regime, or of any if `regime` is -1. `field` is the row of their means.
    """
    total_share, centre, sd = mixture(table, SHARE, field, 1, regime)
    # By Cantelli's inequality, the 5% and 95% quantiles lie within 4.4 sd of the mean.
    low, high = centre - 5 * sd, centre + 5 * sd
    for _ in range(30):
        middle, below = (low + high) / 2, 0.0
        for i in range(table.shape[1]):
            if table[CHANGED, i] > 0 and table[SHARE, i] > 0 and (regime < 0 or table[REGIME, i] == regime):
                gap, variance = middle - table[field, i], table[field + 1, i]
                probability = 0.5 * math.erfc(-gap / math.sqrt(2 * variance)) if variance > 0 else 1.0 * (gap >= 0)
                below += table[SHARE, i] * probability
        low, high = (low, middle) if below >= level * total_share else (middle, high)
    return 0.0 if low <= 0 <= high else high
