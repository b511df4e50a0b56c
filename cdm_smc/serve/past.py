"""What the page can say of a series' past. No rows are kept, so it goes by the summary that `auto` has of them."""

import math
from typing import Any

import numpy as np

from cdm_smc.analysis.incidents.moves import Move, measure, points_in
from cdm_smc.analysis.outlook.ask import Moment
from cdm_smc.detection.alarms.alarm import Alarm, alarm_from_json
from cdm_smc.kernel.trend.summary import COUNT, MEAN, ROUGHNESS

#: A change over the whole period is clear if it is so many times the noise.
_CLEAR = 3.0


def measured(alarm: Alarm, past: Moment, row: int, step: float) -> Move:
    """Return how far the series had moved by a `row` at or after an alarm, given its summary at that row."""
    points = points_in(*past, alarm.time + step * (row - alarm.index), step)
    return measure("", alarm, points, alarm.onset_time, alarm.time, step)


def last_row_to_measure(alarm: Alarm) -> int:
    """Return the row by which a move has shown its size. Later, the summary has put its values into coarser blocks."""
    return alarm.index + 32 + 2 * (alarm.index - alarm.onset)


def whole_change(past: Moment, level: float) -> tuple[float | None, float | None]:
    """Return how far the level is from where it began, which is 0 unless that is clear; and that over the old level."""
    blocks = past[0].contents(past[1])[0]
    if not len(blocks := blocks[blocks[:, COUNT] > 0]):
        return None, None
    noise, first = math.sqrt(np.median(blocks[:, ROUGHNESS])), past[0].first_level(past[1])
    # The oldest block is the surer start, unless the series moved within it.
    first = first if abs(first - blocks[0, MEAN]) > 2 * noise else float(blocks[0, MEAN])
    if not abs(change := level - first) > max(_CLEAR * noise, 1e-12 * abs(first)):
        return 0.0, 0.0
    return change, change / abs(first) if abs(first) > noise else None


def move_to_json(move: Move) -> dict[str, Any]:
    return move._asdict() | {"alarm": vars(move.alarm), "course": move.course.tolist()}


def move_from_json(stored: dict[str, Any]) -> Move:
    return Move(**stored)._replace(alarm=alarm_from_json(stored["alarm"]), course=np.array(stored["course"]))
