"""What can be asked of a whole series after detection."""

import html
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cdm_smc.arrays import Array
from cdm_smc.detection import posterior
from cdm_smc.detection.alarms import Alarm, renumbered
from cdm_smc.detection.series_filter import SeriesFilter
from cdm_smc.detection.smoothing import Smoothed
from cdm_smc.detection.summaries import channel_names
from cdm_smc.detection.table_detector import TableDetector
from cdm_smc.errors import InputError, whole_number
from cdm_smc.io.whole import Recording
from cdm_smc.kernel.table import LOG_LIKELIHOOD, LOG_Z
from cdm_smc.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """The `alarms` of a series, with `log_z` and more for each of its rows.

    `model` is the model as trained, and `notes` says what was assumed about the rows.
    """

    def __init__(
        self,
        series: SeriesFilter,
        given: Recording,
        summaries: Array,
        alarms: list[Alarm],
        labels: Any = None,
        name: Any = None,
        order: Array | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        """`summaries` and `alarms` count the rows in the `order` in which they were filtered."""
        self.model, self.notes = series.model, list(notes)
        self._declared, self._settings, self._columns = series.declared, series.settings, series.columns
        self._given, self._name = given, name
        self._order = slice(None) if order is None else order
        self._ranks: Any = slice(None) if order is None else np.argsort(order)
        self._summaries = summaries[self._ranks]
        self.log_z: Array = self._summaries[:, LOG_Z]
        self._index: pd.Index = pd.RangeIndex(len(summaries), name="index") if labels is None else labels
        self.alarms = [replace(renumbered(alarm, order), unit=given.unit) for alarm in alarms]
        if labels is not None:
            self.alarms = [replace(a, time=labels[a.index], onset_time=self._since(a)) for a in self.alarms]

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
        return pd.DataFrame(np.hstack([self._given.values, self._summaries]), self._index, names).assign(alarm=raised)

    def alarm_frame(self) -> pd.DataFrame:
        """The alarms as a table."""
        return alarm_table(self.alarms)

    def plot(self) -> "Figure":
        """The data with regimes and alarms, the rate with its band, and Z against the threshold."""
        from cdm_smc.plots.detection import plot_detection

        return plot_detection([self])

    def posterior(self, index: int = -1, size: int = 4000) -> posterior.Posterior:
        """The posterior at a position, given the data up to it. A negative one counts back from the latest row."""
        return posterior.posterior(self._replay(index), size)

    def forecast(self, steps: int = 1, level: float = 0.9, size: int = 20_000, index: int = -1) -> pd.DataFrame:
        """As `Detector.forecast`, from a position."""
        return posterior.forecast(self._replay(index), steps, level, size)

    def smooth(self, size: int = 1000) -> Smoothed:
        """`size` paths of the regime, ν and γ, given all the data. The filter is run again to get them."""
        train, detector = self._settings.train, self._fresh()
        detector.advance(*self._rows(slice(train)))
        steps = [made.values for made in detector.prepare(*self._rows(slice(train, None)))[1]]
        if not steps:
            raise InputError("The filter has taken no step, so there is nothing to smooth.")
        ranks = np.arange(len(self._index))[self._ranks]
        return Smoothed(detector, np.concatenate(steps), self._index, ranks, whole_number("size", size, 1, 10_000_000))

    def _since(self, alarm: Alarm) -> Any:
        label, times = self._index[alarm.onset], self._given.times
        if not self._settings.hold or times is None or alarm.onset_time is None:
            return label
        if isinstance(label, pd.Timestamp | pd.Timedelta):
            return label - pd.Timedelta(microseconds=round(1e6 * (times[alarm.onset] - alarm.onset_time)))
        return alarm.onset_time if label == times[alarm.onset] else label

    def _alarms_in_order(self) -> list[Alarm]:
        return [renumbered(alarm, None if isinstance(self._ranks, slice) else self._ranks) for alarm in self.alarms]

    def _fresh(self) -> TableDetector:
        return TableDetector(self._declared, self._settings, [self._given.values.shape[1]], self._given.time_format)

    def _rows(self, part: slice) -> tuple[Array, Array | None]:
        values, times = self._given.values, self._given.times
        return values[self._order][part], None if times is None else times[self._order][part]

    def _replay(self, index: int) -> TableDetector | None:
        count = len(self._index)
        if not count:
            return None
        if whole_number("index", index, -count, count - 1) >= 0:
            index = np.arange(count)[self._ranks][index]
        detector = self._fresh()
        detector.advance(*self._rows(slice(index % count + 1)))
        return detector

    def _heading(self) -> str:
        return f"{counted(len(self.alarms), 'alarm')} in {len(self._index):,} values ({self.model.name})"

    def _table(self) -> pd.DataFrame:
        labelled = ["time", "onset_time"] if not self._index.equals(pd.RangeIndex(len(self._index))) else []
        shown = ["index", "regime", "onset", "onset_interval", *labelled, "rate", "rate_sd", "probability"]
        if any(alarm.time_unit for alarm in self.alarms):
            shown[-1:-1] = "rate_per_time", "time_unit"
        shown[-1:-1] = ["unit"] * bool(self._given.unit)
        revises = ["" if alarm.revises is None else alarm.revises for alarm in self.alarms]
        return self.alarm_frame()[shown].assign(**{"revises": revises} if any(revises) else {})


_STYLE: dict[str, Any] = {
    "index": False,
    "max_rows": 60,
    "formatters": dict.fromkeys(("rate", "rate_sd", "rate_per_time", "probability"), "{:.3g}".format),
}


def alarm_table(alarms: Sequence[Alarm]) -> pd.DataFrame:
    columns = [field.name for field in fields(Alarm) if field.name != "rates"]
    rows = [[getattr(alarm, name) for name in columns] for alarm in alarms]
    return pd.DataFrame(rows, columns=columns).astype({"revises": "Int64"})
