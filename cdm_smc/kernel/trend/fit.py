"""Running the trend estimate's filter over a summary, and reading its mixture.

A *fit* takes the summary as it was after some step. It scales the priors by it, and filters its blocks under all the
noise hypotheses, or its values if it has no blocks yet. The eight likeliest hypotheses go on through the later values.
"""

import math
from typing import NamedTuple

import numpy as np

from cdm_smc.kernel.compiler import entry
from cdm_smc.kernel.elementary import clip, exp
from cdm_smc.kernel.lanes import WIDTH, aligned, lanes, largest, maximum, spread, sqrt, total, where
from cdm_smc.kernel.trend import model
from cdm_smc.kernel.trend import summary as blocks
from cdm_smc.kernel.trend.model import BENDING, CORRELATION, GROUPS, INNOVATION, LOG_WEIGHT
from cdm_smc.kernel.trend.step import (
    BEFORE,
    DEVIATION,
    ENDED,
    FIELDS,
    GENTLE,
    JUMPED,
    JUMPED_MOVING,
    KINDS,
    LEVEL,
    NEGLIGIBLE,
    ONSET,
    P_DD,
    P_LD,
    P_LL,
    P_SS,
    SLOPE,
    WEIGHT,
    Block,
    Scales,
    component,
    step,
)
from cdm_smc.kernel.trend.summary import CHUNK
from cdm_smc.model.records import Record, layout
from cdm_smc.support.arrays import Array
from cdm_smc.support.compiling import compiled, inlined

#: The columns of an estimate.
STEADY, RISING, FALLING, JUMP, MEAN, MEAN_SD, RATE, RATE_SD = range(COLUMNS := 8)
#: For each kind of change.
_COMPONENTS = 3
#: The filter sees (x - centre)/unit, where the unit is the root of the series' usual roughness.
_FACTS = layout(
    "centre",
    "unit",
    "spread",  # The spread of the series, in that unit.
    "resolution",
    "count",  # The values that the fit has seen.
    "roughness",  # That of the latest values, in that unit.
    "fitted",  # The steps at the fit, and those filtered by now.
    "steps",
)


class State(NamedTuple):
    #: [group, kind, component, field, lane]. After a fit the first group has the likeliest hypotheses.
    mixtures: Array
    #: [group, row, lane]
    noise: Array
    facts: Array
    scratch: Array


def make_state() -> State:
    """The working memory of the filter."""
    mixtures = aligned(GROUPS, KINDS, _COMPONENTS + 1, FIELDS, WIDTH)
    return State(mixtures, aligned(GROUPS, BENDING + 1, WIDTH), np.zeros(1, _FACTS), blocks.empty_scratch())


@entry
def run(summaries: Array, state: State, fit_at: int, end: int, alarm: float, estimates: Array) -> None:
    """Filter up to `end` steps, after a new fit at `fit_at` steps unless that is 0. A fit needs the prior in `noise`.

    `estimates` gets a row for each of the last steps. Their probability of a jump counts those after the step `alarm`.
    """
    summary, facts = summaries[0], state.facts[0]
    first = end - len(estimates)
    if fit_at:
        _fit(summary, state, fit_at)
    while True:
        row = int(facts.steps) - 1 - first
        if row >= 0:
            _read(state, alarm, estimates[row])
        if facts.steps >= end:
            break
        _take_value(summary, state, 1)


@inlined
def _fit(summary: Record, state: State, steps: int) -> None:
    facts = state.facts[0]
    first_value = _set_scales(summary, state, steps)
    for group in range(GROUPS):
        _start(state.mixtures[group], state.noise[group], (first_value - facts.centre) / facts.unit, facts)
    for i in range(int(summary.used)):
        length, count, mean = (
            summary.blocks[i, blocks.LENGTH],
            summary.blocks[i, blocks.COUNT],
            summary.blocks[i, blocks.MEAN],
        )
        roughness = _relative(summary.blocks[i, blocks.ROUGHNESS], facts)
        _take(state, GROUPS, length, count, mean, summary.blocks[i, blocks.POSITION], roughness)
    while facts.steps < steps and not summary.used:
        _take_value(summary, state, GROUPS)
    _keep_likeliest(state)


