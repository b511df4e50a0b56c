"""When the level will reach a limit, if the present regime goes on."""

import math
import numbers
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm, heading
from cdm_smc.detection.alarms.sizes import natural
from cdm_smc.detection.series_filter import SeriesFilter
from cdm_smc.model.dynamics import Drift
from cdm_smc.model.sampler import Tracked
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

_DRAWS, _FURTHEST, _HORIZON = 4000, 5000, 5
#: A drift that was announced is the present regime, unless its probability has fallen below this.
_DOUBTFUL = 0.1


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


def outlook(series: SeriesFilter | None, limit: float) -> Outlook:
    """In rows, and without times."""
    limit = check_limit(limit)
    if series is None or series.training is not None or not series.loop.t:
        raise InputError("The filter has taken no step yet, so there is nothing to go by.")
    process, rng = series.model.process, np.random.default_rng(series.settings.seed)
    if series.channels > 1 or not process.moving:
        raise InputError(f"A limit needs one level that can move, and {series.model.name} has none or several.")
    p = next(p for p in process.tracked if p.name == process.moving[0])
    x, drifting, start = _present(series, p, rng)
    level = float(natural(p.name, np.median(x[:, p.theta])))
    if start is not None and (start - limit) * (level - limit) <= 0:
        return Outlook(limit, 0.0, (0.0, 0.0), 1.0)
    if all(type(regime.dynamic(p.name)) is Drift for regime in process.regimes if not regime.passing):
        steps = _drifting(x, p, _unnatural(p.name, limit), rng)
    else:
        steps = _simulated(series, p, limit, level, rng)
    # A slope that is not the present regime, and that would take far longer than the series so far, is as good as none.
    reached = steps < (math.inf if drifting else _HORIZON * series.steps)
    if reached.mean() < 0.005:  # So few draws would say nothing of when.
        return Outlook(limit, math.inf, (math.inf, math.inf), float(reached.mean()))
    low, middle, high = np.quantile(steps[reached] * series.settings.downsample, [0.05, 0.5, 0.95]).tolist()
    return Outlook(limit, middle, (low, high), float(reached.mean()))


def _present(series: SeriesFilter, p: Tracked, rng: np.random.Generator) -> tuple[Array, bool, float | None]:
    """Equally likely particles; whether the present regime is a drift; and if so the level at which it began.

    For `auto` that is the likeliest regime. For other models it is the announced one, and the particles are given it.
    """
    x, weights = series.particles(_DRAWS, rng)
    if series.announcer:
        now = series.announcer.current()
        drifting, start = now.rate != 0, (now.level or 0.0) - (now.change or 0.0) if now.rate else None
    else:
        going_on, start = weights * (x[:, p.rate] * series.drifting > 0), series.drifting_from
        if drifting := bool(going_on.sum() > _DOUBTFUL):
            weights = going_on / going_on.sum()
    return x[rng.choice(len(x), _DRAWS, p=weights)], drifting, start


def outlook_at(alarm: Alarm, limit: float, rows_a_step: int) -> Outlook | None:
    """What follows from an alarm's own level and rate, if they head for the limit."""
    if alarm.level is None:
        return None
    gap = _unnatural(alarm.parameter, limit) - _unnatural(alarm.parameter, alarm.level)
    if not gap * heading(alarm) > 0:
        return None
    # The interval may reach to a rate of 0, and JSON has no infinity.
    rates = sorted(max(rate / gap, 1e-15) for rate in (*alarm.rate_interval, alarm.rate))
    late, middle, early = (rows_a_step / rate for rate in rates)
    return Outlook(limit, middle, (early, late), alarm.probability)


def _unnatural(name: str, level: float) -> float:
    if name.startswith("log_odds"):
        return math.log(level / (1 - level)) if 0 < level < 1 else math.nan
    return (math.log(level) if level > 0 else math.nan) if name.startswith("log_") else level


def _drifting(x: Array, p: Tracked, limit: float, rng: np.random.Generator) -> Array:
    """A drift with noise first gets there after an inverse Gaussian time."""
    gap, rate, noise = limit - x[:, p.theta], x[:, p.rate], x[:, p.noise]
    steps, towards = np.full(len(x), np.inf), np.sign(gap) * rate > 0
    steps[towards] = gap[towards] / rate[towards]
    rough = towards & (noise > 1e-6 * np.abs(gap))
    steps[rough] = rng.wald(steps[rough], (gap[rough] / noise[rough]) ** 2)
    return steps


def _simulated(series: SeriesFilter, p: Tracked, limit: float, level: float, rng: np.random.Generator) -> Array:
    steps = np.full(_DRAWS // 10, np.inf)
    for ahead, (x, _) in enumerate(islice(series.loop.futures(len(steps), rng), _FURTHEST), 1):
        steps[np.isinf(steps) & ((natural(p.name, x[:, p.theta]) - limit) * (level - limit) <= 0)] = ahead
        if np.isfinite(steps).all():
            break
    return steps
