"""How far a series moved after an alarm's onset, against how much it had varied before."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.detection.interpreters.trend import TrendInterpreter
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.trend.summary import Snapshot
from cdm_smc.kernel.trend import summary
from cdm_smc.prepare.period import AUTO
from cdm_smc.support.arrays import HUGE, Array

#: The old level is the mean of so many points. A past needs at least so many.
_LEVEL_POINTS, _FEWEST_POINTS = 20, 5
#: A long past is cut into parts of at least so many points, so that an earlier change spoils only one of them.
_PART, _MOST_PARTS = 100, 5
#: The values after an onset are averaged in bins of at least three, each a quarter of its age long.
_BIN_EDGES = np.append([0, 3, 6, 9], np.round(12 * 1.25 ** np.arange(60))).astype(int)


class Points(NamedTuple):
    """Some of a series' values without their cycles, in the order of time. They may be unevenly spaced."""

    times: Array
    values: Array
    #: Where a value is the mean of a block: the sd of the single values about it.
    noise: Array | None = None


class Move(NamedTuple):
    """An alarm with what grouping needs to know of it. All times are floats on one `clock`."""

    series: Hashable
    alarm: Alarm
    onset: float
    onset_interval: tuple[float, float]
    raised: float
    #: The time that a step takes, and the first and the last time at which the series was seen.
    step: float
    seen: tuple[float, float]
    #: [4, bin]: of the values after the onset, their mean time, their mean less the old level, variance and number.
    course: Array
    #: The sd of the series before the onset, which is 0 if it was constant, and the number of points that it had then.
    variation: float
    past: int
    #: Whether the alarm says that the series is steady, and so ends a change or takes one back.
    steady: bool
    #: Times on different clocks, such as dates and row numbers, are never compared.
    clock: str = "date"
    #: Whether a cycle that was found later explains the alarm.
    cyclic: bool = False


class Size(NamedTuple):
    #: In units of the series' usual variation.
    size: float
    #: How far the level moved, in the series' own unit.
    change: float
    #: If the noise has changed by more than the level: the factor, which is 0 for a series that is stuck.
    factor: float | None = None