@compiled
def _take_value(summary: Record, state: State, groups: int) -> None:
    """Filter the next of the recent values. Its noise is that of the window around it, as far as that was known."""
    facts = state.facts[0]
    place = CHUNK + int(facts.steps - summary.compressed)
    if place % CHUNK == 0:
        known = max(CHUNK + int(facts.fitted - summary.compressed), place)
        found = blocks.measure(summary.recent, min(place + 2 * CHUNK, known), facts.resolution, state.scratch)
        facts.roughness = _relative(found[2], facts)
    recent, roughness = summary.recent, facts.roughness
    last, earlier = recent[place - 1] - recent[place - 2], recent[place - 2] - recent[place - 3]
    if not math.isnan(last + earlier):
        # Two large and unlike moves show more noise, sooner than a window can. And noise often grows with a vast jump.
        unlike, largest_move = min(abs(last), abs(earlier), abs(last - earlier)), max(abs(last), abs(earlier))
        roughness = max(_relative(max(unlike / 3, largest_move / 12) ** 2, facts), roughness)
    _take(state, groups, 1.0, 1.0 - math.isnan(recent[place]), recent[place], 1.0, roughness)


@compiled
def _take(
    state: State, groups: int, length: float, count: float, mean: float, position: float, roughness: float
) -> None:
    facts = state.facts[0]
    scaled = min(max((mean - facts.centre) / facts.unit, -1e30), 1e30) if count else 0.0
    block, scales = Block(facts.steps, length, count, scaled, position, roughness), Scales(facts.fitted, facts.spread)
    for group in range(groups):
        step(state.mixtures[group], state.noise[group], block, scales)
    facts.steps += length


@inlined
def _relative(roughness: float, facts: Record) -> float:
    """A roughness in the filter's unit. A window has few values, so a low one is not believed."""
    return min(max(roughness / facts.unit**2, 1.0), 1e12)


@inlined
def _set_scales(summary: Record, state: State, steps: int) -> float:
    """Take the centre, the unit and the spread from the first `steps` values. Return about the first of these."""
    facts, table, end = state.facts[0], summary.blocks, CHUNK + steps - int(summary.compressed)
    finest, moves = blocks.finest_move(summary, end)
    facts.resolution, facts.fitted, facts.steps = blocks.resolution(finest, moves), steps, 0
    low, high, latest, _ = blocks.measure(summary.recent, end, facts.resolution, state.scratch)
    usual = latest
    if summary.used:
        # A series that often swings over tens of steps counts as that rough. One change touches too few blocks.
        usual = max(
            latest / 100, _quantile(summary, blocks.ROUGHNESS, 1), _quantile(summary, blocks.COARSE_ROUGHNESS, 3)
        )
    first = math.nan
    count = centre = distance = 0.0
    for second_pass in (False, True):
        for i in range(int(summary.used) + end - CHUNK):
            if i < summary.used:
                weight, value = table[i, blocks.COUNT], table[i, blocks.MEAN]
            else:
                value = summary.recent[CHUNK + i - int(summary.used)]
                weight, value = 1.0 - math.isnan(value), min(max(value, low), high)
            if weight and second_pass:
                distance += weight / count * abs(value - centre)
            elif weight:
                first, count = first if count else value, count + weight
                centre += weight / count * (value - centre)
    facts.centre, facts.count = centre, count
    # A series without noise has only the size of its moves to go by, or that of its values.
    rounding = max(facts.resolution, finest / 100 if moves else 0.0) ** 2 / 12
    facts.unit = math.sqrt(max(usual, rounding, (1e-12 * centre) ** 2, 1e-200))
    # A mean distance is 0.8 sd in Gaussian noise. The bound keeps the digits of the covariances.
    facts.spread = min(math.hypot(1.0, distance / 0.8 / facts.unit), 1e3)
    return first if count else 0.0


@compiled
def _quantile(summary: Record, column: int, odds: int) -> float:
    """Of a column, over the blocks that have values: the point with `odds` times as many above it as below."""
    table, found = summary.blocks, 0.0
    for i in range(int(summary.used)):
        balance = 0
        for j in range(int(summary.used)):
            balance += (table[j, blocks.COUNT] > 0) * (odds if table[j, column] < table[i, column] else -1)
        if balance < 0 and table[i, blocks.COUNT]:
            found = max(found, table[i, column])
    return found


