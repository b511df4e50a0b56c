"""The table in which every filter presents its particles, and what is read from it.

It has a row for each field and a column for each particle. Columns are padded to whole lanes with
particles of weight 0. A particle may stand for a distribution, so each quantity has a mean and a
variance; a sampled particle's variances are 0.
"""

import math

import numpy as np

from cdm_smc.kernel.compiler import entry
from cdm_smc.kernel.elementary import exp
from cdm_smc.kernel.lanes import WIDTH, Pointer, aligned, broadcast, lanes, largest, maximum, total, where
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import compiled, inlined

#: The fields. The particles that have CHANGED since the last alarm are one *side* of Z, and the others are the other.
#: WEIGHT sums to 1 over all particles, and SHARE sums to 1 over each side.
LOG_WEIGHT, CHANGED, REGIME, WEIGHT, SHARE, ONSET, ONSET_VARIANCE = range(7)
#: From here: mean and variance of θ and of its rate for each tracked parameter, then of each channel's forecast.
MOMENTS = 7

#: A summary of one step. From PROBABILITIES: one for each regime, then a mean and an sd for each pair of MOMENTS.
LOG_Z, LOG_LIKELIHOOD, ESS, PROBABILITIES = range(4)


def empty_table(particles: int, tracked: int, channels: int) -> Array:
    """Return a table [field, particle] in which every particle has the weight 0."""
    table = aligned(MOMENTS + 4 * tracked + 2 * channels, -(-particles // WIDTH) * WIDTH)
    table[LOG_WEIGHT] = -np.inf
    return table


def summary_width(table: Array, regimes: int) -> int:
    """Return the number of entries in the summary of a step."""
    return PROBABILITIES + regimes + len(table) - MOMENTS


@inlined
def row(table: Array, field: int) -> Pointer:
    """Return a pointer to a row of a matrix, so that `row(table, field)[i]` are its i-th eight columns."""
    return lanes(table) + field * (table.shape[1] // WIDTH)


@compiled
def weigh(table: Array) -> tuple[float, float]:
    """Fill WEIGHT and SHARE from LOG_WEIGHT. Return the log weights of the unchanged side and of the changed side.

        weight_i = exp(l_i) / Σ_j exp(l_j)        share_i = exp(l_i) / Σ_{j on the side of i} exp(l_j)

    Each side is summed about its own largest weight, so neither can underflow beside the other. The two results differ
    by log Z. Afterwards the log weights l are shifted so that the heavier side sums to 1.
    """
    size = table.shape[1] // WIDTH
    log_weight, changed = row(table, LOG_WEIGHT), row(table, CHANGED)
    weight, share = row(table, WEIGHT), row(table, SHARE)
    top_0 = top_1 = broadcast(-np.inf)
    for i in range(size):
        top_0 = maximum(top_0, where(changed[i] > 0, -np.inf, log_weight[i]))
        top_1 = maximum(top_1, where(changed[i] > 0, log_weight[i], -np.inf))
    peak_0, peak_1 = largest(top_0), largest(top_1)
    sum_0 = sum_1 = broadcast(0.0)
    for i in range(size):
        share[i] = exp(log_weight[i] - where(changed[i] > 0, peak_1, peak_0))
        sum_0 += share[i] * (1 - changed[i])
        sum_1 += share[i] * changed[i]
    mass_0, mass_1 = max(total(sum_0), 1.0), max(total(sum_1), 1.0)
    side_0, side_1 = peak_0 + math.log(mass_0), peak_1 + math.log(mass_1)
    peak, odds = max(side_0, side_1), math.exp(-abs(side_1 - side_0))
    leading, trailing = 1 / (1 + odds), odds / (1 + odds)
    p_0, p_1 = (leading, trailing) if side_0 > side_1 else (trailing, leading)
    for i in range(size):
        share[i] *= where(changed[i] > 0, 1 / mass_1, 1 / mass_0)
        weight[i] = share[i] * where(changed[i] > 0, p_1, p_0)
        log_weight[i] -= peak
    return side_0, side_1


@compiled
def mixture(table: Array, weights: int, field: int, changed: int, regime: int) -> tuple[float, float, float]:
    """Return the mass, mean and sd of a field, over the particles of one side and regime. -1 stands for any.

        mass = Σ w_i        mean = Σ w_i·m_i / mass        sd² = Σ w_i·(v_i + (m_i - mean)²) / mass

    w is the row `weights`, m is the row `field`, and v is the row after that.
    """
    size = table.shape[1] // WIDTH
    mean, variance = row(table, field), row(table, field + 1)
    masses = first = second = broadcast(0.0)
    for i in range(size):
        w = _selected_weights(table, weights, changed, regime, i)
        masses += w
        first += w * mean[i]
    mass = total(masses)
    centre = total(first) / mass
    for i in range(size):
        gap = mean[i] - centre
        second += _selected_weights(table, weights, changed, regime, i) * (variance[i] + gap * gap)
    return mass, centre, math.sqrt(max(total(second) / mass, 0.0))


@inlined
def _selected_weights(table: Array, weights: int, changed: int, regime: int, i: int) -> Pointer:
    """Return the i-th eight weights, with 0 for the particles of another side or regime."""
    w = row(table, weights)[i]
    if changed >= 0:
        w = where(row(table, CHANGED)[i] == changed, w, 0.0)
    if regime >= 0:
        w = where(row(table, REGIME)[i] == regime, w, 0.0)
    return w


@inlined
def mass(table: Array, weights: int, changed: int, regime: int) -> float:
    """Return the sum of the row `weights` over the particles of one side and regime. -1 stands for any."""
    masses = broadcast(0.0)
    for i in range(table.shape[1] // WIDTH):
        masses += _selected_weights(table, weights, changed, regime, i)
    return total(masses)


@compiled
def summarise(table: Array, regimes: int, tracked: int, summary: Array) -> None:
    """Write the ESS = 1/Σ weight², the regimes' probabilities, and the mean and sd of each θ and of its rate."""
    summarise_part(table, regimes, (0, regimes), (0, 2 * tracked), summary)


@inlined
def summarise_part(table: Array, regimes: int, kinds: tuple[int, int], pairs: tuple[int, int], summary: Array) -> None:
    """As `summarise`, but only for a range of the regimes (`kinds`) and a range of the `pairs` of MOMENTS."""
    weight, squares = row(table, WEIGHT), broadcast(0.0)
    for i in range(table.shape[1] // WIDTH):
        squares += weight[i] * weight[i]
    summary[ESS] = 1 / total(squares)
    for regime in range(kinds[0], kinds[1]):
        summary[PROBABILITIES + regime] = min(mass(table, WEIGHT, -1, regime), 1.0)
    for pair in range(2 * pairs[0], 2 * pairs[1], 2):
        at = PROBABILITIES + regimes + pair
        _, summary[at], summary[at + 1] = mixture(table, WEIGHT, MOMENTS + pair, -1, -1)


@compiled
def summarise_forecast(table: Array, regimes: int, tracked: int, recurring: bool, summary: Array) -> None:
    """Write each channel's forecast: the mixture over the unchanged particles, or all if changes recur."""
    weights, side = SHARE, 0 if mass(table, SHARE, 0, -1) > 0 else 1
    if recurring and side == 0:
        weights, side = WEIGHT, -1
    for pair in range(4 * tracked, table.shape[0] - MOMENTS, 2):
        at = PROBABILITIES + regimes + pair
        _, summary[at], summary[at + 1] = mixture(table, weights, MOMENTS + pair, side, -1)


@entry
def log_odds(table: Array) -> float:
    """Weigh a table that was filled in Python, and return log Z."""
    unchanged, changed = weigh(table)
    return changed - unchanged


@entry
def read(table: Array, regimes: int, tracked: int, summary: Array) -> None:
    """Weigh and summarise a table that was filled in Python."""
    weigh(table)
    summarise(table, regimes, tracked, summary)


@entry
def read_forecast(table: Array, regimes: int, tracked: int, recurring: bool, summary: Array) -> None:
    """Weigh a table that was filled in Python, and write each channel's forecast into the summary."""
    weigh(table)
    summarise_forecast(table, regimes, tracked, recurring, summary)
