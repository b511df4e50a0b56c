"""When the level will reach a limit, if the present regime goes on."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm, as_theta, natural, rate_sign
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.model.dynamics import Drift
from cdm_smc.model.sampler import Tracked
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

#: This many futures are drawn. Those that have to be simulated step by step are a tenth as many, and at most so long.
_DRAWS, _LONGEST_SIMULATION = 4000, 5000
#: Unless the present regime is a drift, a slope counts only if it takes at most this many times the series' length.
_HORIZON = 5
#: A time that lies more seconds ahead than this, which is over a century, gets no date.
LONGEST_OUTLOOK = 4e9


@dataclass(frozen=True)
class Outlook:
    """When the level reaches `limit`: the median and a 90% `interval`, in `steps` after the last row and as a `time`.

    `probability` is that of heading there at all, and the rest is given that it does. The steps are 0 if the present
    ramp has passed the limit already, and infinite if nothing heads there.
    """

    limit: float
    steps: float
    interval: tuple[float, float]
    probability: float
    time: Any = None
    time_interval: tuple[Any, Any] | None = None

    def __repr__(self) -> str:
        return f"<Outlook: {self}>"

    def __str__(self) -> str:
        if self.probability < 0.5:
            return f"it is not heading for {self.limit:g} (probability {self.probability:.2f} that it is)"
        if not self.steps:
            return f"it has reached {self.limit:g}"
        when = f"in {self.steps:,.0f} steps (90%: {self.interval[0]:,.0f} to {self.interval[1]:,.0f})"
        if self.time_interval and self.time is not None:
            when += f", at {self.time} ({self.time_interval[0]} to {self.time_interval[1] or 'far later'})"
        return f"it reaches {self.limit:g} {when}, with probability {self.probability:.2f}"


def check_limit(limit: Any) -> float:
    if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not math.isfinite(limit):
        raise InputError(f"The limit must be a finite number, not {limit!r}.")
    return float(limit)


def with_times(outlook: Outlook, pace: float, time_after: Callable[[float], Any]) -> Outlook:
    """Return an outlook with its times. A row takes `pace`, and `time_after` labels a duration after the last one."""
    time, early, late = (time_after(round(steps, 0) * pace) for steps in (outlook.steps, *outlook.interval))
    return replace(outlook, time=time, time_interval=(early, late))


def outlook_of(detector: SeriesDetector | None, limit: float) -> Outlook:
    """Return when a series reaches the limit, in rows and without times."""
    limit = check_limit(limit)
    if detector is None or not detector.monitoring:
        raise InputError("The filter has taken no step yet, so there is nothing to go by.")
    process, rng = detector.model.process, np.random.default_rng(detector.settings.seed)
    if detector.channels > 1 or not process.moving:
        raise InputError(f"A limit needs one level that can move, and {detector.model.name} has none or several.")
    parameter = next(p for p in process.tracked if p.name == process.moving[0])
    x, weights = detector.interpreter.particles(_DRAWS, rng)
    weights, drifting, start = detector.interpreter.present_drift(x, weights, parameter)
    x = x[rng.choice(len(x), _DRAWS, p=weights)]
    level = float(natural(parameter.name, np.median(x[:, parameter.theta])))
    if start is not None and (start - limit) * (level - limit) <= 0:
        return Outlook(limit, 0.0, (0.0, 0.0), 1.0)
    if all(type(regime.dynamic(parameter.name)) is Drift for regime in process.regimes if not regime.passing):
        steps = _first_passage_of_drift(x, parameter, as_theta(parameter.name, limit), rng)
    else:
        steps = _first_passage_by_simulation(detector, parameter, limit, level, rng)
    reached = steps < (math.inf if drifting else _HORIZON * detector.steps)
    if reached.mean() < 0.005:  # So few draws would say nothing of when.
        return Outlook(limit, math.inf, (math.inf, math.inf), float(reached.mean()))
    early, median, late = np.quantile(steps[reached] * detector.settings.downsample, [0.05, 0.5, 0.95]).tolist()
    return Outlook(limit, median, (early, late), float(reached.mean()))


def outlook_from_alarm(alarm: Alarm, limit: float, rows_per_step: int) -> Outlook | None:
    """Return what follows from an alarm's own level and rate, if they head for the limit."""
    if alarm.level is None:
        return None
    gap = as_theta(alarm.parameter, limit) - as_theta(alarm.parameter, alarm.level)
    if not gap * rate_sign(alarm) > 0:
        return None
    # The interval may reach to a rate of 0, and JSON has no infinity.
    rates = sorted(max(rate / gap, 1e-15) for rate in (*alarm.rate_interval, alarm.rate))
    late, median, early = (rows_per_step / rate for rate in rates)
    return Outlook(limit, median, (early, late), alarm.probability)


def _first_passage_of_drift(x: Array, parameter: Tracked, limit: float, rng: np.random.Generator) -> Array:
    """Draw each particle's steps to the limit. For a drift with noise, their law is the inverse Gaussian."""
    gap, rate, noise = limit - x[:, parameter.theta], x[:, parameter.rate], x[:, parameter.noise]
    steps, towards = np.full(len(x), np.inf), np.sign(gap) * rate > 0
    steps[towards] = gap[towards] / rate[towards]
    noisy = towards & (noise > 1e-6 * np.abs(gap))
    steps[noisy] = rng.wald(steps[noisy], (gap[noisy] / noise[noisy]) ** 2)
    return steps


def _first_passage_by_simulation(
    detector: SeriesDetector, parameter: Tracked, limit: float, level: float, rng: np.random.Generator
) -> Array:
    steps = np.full(_DRAWS // 10, np.inf)
    for ahead, (x, _) in enumerate(islice(detector.loop.futures(len(steps), rng), _LONGEST_SIMULATION), 1):
        crossed = (natural(parameter.name, x[:, parameter.theta]) - limit) * (level - limit) <= 0
        steps[np.isinf(steps) & crossed] = ahead
        if np.isfinite(steps).all():
            break
    return steps