@inlined
def _start(mixture: Array, noise: Array, level: float, facts: Record) -> None:
    """The prior: steady or moving from the first step, at a level about that of the first value."""
    rho = lanes(noise)[CORRELATION]
    for kind in range(KINDS):
        for number in range(mixture.shape[1]):
            one = component(mixture, kind, number)
            for field in range(FIELDS):
                one[field] = 0.0
            one[WEIGHT], one[LEVEL], one[P_LL] = NEGLIGIBLE, level, (10 * facts.spread) ** 2
            one[BEFORE] = level
            one[P_DD] = where(rho < 1.0, lanes(noise)[INNOVATION] / (1 - rho * rho), 0.0)
    component(mixture, ENDED, 0)[WEIGHT] = 1 - model.MOVING_AT_FIRST
    moving, steps = component(mixture, GENTLE, 0), max(facts.fitted, 64.0)
    moving[WEIGHT], moving[P_SS] = (model.MOVING_AT_FIRST, model.slope_sds(facts.spread, steps, steps)[0] ** 2)


@inlined
def _keep_likeliest(state: State) -> None:
    """Move the likeliest hypotheses into the first group, each in place of the least likely one there."""
    noise, mixtures = state.noise, state.mixtures
    for group in range(1, GROUPS):
        for lane in range(WIDTH):
            worst = 0
            for other in range(WIDTH):
                worst = other if noise[0, LOG_WEIGHT, other] < noise[0, LOG_WEIGHT, worst] else worst
            if noise[group, LOG_WEIGHT, lane] > noise[0, LOG_WEIGHT, worst]:
                for row in range(noise.shape[1]):
                    noise[0, row, worst] = noise[group, row, lane]
                for kind in range(KINDS):
                    for number in range(mixtures.shape[2]):
                        for field in range(FIELDS):
                            mixtures[0, kind, number, field, worst] = mixtures[group, kind, number, field, lane]


@inlined
def _read(state: State, alarm: float, estimate: Array) -> None:
    """Write the regimes' probabilities, that of a jump after the step `alarm`, and the moments of level and slope."""
    mixture, noise, facts = state.mixtures[0], lanes(state.noise), state.facts[0]
    belief, walks = exp(noise[LOG_WEIGHT] - largest(noise[LOG_WEIGHT])), where(noise[CORRELATION] == 1.0, 1.0, 0.0)
    belief *= 1 / total(belief)
    steady = rising = falling = jump = level = slope = spread(0.0)
    for kind in range(KINDS):
        for number in range(mixture.shape[1] - 1):
            one = component(mixture, kind, number)
            weight = one[WEIGHT] * belief
            level += weight * (one[LEVEL] + walks * one[DEVIATION])
            if (kind == JUMPED) | (kind == JUMPED_MOVING):
                jump += where(one[ONSET] > alarm, weight, 0.0)
            if kind < GENTLE:
                steady += weight
                continue
            slope += weight * one[SLOPE]
            # Page's approximation of the normal distribution function, which is within 0.0002.
            z = clip(one[SLOPE] / sqrt(maximum(one[P_SS], 1e-200)), 8.0)
            odds = exp(z * (1.5976 + 0.070566 * z * z))
            down = weight / (1 + odds)
            rising, falling = rising + down * odds, falling + down
    mean, rate, level, slope = total(level), total(slope), spread(0.0), spread(0.0)
    for kind in range(KINDS):
        for number in range(mixture.shape[1] - 1):
            one = component(mixture, kind, number)
            weight, off, faster = one[WEIGHT] * belief, one[LEVEL] + walks * one[DEVIATION] - mean, one[SLOPE] - rate
            level += weight * (one[P_LL] + walks * (2 * one[P_LD] + one[P_DD]) + off * off)
            slope += weight * (one[P_SS] + faster * faster)
    estimate[STEADY], estimate[JUMP] = min(total(steady), 1.0), min(total(jump), 1.0)
    estimate[RISING], estimate[FALLING] = min(total(rising), 1.0), min(total(falling), 1.0)
    estimate[MEAN], estimate[MEAN_SD] = facts.centre + facts.unit * mean, facts.unit * math.sqrt(max(total(level), 0.0))
    if not facts.count:
        estimate[MEAN_SD] = math.inf
    estimate[RATE], estimate[RATE_SD] = facts.unit * rate, facts.unit * math.sqrt(max(total(slope), 0.0))
