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


def empty_summary() -> Array:
    """Return the summary of no values, as one record of SUMMARY."""
    summary = np.zeros(1, SUMMARY)
    summary["recent"], summary["finest"] = np.nan, np.inf
    return summary


@entry
def compress(summaries: Array, steps: int, scratch: Array) -> None:
    """Move all but the last `KEPT` of `steps` values into the blocks. `steps` is a multiple of `CHUNK`."""
    summary = summaries[0]
    recent, moved = summary.recent, steps - KEPT - int(summary.compressed)
    summary.finest, summary.moves = finest_move(summary, CHUNK + moved)
    for chunk in range(CHUNK, CHUNK + moved, CHUNK):
        low, high, roughness, coarse = measure(
            recent, chunk + 2 * CHUNK, resolution(summary.finest, summary.moves), scratch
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
            summary.used += 1
        while summary.used > BLOCKS:
            _merge_blocks(summary, KEPT + moved - chunk)
    for i in range(len(recent)):
        recent[i] = recent[i + moved] if i < CHUNK + KEPT else math.nan
    summary.compressed += moved


@compiled
def _merge_blocks(summary: Record, age: float) -> None:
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
    summary.used -= 1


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
def measure(recent: Array, end: int, step: float, scratch: Array) -> tuple[float, float, float, float]:
    """Return both fences of the window before `end`, and its roughness at the scales of one and eight steps.

    The roughness at the scale L is the mean of L·(a - 2b + c)²/6, where a, b and c are the means of L clipped values in
    a row. It ignores a level and a slope, and is σ² in white noise. At one step the two largest terms are lowered to
    the third, so that a jump does not count as noise. `step` is the resolution of the readings.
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
    reach = max(_FENCE * (high - low), 2 * step)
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
        total += min(term, third)
        first, second, third = max(term, first), max(min(term, first), second), max(min(term, second), third)
    total += 3 * third if count > 8 else first + second + third
    coarse = 0.0
    for start in range(0, WINDOW - 16, 8):
        bend = 0.0
        for i in range(start, start + 8):
            bend += values[i] - 2 * values[i + 8] + values[i + 16]
        coarse += bend * bend / 48 / 4
    return low, high, total / (6 * (count - 2)), coarse if count == WINDOW else 0.0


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
