"""What a series is doing at its last row, whether or not an alarm has said so."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from cdm_smc.detection.alarms.alarm import Alarm, amended, shifted
from cdm_smc.detection.positions import in_rows
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.trend.rows import with_estimates
from cdm_smc.model.auto import runs
from cdm_smc.prepare.period import AUTO
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import amount, moment

#: A series is silent once it has had no value for this many steps more than in its longest gap before.
SILENT_STEPS = 10


@dataclass(frozen=True)
class Status:
    """What a series is doing at its last row, whether or not an alarm has said so. It prints as a sentence.

    `Result.status` and `Detector.status` return one. Its estimates assume that the series is in `regime`.

    Attributes:
        regime: The most probable regime. The built-in model says "steady", "rising" or "falling".
        probability: The probability of that regime.
        condition: "ok", or "stuck" if the series has stopped varying, or "silent" if its values have stopped coming.
        onset: The row since which the regime has held. For a stuck series it is that of the first of the equal values,
            and for a silent one that of the last value.
        onset_time: The time of that row, or None.
        level: Where the series stands now, without its noise.
        change: How far the level has moved since the onset.
        rate: How much `parameter` moves in one step of the model, which is usually one row.
        rate_sd: The standard deviation of `rate`.
        rate_per_time: The rate in one `time_unit`, or None without `time=True`.
        rate_per_time_sd: The standard deviation of `rate_per_time`.
        time_unit: The unit of time of `rate_per_time`, such as "hour".
        unit: The unit of the values, such as "MiB", if the file gave one.
        parameter: The parameter that `rate` and `level` describe, such as "mean".
    """

    regime: str
    probability: float
    condition: str
    onset: int
    onset_time: Any
    level: float
    change: float
    rate: float
    rate_sd: float
    rate_per_time: float | None
    rate_per_time_sd: float | None
    time_unit: str | None
    unit: str | None
    parameter: str

    def __repr__(self) -> str:
        return f"<Status: {self}>"

    def __str__(self) -> str:
        return sentence(self, "It")


def is_moving(status: Status) -> bool:
    """Return whether the series still has values, and they drift."""
    return status.condition == "ok" and status.rate != 0


def sentence(status: Status, subject: str) -> str:
    """Return the status as a sentence about `subject`."""
    since = moment(status.onset_time, status.onset)
    if status.condition == "silent":
        return f"{subject} is silent, with no value " + ("so far." if math.isnan(status.level) else f"after {since}.")
    level = amount(status.level, status.unit, digits=4)
    if status.condition == "stuck":
        return f"{subject} has been stuck at {level} since {since}."
    regime, course = status.regime, f"at {level}" if level else ""
    if is_moving(status):
        course = f"by {_rate_text(status)}, and is now {course}"
    elif status.change:
        regime = "wandering without a drift"
        course = f"by {amount(status.change, status.unit, signed=True)} in all, and is now {course}"
    probability = f"(probability {min(status.probability, 0.99):.2f})."
    return " ".join(filter(None, (f"{subject} has been {regime} since {since},", course, probability)))


def _rate_text(status: Status) -> str:
    timed = status.rate_per_time is not None and status.rate_per_time_sd is not None
    rate, sd = (status.rate_per_time, status.rate_per_time_sd) if timed else (status.rate, status.rate_sd)
    unit = status.unit if status.parameter == "mean" else f"in {status.parameter}"
    return " ".join(filter(None, (f"{rate:+.3g} ± {sd:.2g}", unit, f"per {status.time_unit if timed else 'step'}")))


def status_of(
    detector: SeriesDetector | None, relabel: Callable[[Alarm], Alarm], input_end: float = math.nan
) -> Status:
    """Return a series' status.

    It is first put into the form of an alarm, so that `relabel` can give it the caller's positions, times and unit in
    the same way. `input_end` is the last time in the input, if that holds other series too.
    """
    if detector is None or not detector.monitoring:
        raise InputError("The filter has taken no step yet, so there is no status.")
    now, condition = _with_condition(detector, shifted(detector.interpreter.current(), detector.first_step), input_end)
    now = amended(now, onset_interval=(now.onset, now.onset))
    now = relabel(in_rows(now, detector.rows - 1, detector.stages, detector.settings, detector.time_format))
    known: dict[str, Any] = vars(now) | {"condition": condition}
    return Status(**{field.name: known[field.name] for field in fields(Status)})


def is_surely_calm(detector: SeriesDetector, input_end: float) -> bool:
    """Return True if a series is surely neither moving, stuck nor silent. That takes half as long as its status."""
    if not (detector.interpreter.defers_estimates and detector.monitoring) or _is_silent(detector, input_end):
        return False
    return regime_probabilities(detector)["steady"] > 0.5 and not runs.stuck_for(detector.loop.past().repeats)


def regime_probabilities(detector: SeriesDetector) -> dict[str, float]:
    """Return the probabilities that a series of `auto` is steady, rising and falling at its last step."""
    summary = with_estimates(detector.model.process, detector.last_summary[None], detector.interpreter.pending())[0]
    return {name: float(summary[detector.columns.index(f"p_{name}")]) for name in ("steady", "rising", "falling")}


def _with_condition(detector: SeriesDetector, now: Alarm, input_end: float) -> tuple[Alarm, str]:
    """Return what the filter says, corrected if the series is silent or stuck, and which of these it is."""
    if not detector.gaps.begun:
        if detector.steps < SILENT_STEPS or detector.settings.period not in (None, AUTO):
            raise InputError("The filter has had no value yet, so there is no status.")
        return amended(now, onset=0, level=math.nan), "silent"
    if _is_silent(detector, input_end):
        if now.parameter == "mean":  # The filter has carried the slope on through the gap.
            carried = now.rate * _open_gap(detector)
            now = amended(now, level=(now.level or 0.0) - carried, change=(now.change or 0.0) - carried)
        return amended(now, onset=detector.steps - 1 - detector.gaps.missing), "silent"
    if detector.adaptive and runs.stuck_for(repeats := detector.loop.past().repeats):
        cycles, level = detector.stages.cycle, float(repeats.value)
        now = amended(now, regime=detector.model.regime_names[0], probability=1.0, rate=0.0, rate_sd=0.0, change=0.0)
        onset = max(detector.steps - int(repeats.span), 0)
        return amended(now, onset=onset, level=cycles.last_value(0, level) if cycles else level), "stuck"
    return now, "ok"


def _open_gap(detector: SeriesDetector) -> float:
    """Return the time since the last value, in the unit of a rate per step."""
    timeline, missing, every = detector.stages.timeline, detector.gaps.missing, detector.settings.downsample
    if not (timeline and timeline.irregular):
        return missing
    last = detector.steps * every - 1
    start, end = (timeline.time_at(step, detector.rows - 1) for step in (last - missing * every, last))
    return min(max((end - start) / (timeline.interval * every), 0.0), 1.5 * missing)  # A long gap is cut short.


def _is_silent(detector: SeriesDetector, input_end: float) -> bool:
    timeline, missing = detector.stages.timeline, float(detector.gaps.missing)
    if timeline and (behind := (input_end - timeline.latest) / (timeline.interval * detector.settings.downsample)) > 0:
        missing += behind
    return not detector.gaps.begun or missing >= SILENT_STEPS + detector.gaps.longest
