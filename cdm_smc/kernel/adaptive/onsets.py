"""The candidate onsets: their birth, the evidence that each gathers, and their merging."""

import math

import numpy as np

from cdm_smc.kernel.adaptive.layout import (
    BEND,
    INFORMATION,
    JUMP_UNIT,
    LEVEL,
    LOG_PRIOR,
    ONSET_WEIGHT,
    PART,
    QUIETS,
    RATE_UNIT,
    SCORE,
    SLOPE,
    SQUARES,
    STEP,
    VALUES,
    WHEN,
    WHEN_VARIANCE,
    ModelArrays,
    State,
)
from cdm_smc.kernel.clock import COUNT
from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.kernel.table import row
from cdm_smc.model.auto.history import jump_unit
from cdm_smc.support.arrays import Array
from cdm_smc.support.compiling import compiled


@compiled
def clear(model: ModelArrays, state: State) -> None:
    state.clock[COUNT] = 0
    for field in range(len(state.onsets)):
        state.onsets[field][:] = 0.0 if field < LOG_PRIOR else -np.inf


@compiled
def add(model: ModelArrays, state: State, source: int, when: float) -> None:
    """Start a candidate for a change out of the regime `source`."""
    if state.clock[COUNT] == len(state.order):
        _merge(model, state)
    onsets, history, place = state.onsets, state.history[0], state.order[state.clock[COUNT]]
    state.clock[COUNT] += 1
    for field in range(LOG_PRIOR):
        onsets[field, place] = 0.0
    onsets[BEND + SLOPE, place] = onsets[STEP + LEVEL, place] = 1.0
    onsets[WHEN, place], onsets[RATE_UNIT, place], onsets[JUMP_UNIT, place] = when, history.unit, jump_unit(history)
    for kind in range(len(model.kinds)):
        possible = history.plain or not model.kinds[kind, QUIETS]
        onsets[LOG_PRIOR + kind, place] = model.flow[source, kind] if possible else -np.inf


@compiled
def follow(state: State, decay: Array, gain: Array, error: float, precision: float) -> None:
    """Take the trunk's step on each pattern, and compare it with the trunk's `error`. A gap has no precision."""
    onsets, blocks = state.onsets, len(state.order) // WIDTH
    for b in range(blocks):
        for first in (BEND, STEP):
            pattern = row(onsets, first) + b
            pattern[LEVEL * blocks] += pattern[SLOPE * blocks]
            seen = pattern[LEVEL * blocks]
            for i in range(PART, WIDTH):
                # The offset keeps a pattern that dies away from becoming subnormal, which is slow.
                pattern[i * blocks] = pattern[i * blocks] * decay[i] + 1e-100
                seen += pattern[i * blocks]
            weighted = seen * precision
            pattern[SCORE * blocks] += weighted * error
            pattern[INFORMATION * blocks] += weighted * seen
            for i in range(WIDTH):
                pattern[i * blocks] -= weighted * gain[i]
        row(onsets, VALUES)[b] += 1.0 * (precision > 0)
        row(onsets, SQUARES)[b] += error * precision * error


@compiled
def _merge(model: ModelArrays, state: State) -> None:
    """Free a place. Of the two neighbours that differ least, the likelier one takes over the other's weight.

    Onsets are compared relative to their age. Weight counts only weakly, as a light one may yet prove right.
    """
    onsets, order, weights = state.onsets, state.order, state.carried[ONSET_WEIGHT]
    position, lowest = 1, np.inf
    # A trend from the first row stays apart, so that its onset stays 0.
    for i in range(1 + (onsets[WHEN, order[0]] == 0), len(order)):
        elder, younger = order[i - 1], order[i]
        gap = ((onsets[VALUES, elder] - onsets[VALUES, younger]) / (onsets[VALUES, elder] + 1)) ** 2
        cost = weights[elder] * weights[younger] / (weights[elder] + weights[younger]) * gap * gap
        if cost < lowest:
            position, lowest = i, cost
    kept, lost = order[position - 1], order[position]
    if weights[lost] > weights[kept]:
        kept, lost = lost, kept
    share = weights[lost] / (weights[lost] + weights[kept])
    apart = onsets[WHEN_VARIANCE, lost] + (onsets[WHEN, lost] - onsets[WHEN, kept]) ** 2
    onsets[WHEN_VARIANCE, kept] += share * (apart - onsets[WHEN_VARIANCE, kept])
    gained = -math.log1p(-share)
    for kind in range(len(model.kinds)):
        onsets[LOG_PRIOR + kind, kept] += gained
    order[position - 1] = kept
    for i in range(position, len(order) - 1):
        order[i] = order[i + 1]
    order[len(order) - 1] = lost
    state.clock[COUNT] -= 1
