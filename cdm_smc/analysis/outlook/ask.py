"""From a series and a limit to an outlook."""

import math
from collections.abc import Sequence

import numpy as np

from cdm_smc.analysis.outlook.answer import HEADING, NOT_HEADING, PASSED, TOO_FEW, Clock, Fan, Outlook, Prospect
from cdm_smc.analysis.outlook.declared import DeclaredFutures, outlook_from_alarm
from cdm_smc.analysis.outlook.futures import Futures
from cdm_smc.analysis.outlook.own_past import OwnPast
from cdm_smc.analysis.outlook.question import SIGNS, Limit
from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.detection.interpreters.particles import ParticleInterpreter
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.trend.summary import Snapshot
from cdm_smc.model.auto import runs
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.prepare.downsample import Downsampler
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

#: With fewer values than this, a course that does not show may well be there.
_ENOUGH_VALUES = 12
#: A note says how old the level is, from so many rows on.
_STALE = 10
#: The levels of a fan, as shares of the way to the limit. They are closer at first, where wear is slow.
_FAN = np.linspace(0, 1, 25) ** 2
#: A point of a series' history: what `auto` had kept by then, and the number of steps.
Moment = tuple[Snapshot, int]


def check_model(model: ChangeDynamicModel, channels: int, limits: Sequence[Limit]) -> None:
    """Raise InputError unless series of this model can be asked for these limits."""
    if channels > 1 or not model.process.moving:
        raise InputError(f"A limit needs one level that can move, and {model.name} has none or several.")
    if any(limit.teacher for limit in limits) and not model.process.estimated:
        raise InputError(f"Earlier units go with the default model. {model.name} forecasts by its own dynamics.")


def prospect_of(
    detector: SeriesDetector | None, limit: Limit, clock: Clock | None, fan: bool = False, at: Moment | None = None
) -> Prospect:
    """Return when a series reaches the limit, with the `fan` if that is wanted. `at` is an earlier step of `auto`."""
    if detector is None or not detector.monitoring:
        raise InputError("The filter has taken no step yet, so there is nothing to go by.")
    check_model(detector.model, detector.channels, [limit])
    interpreter, rng = detector.interpreter, np.random.default_rng(detector.settings.seed)
    series: DeclaredFutures | OwnPast
    if isinstance(interpreter, ParticleInterpreter):
        series, few = DeclaredFutures(interpreter, detector.steps, rng), False
    else:
        snapshot, steps = at or interpreter.pending().item()  # type: ignore[union-attr]
        series = OwnPast(snapshot, steps, rng)
        few = series.readings.total < _ENOUGH_VALUES
    level, never = series.level, (math.inf, (math.inf, math.inf))
    if math.isnan(level):
        return Prospect.timed(Outlook(limit.value, *never, 0.0, verdict=TOO_FEW, side=limit.side), None, clock)

    side = limit.side or ("upper" if limit.value >= series.first_level else "lower")
    sign, rows_per_step = SIGNS[side], detector.settings.downsample
    limit.check_teacher(side)
    if sign * (level - limit.value) >= 0:
        assumed = f"No side was given, so the limit is {'an' if sign > 0 else 'a'} {side} one, as at the first values."
        notes = () if limit.side else (assumed,)
        passed = Outlook(limit.value, 0.0, (0.0, 0.0), 1.0, verdict=PASSED, side=side, level=level, notes=notes)
        return Prospect.timed(passed, None, clock)

    if at is None and detector.adaptive and runs.stuck_for(detector.loop.past().repeats):
        notes = ("It is stuck, so any course that it may have does not show.",)
        stuck = Outlook(limit.value, *never, 0.0, verdict=NOT_HEADING, side=side, level=level, notes=notes)
        return Prospect.timed(stuck, None, clock)

    levels = np.append(level + (limit.value - level) * _FAN[:-1] if fan else [], limit.value)
    futures = series.futures(levels, sign)
    if limit.teacher and isinstance(series, OwnPast):
        step = limit.teacher.duration_of_row(clock) * rows_per_step
        futures = limit.teacher.futures(series.readings, step, futures, levels, level)
    delay = _delay(detector, at)
    futures = futures._replace(steps=futures.steps * rows_per_step - delay)
    gap = -series.readings.times[-1] if isinstance(series, OwnPast) else 0.0
    if (age := delay + gap * rows_per_step) >= _STALE:
        futures = futures._replace(notes=(*futures.notes, f"That level is the one of {age:,.0f} steps ago."))
    return Prospect.timed(*_summary(futures, levels, level, side, few), clock)


def prospect_at_alarm(
    detector: SeriesDetector, alarm: Alarm, at: Moment | None, limits: Sequence[Limit], clock: Clock | None
) -> Prospect | None:
    """Return what could be said when an alarm was raised, if its drift was heading for one of the limits."""
    for limit in limits:
        if not (straight := outlook_from_alarm(alarm, limit, detector.settings.downsample)):
            continue
        if at is None or not at[1]:
            return Prospect.timed(straight, None, clock)
        prospect = prospect_of(detector, limit, clock, at=at)
        if prospect.outlook.verdict == HEADING:
            return prospect
    return None


def _delay(detector: SeriesDetector, at: Moment | None) -> int:
    """Return how many rows ago the level was as the last step has it. Downsampling makes that more than 0."""
    if not isinstance(downsampler := detector.stages.downsampler, Downsampler):
        return 0
    return downsampler.delay + (0 if at else detector.rows % detector.settings.downsample)


def _summary(futures: Futures, levels: Array, level: float, side: str, few: bool) -> tuple[Outlook, Fan | None]:
    probability = futures.probability
    verdict = HEADING if probability >= 0.5 else TOO_FEW if few else NOT_HEADING
    # So few futures would say nothing of when. And 0 steps are kept for a limit that has been passed.
    steps = np.maximum(futures.quantiles(), 1e-3) if probability >= 0.005 else np.full((3, 1), np.inf)
    early, median, late = steps[:, -1].tolist()
    course = futures.course if verdict == HEADING else None
    outlook = Outlook(
        float(levels[-1]), median, (early, late), probability, None, None, verdict, side, level, course, futures.notes
    )
    return outlook, Fan(levels, steps) if verdict == HEADING and len(levels) > 1 else None
