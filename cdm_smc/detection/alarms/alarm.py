"""What an alarm says, and the rules for raising one."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.kernel import decision as rule
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

RULES = ("shiryaev", "multi")


class Estimate(NamedTuple):
    """A posterior mean and standard deviation."""

    mean: float
    sd: float


@dataclass(frozen=True)
class Alarm:
    """A change, reported at position `index` and thought to have begun at `onset`.

    `probability` is that of a change into `regime`. `onset` is the posterior median given that
    regime, and both intervals hold 90% whatever the new regime is.
    `rate` is how much `parameter` now moves in one step of the model, and `rates`
    has it for every parameter that can move. `time` and `onset_time` are the data's labels, if any.
    `revises` is the `index` of the alarm before, if this one gives the same change another kind.
    `level` is where it stands, `change` how far it has moved since the onset, and `relative_change` that over the old
    level. If the noise has changed, `factor` is by how much, and `noise` its new size.
    With `time=True`, `rate_per_time` is the rate in a `time_unit`, such as "hour". `unit` is the values' own.
    """

    index: int
    onset: int
    onset_interval: tuple[int, int]
    regime: str
    probability: float
    parameter: str
    rate: float
    rate_sd: float
    rate_interval: tuple[float, float]
    rates: dict[str, Estimate]
    time: Any = None
    onset_time: Any = None
    revises: int | None = None
    time_unit: str | None = None
    rate_per_time: float | None = None
    rate_per_time_sd: float | None = None
    unit: str | None = None
    level: float | None = None
    change: float | None = None
    relative_change: float | None = None
    factor: float | None = None
    noise: float | None = None

    def __repr__(self) -> str:
        at, since = (self.index, self.onset) if self.time is None else (self.time, self.onset_time)
        rate = f"rate {self.rate:.3g} ± {self.rate_sd:.2g}"
        revises = "" if self.revises is None else f", revises {self.revises}"
        return f"<Alarm at {at}: {self.regime} since {since}, {rate}, probability {self.probability:.3f}{revises}>"


def amended(alarm: Alarm, **fields: Any) -> Alarm:
    """As `dataclasses.replace`, which takes ten times as long."""
    other = object.__new__(Alarm)
    vars(other).update(vars(alarm), **fields)
    return other


def heading(alarm: Alarm) -> int:
    """The sign of an alarm's rate, or 0 if that is only the trace of other regimes that it leaves a little room for."""
    low, high = alarm.rate_interval
    faint = low <= 0 <= high and (low == high or abs(alarm.rate) < 0.5 * alarm.rate_sd)
    return 0 if faint else (alarm.rate > 0) - (alarm.rate < 0)


def shifted(alarm: Alarm, by: int) -> Alarm:
    """The alarm with its positions counted from `by` earlier. What then lies before 0 is at 0, or is not revised."""
    onset, low, high = (max(position + by, 0) for position in (alarm.onset, *alarm.onset_interval))
    revises = None if alarm.revises is None or alarm.revises + by < 0 else alarm.revises + by
    return amended(alarm, index=alarm.index + by, onset=onset, onset_interval=(low, high), revises=revises)


def renumbered(alarm: Alarm, positions: Array | None) -> Alarm:
    """The alarm with each row replaced by its entry in `positions`, as between the order of time and a file's."""
    if positions is None:
        return alarm
    index, onset, *interval = positions[[alarm.index, alarm.onset, *alarm.onset_interval]].tolist()
    revises = None if alarm.revises is None else int(positions[alarm.revises])
    return amended(alarm, index=index, onset=onset, onset_interval=(min(interval), max(interval)), revises=revises)


class AlarmRule:
    """Applies `rule.decide` to a filter's table, and remembers the latest alarm, which the next may revise."""

    def __init__(self, threshold: float, name: str) -> None:
        self.log_threshold, self._multi = check_rule(threshold, name)
        #: The step and the regime of the latest alarm.
        self.latest = np.array([-1, -1])

    def judge(self, table: Array, log_z: float, process: StateSampler, t: int) -> Alarm | None:
        """The alarm at step `t`, if there is one."""
        if not log_z > self.log_threshold:
            return None
        said, regimes = np.zeros(rule.RATES + rule.EACH * len(process.tracked)), len(process.regimes)
        if not rule.decide(
            table, log_z - self.log_threshold, self._multi, process.keeps_alternatives, regimes, t, said
        ):
            return None
        kind, onset, latest = int(said[rule.NEW_REGIME]), int(said[rule.ONSET_MEDIAN]), self.latest
        revises = int(latest[0]) if process.keeps_alternatives and onset <= latest[0] and kind != latest[1] else None
        regime, latest[:] = process.regimes[kind], (t, kind)
        rates = said[rule.RATES :].reshape(-1, rule.EACH).tolist()
        moving = [i for i, p in enumerate(process.tracked) if p.name in process.moving]
        # The headline rate is that of a parameter which the new regime drives, if there is one.
        first = next((i for i in moving if not regime.dynamic(process.tracked[i].name).rate.zero), 0)
        mean, sd, low, high, level = rates[first] if rates else (0.0,) * rule.EACH
        sizes = [i for i in moving if process.tracked[i].name == "log_sigma" and "log_sigma" in regime.dynamics]
        return Alarm(
            index=t,
            onset=onset,
            onset_interval=(int(said[rule.ONSET_LOW]), int(said[rule.ONSET_HIGH])),
            regime=regime.name,
            probability=float(said[rule.PROBABILITY]),
            parameter=process.labels[first] if rates else "",
            rate=mean,
            rate_sd=sd,
            rate_interval=(low, high),
            rates={process.labels[i]: Estimate(*rates[i][:2]) for i in moving},
            revises=revises,
            level=level if rates else None,
            noise=math.exp(min(rates[sizes[0]][-1], 700)) if sizes else None,
        )


def check_rule(threshold: float, name: str) -> tuple[float, bool]:
    """Return log h, and whether the rule is the multi-hypothesis one."""
    if isinstance(threshold, bool) or not isinstance(threshold, numbers.Real) or not float(threshold) > 0:
        raise InputError(f"threshold must be a number above 0, such as 99, not {threshold!r}.")
    if name not in RULES:
        raise InputError(f"rule must be {' or '.join(RULES)}, not {name!r}.")
    return math.log(threshold), name == "multi"


def threshold_from_alpha(alpha: float, *, strict: bool = False) -> float:
    """The threshold h at which an alarm is false with a probability of at most `alpha`, under the model.

    `strict` halves α first, since a false alarm needs a second one to undo it.

    >>> threshold_from_alpha(0.2), threshold_from_alpha(0.2, strict=True)
    (4.0, 9.0)
    """
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha must be a probability above 0 and below 1, not {alpha!r}.")
    return (2 if strict else 1) / float(alpha) - 1
