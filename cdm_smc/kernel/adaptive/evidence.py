"""From the baseline and the patterns to the posterior of each kind of change at each onset.

A change sets a quantity q: the slope, or the size of a jump. Let the baseline hold q with the variance P, and let a
pattern have the error e in q, the score d and the information c. A slice of the prior has the variance s², and its
mean lies δ below the baseline's. Then, with A = P + s² and D = c·A + e², the odds against the baseline are

    exp((d²·A - c·δ² - 2·δ·e·d) / 2D) / √D.

The onsets are taken in blocks of eight, and `b` is the number of a block.
"""

import math

from cdm_smc.kernel import table as fields
from cdm_smc.kernel.adaptive.layout import (
    BASELINE,
    HYPOTHESES,
    LEVEL,
    ONSET_WEIGHT,
    SLOPE,
    ModelArrays,
    State,
    column_of,
)
from cdm_smc.kernel.adaptive.onsets import (
    INFORMATION,
    JUMP,
    JUMP_UNIT,
    LOG_PRIOR,
    RAMP,
    RATE_UNIT,
    SCORE,
    SQUARES,
    START,
    START_VARIANCE,
    VALUES,
)
from cdm_smc.kernel.elementary import exp, log
from cdm_smc.kernel.lanes import WIDTH, Lanes, broadcast, lanes, maximum, sqrt
from cdm_smc.kernel.table import MOMENTS, row
from cdm_smc.model.auto.history import log_sigma
from cdm_smc.support.compilable import compiled, inlined

#: The rows of the table that hold the mean of the level, its rate and log σ. Each variance follows its mean.
LEVEL_ROW, RATE_ROW, NOISE_ROW = MOMENTS, MOMENTS + 2, MOMENTS + 4


@compiled
def tabulate(model: ModelArrays, state: State) -> float:
    """Fill and weigh the table, and return log Z. The candidates' onsets, levels and rates are left to `describe`."""
    table, blocks = state.table, len(state.order) // WIDTH
    size, size_variance = log_sigma(state.history[0])
    for kind in range(len(model.kinds)):
        for b in range(blocks):
            at = kind * blocks + b
            _weigh_sizes(model, state, kind, b)
            row(table, NOISE_ROW)[at] += size
            row(table, NOISE_ROW + 1)[at] += size_variance
    for number in range(HYPOTHESES):
        hypothesis, at = state.hypotheses[number], column_of(model, state, number)
        table[fields.LOG_WEIGHT, at] = hypothesis.log_odds
        table[fields.REGIME, at] = hypothesis.regime if number == BASELINE else hypothesis.kind
        table[fields.ONSET, at], table[fields.ONSET_VARIANCE, at] = hypothesis.onset, hypothesis.onset_variance
        for i, first in ((LEVEL, LEVEL_ROW), (SLOPE, RATE_ROW)):
            table[first, at], table[first + 1, at] = hypothesis.means[i], max(hypothesis.covariance[i, i], 0.0)
        table[NOISE_ROW, at] = size + hypothesis.log_factor
        table[NOISE_ROW + 1, at] = size_variance + hypothesis.log_factor_variance
    for at in range(column_of(model, state, HYPOTHESES), table.shape[1]):  # Clear the padding.
        table[fields.LOG_WEIGHT, at] = -math.inf
    unchanged, changed = fields.weigh(table)
    for b in range(blocks):
        weight = broadcast(1e-100)
        for kind in range(len(model.kinds)):
            weight += row(table, fields.SHARE)[kind * blocks + b]
        row(state.carried, ONSET_WEIGHT)[b] = weight
    return changed - unchanged


@compiled
def describe(model: ModelArrays, state: State) -> None:
    """Complete the table with the onset, the level and the rate after each kind of change at each candidate onset."""
    table, blocks = state.table, len(state.order) // WIDTH
    for kind in range(len(model.kinds)):
        for b in range(blocks):
            at = kind * blocks + b
            row(table, fields.ONSET)[at] = row(state.onsets, START)[b]
            row(table, fields.ONSET_VARIANCE)[at] = row(state.onsets, START_VARIANCE)[b]
            level, _, variance = moments(model, state, kind, b, LEVEL, LEVEL)
            row(table, LEVEL_ROW)[at], row(table, LEVEL_ROW + 1)[at] = level, maximum(variance, 0.0)
            rate, _, variance = moments(model, state, kind, b, SLOPE, SLOPE)
            regime = kind if model.kinds[kind].sets_slope else int(state.hypotheses[BASELINE].regime)
            sign = model.kinds[regime].sign
            # A Gaussian reaches across 0, which the regime's prior does not.
            row(table, RATE_ROW)[at] = maximum(rate * sign, 0.0) * sign if sign else rate
            row(table, RATE_ROW + 1)[at] = maximum(variance, 0.0)


