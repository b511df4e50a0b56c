"""Running the trend estimate's filter over a summary, and reading its mixture.

A *fit* takes the summary as it was after some step. It scales the priors by it, and filters its blocks under all the
noise hypotheses, or its values if it has no blocks yet. The eight likeliest hypotheses go on through the later values.
"""

import math
from typing import NamedTuple

import numpy as np

from cdm_smc.kernel.compiler import entry
from cdm_smc.kernel.elementary import clip, exp
from cdm_smc.kernel.lanes import WIDTH, aligned, broadcast, lanes, largest, maximum, sqrt, total, where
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
from cdm_smc.support.compilable import compiled, inlined

#: The columns of an estimate.
STEADY, RISING, FALLING, JUMP, MEAN, MEAN_SD, RATE, RATE_SD = range(COLUMNS := 8)
#: The number of components for each kind of change.
_COMPONENTS = 3
#: The filter sees (x - centre)/unit, where the unit is the root of the series' usual roughness.
_SCALARS = layout(
    "centre",
    "unit",
    "spread",  # The spread of the series, in that unit.
    "pace",  # The mean duration of its steps.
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
    #: One record of _SCALARS.
    scalars: Array
    #: For `summary.measure`.
    scratch: Array


def make_state() -> State:
    """Return the working memory of the filter."""
    mixtures = aligned(GROUPS, KINDS, _COMPONENTS + 1, FIELDS, WIDTH)
    return State(mixtures, aligned(GROUPS, BENDING + 1, WIDTH), np.zeros(1, _SCALARS), np.zeros((2, blocks.WINDOW)))


@entry
def run(summaries: Array, timings: Array, state: State, fit_at: int, end: int, alarm: float, estimates: Array) -> None:
    """Filter up to `end` steps, after a new fit at `fit_at` steps unless that is 0. A fit needs the prior in `noise`.

    summaries: one record of `summary.SUMMARY`
    timings:   one record of `summary.TIMING`
    estimates: [step, column], which this fills for the last steps

    An estimate's probability of a jump counts the jumps after the step `alarm`.
    """
    summary, timing, scalars = summaries[0], timings[0], state.scalars[0]
    first = end - len(estimates)
    if fit_at:
        _fit(summary, timing, state, fit_at)
    while True:
        row = int(scalars.steps) - 1 - first
        if row >= 0:
            _read(state, alarm, estimates[row])
        if scalars.steps >= end:
            break
        _filter_value(summary, timing, state, 1)


@inlined
def _fit(summary: Record, timing: Record, state: State, steps: int) -> None:
    """Scale the priors by the first `steps` values, and filter the blocks under all the noise hypotheses."""
    scalars = state.scalars[0]
    first_value = _set_scales(summary, timing, state, steps)
    scalars.pace = _mean_duration(summary, timing, steps)
    for group in range(GROUPS):
        _start(state.mixtures[group], state.noise[group], (first_value - scalars.centre) / scalars.unit, scalars)
    for i in range(int(summary.used)):
        block = summary.blocks[i]
        length, count, mean = block[blocks.LENGTH], block[blocks.COUNT], block[blocks.MEAN]
        roughness = _relative(block[blocks.ROUGHNESS], scalars)
        duration = length + timing.blocks[i, blocks.EXTRA_LENGTH]
        position = block[blocks.POSITION] + timing.blocks[i, blocks.EXTRA_POSITION]
        _filter_block(state, GROUPS, Block(scalars.steps, length, duration, count, mean, position, roughness))
    while scalars.steps < steps and not summary.used:
        _filter_value(summary, timing, state, GROUPS)
    _keep_likeliest(state)


@compiled
def _filter_value(summary: Record, timing: Record, state: State, groups: int) -> None:
    """Filter the next of the recent values. Its noise is that of the window around it, as far as that was known."""
    scalars = state.scalars[0]
    place = CHUNK + int(scalars.steps - summary.compressed)
    if place % CHUNK == 0:
        known = max(CHUNK + int(scalars.fitted - summary.compressed), place)
        end = min(place + 2 * CHUNK, known)
        measured = blocks.measure(summary.recent, timing, end, scalars.resolution, state.scratch)
        scalars.roughness = _relative(measured[2], scalars)
    recent, roughness = summary.recent, scalars.roughness
    last, earlier = recent[place - 1] - recent[place - 2], recent[place - 2] - recent[place - 3]
    if not math.isnan(last + earlier):
        # Two large and unlike moves show more noise, sooner than a window can. And noise often grows with a vast jump.
        bend = last - earlier
        if timing.irregular:
            bend = blocks.bend(earlier, last, 1 + timing.recent[place - 2], 1 + timing.recent[place - 1])
        unlike, largest_move = min(abs(last), abs(earlier), abs(bend)), max(abs(last), abs(earlier))
        roughness = max(_relative(max(unlike / 3, largest_move / 12) ** 2, scalars), roughness)
    duration, count = 1 + timing.recent[place], 1.0 - math.isnan(recent[place])
    _filter_block(state, groups, Block(scalars.steps, 1.0, duration, count, recent[place], duration, roughness))


@compiled
def _filter_block(state: State, groups: int, given: Block) -> None:
    """Standardise a block's mean, and filter it under the first so many `groups` of hypotheses."""
    scalars = state.scalars[0]
    scaled = min(max((given.mean - scalars.centre) / scalars.unit, -1e30), 1e30) if given.values else 0.0
    block = Block(given.start, given.length, given.duration, given.values, scaled, given.position, given.roughness)
    for group in range(groups):
        step(state.mixtures[group], state.noise[group], block, Scales(scalars.fitted, scalars.spread, scalars.pace))
    scalars.steps += block.length


@inlined
def _mean_duration(summary: Record, timing: Record, steps: int) -> float:
    """Return the mean duration of the first `steps` steps."""
    extra = 0.0
    if timing.irregular:
        for i in range(int(summary.used)):
            extra += timing.blocks[i, blocks.EXTRA_LENGTH]
        for i in range(CHUNK, CHUNK + steps - int(summary.compressed)):
            extra += timing.recent[i]
    return max(1 + extra / steps, 1e-4)


@inlined
def _relative(roughness: float, scalars: Record) -> float:
    """Return a roughness in the filter's unit, and at least 1: a window has too few values to trust a lower one."""
    return min(max(roughness / scalars.unit**2, 1.0), 1e12)


@inlined
def _set_scales(summary: Record, timing: Record, state: State, steps: int) -> float:
    """Take the centre, the unit and the spread from the first `steps` values. Return about the first of these."""
    scalars, table, end = state.scalars[0], summary.blocks, CHUNK + steps - int(summary.compressed)
    finest, moves = blocks.finest_move(summary, end)
    scalars.resolution, scalars.fitted, scalars.steps = blocks.resolution(finest, moves), steps, 0
    low, high, latest, _ = blocks.measure(summary.recent, timing, end, scalars.resolution, state.scratch)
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
    scalars.centre, scalars.count = centre, count
    # A series without noise has only the size of its moves to go by, or that of its values.
    rounding = max(scalars.resolution, finest / 100 if moves else 0.0) ** 2 / 12
    scalars.unit = math.sqrt(max(usual, rounding, (1e-12 * centre) ** 2, 1e-200))
    # A mean distance is 0.8 sd in Gaussian noise. The bound keeps the digits of the covariances.
    scalars.spread = min(math.hypot(1.0, distance / 0.8 / scalars.unit), 1e3)
    return first if count else 0.0


@compiled
def _quantile(summary: Record, column: int, odds: int) -> float:
    """Return the point of a column with `odds` times as many blocks above it as below. Empty blocks do not count."""
    table, quantile = summary.blocks, 0.0
    for i in range(int(summary.used)):
        balance = 0
        for j in range(int(summary.used)):
            balance += (table[j, blocks.COUNT] > 0) * (odds if table[j, column] < table[i, column] else -1)
        if balance < 0 and table[i, blocks.COUNT]:
            quantile = max(quantile, table[i, column])
    return quantile


@inlined
def _start(mixture: Array, noise: Array, level: float, scalars: Record) -> None:
    """Set the prior: steady or moving from the first step, at a level about that of the first value."""
    rho = lanes(noise)[CORRELATION]
    for kind in range(KINDS):
        for number in range(mixture.shape[1]):
            current = component(mixture, kind, number)
            for field in range(FIELDS):
                current[field] = 0.0
            current[WEIGHT], current[LEVEL], current[P_LL] = NEGLIGIBLE, level, (10 * scalars.spread) ** 2
            current[BEFORE] = level
            current[P_DD] = where(rho < 1.0, lanes(noise)[INNOVATION] / (1 - rho * rho), 0.0)
    component(mixture, ENDED, 0)[WEIGHT] = 1 - model.MOVING_AT_FIRST
    moving, steps = component(mixture, GENTLE, 0), max(scalars.fitted, 64.0)
    gentle_sd = model.slope_sds(scalars.spread / scalars.pace, steps, steps)[0]
    moving[WEIGHT], moving[P_SS] = model.MOVING_AT_FIRST, gentle_sd**2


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
    mixture, noise, scalars = state.mixtures[0], lanes(state.noise), state.scalars[0]
    posterior, walks = exp(noise[LOG_WEIGHT] - largest(noise[LOG_WEIGHT])), where(noise[CORRELATION] == 1.0, 1.0, 0.0)
    posterior *= 1 / total(posterior)
    steady = rising = falling = jump = level = slope = broadcast(0.0)
    for kind in range(KINDS):
        for number in range(mixture.shape[1] - 1):
            current = component(mixture, kind, number)
            weight = current[WEIGHT] * posterior
            level += weight * (current[LEVEL] + walks * current[DEVIATION])
            if (kind == JUMPED) | (kind == JUMPED_MOVING):
                jump += where(current[ONSET] > alarm, weight, 0.0)
            if kind < GENTLE:
                steady += weight
                continue
            slope += weight * current[SLOPE]
            # Page's approximation of the normal distribution function, which is within 0.0002.
            z = clip(current[SLOPE] / sqrt(maximum(current[P_SS], 1e-200)), 8.0)
            odds = exp(z * (1.5976 + 0.070566 * z * z))
            down = weight / (1 + odds)
            rising, falling = rising + down * odds, falling + down
    mean, rate, level, slope = total(level), total(slope), broadcast(0.0), broadcast(0.0)
    for kind in range(KINDS):
        for number in range(mixture.shape[1] - 1):
            current = component(mixture, kind, number)
            weight = current[WEIGHT] * posterior
            level_gap = current[LEVEL] + walks * current[DEVIATION] - mean
            slope_gap = current[SLOPE] - rate
            level += weight * (current[P_LL] + walks * (2 * current[P_LD] + current[P_DD]) + level_gap * level_gap)
            slope += weight * (current[P_SS] + slope_gap * slope_gap)
    estimate[STEADY], estimate[JUMP] = min(total(steady), 1.0), min(total(jump), 1.0)
    estimate[RISING], estimate[FALLING] = min(total(rising), 1.0), min(total(falling), 1.0)
    estimate[MEAN] = scalars.centre + scalars.unit * mean
    estimate[MEAN_SD] = scalars.unit * math.sqrt(max(total(level), 0.0)) if scalars.count else math.inf
    estimate[RATE], estimate[RATE_SD] = scalars.unit * rate, scalars.unit * math.sqrt(max(total(slope), 0.0))
