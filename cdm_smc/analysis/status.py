"""What a series is doing at its last row, whether or not an alarm has said so."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm, amended, shifted
from cdm_smc.detection.alarms.sizes import kind_of, natural, with_change
from cdm_smc.detection.series_filter import SeriesFilter
from cdm_smc.detection.table_detector import TableDetector
from cdm_smc.kernel.trend.fit import STEADY
from cdm_smc.model.auto import runs
from cdm_smc.model.sampler import REGIME, RUN_LENGTH
from cdm_smc.prepare.period import AUTO
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import amount, moment

#: A series is silent once it has had no value for so many steps more than in its longest gap before.
_SILENT_STEPS = 10
_DRAWS = 1000


@dataclass(frozen=True)
class Status:
    """The likeliest `regime` at the last row, and its `probability`. It prints as one sentence.

    The other fields are those of an `Alarm`, given that regime: since when it has held, where the level stands, how far
    it has moved since then, and how fast. `condition` is "ok", or "stuck" if the series has stopped varying, or
    "silent" if its values have stopped. The onset is then the first of the equal values, or the last value.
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
    """Whether the series still has values, and they drift."""
    return status.condition == "ok" and status.rate != 0


def sentence(status: Status, subject: str) -> str:
    since = moment(status.onset_time, status.onset)
    if status.condition == "silent":
        return f"{subject} is silent, with no value " + ("so far." if math.isnan(status.level) else f"after {since}.")
    level = amount(status.level, status.unit, digits=4)
    if status.condition == "stuck":
        return f"{subject} has been stuck at {level} since {since}."
    how = f"at {level}" if level else ""
    if is_moving(status):
        timed = status.rate_per_time is not None and status.rate_per_time_sd is not None
        rate, sd = (status.rate_per_time, status.rate_per_time_sd) if timed else (status.rate, status.rate_sd)
        of = f" {status.unit}" if status.unit else ""
        of = of if status.parameter == "mean" else f" in {status.parameter}"
        how = f"by {rate:+.3g} ± {sd:.2g}{of} per {status.time_unit if timed else 'step'}, and is now {how}"
    regime = status.regime
    if status.change and not status.rate:
        regime, how = (
            "wandering without a drift",
            f"by {amount(status.change, status.unit, signed=True)} in all, and is now {how}",
        )
    doubt = f"(probability {min(status.probability, 0.99):.2f})"
    return " ".join(filter(None, (f"{subject} has been {regime} since {since},", how, doubt))) + "."


def as_status(now: Alarm, condition: str) -> Status:
    """From what `present` gives, once its positions and times are the caller's."""
    known: dict[str, Any] = vars(now) | {"condition": condition}
    return Status(**{field.name: known[field.name] for field in fields(Status)})


def present(detector: TableDetector | None, number: int = 0) -> tuple[Alarm, str]:
    """A series' status and its condition. The status has the form of an alarm, so that both are located alike."""
    series = detector.filters[number] if detector else None
    if detector is None or series is None or series.training is not None or not series.loop.t:
        raise InputError("The filter has taken no step yet, so there is no status.")
    now, condition, missing = current(series), "ok", series.gaps.missing
    if not series.gaps.begun:
        if series.steps < _SILENT_STEPS or detector.settings.period not in (None, AUTO):
            raise InputError("The filter has had no value yet, so there is no status.")
        now, condition = amended(now, onset=0, level=math.nan), "silent"
    elif missing + detector.overdue() >= _SILENT_STEPS + series.gaps.longest:
        now, condition = amended(now, onset=series.steps - 1 - missing), "silent"
        if now.parameter == "mean":  # The filter has carried the slope on through the gap.
            now = amended(
                now, level=(now.level or 0.0) - now.rate * missing, change=(now.change or 0.0) - now.rate * missing
            )
    elif series.adaptive and runs.stuck_for(repeats := series.loop.past().repeats):
        steady, level = series.model.regime_names[0], detector.watched_level(number, float(repeats.value))
        now = amended(now, regime=steady, probability=1.0, rate=0.0, rate_sd=0.0, level=level, change=0.0)
        now, condition = amended(now, onset=max(series.steps - int(repeats.span), 0)), "stuck"
    return detector.located(amended(now, onset_interval=(now.onset, now.onset)), detector.rows - 1), condition


def is_calm(detector: TableDetector, number: int) -> bool:
    """Whether a series is surely neither moving, stuck nor silent. That takes half as long to find as its status."""
    series = detector.filters[number]
    if not (series.announcer and series.loop.t) or series.gaps.missing + detector.overdue() >= _SILENT_STEPS:
        return False
    trend = series.announcer.trend
    (estimate,) = trend.snapshot.estimates(trend.steps - 1, trend.steps)
    return bool(estimate[STEADY] > 0.5 and not runs.stuck_for(series.loop.past().repeats))


def current(series: SeriesFilter) -> Alarm:
    """The likeliest regime and its course, in steps."""
    return shifted(series.announcer.current() if series.announcer else _from_particles(series), series.skipped)


def _from_particles(series: SeriesFilter) -> Alarm:
    process, now = series.model.process, series.loop.t - 1
    x, weights = series.loop.particles(_DRAWS, np.random.default_rng(series.settings.seed))
    masses = np.bincount(x[:, REGIME].astype(int), weights)
    own, regime = weights * (x[:, REGIME] == masses.argmax()) / masses.max(), process.regimes[int(masses.argmax())]
    by_age = np.argsort(x[:, RUN_LENGTH])
    onset = max(now - int(x[by_age[np.searchsorted(own[by_age].cumsum(), 0.5)], RUN_LENGTH]), 0)
    found = Alarm(now, onset, (onset, onset), regime.name, min(float(masses.max()), 1.0), "", 0.0, 0.0, (0.0, 0.0), {})
    if not process.tracked:
        return with_change(found, math.nan, math.nan)
    # As in an alarm, it speaks of a parameter that the regime drives, if there is one.
    first = next((i for i, p in enumerate(process.tracked) if kind_of(regime, p.name) == "drifts"), 0)
    p, parameter = process.tracked[first], process.labels[first]
    theta, steps = float(own @ x[:, p.theta]), process.increment(x, p)
    if masses.argmax() == 0 or kind_of(regime, p.name) != "drifts":
        level = float(natural(parameter, theta))
        return with_change(amended(found, parameter=parameter), level, level)
    rate = float(own @ steps)
    found = amended(found, parameter=parameter, level=theta, rate=rate, rate_sd=math.sqrt(own @ (steps - rate) ** 2))
    return series.levels.sized(found, drifting=False)
