"""A bounded summary of a series: its latest values, and the means of blocks that grow with their age."""

import math

import numpy as np

from cdm_smc.kernel.compiler import entry
from cdm_smc.kernel.lanes import WIDTH, broadcast, lanes, largest, maximum, where
from cdm_smc.model.records import Record, layout
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import compiled, inlined

#: The most blocks that are kept, and the steps of a new one.
BLOCKS, _SHORTEST = 48, 4
#: Values are clipped and measured a chunk at a time, by a window of that chunk and its two neighbours.
CHUNK, WINDOW = 16, 48
#: So many of the latest values always stay as they came. At most `PERIOD` more come before the next compression.
KEPT, PERIOD = 32, 256
#: So many of the first differences between values may be changes, and not the step of the readings.
FIRST_MOVES = 5
#: Tukey's fences: a value is clipped at so many interquartile ranges beyond the quartiles of its window.
_FENCE = 3.0
#: A window needs so many values to tell its noise from a slope.
_MIN_VALUES = 6

#: The columns of a block: its steps, its values that are not missing, their mean, their mean position from 1, and the
#: mean roughness of their windows at the scales of one step and of eight.
LENGTH, COUNT, MEAN, POSITION, ROUGHNESS, COARSE_ROUGHNESS = range(6)

SUMMARY = layout(
    "compressed",  # The steps that the blocks cover.
    "used",  # The number of blocks.
    "finest",  # The smallest difference between neighbouring values in the blocks,
    "moves",  # and how many neighbours differed.
    # The last chunk that went into the blocks, and then the values since.
    recent=(CHUNK + KEPT + PERIOD,),
    blocks=(BLOCKS + CHUNK // _SHORTEST, 6),
)

#: The columns of a block's timing: by how much its duration exceeds its LENGTH, and its values' mean time its POSITION.
EXTRA_LENGTH, EXTRA_POSITION = range(2)
#: What irregular times add to a summary, in usual intervals. It is all 0 for regular ones, which share one record.
TIMING = layout(
    "irregular",
    recent=SUMMARY["recent"].shape,  # By how much the duration of each recent step exceeds 1.
    blocks=(SUMMARY["blocks"].shape[0], 2),
)


def empty_summary() -> Array:
    """Return the summary of no values, as one record of SUMMARY."""
    summary = np.zeros(1, SUMMARY)
    summary["recent"], summary["finest"] = np.nan, np.inf
    return summary


@entry
def compress(summaries: Array, timings: Array, steps: int, scratch: Array) -> None:
    """Move all but the last `KEPT` of `steps` values into the blocks. `steps` is a multiple of `CHUNK`."""
    summary, timing = summaries[0], timings[0]
    recent, moved = summary.recent, steps - KEPT - int(summary.compressed)
    summary.finest, summary.moves = finest_move(summary, CHUNK + moved)
    for chunk in range(CHUNK, CHUNK + moved, CHUNK):
        low, high, roughness, coarse = measure(
            recent, timing, chunk + 2 * CHUNK, resolution(summary.finest, summary.moves), scratch
        )
        for first in range(chunk, chunk + CHUNK, _SHORTEST):
            count = total = position = 0.0
            for i in range(_SHORTEST):
                value = recent[first + i]
                if not math.isnan(value):
                    count += 1
                    total += min(max(value, low), high)
                    position = position + i + 1
            block = summary.blocks[int(summary.used)]
            block[LENGTH], block[COUNT], block[ROUGHNESS], block[COARSE_ROUGHNESS] = _SHORTEST, count, roughness, coarse
            block[MEAN], block[POSITION] = total / max(count, 1.0), position / max(count, 1.0)
            if timing.irregular:
                _time_block(summary, timing, first)
            summary.used += 1
        while summary.used > BLOCKS:
            _merge_blocks(summary, timing, KEPT + moved - chunk)
    for i in range(len(recent)):
        recent[i] = recent[i + moved] if i < CHUNK + KEPT else math.nan
    if timing.irregular:
        for i in range(len(recent)):
            timing.recent[i] = timing.recent[i + moved] if i < CHUNK + KEPT else 0.0
    summary.compressed += moved


@inlined
def _time_block(summary: Record, timing: Record, first: int) -> None:
    """Write the timing of the new block, which begins at the index `first` of the recent values."""
    extra = total = 0.0
    for i in range(first, first + _SHORTEST):
        extra += timing.recent[i]
        total += 0.0 if math.isnan(summary.recent[i]) else extra
    new = int(summary.used)
    timing.blocks[new, EXTRA_LENGTH] = extra
    timing.blocks[new, EXTRA_POSITION] = total / max(summary.blocks[new, COUNT], 1.0)


@compiled
def _merge_blocks(summary: Record, timing: Record, age: float) -> None:
    """Join the two neighbours that are shortest for their age. The last block ended `age` steps ago."""
    blocks, used = summary.blocks, int(summary.used)
    at, best_length, best_age = 0, 1.0, 0.0
    for i in range(used - 2, -1, -1):
        age += blocks[i + 1, LENGTH]
        length = blocks[i, LENGTH] + blocks[i + 1, LENGTH] if blocks[i, COUNT] + blocks[i + 1, COUNT] else 0.0
        if length * best_age < best_length * age:
            at, best_length, best_age = i, length, age
    older, newer = blocks[at], blocks[at + 1]
    share = newer[COUNT] / max(older[COUNT] + newer[COUNT], 1.0)
    newer[POSITION] += older[LENGTH]
    for column in range(MEAN, COARSE_ROUGHNESS + 1):
        older[column] += share * (newer[column] - older[column])
    older[LENGTH] += newer[LENGTH]
    older[COUNT] += newer[COUNT]
    for i in range(at + 1, used - 1):
        for column in range(COARSE_ROUGHNESS + 1):
            blocks[i, column] = blocks[i + 1, column]
    if timing.irregular:
        _merge_timings(timing.blocks, at, used, share)
    summary.used -= 1


@inlined
def _merge_timings(blocks: Array, at: int, used: int, share: float) -> None:
    """Join the timing of the block `at` with the next one's, which has this `share` of their values."""
    older, newer = blocks[at], blocks[at + 1]
    older[EXTRA_POSITION] += share * (older[EXTRA_LENGTH] + newer[EXTRA_POSITION] - older[EXTRA_POSITION])
    older[EXTRA_LENGTH] += newer[EXTRA_LENGTH]
    for i in range(at + 1, used - 1):
        for column in range(EXTRA_POSITION + 1):
            blocks[i, column] = blocks[i + 1, column]


@compiled
def finest_move(summary: Record, end: int) -> tuple[float, float]:
    """Return the summary's `finest` and `moves`, updated with the recent values before the index `end`."""
    finest, moves, last = summary.finest, summary.moves, math.nan
    for i in range(end):
        value = summary.recent[i]
        # Smaller differences are the rounding of floats, not of the readings.
        if i >= CHUNK and abs(value - last) > 1e-13 * abs(value):
            finest, moves = min(finest, abs(value - last)), moves + 1
        last = last if math.isnan(value) else value
    return finest, moves


@inlined
def resolution(finest: float, moves: float) -> float:
    """Return the step of a count or of a rounded reading. It is 0 until that is known."""
    return finest if moves > FIRST_MOVES else 0.0


@compiled
def measure(recent: Array, timing: Record, end: int, step: float, scratch: Array) -> tuple[float, float, float, float]:
    """Return both fences of the window before `end`, and its roughness at the scales of one and eight steps.

    The roughness at the scale L is the mean of L·(a - 2b + c)²/6, where a, b and c are the means of L clipped values in
    a row. It ignores a level and a slope, and is σ² in white noise. At one step the two largest terms are lowered to
    the third, so that a jump does not count as noise. `step` is the resolution of the readings. On irregular times,
    `bend` takes the place of a - 2b + c.
    """
    values, count = scratch[0], 0
    for i in range(max(end - WINDOW, 0), end):
        if not math.isnan(recent[i]):
            values[count], count = recent[i], count + 1
    if not count:
        return -math.inf, math.inf, 0.0, 0.0
    for i in range(count, WINDOW):
        values[i] = math.inf
    low, high = _quartiles(scratch, count)
    reach, times = max(_FENCE * (high - low), 2 * step), scratch[1]
    if timing.irregular:
        reach *= _place_in_time(recent, timing, end, times)
    low, high = low - reach, high + reach
    for i in range(count):
        values[i] = min(max(values[i], low), high)
    total = first = second = third = 0.0
    if count < _MIN_VALUES:  # So few values may lie on a line by chance, so all their moves count as noise.
        for i in range(1, count):
            total += (values[i] - values[i - 1]) ** 2
        return low, high, total / max(2 * (count - 1), 1), 0.0
    for i in range(count - 2):
        term = (values[i] - 2 * values[i + 1] + values[i + 2]) ** 2
        if timing.irregular:
            before, after = times[i + 1] - times[i], times[i + 2] - times[i + 1]
            term = bend(values[i + 1] - values[i], values[i + 2] - values[i + 1], before, after) ** 2
        total += min(term, third)
        first, second, third = max(term, first), max(min(term, first), second), max(min(term, second), third)
    total += 3 * third if count > 8 else first + second + third
    coarse = 0.0
    for start in range(0, WINDOW - 16, 8):
        turn = 0.0
        for i in range(start, start + 8):
            turn += values[i] - 2 * values[i + 8] + values[i + 16]
        if timing.irregular and count == WINDOW:
            turn = _coarse_bend(values, times, start)
        coarse += turn * turn / 48 / 4
    return low, high, total / (6 * (count - 2)), coarse if count == WINDOW else 0.0


@inlined
def bend(first_move: float, second_move: float, first_time: float, second_time: float) -> float:
    """Return a - 2b + c, for three values whose two moves take unequal times.

    That is the distance of b from the line through a and c, scaled to the same variance in white noise.
    """
    share = first_time / (first_time + second_time) if first_time + second_time > 0 else 0.5
    return (share * second_move - (1 - share) * first_move) * math.sqrt(3 / (1 - share * (1 - share)))


@inlined
def _coarse_bend(values: Array, times: Array, start: int) -> float:
    """Return the `bend` of the sums of three runs of eight values from `start`."""
    first_move = second_move = first_time = second_time = 0.0
    for i in range(start, start + 8):
        first_move, second_move = first_move + values[i + 8] - values[i], second_move + values[i + 16] - values[i + 8]
        first_time, second_time = first_time + times[i + 8] - times[i], second_time + times[i + 16] - times[i + 8]
    return bend(first_move, second_move, first_time, second_time)


@inlined
def _place_in_time(recent: Array, timing: Record, end: int, times: Array) -> float:
    """Write the `times` of the values in the window before `end`. Return by what factor its fences are to be widened.

    On a ramp, values that lie far in time from the rest also lie far from their quartiles, and yet are no outliers.
    """
    now, count = 0.0, 0
    for i in range(max(end - WINDOW, 0), end):
        now += 1 + timing.recent[i]
        if not math.isnan(recent[i]):
            times[count], count = now, count + 1
    whole, middle = times[count - 1] - times[0], times[count - 1 - count // 4] - times[count // 4]
    return max(whole / max(_FENCE * middle, 1e-3), 1.0)


@inlined
def _quartiles(scratch: Array, count: int) -> tuple[float, float]:
    """Return the quartiles of the first `count` values in `scratch[0]`.

    It counts how many values are smaller than each, because that compiles to vector code and sorting does not.
    """
    values, low, high = lanes(scratch), broadcast(-np.inf), broadcast(-np.inf)
    for b in range(WINDOW // WIDTH):
        candidates, smaller = values[b], broadcast(0.0)
        for i in range(count):
            smaller += where(candidates > scratch[0, i], 1.0, 0.0)
        low = maximum(where(smaller > count // 4, -np.inf, candidates), low)
        high = maximum(where(smaller > count - 1 - count // 4, -np.inf, candidates), high)
    return largest(low), largest(high)