@inlined
def _weigh_sizes(model: ModelArrays, state: State, kind: int, b: int) -> None:
    """Sum those odds over the slices of a kind's prior, and write the moments of q and of the log factor on σ.

    Within a slice, q has the posterior mean (the slice's mean) + s²·(c·δ + e·d)/D and the variance s²·(c·P + e²)/D.
    """
    onsets, baseline, sets_slope = state.onsets, state.hypotheses[BASELINE], model.kinds[kind].sets_slope
    pattern, at = RAMP if sets_slope else JUMP, kind * (len(state.order) // WIDTH) + b
    baseline_mean = baseline.means[SLOPE] if sets_slope else 0.0
    variance = max(baseline.covariance[SLOPE, SLOPE], 0.0) if sets_slope else 0.0
    e = row(onsets, RAMP + SLOPE)[b] if sets_slope else broadcast(1.0)
    unit, work = row(onsets, RATE_UNIT if sets_slope else JUMP_UNIT)[b], lanes(state.scratch)
    peak = broadcast(-1e300)
    for n in range(model.kinds[kind].first, model.kinds[kind].end):
        piece, terms = model.slices[n], work + 4 * n
        d = row(onsets, pattern + SCORE)[b] * piece.precision
        c = row(onsets, pattern + INFORMATION)[b] * piece.precision
        mean, s2 = piece.centre * unit, piece.variance * unit * unit
        delta, joint_variance = baseline_mean - mean, variance + s2
        inverse = 1 / (c * joint_variance + e * e + 1e-300)
        noise = row(onsets, VALUES)[b] * piece.log_factor + row(onsets, SQUARES)[b] * (piece.precision - 1) / 2
        # The slice's log odds without 1/√D, then that factor, and the posterior mean and variance of q.
        terms[0] = piece.log_share - noise + (d * joint_variance * d - delta * (c * delta + 2 * e * d)) * inverse * 0.5
        terms[1] = sqrt(inverse)
        terms[2] = mean + s2 * inverse * (c * delta + e * d)
        terms[3] = s2 * inverse * (c * variance + e * e)
        peak = maximum(terms[0], peak)
    mass = first = second = factor = square = broadcast(0.0)
    for n in range(model.kinds[kind].first, model.kinds[kind].end):
        piece, terms = model.slices[n], work + 4 * n
        weight = exp(terms[0] - peak) * terms[1]
        mass += weight
        first += weight * terms[2]
        second += weight * (terms[3] + terms[2] * terms[2])
        factor += weight * piece.log_factor
        square += weight * (piece.log_factor**2 + piece.log_factor_variance)
    mass = maximum(mass, 1e-300)
    share = 1 / mass
    first, factor = first * share, factor * share
    row(state.table, fields.LOG_WEIGHT)[at] = row(onsets, LOG_PRIOR + kind)[b] + peak + log(mass)
    row(state.posterior, 0)[at], row(state.posterior, 1)[at] = first, maximum(second * share - first * first, 0.0)
    row(state.table, NOISE_ROW)[at] = factor
    row(state.table, NOISE_ROW + 1)[at] = maximum(square * share - factor * factor, 0.0)


@inlined
def moments(model: ModelArrays, state: State, kind: int, b: int, i: int, j: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return the means of the states i and j and their covariance, after a kind of change at a block of onsets."""
    onsets, baseline, at = state.onsets, state.hypotheses[BASELINE], kind * (len(state.order) // WIDTH) + b
    size, size_variance = row(state.posterior, 0)[at], row(state.posterior, 1)[at]
    if not model.kinds[kind].sets_slope:
        e_i, e_j = row(onsets, JUMP + i)[b], row(onsets, JUMP + j)[b]
        covariance = baseline.covariance[i, j] + e_i * e_j * size_variance
        return baseline.means[i] + e_i * size, baseline.means[j] + e_j * size, covariance
    e_i, e_j, e = row(onsets, RAMP + i)[b], row(onsets, RAMP + j)[b], row(onsets, RAMP + SLOPE)[b]
    d, c = row(onsets, RAMP + SCORE)[b], row(onsets, RAMP + INFORMATION)[b]
    p_i, p_j = baseline.covariance[SLOPE, i], baseline.covariance[SLOPE, j]
    p = max(baseline.covariance[SLOPE, SLOPE], 0.0)
    inverse, moved = 1 / (c * p + e * e + 1e-300), size - baseline.means[SLOPE]
    # The new slope is known from `size` alone. Each other state follows it with a gain, and has a residual variance.
    g_i = broadcast(1.0) if i == SLOPE else (c * p_i + e_i * e) * inverse
    g_j = broadcast(1.0) if j == SLOPE else (c * p_j + e_j * e) * inverse
    residual = baseline.covariance[i, j] + (e_i * e_j * p - e * (p_i * e_j + e_i * p_j) - c * p_i * p_j) * inverse
    return (
        size if i == SLOPE else baseline.means[i] + g_i * moved + d * (e_i * p - p_i * e) * inverse,
        size if j == SLOPE else baseline.means[j] + g_j * moved + d * (e_j * p - p_j * e) * inverse,
        g_i * g_j * size_variance + (broadcast(0.0) if i == SLOPE or j == SLOPE else residual),
    )