def measure(
    series: Hashable, alarm: Alarm, points: Points, onset: float, raised: float, step: float, baseline: str = "steady"
) -> Move:
    """Return the move of an alarm that was `raised` for a change at `onset`, on the clock of the `points`.

    The points should reach well beyond the alarm, if the series does. `baseline` names the model's steady regime.
    """
    known = np.isfinite(points.values)
    times, values = points.times[known], np.clip(points.values[known], -HUGE, HUGE)
    noise = np.zeros(len(times)) if points.noise is None else points.noise[known]
    early, late = (onset + (row - alarm.onset) * step for row in alarm.onset_interval)
    past, untouched, so_far = np.searchsorted(times, [onset, max(early, 2 * onset - raised), raised]).tolist()
    # A change at the very start has no past, so the first of its own values stand in.
    used = max(untouched, past - past // 8) if past >= _FEWEST_POINTS else min(_LEVEL_POINTS, so_far)
    after = max(past, 1)
    if used and after < len(times):
        level = _without_outliers(values[: max(untouched, min(past, _LEVEL_POINTS), 1)][-_LEVEL_POINTS:]).mean()
        course = _course(times[after:], values[after:] - level)
    else:
        course = np.array([[raised], [alarm.change or 0.0], [0.0], [1.0]])
    seen = float(times.min(initial=onset)), float(times.max(initial=raised))
    variation, steady = _variation(values[:used], noise[:used]), alarm.regime == baseline
    return Move(series, alarm, onset, (early, min(late, raised)), raised, step, seen, course, variation, past, steady)


def size_of(move: Move, until: float) -> Size:
    """Return the largest clear departure from the old level up to a time, or the change of the noise if that is larger.

    A series that was constant for n values has no variation to divide by. Its size is √n, as if one of them had moved.
    """
    bins = max(int(np.searchsorted(move.course[0], until, "right")), 1)
    (_, changes, variances, counts), factor = move.course[:, :bins], move.alarm.factor
    if factor:  # A noisy series' largest departure is chance, so its mean is taken.
        change = float(np.average(changes, weights=counts))
    else:
        change = float(changes[np.argmax(np.abs(changes) - 2 * np.sqrt(variances / counts))])
    if not move.variation:
        return Size(math.sqrt(move.past), change)
    level = Size(abs(change) / move.variation, change)
    if factor is None:
        return level
    old_noise = min(move.alarm.noise / factor, move.variation) if move.alarm.noise and factor else move.variation
    # The alarm came as soon as the noise had clearly grown, so the later values may show more.
    if factor > 1 and (later := math.sqrt(np.average(variances, weights=counts)) / move.variation) > factor:
        factor, old_noise = later, move.variation
    noise = Size(abs(factor - 1) * old_noise / move.variation, change, factor)
    return noise if noise.size > level.size or not factor else level


def is_cyclic(move: Move, detector: SeriesDetector) -> bool:
    """Return whether a cycle that was only found after an alarm swung about as far as that alarm's change."""
    cycles, time_format, alarm = detector.stages.cycle, detector.time_format, move.alarm
    if not (cycles and time_format and detector.settings.period == AUTO) or alarm.factor == 0:
        return False
    times = np.linspace(min(move.onset_interval[0], 2 * move.onset - move.raised), move.raised, 16)
    flat = np.full(len(times), alarm.level or 0.0)
    swing = np.ptp(cycles.hindsight((alarm.channels or (0,))[0], times + time_format.utc_offset(times), flat, flat))
    return bool(2 * swing > max(abs(alarm.change or 0.0), alarm.noise or 0.0))


def points_of(detector: SeriesDetector) -> Points:
    """Return what `auto` remembers of a series: the means of old blocks, and the latest values.

    The times are the series' own if it has any, and else row numbers. A declared model remembers no values.
    """
    if not (isinstance(interpreter := detector.interpreter, TrendInterpreter) and detector.monitoring):
        return Points(np.empty(0), np.empty(0), np.empty(0))
    timeline, trend = detector.stages.timeline, interpreter.trend
    timed = timeline and math.isfinite(timeline.latest + timeline.interval)
    last, interval = (timeline.latest, timeline.interval) if timeline and timed else (detector.rows - 1, 1.0)
    return points_in(trend.snapshot, trend.steps, last, interval * detector.settings.downsample)


def points_in(snapshot: Snapshot, steps: int, time: float, step: float) -> Points:
    """Return the points of a summary after so many `steps`. The last was at `time`, and each takes `step`."""
    blocks, block_times, _, values, times = snapshot.contents(steps)
    filled = blocks[:, summary.COUNT] > 0
    counts, roughness = blocks[filled, summary.COUNT], blocks[filled, summary.ROUGHNESS]
    return Points(
        time + step * np.append(block_times[filled], times),
        np.append(blocks[filled, summary.MEAN], values),
        np.append(np.sqrt(roughness * (1 - 1 / counts)), np.zeros(len(values))),
    )


def _course(times: Array, departures: Array) -> Array:
    starts = _BIN_EDGES[: max(int(np.searchsorted(_BIN_EDGES, len(times) - 1)), 1)]
    counts = np.diff(starts, append=len(times))
    means = np.add.reduceat(departures, starts) / counts
    squares = np.add.reduceat((departures - np.repeat(means, counts)) ** 2, starts)
    return np.array([np.add.reduceat(times, starts) / counts, means, squares / np.maximum(counts - 1, 1), counts])


def _variation(values: Array, noise: Array) -> float:
    """Return the sd in a typical part of the past, or in all of it if a typical part was constant."""
    if len(values) < 2:
        return 0.0
    count = min(max(len(values) // _PART - 1, 0) // 2 * 2 + 1, _MOST_PARTS)
    parts = zip(np.array_split(values - values[0], count), np.array_split(noise, count), strict=True)
    variance = np.median([_without_outliers(part).var() + np.mean(within**2) for part, within in parts])
    variation = math.sqrt(variance or np.var(values - values[0]))
    return variation if variation > 1e-12 * np.abs(values).min() else 0.0  # Anything less is the rounding of floats.


def _without_outliers(values: Array) -> Array:
    """Clip values that lie far outside the range of nearly all others, unless those others are equal."""
    ordered, tail = np.sort(values), (len(values) + 40) // 50
    low, high = ordered[tail], ordered[-1 - tail]
    return np.clip(values, 2 * low - high, 2 * high - low) if high > low else values
