"""Detection on a whole series, and what can be asked of the outcome."""

import html
from collections.abc import Sequence
from dataclasses import fields, replace
from datetime import timedelta, timezone
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cdm_smc.arrays import Array
from cdm_smc.detection import posterior
from cdm_smc.detection.alarms import Alarm
from cdm_smc.detection.monitor import Monitor
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.smoothing import Smoothed
from cdm_smc.detection.summaries import channel_names
from cdm_smc.detection.values import as_rows
from cdm_smc.detection.watch import Outcome, Watch
from cdm_smc.errors import InputError, whole_number
from cdm_smc.filters.choice import FilterLike
from cdm_smc.filters.kernel.table import LOG_LIKELIHOOD, LOG_Z
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """The `alarms` of a series, with `log_z` and more for each of its rows. `model` is the model as trained."""

    def __init__(
        self,
        monitor: Monitor,
        values: Array,
        summaries: Array,
        alarms: list[Alarm],
        labels: Any = None,
        name: Any = None,
    ) -> None:
        self.model, self.alarms = monitor.model, alarms
        self.log_z: Array = summaries[:, LOG_Z]
        self._declared, self._settings, self._columns = monitor.declared, monitor.settings, monitor.columns
        self._values, self._summaries, self._name = values, summaries, name
        self._index: pd.Index = pd.RangeIndex(len(values), name="index") if labels is None else labels
        if labels is not None:
            self.alarms = [replace(a, time=labels[a.index], onset_time=labels[a.onset]) for a in alarms]

    def __repr__(self) -> str:
        return self._heading() + ("\n" + self._table().to_string(**_STYLE) if self.alarms else "")

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._heading())}</p>" + (self._table().to_html(**_STYLE) if self.alarms else "")

    @property
    def log_likelihood(self) -> float:
        """The log marginal likelihood of the monitored values. The higher of two models' is the better one."""
        return float(self._summaries[:, LOG_LIKELIHOOD].sum())

    def to_frame(self) -> pd.DataFrame:
        """By row: the value, log Z, ESS, regime probabilities, θ, its rate, the forecast, and any alarm's regime."""
        names = channel_names(self.model.process, "value") + self._columns
        raised = np.full(len(self._index), "", dtype=object)
        raised[[alarm.index for alarm in self.alarms]] = [alarm.regime for alarm in self.alarms]
        return pd.DataFrame(np.hstack([self._values, self._summaries]), self._index, names).assign(alarm=raised)

    def alarm_frame(self) -> pd.DataFrame:
        """The alarms as a table."""
        return alarm_table(self.alarms)

    def plot(self) -> "Figure":
        """The data with regimes and alarms, the rate with its band, and Z against the threshold."""
        from cdm_smc.plots.detection import plot_detection

        return plot_detection([self])

    def posterior(self, index: int = -1, size: int = 4000) -> posterior.Posterior:
        """The posterior at a position, given the data up to it. The filter is run again to get there."""
        return posterior.posterior(self._replay(index), size)

    def forecast(self, steps: int = 1, level: float = 0.9, size: int = 20_000, index: int = -1) -> pd.DataFrame:
        """As `Detector.forecast`, from a position."""
        return posterior.forecast(self._replay(index), steps, level, size)

    def smooth(self, size: int = 1000) -> Smoothed:
        """`size` paths of the regime, ν and γ, given all the data. The filter is run again to get them."""
        monitor, train = Monitor(self._declared, self._settings, self._values.shape[1]), self._settings.train
        monitor.advance(self._values[:train])
        steps, _ = monitor.prepare(self._values[train:])
        if not len(steps):
            raise InputError("The filter has taken no step, so there is nothing to smooth.")
        return Smoothed(monitor, steps, self._index, whole_number("size", size, 1, 10_000_000))

    def _replay(self, index: int) -> Monitor | None:
        count = len(self._values)
        if not count:
            return None
        monitor = Monitor(self._declared, self._settings, self._values.shape[1])
        monitor.advance(self._values[: whole_number("index", index, -count, count - 1) % count + 1])
        return monitor

    def _heading(self) -> str:
        return f"{counted(len(self.alarms), 'alarm')} in {len(self._index):,} values ({self.model.name})"

    def _table(self) -> pd.DataFrame:
        labelled = ["time", "onset_time"] if not self._index.equals(pd.RangeIndex(len(self._index))) else []
        shown = ["index", "regime", "onset", "onset_interval", *labelled, "rate", "rate_sd", "probability"]
        revises = ["" if alarm.revises is None else alarm.revises for alarm in self.alarms]
        return self.alarm_frame()[shown].assign(**{"revises": revises} if any(revises) else {})


_STYLE: dict[str, Any] = {
    "index": False,
    "max_rows": 60,
    "formatters": dict.fromkeys(("rate", "rate_sd", "probability"), "{:.3g}".format),
}


def detect(
    x: Any,
    model: ModelLike = None,
    threshold: float = 99.0,
    filter: FilterLike = None,
    n_particles: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Result:
    """Run a `Detector` with these options over a list, an array or a pandas Series. NaN is a missing value.

    A 2-D array or a DataFrame has a column for each channel of the model. Each row is one step, whatever
    its label.

    >>> result = detect(1 - 0.002 * np.arange(40), "models/mean_ramp.py:MeanRamp")
    >>> [(alarm.index, alarm.regime) for alarm in result.alarms]
    [(27, 'falling')]
    """
    values, settings = as_rows(x), Settings(threshold, filter, n_particles, seed, **options)
    settings.check_length(len(values))
    monitor = Monitor(load_model(model), settings, values.shape[1])
    if isinstance(x, pd.Series | pd.DataFrame):
        return Result(monitor, values, *monitor.advance(values), x.index, x.name if x.ndim == 1 else list(x.columns))
    return Result(monitor, values, *monitor.advance(values))


def _shifted(alarm: Alarm, first: int) -> Alarm:
    revises = None if alarm.revises is None or alarm.revises < first else alarm.revises - first
    return replace(alarm, index=alarm.index - first, onset=max(alarm.onset - first, 0), revises=revises)


def watched(watch: Watch, outcomes: Sequence[Outcome], prefix: str = "") -> list[Result]:
    """What a watch has seen of a file or stream, as a `Result` for each series."""
    series, first = watch.series, outcomes[0].first
    times, values = (np.concatenate([outcome.block[part] for outcome in outcomes]) for part in (1, 2))
    index: Any = pd.RangeIndex(first, first + len(times), name="row")
    if series.labels and not np.isnan(times).any():
        index = pd.Index(times, name=series.time_name)
        if series.labels.kind != "number":
            moments = np.round((times + (series.labels.offset or 0)) * 1e6).astype("datetime64[us]")
            index = pd.DatetimeIndex(moments, name=series.time_name)
            if series.labels.offset is not None:
                index = index.tz_localize(timezone(timedelta(seconds=series.labels.offset)))
    found = []
    for m, (monitor, group) in enumerate(zip(watch.monitors, watch.groups, strict=True)):
        alarms = [_shifted(alarm, first) for outcome in outcomes for alarm in outcome.alarms[m]]
        summaries = np.concatenate([outcome.summaries[m] for outcome in outcomes])
        found.append(
            Result(monitor, values[:, group], summaries, alarms, index, [prefix + series.columns[c] for c in group])
        )
    return found


def alarm_table(alarms: Sequence[Alarm]) -> pd.DataFrame:
    columns = [field.name for field in fields(Alarm) if field.name != "rates"]
    rows = [[getattr(alarm, name) for name in columns] for alarm in alarms]
    return pd.DataFrame(rows, columns=columns).astype({"revises": "Int64"})
