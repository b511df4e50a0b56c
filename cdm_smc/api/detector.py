"""The online detector: one value in, one step out."""

import copy
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cdm_smc.api.step import Step
from cdm_smc.checkpoint import files as checkpoint
from cdm_smc.detection.series_filter import SeriesFilter
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.table_detector import TableDetector
from cdm_smc.filters import FilterLike, choose_filter
from cdm_smc.io.sequences import as_rows
from cdm_smc.io.time.stamps import StampReader
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.model.observations import Observation
from cdm_smc.support.arrays import HUGE
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes

if TYPE_CHECKING:
    import pandas as pd

    from cdm_smc.analysis.outlook import Outlook
    from cdm_smc.analysis.posterior import Posterior
    from cdm_smc.analysis.status import Status

    _RiverBase = object
else:
    try:  # river clones its own kind afresh. Anything else it copies, history and all.
        from river.base import DriftDetector as _RiverBase
    except Exception:
        _RiverBase = object

_PLAIN = (float, int)


class Detector(_RiverBase):
    """Watches one series, in constant memory.

    model
        A model, or what `load_model` takes. Default: the built-in `auto`, which needs no priors.
    threshold
        The odds of a change (h) at which an alarm is raised. `math.inf` switches alarms off.
    filter
        "marginal", "bootstrap", "guided", "auxiliary", "sqmc" or a `FeynmanKac` class.
        Default: `marginal` where the model allows it, else `guided`.
    n_particles, seed
        Default: 2,000 sampled particles, or as many as `marginal` needs, which draws nothing at random.
    train
        Fit the model's baseline on this many first values, and monitor from there on.
    downsample
        Show the model one value in so many, after a causal anti-alias filter.
    period
        A cycle to take out: so many values, or with `time` a time such as "1d" or "1y". Monitoring starts after two.
        By default `auto` looks for a daily, weekly or yearly one, given times. None leaves cycles in.
    counter
        The values are a running total, and its gain in a step is watched.
    min_change, only
        Report a change only once it is as large as this, such as 2.5 or "5%"; and only one that goes "up" or "down".
    time
        Take a time with each value, as the command does: gaps count as missing steps, and alarms have times.
    hold
        With `time`: a value lasts until the next, as in a log that is written only when it changes.
    rule
        "shiryaev" compares Z with h, and "multi" each new regime's part of Z.
    resampling, ess_threshold
        The sampling filters resample by this `particles` scheme when ESS/N falls below the threshold.

    >>> detector = Detector("models/mean_ramp.py:MeanRamp")
    >>> steps = [detector.update(1 - 0.002 * t) for t in range(40)]
    >>> [(step.index, step.alarm.regime) for step in steps if step.alarm]
    [(27, 'falling')]
    """

    def __init__(
        self,
        model: ModelLike = None,
        threshold: float = 99.0,
        filter: FilterLike = None,
        n_particles: int | None = None,
        seed: int = 0,
        *,
        train: int = 0,
        downsample: int = 1,
        period: int | str | None = "auto",
        rule: str = "shiryaev",
        resampling: str = "systematic",
        ess_threshold: float = 0.5,
        time: bool = False,
        hold: bool = False,
        counter: bool = False,
        min_change: float | str | None = None,
        only: str | None = None,
    ) -> None:
        self.model: ChangeDynamicModel = load_model(model)
        chosen = choose_filter(filter, self.model)
        filtering = threshold, chosen, n_particles, seed, train, downsample, period, rule, resampling, ess_threshold
        self._settings = Settings(*filtering, time, hold, counter, min_change, only)
        self.drift_detected = False
        self._table: TableDetector | None = None
        #: The filter, if any finite number can go straight to it.
        self._direct: SeriesFilter | None = None
        self._stamps: StampReader | None = None
        self._stamp: Any = None
        self._shape, self._notes = (1, 0), Notes()
        if self.model.channels is not None:
            self._use(TableDetector(self.model, self._settings, [len(self.model.process.observations)]))

    #: As in river: whether the last value raised an alarm, and a milder signal, which this detector does not give.
    drift_detected = warning_detected = False

    def __repr__(self) -> str:
        return f"<Detector of {self.model.name}: {self._table.rows if self._table else 0:,} values seen>"

    __str__ = __repr__

    def update(self, value: Any, time: Any = None, covariates: Any = None) -> Step:
        """Take the next value, or one for each channel. NaN or None is a missing value.

        With `time=True`, each value needs its `time`: a datetime, a timedelta, a number, or text that is one of these.
        `covariates` is a number or a row of them, with every value or with none.
        """
        series, table = self._direct, self._table
        if not (
            series
            and table
            and time is None
            and covariates is None
            and isinstance(value, _PLAIN)
            and not abs(value) > HUGE
        ):
            return self._update(value, time, covariates)
        summary, row = np.empty(self._shape), table.rows
        alarms, snapshot = series.step(float(value), summary)
        self.drift_detected, table.rows = bool(alarms), row + 1
        placed = tuple(table.placed(0, alarm, alarm.index) for alarm in alarms) if alarms else ()
        return Step(row, placed, summary, series, (snapshot, row + 1) if snapshot else None)

    def _update(self, value: Any, stamp: Any, covariates: Any) -> Step:
        """A value that is refused leaves the detector as it was."""
        values = as_rows([value], self._table.rows if self._table else 0)
        given = (
            np.empty((1, 0)) if covariates is None else as_rows([covariates], self._table.rows if self._table else 0)
        )
        table, times, settings = self._table, None, self._settings
        if given.shape[1] != settings.covariates:
            if table and table.rows:
                raise InputError(f"Position {table.rows}: expected {settings.covariates} covariate(s), as before.")
            table, settings = None, replace(settings, covariates=given.shape[1])
        table, values = table or TableDetector(self.model, settings, [values.shape[1]]), np.hstack([values, given])
        table.check(values)
        if timeline := table.chain.timeline:
            stamps = self._stamps or StampReader(stamp)
            times = np.array([stamps.seconds(stamp, table.rows, timeline.latest)])
            self._stamps, table.time_format = stamps, stamps.format
        elif stamp is not None:
            raise InputError("This detector takes no times. Make it with Detector(time=True).")
        (summary,), (alarms,), notes, *_, (pending,) = table.advance(values, times)
        for kind, row, text in notes:
            self._notes(kind, f"Position {row} {text}")
        if timeline:
            alarms = [replace(a, time=stamp, onset_time=stamps.earlier(stamp, a.time, a.onset_time)) for a in alarms]
        self._settings, self._stamp, self.drift_detected = settings, stamp, bool(alarms)
        self._use(table)
        return Step(
            table.rows - 1, tuple(alarms), summary, table.filters[0], None if pending is None else pending[0].item()
        )

    def _use(self, table: TableDetector) -> None:
        self._table, (series,) = table, table.filters
        anything = type(series.model.process.observations[0]).first_invalid_value is Observation.first_invalid_value
        staged = table.chain.stages or table.settings.train or series.relevance or table.settings.covariates
        self._shape = 1, len(series.columns)
        self._direct = series if anything and table.width == 1 and not staged else None

    def posterior(self, size: int = 4000) -> "Posterior":
        """The posterior now: a sampling filter's own particles, or `size` draws from `marginal`'s."""
        from cdm_smc.analysis.posterior import posterior

        return posterior(self._table, size)

    def status(self) -> "Status":
        """What the series is doing now, whether or not an alarm has said so."""
        from cdm_smc.analysis.status import as_status, present

        (now, condition), stamps = present(self._table), self._stamps
        if stamps:
            now = replace(now, onset_time=stamps.earlier(self._stamp, now.time, now.onset_time))
        return as_status(now, condition)

    def time_to(self, limit: float) -> "Outlook":
        """When the level reaches `limit`, if the present regime goes on."""
        from cdm_smc.analysis.outlook import outlook

        table, stamps = self._table, self._stamps
        found = outlook(table.filters[0] if table else None, limit)
        if not (table and stamps and table.chain.timeline and table.pace() > 0):
            return found
        now = table.chain.timeline.latest
        moments = (now + round(steps, 0) * table.pace() for steps in (found.steps, *found.interval))
        time, early, late = (stamps.earlier(self._stamp, now, then) if then - now < 4e9 else None for then in moments)
        return replace(found, time=time, time_interval=(early, late))

    def forecast(self, steps: int = 1, level: float = 0.9, size: int = 20_000) -> "pd.DataFrame":
        """The value and θ at each of the next `steps`, if nothing changes, from `size` simulated paths."""
        from cdm_smc.analysis.posterior import forecast

        return forecast(self._table, steps, level, size)

    def clone(self, new_params: dict[str, Any] | None = None, include_attributes: bool = False) -> "Detector":
        """A detector with the same model and options that has seen nothing, as in river."""
        return copy.deepcopy(self) if include_attributes else Detector(**self._get_params() | (new_params or {}))

    def _get_params(self) -> dict[str, Any]:
        return {"model": self.model} | {
            name: value for name, value in vars(self._settings).items() if name != "covariates"
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, from which `load` resumes with exactly the results of an unbroken run."""
        extra = {"drift_detected": self.drift_detected, "stamps": self._stamps and self._stamps.state()}
        tables = [self._table] if self._table else []
        checkpoint.save(path, checkpoint.Checkpoint(self.model, self._settings, tables, extra))

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: ModelLike = None, filter: FilterLike = None) -> "Detector":
        """Resume from a checkpoint. A model or a filter with code of its own has to be passed again."""
        stored = checkpoint.load(path, model, filter)
        if (count := sum(len(table.filters) for table in stored.detectors)) > 1:
            raise InputError(f"{path} holds {count} series, and a Detector watches one.")
        detector = cls(stored.model, **{name: v for name, v in vars(stored.settings).items() if name != "covariates"})
        detector._settings = replace(detector._settings, covariates=stored.settings.covariates)
        for table in stored.detectors:
            detector._use(table)
        detector.drift_detected = bool(stored.extra.get("drift_detected"))
        detector._stamps = StampReader(*stored.extra["stamps"]) if stored.extra.get("stamps") else None
        if detector._table and detector._stamps:
            detector._table.time_format = detector._stamps.format
        return detector
