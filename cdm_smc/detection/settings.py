"""The options of a detector, and their checks."""

import numbers
from dataclasses import dataclass, replace

import numpy as np
from particles.resampling import rs_funcs

from cdm_smc.detection.alarms.relevance import DIRECTIONS, parse_min_change
from cdm_smc.detection.alarms.rule import check_rule
from cdm_smc.filters import FilterLike
from cdm_smc.prepare import period as periods
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, whole_number

MOST_PARTICLES = 10_000_000
#: `particles` also has a scheme that is wrong on purpose, for its own tests.
SCHEMES = tuple(name for name in rs_funcs if name != "idiotic")


@dataclass(frozen=True)
class Settings:
    """The options of `Detector`, whose docstring describes each. They are checked when they are made."""

    threshold: float = 99.0
    filter: FilterLike = None
    n_particles: int | None = None
    seed: int = 0
    train: int = 0
    downsample: int = 1
    period: int | str | None = periods.AUTO
    rule: str = "shiryaev"
    resampling: str = "systematic"
    ess_threshold: float = 0.5
    time: bool = False
    hold: bool = False
    counter: bool = False
    min_change: float | str | None = None
    only: str | None = None
    recurring: bool = False
    #: This many of the last columns are covariates.
    covariates: int = 0

    def __post_init__(self) -> None:
        check_rule(self.threshold, self.rule)
        if self.resampling not in SCHEMES:
            raise InputError(f"resampling must be one of {', '.join(SCHEMES)}, not {self.resampling!r}.")
        if not isinstance(self.ess_threshold, numbers.Real) or not 0 <= float(self.ess_threshold) <= 1:
            raise InputError(f"ess_threshold is a share of the particles, from 0 to 1, not {self.ess_threshold!r}.")
        if not isinstance(self.time, numbers.Real | np.bool_) or self.time not in (True, False):
            given = repr(self.time) if np.isscalar(self.time) else f"a {type(self.time).__name__}"
            raise InputError(f"time must be True or False here, not {given}. A Detector takes each time in update.")
        if self.recurring not in (True, False):
            raise InputError(f"recurring must be True or False, not {self.recurring!r}.")
        if periods.is_time(periods.checked(self.period)) and not self.time:
            raise InputError(f"A period of {self.period} needs times: a time column, or time=True. Or give it in rows.")
        if self.hold and not self.time:
            raise InputError("To hold a value until the next takes times: a time column, or time=True.")
        checked: dict[str, object] = {
            "time": bool(self.time),
            "recurring": bool(self.recurring),
            "hold": bool(self.hold),
            "counter": bool(self.counter),
            "period": periods.checked(self.period),
            "threshold": float(self.threshold),
            "ess_threshold": float(self.ess_threshold),
            "seed": whole_number("seed", self.seed, 0),
            "train": whole_number("train", self.train or 0, 0),
            "downsample": whole_number("downsample", self.downsample, 1, 100_000),
        }
        if self.n_particles is not None:
            checked["n_particles"] = whole_number("The number of particles", self.n_particles, 2, MOST_PARTICLES)
        if self.min_change is not None:
            amount, relative = parse_min_change(self.min_change)
            checked["min_change"] = self.min_change if relative else amount
        if self.only not in DIRECTIONS:
            raise InputError(f'only must be "up" or "down", not {self.only!r}.')
        vars(self).update(checked)

    def for_series(self, timed: bool, rows: int | None, times: Array | None = None) -> "Settings":
        """Return the settings for a series with or without times. Refuse one whose `rows` end before monitoring."""
        if periods.is_time(self.period) and not timed:
            raise InputError(f"There are no times, so give the period in rows, not as {self.period}.")
        if rows is not None and self.train and rows <= self.train:
            raise InputError(f"Training takes {self.train:,} rows, and there are only {rows:,}. Train on fewer.")
        if rows is not None and isinstance(self.period, int) and rows <= 2 * self.period:
            raise InputError(
                f"A period of {self.period:,} takes {2 * self.period:,} rows to learn, and there are only {rows:,}."
            )
        spans_time = rows and times is not None and periods.is_time(self.period)
        if spans_time and np.ptp(np.asarray(times)) < 2 * periods.seconds(str(self.period)):
            raise InputError(f"A period of {self.period} takes two cycles to learn, and the series is shorter.")
        return self if timed == self.time else replace(self, time=timed)

    def unprepared(self) -> "Settings":
        """Return the settings for steps that have been through the stages already."""
        return replace(
            self,
            time=False,
            hold=False,
            counter=False,
            min_change=None,
            only=None,
            covariates=0,
            period=None,
            downsample=1,
        )
