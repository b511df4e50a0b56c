"""What an `Adaptive` observation knows of the series as a whole: a first level and σ, and a floor for σ.

Five values give a start that one wild value cannot spoil. It is a poor one, so a few times, as more
values come and until the first alarm, the start is estimated again and the values so far are replayed.
A series that begins constant has no scale until it has left its level twice.

Where values repeat, as counts and rounded readings do, σ is kept from falling far below the usual
step, or each flip of the last digit would look like a change.
"""

import math

from cdm_smc.arrays import Array
from cdm_smc.filters.kernel.compiler import compiled, inlined

#: The entries of `State.memory`. CONSTANT is the length of a constant start, and 0 for any other.
READY, SEEN, GAP, LAST, BEFORE_LAST, ORIGIN, SCALE, CONSTANT, FLOOR = range(9)
#: The share of repeated values, the usual size of the other steps, and their number. Then the first values.
_TIES, _STEP, _STEPS, KEPT, FIRST = range(9, 14)
_FEWEST, MOST = 5, 40
_RESTARTS = (5, 7, 10, 13, 18, 27, 40)
_SCRATCH = FIRST + MOST
SIZE = _SCRATCH + MOST


@inlined
def follow(memory: Array, x: float) -> None:
    """Once ready: keep the floor for σ up to date."""
    step = abs(x - memory[LAST])
    memory[SEEN] += 1
    memory[_TIES] += ((step == 0) - memory[_TIES]) / min(memory[SEEN] + 10, 200.0)
    if step > 0:
        memory[_STEPS] += 1
        memory[_STEP] += (min(step, 4 * memory[_STEP]) - memory[_STEP]) / min(memory[_STEPS], 50.0)
    memory[FLOOR] = max(memory[_STEP] * math.sqrt(0.36 * memory[_TIES] + 1e-6), 1e-100)


@compiled
def gather(memory: Array, x: float) -> int:
    """Take one of the first values. If the filter is to start afresh, return how many to replay; else -1."""
    count = int(memory[KEPT])
    if count < MOST:
        memory[FIRST + count], memory[KEPT] = x, count + 1
    if memory[READY]:
        due = count + 1 in _RESTARTS and count < MOST
        return _estimate(memory, count + 1) if due else -1
    memory[SEEN], memory[LAST] = memory[SEEN] + 1, x
    if memory[SEEN] < _FEWEST:
        return -1
    first, scratch = memory[FIRST:_SCRATCH], memory[_SCRATCH:]
    for i in range(_FEWEST):
        scratch[i] = first[i]
    centre = _median(scratch, _FEWEST)
    if not (scratch[0] == centre or scratch[1] == scratch[3] or scratch[4] == centre):
        return _estimate(memory, _FEWEST)
    for value in first[: _FEWEST - 1] if memory[SEEN] == _FEWEST else first[:0]:
        _depart(memory, abs(value - centre))
    _depart(memory, abs(x - centre))
    if memory[_STEPS] < 2:
        return -1
    if memory[SEEN] < 2 * _FEWEST:
        return _estimate(memory, count + 1)
    memory[READY], memory[KEPT], memory[CONSTANT] = 1, MOST, min(memory[SEEN], 1000.0)
    memory[ORIGIN] = memory[LAST] = memory[BEFORE_LAST] = centre
    memory[_TIES], memory[SCALE] = 1 - 2 / memory[SEEN], max(0.6 * memory[_STEP], 1e-100)
    return 0


@inlined
def _depart(memory: Array, distance: float) -> None:
    if distance > 0:
        memory[_STEP] = min(memory[_STEP], distance) if memory[_STEPS] else distance
        memory[_STEPS] += 1


@compiled
def _estimate(memory: Array, count: int) -> int:
    """Set the start from the steps between the first values, by medians."""
    first, scratch, moves = memory[FIRST:_SCRATCH], memory[_SCRATCH:], 0
    for i in range(count - 1):
        if first[i + 1] != first[i]:
            scratch[moves], moves = abs(first[i + 1] - first[i]), moves + 1
    step = _median(scratch, moves)
    # One wild value makes two steps, so among few steps only the smallest can be trusted.
    memory[_STEP] = step if moves > 3 else scratch[0]
    memory[_TIES] = 1 - moves / (count - 1)
    for i in range(count - 1):
        scratch[i] = first[i + 1] - first[i]
    slope = _median(scratch, count - 1)
    for i in range(count - 1):
        scratch[i] = abs(scratch[i] - slope)
    least = memory[_STEP] * (math.sqrt(memory[_TIES]) + 2 / count**2)
    if memory[_TIES]:  # Among few distinct values a median is too coarse.
        total = 0.0
        for i in range(count - 1):
            total += min(scratch[i], 3 * memory[_STEP])
        least = max(least, total / (count - 1))
    memory[SCALE] = max((1.1 + 40 / count**2) * _median(scratch, count - 1), least, 1e-100)
    for i in range(_FEWEST):
        scratch[i] = first[i] - (slope * (i + 1) if abs(slope) > memory[SCALE] else 0.0)
    memory[ORIGIN] = memory[LAST] = _median(scratch, _FEWEST)
    memory[BEFORE_LAST] = memory[ORIGIN] - slope
    memory[READY], memory[SEEN], memory[_STEPS] = 1, 0, moves
    return count - 1


@compiled
def _median(values: Array, count: int) -> float:
    """Sort in place, and return the middle value, or the lower of two."""
    for i in range(count):
        for j in range(i):
            if values[i] < values[j]:
                values[i], values[j] = values[j], values[i]
    return values[(count - 1) // 2]
