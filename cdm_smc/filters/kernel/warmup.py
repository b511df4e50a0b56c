"""What an `Adaptive` observation knows of the series as a whole: a first level and σ, and a floor for σ.

Five values give a start that one wild value cannot spoil. A series that begins constant has no scale
until it has left its level twice. Where values repeat, as counts and rounded readings do, σ is kept
from falling far below the usual step, or each flip of the last digit would look like a change.
"""

import math

from cdm_smc.arrays import Array
from cdm_smc.filters.kernel.compiler import compiled, inlined

#: The entries of `State.memory`. ORIGIN is the starting level, worth WEIGHT_OF_START values.
READY, SEEN, GAP, LAST, BEFORE_LAST, ORIGIN, SCALE, WEIGHT_OF_START, FLOOR = range(9)
#: The share of repeated values, the usual size of the other steps, and their number. Then the first values.
_TIES, _STEP, _STEPS, FIRST = range(9, 13)
LENGTH = 5
_SCRATCH = FIRST + LENGTH
SIZE = _SCRATCH + LENGTH


@inlined
def follow(memory: Array, x: float) -> None:
    """Once ready: keep the floor for σ up to date."""
    step = abs(x - memory[LAST])
    memory[SEEN] += 1
    memory[_TIES] += ((step == 0) - memory[_TIES]) / min(memory[SEEN], 200.0)
    if step > 0:
        memory[_STEPS] += 1
        memory[_STEP] += (min(step, 4 * memory[_STEP]) - memory[_STEP]) / min(memory[_STEPS], 50.0)
    memory[FLOOR] = max(memory[_STEP] * math.sqrt(0.25 * memory[_TIES] + 1e-6), 1e-100)


@compiled
def gather(memory: Array, x: float) -> int:
    """Take a value before the filter is ready. If that makes it ready, return how many first values to replay."""
    if memory[SEEN] < LENGTH:
        memory[FIRST + int(memory[SEEN])] = memory[LAST] = x
        memory[SEEN] += 1
        return 0
    first, scratch = memory[FIRST:_SCRATCH], memory[_SCRATCH:]
    for i in range(LENGTH):
        scratch[i] = first[i]
    memory[ORIGIN] = centre = _median(scratch, LENGTH)
    if scratch[0] == centre or scratch[1] == scratch[3] or scratch[4] == centre:
        if memory[SEEN] == LENGTH:
            for value in first:
                _depart(memory, abs(value - centre))
        _depart(memory, abs(x - centre))
        memory[LAST] = memory[BEFORE_LAST] = centre
        if memory[_STEPS] < 2:
            memory[SEEN] += 1
            return 0
        memory[READY], memory[_TIES], memory[WEIGHT_OF_START] = (
            1,
            1 - 2 / memory[SEEN],
            min(memory[SEEN], 1000.0),
        )
        memory[SCALE] = max(0.5 * memory[_STEP], 1e-100)
        return 0
    slope = _median_step(first, scratch, 0.0, False)
    memory[_STEP] = _median_step(first, scratch, 0.0, True)
    if not memory[_STEP]:
        memory[_STEP] = min(abs(first[4] - first[3]) + abs(first[0] - first[1]), abs(first[4] - first[0]))
        memory[_STEP] = memory[_STEP] if memory[_STEP] > 0 else abs(first[2] - first[0])
    memory[SCALE] = max(1.5 * _median_step(first, scratch, slope, True), 0.05 * memory[_STEP], 1e-100)
    if abs(slope) > memory[SCALE]:
        for i in range(LENGTH):
            scratch[i] = first[i] - slope * (i + 1)
        memory[ORIGIN] = _median(scratch, LENGTH)
    memory[LAST], memory[BEFORE_LAST] = memory[ORIGIN], memory[ORIGIN] - slope
    memory[READY], memory[SEEN], memory[_STEPS], memory[WEIGHT_OF_START] = 1, 1, 2, 0.2
    return LENGTH


@inlined
def _depart(memory: Array, distance: float) -> None:
    if distance > 0:
        memory[_STEP] = min(memory[_STEP], distance) if memory[_STEPS] else distance
        memory[_STEPS] += 1


@compiled
def _median_step(first: Array, scratch: Array, less: float, unsigned: bool) -> float:
    """The median of the four steps and their mean. One wild value spoils at most two of the five."""
    for i in range(LENGTH - 1):
        scratch[i] = first[i + 1] - first[i] - less
    scratch[LENGTH - 1] = (first[LENGTH - 1] - first[0]) / (LENGTH - 1) - less
    for i in range(LENGTH if unsigned else 0):
        scratch[i] = abs(scratch[i])
    return _median(scratch, LENGTH)


@compiled
def _median(values: Array, count: int) -> float:
    """Sort in place, and return the middle value."""
    for i in range(count):
        for j in range(i):
            if values[i] < values[j]:
                values[i], values[j] = values[j], values[i]
    return values[count // 2]
