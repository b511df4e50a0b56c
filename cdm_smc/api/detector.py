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
    """Watches one live series, and says after each value whether a change has begun or ended.

    Call `update` with each new value. The memory that it needs is bounded, however long the series runs. For a series
    that you already have in full, `detect` is faster and gives more. If river is installed, this is one of its drift
    detectors.

    >>> detector = Detector("models/mean_ramp.py:MeanRamp")
    >>> steps = [detector.update(1 - 0.002 * t) for t in range(40)]
    >>> [(step.index, step.alarm.regime) for step in steps if step.alarm]
    [(27, 'falling')]

    Args:
        model: What the series is like and how it may change. The default is the built-in `auto`, which learns that from
            the data. Otherwise pass a `ChangeDynamicModel`, or anything that `load_model` takes, such as a name from
            the gallery.
        threshold: The odds of a change at which an alarm is raised, so 99 stands for 99 to 1. A higher threshold gives
            fewer false alarms and later true ones. `math.inf` switches alarms off.
        filter: The algorithm that follows the series: `"marginal"`, `"bootstrap"`, `"guided"`, `"auxiliary"`, `"sqmc"`,
            or a `FeynmanKac` class of your own. The default is `marginal` where the model allows it, and otherwise
            `guided`.
        n_particles: How many particles (weighted guesses at the hidden state) the filter keeps. More are slower and
            more accurate. The default is 2,000 for a filter that samples, and for `marginal` as many as the model
            needs.
        seed: The seed of the random draws. The `marginal` filter makes none.
        train: Learn what is normal from this many first values, which should hold no change. They raise no alarms.
        downsample: Give the model only one value in this many. The values are smoothed first, with past values alone.
        period: The length of a cycle to take out of the values: a number of rows, or with `time` a duration such as
            `"1d"` or `"1y"`. Monitoring starts after two cycles. With the default, the `auto` model looks for a daily,
            weekly or yearly cycle if there are times. `None` leaves cycles in.
        rule: What is compared with the threshold. `"shiryaev"` takes the odds of any change, and `"multi"` takes the
            share of those odds that each new regime has.
        resampling: The scheme by which a sampling filter resamples its particles, by its name in the `particles`
            library.
        ess_threshold: A sampling filter resamples when the effective number of its particles falls below this share of
            them.
        time: Whether each call of `update` comes with a time. Gaps then count as missing steps, and alarms have times
            and rates per unit of time.
        hold: Whether a value lasts until the next one, as in a log that is written only when the value changes. It
            needs `time`.
        counter: Whether the values are a running total. The gain in each step is then watched instead.
        min_change: Report a change only once it is this large: an amount such as `2.5`, or a share of the old level
            such as `"5%"`.
        only: Report only changes that go `"up"`, or only those that go `"down"`, and their ends.
        recurring: Whether a declared model may change several times between two alarms, as it does in `simulate`. The
            odds are then those of at least one change since the last alarm. By default it changes at most once, as in
            the paper.

    Attributes:
        model: The model, as a `ChangeDynamicModel`.
        drift_detected: Whether the last value raised an alarm. The name is river's.
        warning_detected: Always `False`. Some of river's detectors give a milder signal here, and this one has none.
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
        """The name of the filter that runs, such as `"marginal"`."""
        return filter_name(choose_filter(self._settings.filter, self.model))

    def __repr__(self) -> str:
        return f"<Detector of {self.model.name}: {self._series.rows if self._series else 0:,} values seen>"

    __str__ = __repr__

    def update(self, value: Any, time: Any = None, covariates: Any = None) -> Step:
        """Take the next value of the series.

        If the value is refused, the detector stays as it was, so you can go on with the next.

        Args:
            value: A number, or a list with one for each channel of the model. NaN or None is a missing value. Arrow
                scalars are taken too.
            time: The time of the value, which a detector with `time=True` needs and any other refuses. It is a
                datetime, a timedelta, a number, or text that is one of these. All times must be of the same kind.
            covariates: A number or a list of numbers that explain the value, as for `detect`. Give them with every
                value or with none.

        Returns:
            A `Step`. Its `alarm` is `None` unless this value raised one.

        Raises:
            InputError: If the value, the time or the covariates cannot be used.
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
        """Say what the series is doing now, whether or not an alarm has said so.

        Returns:
            A `Status`, with the regime, its onset, the level and the rate. It prints as a sentence.

        Raises:
            InputError: Before the first value, and during training.
        """
        return status_of(self._series, self._with_stamps)

    def time_to(self, limit: float, side: str | None = None, like: Lifetimes | None = None) -> Outlook:
        """Estimate when the level of the series will reach a limit, as `Result.time_to` does.

        Args:
            limit: The limit, in the unit of the values.
            side: `"upper"` if the level should stay below the limit, or `"lower"` if it should stay above. A level
                beyond that side has already passed the limit. By default the limit is an upper one if the first values
                lay below it.
            like: The `Lifetimes` of earlier units, from which to learn how the approach to the limit goes.

        Returns:
            An `Outlook`, with a verdict, the number of steps that are left, and a 90% interval. It prints as a
                sentence.
        """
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
        """Return what is believed about the regime and the parameters, given the values so far.

        Args:
            size: How many samples to draw if the filter is `marginal`. The other filters give their own particles.

        Returns:
            A `Posterior`, which holds weighted samples.
        """
        from cdm_smc.analysis.posterior import posterior_of  # It imports pandas, which takes a while.

        return posterior_of(self._series, size)

    def forecast(self, steps: int = 1, level: float = 0.9, size: int = 20_000) -> "pd.DataFrame":
        """Forecast the next values, on the assumption that the present regime goes on.

        Args:
            steps: How many steps to look ahead.
            level: The probability that each interval covers, between 0 and 1.
            size: How many futures to simulate.

        Returns:
            A DataFrame with a row for each step ahead, from 1. The columns `value`, `value_sd`, `value_variance`,
                `value_low` and `value_high` describe the value that will be observed. Each parameter of the model, such
                as `mean`, has five columns like these.
        """
        from cdm_smc.analysis.posterior import forecast_of

        return forecast_of(self._series, steps, level, size)

    def clone(self, new_params: dict[str, Any] | None = None, include_attributes: bool = False) -> "Detector":
        """Return a new detector with the same model and options, which has seen no values. This is river's method.

        Args:
            new_params: Arguments of `Detector` to change, by name.
            include_attributes: If true, return an exact copy instead, with all that has been seen. `new_params` is then
                not used.
        """
        return copy.deepcopy(self) if include_attributes else Detector(**self._get_params() | (new_params or {}))

    def _get_params(self) -> dict[str, Any]:
        return {"model": self.model} | _options(self._settings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the detector's state to a checkpoint file.

        A detector that `load` makes from it gives exactly the results that this one would have given.

        Args:
            path: The file to write. If it exists, it is replaced.
        """
        extra = {"drift_detected": self.drift_detected, "stamps": self._stamps and self._stamps.state()}
        save_checkpoint(path, Checkpoint(self.model, self._settings, [self._series] if self._series else [], extra))

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: ModelLike = None, filter: FilterLike = None) -> "Detector":
        """Make a detector from a checkpoint, to go on with the next value.

        Args:
            path: A file that `save` has written, or the command's `--checkpoint` for a single series.
            model: The model that was in use. It is needed only if it has code of its own, since a checkpoint holds no
                code.
            filter: The filter that was in use, if that is a class of your own.

        Returns:
            A `Detector` with the saved options and state.

        Raises:
            InputError: If the file is missing or damaged, or was saved with another model or filter.
        """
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
