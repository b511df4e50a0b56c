"""Runs of equal values, and runs on one side of the mean.

Equal values show a gauge that is read more often than it is renewed, or one that is stuck. Runs on one side of the mean
show a duty cycle, and when it has stopped.
"""

import math

from cdm_smc.model.records import Record, layout
from cdm_smc.support.compilable import compiled

#: A gauge's hold is the shortest of so many runs of equal values. Holds outside these bounds are left to the
#: noise, or to be jumps.
_RUNS, _SHORTEST_HOLD, _LONGEST_HOLD = 8, 4, 64
#: Before a whole run has been seen, so many equal values may be one reading.
_FIRST_HOLD = 24
#: A series is stuck after at least so many equal values, and so many times its longest run before. It must have
#: changed direction so often, or it had no noise to lose.
_STUCK_RUN, _STUCK_FACTOR, _TURNS = 24, 5, 10

REPEATS = layout(
    "value",
    "run",  # How many values in a row have been equal to it,
    "span",  # and over how many steps, with the missing ones. The caller counts the steps.
    "runs",  # How many runs have ended,
    "longest",  # and the longest of them.
    "direction",  # The sign of the last move,
    "turns",  # and how often that has changed.
    "hold",  # For how many values a reading lasts.
    lengths=(_RUNS,),  # Of the last runs, without the very first, whose beginning was not seen.
)

#: A duty cycle has at least so many runs on a side. Their sd is at most this share of their mean.
_ROUNDS, _REGULAR = 8, 0.35
#: It has stopped when a run is so many times as long as that mean.
_OVERDUE = 3

SIDES = layout(
    "side",  # 1 above the mean, and 0 below.
    "run",
    "stopped",  # 1 at the value that shows a duty cycle to have stopped,
    "excused",  # and from there, or from any alarm, until the run ends.
    "lowest",  # The range of its values, since it became longer than usual.
    "highest",
    # By side: the number of runs, and fading means of their lengths and of the squares.
    count=(2,),
    length=(2,),
    square=(2,),
)


@compiled
def is_held(repeats: Record, x: float) -> bool:
    """Record a value, and return whether it only repeats a reading that has not been renewed."""
    if x == repeats.value or not repeats.run:
        if not repeats.run:
            repeats.span = 1.0
        repeats.value = x
        repeats.run += 1
        if repeats.runs == 1:
            return repeats.run <= _FIRST_HOLD and repeats.longest <= _FIRST_HOLD
        # Renewals come a little early or late, and a new reading may equal the old one.
        return repeats.run <= 2.5 * repeats.hold and repeats.run != int(1.5 * repeats.hold) and repeats.hold > 1
    if repeats.runs:
        repeats.lengths[int(repeats.runs - 1) % _RUNS] = shortest = repeats.run
        for i in range(min(int(repeats.runs), _RUNS) if shortest > 1 else 0):
            shortest = min(shortest, repeats.lengths[i])
        repeats.hold = shortest if _SHORTEST_HOLD <= shortest <= _LONGEST_HOLD and _is_usual(repeats, shortest) else 1.0
    direction = 1.0 if x > repeats.value else -1.0
    repeats.turns += direction * repeats.direction < 0
    repeats.runs, repeats.longest = repeats.runs + 1, max(repeats.longest, repeats.run)
    repeats.value, repeats.run, repeats.span, repeats.direction = x, 1.0, 1.0, direction
    return False


@compiled
def _is_usual(repeats: Record, length: float) -> bool:
    """Return whether at least half of the last runs are about so short. Ties by chance are less regular."""
    count, alike = min(int(repeats.runs), _RUNS), 0
    for i in range(count):
        alike += repeats.lengths[i] <= 1.25 * length
    return 2 * alike >= count


@compiled
def began_held(repeats: Record) -> bool:
    """Return whether the last value has shown that the series' first run of equal values was a single reading."""
    return repeats.runs == 2 and repeats.run == 1 and 1 < repeats.longest <= _FIRST_HOLD and repeats.hold > 1


@compiled
def stuck_for(repeats: Record) -> float:
    """Return for how many values the series has counted as stuck: 1 at the first of them, and 0 if it is not."""
    needed = max(_STUCK_RUN, _STUCK_FACTOR * repeats.longest)
    return max(repeats.run + 1 - needed, 0.0) if repeats.turns >= _TURNS else 0.0


@compiled
def update_sides(sides: Record, x: float, mean: float, variance: float) -> None:
    """Record on which side of the mean a value lies, in a series with this mean and variance."""
    above = x > mean
    if above != sides.side:
        side = int(sides.side)
        sides.count[side] += 1
        pace = 1 / min(sides.count[side], _ROUNDS)
        sides.length[side] += pace * (sides.run - sides.length[side])
        sides.square[side] += pace * (sides.run * sides.run - sides.square[side])
        sides.side, sides.run, sides.excused = above, 0.0, 0.0
    sides.run += 1
    late = sides.run > sides.length[int(sides.side)] + 1
    sides.lowest, sides.highest = (min(sides.lowest, x), max(sides.highest, x)) if late else (x, x)
    sides.stopped = not sides.excused and _has_stopped(sides, variance)
    sides.excused = max(sides.excused, sides.stopped)


@compiled
def _has_stopped(sides: Record, variance: float) -> bool:
    """Return whether a series that used to cross its mean at regular times has long been resting on one side."""
    side = int(sides.side)
    mean = sides.length[side]
    regular = sides.count[side] >= _ROUNDS and math.sqrt(max(sides.square[side] - mean * mean, 0.0)) < _REGULAR * mean
    resting = sides.run > _OVERDUE * max(mean, 4.0) and (sides.highest - sides.lowest) ** 2 < variance
    return regular and resting
