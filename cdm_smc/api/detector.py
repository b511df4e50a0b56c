"""The online detector: one value in, one step out."""

import copy
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cdm_smc.analysis.outlook.answer import LONGEST_OUTLOOK, Clock, Outlook
from cdm_smc.analysis.outlook.ask import prospect_of
from cdm_smc.analysis.status import Status, status_of
from cdm_smc.api.lifetimes import Lifetimes, limit_of
from cdm_smc.api.step import Step
from cdm_smc.checkpoint.files import Checkpoint, load_checkpoint, save_checkpoint
from cdm_smc.checkpoint.recovery import only_detector
from cdm_smc.detection.alarms.alarm import Alarm, amended
from cdm_smc.detection.positions import recent_pace
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import FilterLike, choose_filter, filter_name
from cdm_smc.io.foreign import as_pandas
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

    from cdm_smc.analysis.posterior import Posterior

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
        Default: `marginal` where the model allows it, else `guided`. `filter` then names it.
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
    recurring
        For a declared model: let changes recur between alarms, as they do in `simulate`. Z is then the odds of at least
        one change since the last alarm. By default there is at most one change between two alarms, as in the paper.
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
        recurring: bool = False,
    ) -> None:
        self.model: ChangeDynamicModel = load_model(model)
        self._notes = Notes()
        self._settings = Settings(
            threshold=threshold,
            filter=choose_filter(filter, self.model, n_particles, self._notes),
            n_particles=n_particles,
            seed=seed,
            train=train,
            downsample=downsample,
            period=period,
            rule=rule,
            resampling=resampling,
            ess_threshold=ess_threshold,
            time=time,
            hold=hold,
            counter=counter,
            min_change=min_change,
            only=only,
            recurring=recurring,
        )
        self.drift_detected = False
        #: It is None until the first value, if only that can tell the number of channels.
        self._series: SeriesDetector | None = None
        #: The same, if any finite number may go straight to its filter; and the shape of a step's summary.
        self._direct: SeriesDetector | None = None
        self._summary_shape = 1, 0
        #: The reader of the user's times, and the last of them.
        self._stamps: StampReader | None = None
        self._last_stamp: Any = None
        if self.model.channels is not None:
            self._settings = replace(self._settings, covariates=1 if self.model.process.count_by_row else 0)
            self._use(SeriesDetector(self.model, self._settings, self.model.process.channels))

    #: As in river: whether the last value raised an alarm, and a milder signal, which this detector does not give.
    drift_detected = warning_detected = False

    @property
    def filter(self) -> str:
        """The name of the filter that runs."""
        return filter_name(choose_filter(self._settings.filter, self.model))

    def __repr__(self) -> str:
        return f"<Detector of {self.model.name}: {self._series.rows if self._series else 0:,} values seen>"

    __str__ = __repr__

    def update(self, value: Any, time: Any = None, covariates: Any = None) -> Step:
        """Take the next value, or one for each channel. NaN or None is a missing value.

        With `time=True`, each value needs its `time`: a datetime, a timedelta, a number, or text that is one of these.
        `covariates` is a number or a row of them, with every value or with none. A value that is refused leaves the
        detector as it was.
        """
        series = self._direct
        if (
            not series
            or time is not None
            or covariates is not None
            or not isinstance(value, _PLAIN)
            or abs(value) > HUGE
        ):
            return self._check_and_update(value, time, covariates)
        summary = np.empty(self._summary_shape)
        alarms = series.advance_one(float(value), summary)
        self.drift_detected = bool(alarms)
        return Step(series.rows - 1, tuple(alarms), summary, series, series.interpreter.last_pending)

    def _check_and_update(self, value: Any, stamp: Any, covariates: Any) -> Step:
        value, stamp, covariates = as_pandas(value), as_pandas(stamp), as_pandas(covariates)
        series, settings, times = self._series, self._settings, None
        position = series.rows if series else 0
        values = as_rows([value], position)
        if covariates is None and (declared := self.model.process.declared_covariates(position, 1)) is not None:
            covariates = declared[0]
        covariates = np.empty((1, 0)) if covariates is None else as_rows([covariates], position)
        self.model.check_covariates(covariates.shape[1])
        if covariates.shape[1] != settings.covariates:
            if position:
                raise InputError(f"Position {position}: expected {settings.covariates} covariate(s), as before.")
            series, settings = None, replace(settings, covariates=covariates.shape[1])
        series = series or SeriesDetector(self.model, settings, values.shape[1])
        series.check(row := np.hstack([values, covariates]))
        if timeline := series.stages.timeline:
            if getattr(stamp, "ndim", 0):
                raise InputError(f"Position {position}: a whole column is not a time. Pass one time with each value.")
            stamps = self._stamps or StampReader(stamp)
            times = np.array([stamps.seconds(stamp, position, timeline.latest)])
            self._stamps, series.time_format = stamps, stamps.format
        elif stamp is not None:
            raise InputError("This detector takes no times. Make it with Detector(time=True).")
        trace = series.advance(row, times)
        for note in trace.notes:
            self._notes(note.kind, f"Position {note.row} {note.text}")
        self._settings, self._last_stamp, self.drift_detected = settings, stamp, bool(trace.alarms)
        self._use(series)
        alarms = tuple(map(self._with_stamps, trace.alarms))
        return Step(position, alarms, trace.summaries, series, None if trace.pending is None else trace.pending.item())

    def _use(self, series: SeriesDetector) -> None:
        any_value = type(series.model.process.observations[0]).first_invalid_value is Observation.first_invalid_value
        prepared = series.stages.stages or series.settings.train or series.settings.covariates
        direct = any_value and series.channels == 1 and not prepared and not series.relevance
        self._series, self._direct, self._summary_shape = series, series if direct else None, (1, len(series.columns))

    def _with_stamps(self, alarm: Alarm) -> Alarm:
        """Return an alarm at the last value with times of the kind that the user gives."""
        if not self._stamps:
            return alarm
        onset_time = self._stamps.earlier(self._last_stamp, alarm.time, alarm.onset_time)
        return amended(alarm, time=self._last_stamp, onset_time=onset_time)

    def status(self) -> Status:
        """Return what the series is doing now, whether or not an alarm has said so."""
        return status_of(self._series, self._with_stamps)

    def time_to(self, limit: float, side: str | None = None, like: Lifetimes | None = None) -> Outlook:
        """Return when the level reaches `limit`, as `Result.time_to` does."""
        return prospect_of(self._series, limit_of(limit, side, like), self._clock()).outlook

    def _clock(self) -> Clock | None:
        series, stamps = self._series, self._stamps
        if not (series and stamps and stamps.format and series.stages.timeline):
            return None
        now, pace = series.stages.timeline.latest, recent_pace(series.stages, series.rows - 1)

        def label(duration: float) -> Any:
            return stamps.earlier(self._last_stamp, now, now + duration) if duration < LONGEST_OUTLOOK else None

        return Clock(pace, stamps.format.in_seconds, label) if pace > 0 else None

    def posterior(self, size: int = 4000) -> "Posterior":
        """Return the posterior now: a sampling filter's own particles, or `size` draws from `marginal`'s."""
        from cdm_smc.analysis.posterior import posterior_of  # It imports pandas, which takes a while.

        return posterior_of(self._series, size)

    def forecast(self, steps: int = 1, level: float = 0.9, size: int = 20_000) -> "pd.DataFrame":
        """Return the value and θ at each of the next `steps`, if nothing changes, from `size` simulated paths."""
        from cdm_smc.analysis.posterior import forecast_of

        return forecast_of(self._series, steps, level, size)

    def clone(self, new_params: dict[str, Any] | None = None, include_attributes: bool = False) -> "Detector":
        """Return a detector with the same model and options that has seen nothing, as in river."""
        return copy.deepcopy(self) if include_attributes else Detector(**self._get_params() | (new_params or {}))

    def _get_params(self) -> dict[str, Any]:
        return {"model": self.model} | _options(self._settings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, from which `load` resumes with exactly the results of an unbroken run."""
        extra = {"drift_detected": self.drift_detected, "stamps": self._stamps and self._stamps.state()}
        save_checkpoint(path, Checkpoint(self.model, self._settings, [self._series] if self._series else [], extra))

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: ModelLike = None, filter: FilterLike = None) -> "Detector":
        """Resume from a checkpoint, which may be the command's. A model or filter with its own code is passed again."""
        stored = load_checkpoint(path, model, filter)
        detector = cls(stored.model, **_options(stored.settings))
        detector._resume(stored, only_detector(path, stored))
        return detector

    def _resume(self, stored: Checkpoint, series: SeriesDetector | None) -> None:
        self._settings = replace(self._settings, covariates=stored.settings.covariates)
        self.drift_detected = bool(stored.extra.get("drift_detected"))
        self._stamps = StampReader(*stored.extra["stamps"]) if stored.extra.get("stamps") else None
        if series:
            self._use(series)
            series.time_format = self._stamps.format if self._stamps else None


def _options(settings: Settings) -> dict[str, Any]:
    """Return the arguments of `Detector` for these settings. The covariates are told by the first `update`."""
    return {name: value for name, value in vars(settings).items() if name != "covariates"}
