"""The `Alarm`, and small functions that read or amend one."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import expit

from cdm_smc.model.dynamics import Jump
from cdm_smc.model.regimes import Regime
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array

#: A step that is never reached.
NEVER = 2**62
#: A Gaussian's 90% interval reaches this many standard deviations to each side.
Z_90 = 1.645
Motion = Literal["drifts", "jumps", "rests"]


class Estimate(NamedTuple):
    """A posterior mean and standard deviation."""

    mean: float
    sd: float


@dataclass(frozen=True)
class Alarm:
    """A change that the detector has reported: of which kind, since when, how large and how fast.

    Positions count the rows of the input from 0. A field that does not apply is None.

    Attributes:
        index: The row at which the alarm was raised.
        onset: The row at which the change probably began. It is the posterior median, given `regime`.
        onset_interval: The first and last row of a 90% interval for the onset, whatever the new regime is.
        regime: The most probable kind of change. The built-in model says "rising", "falling", "steady", "jump",
            "noisier" or "quieter". A model of your own gives the name of one of its regimes.
        probability: The probability of a change into `regime`.
        parameter: The parameter that `rate` and `level` describe, such as "mean". Among several channels it is that of
            the first in `channels`.
        rate: How much `parameter` now moves in one step of the model, which is usually one row.
        rate_sd: The standard deviation of `rate`.
        rate_interval: A 90% interval for the rate, whatever the new regime is.
        rates: The rate of every parameter that can move, by name. Each has a `mean` and an `sd`.
        time: The time or label of the row `index`, if the data have any.
        onset_time: The time or label of the row `onset`.
        revises: The `index` of the previous alarm, if this one says that the same change was of another kind.
        time_unit: The unit of time of `rate_per_time`, such as "hour". It needs `time=True`.
        rate_per_time: The rate in one `time_unit`.
        rate_per_time_sd: The standard deviation of `rate_per_time`.
        unit: The unit of the values, such as "MiB", if the file gave one.
        level: Where the series stands now, without its noise.
        change: How far the level has moved since the onset.
        relative_change: `change` as a share of the size of the old level, so 0.05 is a rise of 5%.
        factor: If the noise has changed, its new standard deviation divided by the old one.
        noise: If the noise has changed, its new standard deviation.
        channels: For a model of several channels, the numbers of those that have clearly moved, the clearest first. It
            is empty for one channel.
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
    channels: tuple[int, ...] = ()

    def __repr__(self) -> str:
        at, since = (self.index, self.onset) if self.time is None else (self.time, self.onset_time)
        rate = f"rate {self.rate:.3g} ± {self.rate_sd:.2g}"
        rate += f", in the channels {list(self.channels)}" if self.channels else ""
        revises = "" if self.revises is None else f", revises {self.revises}"
        return f"<Alarm at {at}: {self.regime} since {since}, {rate}, probability {self.probability:.3f}{revises}>"


def amended(alarm: Alarm, **fields: Any) -> Alarm:
    """Return a copy with other fields, as `dataclasses.replace` does in ten times as long."""
    other = object.__new__(Alarm)
    vars(other).update(vars(alarm), **fields)
    return other


def alarm_from_json(fields: dict[str, Any]) -> Alarm:
    """Return the alarm whose fields were stored as JSON, which has lists in the place of tuples."""
    tuples = {name: tuple(fields.get(name, ())) for name in ("onset_interval", "rate_interval", "channels")}
    fields = fields | tuples | {"rates": {name: Estimate(*pair) for name, pair in fields["rates"].items()}}
    return Alarm(**fields)


def with_change(alarm: Alarm, level: float, old_level: float) -> Alarm:
    """Return the alarm with its level, and its change since the old one."""
    change = level - old_level
    return amended(alarm, level=level, change=change, relative_change=change / abs(old_level) if old_level else None)


def steady_alarm(index: int, onset: int, regime: str, probability: float, parameter: str, level: float) -> Alarm:
    """Return an alarm that says that a parameter rests at a level."""
    alarm = Alarm(index, onset, (onset, onset), regime, probability, parameter, 0.0, 0.0, (0.0, 0.0), {})
    return with_change(alarm, level, level)


def shifted(alarm: Alarm, by: int) -> Alarm:
    """Return the alarm with `by` added to its positions. An onset stops at 0, and nothing before 0 is revised."""
    onset, low, high = (max(position + by, 0) for position in (alarm.onset, *alarm.onset_interval))
    revises = None if alarm.revises is None or alarm.revises + by < 0 else alarm.revises + by
    return amended(alarm, index=alarm.index + by, onset=onset, onset_interval=(low, high), revises=revises)


def renumbered(alarm: Alarm, positions: Array | None) -> Alarm:
    """Return the alarm with each row replaced by its entry in `positions`, as from the order of time to a file's."""
    if positions is None:
        return alarm
    index, onset, *interval = positions[[alarm.index, alarm.onset, *alarm.onset_interval]].tolist()
    revises = None if alarm.revises is None else int(positions[alarm.revises])
    return amended(alarm, index=index, onset=onset, onset_interval=(min(interval), max(interval)), revises=revises)


def rate_sign(alarm: Alarm) -> int:
    """Return the sign of an alarm's rate, or 0 if the rate comes only from a small chance of other regimes."""
    low, high = alarm.rate_interval
    faint = low <= 0 <= high and (low == high or abs(alarm.rate) < 0.5 * alarm.rate_sd)
    return 0 if faint else (alarm.rate > 0) - (alarm.rate < 0)


def regime_of(alarm: Alarm, process: StateSampler) -> Regime:
    return next(regime for regime in process.regimes if regime.name == alarm.regime)


def motion(regime: Regime, parameter: str) -> Motion:
    """Return what a parameter, such as "mean" or "mean[1]", does in a regime."""
    dynamic = regime.dynamic(parameter.partition("[")[0])
    if isinstance(dynamic, Jump) or (dynamic.rate.zero and not dynamic.shift.zero):
        return "jumps"
    return "drifts" if dynamic.is_driven() else "rests"


def motion_of(alarm: Alarm, process: StateSampler) -> Motion:
    """Return what an alarm's parameter does in its regime."""
    return motion(regime_of(alarm, process), alarm.parameter)


def natural(parameter: str, theta: float | Array) -> Array:
    """Return θ on the scale that a user counts in: a mean for its logarithm, and a probability for its log odds."""
    if parameter.startswith("log_odds"):
        return expit(theta)
    return np.exp(np.minimum(theta, 700)) if parameter.startswith("log_") else np.asarray(theta)


def as_theta(parameter: str, level: float) -> float:
    """Return the θ for which `natural` gives this level, or NaN if there is none."""
    if parameter.startswith("log_odds"):
        return math.log(level / (1 - level)) if 0 < level < 1 else math.nan
    if parameter.startswith("log_"):
        return math.log(level) if level > 0 else math.nan
    return level
