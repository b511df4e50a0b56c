"""The candidate onsets: how they are added, gather evidence, and are merged."""

import math

import numpy as np

from cdm_smc.kernel.adaptive.layout import LEVEL, ONSET_WEIGHT, PART, SLOPE, ModelArrays, State
from cdm_smc.kernel.clock import COUNT
from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.kernel.table import row
from cdm_smc.model.auto.history import jump_unit
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import compiled

#: The rows of `State.onsets`. RAMP and JUMP each begin a *pattern*: the error in the baseline's state after a change of
#: size 1, then the SCORE and the INFORMATION that the values have given about the size.
SCORE, INFORMATION = WIDTH, WIDTH + 1
RAMP, JUMP = 0, WIDTH + 2
#: The number of values since the onset and the sum of their squared errors, the onset with its variance, and the
#: units of a rate and a jump at that time. From LOG_PRIOR: each kind's prior odds against the baseline.
VALUES, SQUARES, START, START_VARIANCE, RATE_UNIT, JUMP_UNIT, LOG_PRIOR = range(2 * JUMP, 2 * JUMP + 7)


@compiled
def clear(state: State) -> None:
    """Remove all candidates."""
    state.clock[COUNT] = 0
    for field in range(len(state.onsets)):
        state.onsets[field][:] = 0.0 if field < LOG_PRIOR else -np.inf


@compiled
def add(model: ModelArrays, state: State, source: int, start: float) -> None:
    """Start a candidate for a change out of the regime `source`."""
    if state.clock[COUNT] == len(state.order):
        _merge(model, state)
    onsets, history, place = state.onsets, state.history[0], state.order[state.clock[COUNT]]
    state.clock[COUNT] += 1
    for field in range(LOG_PRIOR):
        onsets[field, place] = 0.0
    onsets[RAMP + SLOPE, place] = onsets[JUMP + LEVEL, place] = 1.0
    onsets[START, place], onsets[RATE_UNIT, place], onsets[JUMP_UNIT, place] = start, history.unit, jump_unit(history)
    for kind in range(len(model.kinds)):
        possible = history.plain or not model.kinds[kind].lowers_noise
        onsets[LOG_PRIOR + kind, place] = model.flow[source, kind] if possible else -np.inf


@compiled
def update_patterns(state: State, decay: Array, gain: Array, error: float, precision: float) -> None:
    """Apply the baseline's Kalman step to each pattern e [8], and compare it with the baseline's prediction `error`.

        e ← F·e        g = hᵀe        e ← e - gain·g·precision
        score += g·error·precision        information += g²·precision

    F, h and `gain` [8] are as in `kalman`. `precision` is 1 over the variance of the error, and 0 for a missing value.
    """
    onsets, blocks = state.onsets, len(state.order) // WIDTH
    for b in range(blocks):
        for first in (RAMP, JUMP):
            pattern = row(onsets, first) + b
            pattern[LEVEL * blocks] += pattern[SLOPE * blocks]
            signature = pattern[LEVEL * blocks]
            for i in range(PART, WIDTH):
                # The offset keeps a pattern that dies away from becoming subnormal, which is slow.
                pattern[i * blocks] = pattern[i * blocks] * decay[i] + 1e-100
                signature += pattern[i * blocks]
            weighted = signature * precision
            pattern[SCORE * blocks] += weighted * error
            pattern[INFORMATION * blocks] += weighted * signature
            for i in range(WIDTH):
                pattern[i * blocks] -= weighted * gain[i]
        row(onsets, VALUES)[b] += 1.0 if precision > 0 else 0.0
        row(onsets, SQUARES)[b] += error * precision * error


@compiled
def _merge(model: ModelArrays, state: State) -> None:
    """Free a place. Of the two neighbours that differ least, the likelier one takes over the other's weight.

    Onsets are compared relative to their age. Weight counts only weakly, as a light one may yet prove right.
    """
    onsets, order, weights = state.onsets, state.order, state.carried[ONSET_WEIGHT]
    position, lowest = 1, np.inf
    # A trend from the first row stays apart, so that its onset stays 0.
    for i in range(1 + (onsets[START, order[0]] == 0), len(order)):
        older, newer = order[i - 1], order[i]
        gap = ((onsets[VALUES, older] - onsets[VALUES, newer]) / (onsets[VALUES, older] + 1)) ** 2
        cost = weights[older] * weights[newer] / (weights[older] + weights[newer]) * gap * gap
        if cost < lowest:
            position, lowest = i, cost
    kept, dropped = order[position - 1], order[position]
    if weights[dropped] > weights[kept]:
        kept, dropped = dropped, kept
    share = weights[dropped] / (weights[dropped] + weights[kept])
    apart = onsets[START_VARIANCE, dropped] + (onsets[START, dropped] - onsets[START, kept]) ** 2
    onsets[START_VARIANCE, kept] += share * (apart - onsets[START_VARIANCE, kept])
    gained = -math.log1p(-share)
    for kind in range(len(model.kinds)):
        onsets[LOG_PRIOR + kind, kept] += gained
    order[position - 1] = kept
    for i in range(position, len(order) - 1):
        order[i] = order[i + 1]
    order[len(order) - 1] = dropped
    state.clock[COUNT] -= 1
