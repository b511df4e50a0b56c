"""What can be asked of a whole series after detection."""

import html
import os
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cdm_smc.analysis import posterior
from cdm_smc.analysis.outlook import Outlook, outlook
from cdm_smc.analysis.segments import segments
from cdm_smc.analysis.smoothing import Smoothed
from cdm_smc.analysis.status import Status, as_status, present
from cdm_smc.detection.alarms.alarm import Alarm, amended, renumbered, shifted
from cdm_smc.detection.summaries import channel_names, errors_of
from cdm_smc.detection.table_detector import Found, TableDetector
from cdm_smc.detection.trend.rows import with_estimates
from cdm_smc.io.frames import later
from cdm_smc.io.recording import Recording
from cdm_smc.kernel.table import LOG_LIKELIHOOD, LOG_Z
from cdm_smc.prepare.timeline import LONGEST_GAP
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, whole_number
from cdm_smc.support.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cdm_smc.analysis.diagnosis import Diagnosis


class Result:
    """The `alarms` of a series, with `log_z` and more for each of its rows.

    `model` is the model as trained, and `notes` says what was assumed about the rows.
    """

    def __init__(
        self,
        detector: TableDetector,
        number: int,
        given: Recording,
        found: Found,
        labels: Any = None,
        name: Any = None,
        order: Array | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        """What was `found` of the detector's series `number` counts the rows in the `order` of filtering."""
        series, (summaries,), (alarms,) = detector.filters[number], found.summaries, found.alarms
        self._detector, self._number, self._freed = detector, number, found.deseasonalised
        self.model, self.notes = series.model, list(notes)
        self._declared, self._settings, self._columns = series.declared, series.settings, series.columns
        self._given, self._name = given, name
        self._order = slice(None) if order is None else order
        self._ranks: Any = slice(None) if order is None else np.argsort(order)
        #: The trend estimates are missing from them for as long as they are `_pending`.
        self._summaries, (self._pending,) = summaries[self._ranks], found.pending
        self._watched = found.watched[self._ranks]
        self.log_z: Array = self._summaries[:, LOG_Z]
        self._index: pd.Index = pd.RangeIndex(len(summaries), name="index") if labels is None else labels
        self._labelled = labels is not None
        self.alarms = [self._as_given(alarm) for alarm in alarms]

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
        if self._pending is not None:
            self._summaries = with_estimates(self.model.process, self._summaries[self._order], self._pending)[
                self._ranks
            ]
            self._pending = None
        names = channel_names(self.model.process, "value") + self._columns
        raised = np.full(len(self._index), "", dtype=object)
        raised[[alarm.index for alarm in self.alarms]] = [alarm.regime for alarm in self.alarms]
        return pd.DataFrame(np.hstack([self._watched, self._summaries]), self._index, names).assign(alarm=raised)

    def alarm_frame(self) -> pd.DataFrame:
        """The alarms as a table."""
        return alarm_table(self.alarms)

    def plot(self, limit: float | None = None) -> "Figure":
        """The data with regimes and alarms, the rate with its band, Z against the threshold, and any `time_to`."""
        from cdm_smc.plots.detection import plot_detection

        return plot_detection([self], limit)

    def report(self, path: str | os.PathLike[str], limit: float | None = None) -> None:
        """Write one HTML page with the plot, and the segments and alarms in sentences. It needs no other file."""
        from cdm_smc.report.page import write_report

        write_report(path, [(self._title(), self)], limit)

    def diagnose(self) -> "Diagnosis":
        """Check the one-step forecasts for bias, spread, autocorrelation and tails, and say what to change."""
        from cdm_smc.analysis.diagnosis import diagnose

        if self._settings.downsample > 1 or (self._settings.covariates and not self._detector.chain.regression):
            raise InputError(
                "A diagnosis is not possible with downsampling, windows, or an observation's own covariates."
            )
        errors = errors_of(self.model, self._watched[self._order], self._summaries[self._order])
        return diagnose(self.model, replace(self._settings.unprepared(), train=0), errors)

    def status(self) -> Status:
        """What the series is doing at its last row, whether or not an alarm has said so.

        >>> import cdm_smc
        >>> noise = np.random.default_rng(0).normal(size=400)
        >>> now = cdm_smc.detect(noise + 0.05 * np.maximum(np.arange(400) - 100, 0)).status()
        >>> now.regime, round(now.rate, 2), now.condition
        ('rising', 0.05, 'ok')
        """
        now, condition = present(self._detector, self._number)
        # A stream that was resumed has had rows before these.
        if (earlier := self._detector.rows - len(self._index)) > now.onset:
            shown = self._given.time_format
            return as_status(
                amended(now, onset_time=shown and shown.label(now.onset_time), unit=self._given.unit), condition
            )
        now = self._as_given(shifted(now, -earlier))
        return as_status(amended(now, onset=now.onset + earlier), condition)

    def time_to(self, limit: float) -> Outlook:
        """When the level reaches `limit`, if the regime at the last row goes on.

        >>> import cdm_smc
        >>> noise = np.random.default_rng(0).normal(size=400)
        >>> found = cdm_smc.detect(noise + 0.05 * np.maximum(np.arange(400) - 100, 0)).time_to(30)
        >>> found.interval[0] < 301 < found.interval[1]
        True
        """
        found, times = outlook(self._detector.filters[self._number], limit), self._given.times
        if times is None or len(times) < 2:
            return found
        pace = self._detector.pace() if self._settings.time else float(np.median(np.diff(times[-100:])))
        last = self._index[self._order][-1]
        last = last.to_timestamp() if isinstance(last, pd.Period) else last
        if not isinstance(last, pd.Timestamp | pd.Timedelta):
            last, shown = times[self._order][-1], self._given.time_format
            last = later(pd.Timestamp(0), last) if shown and shown.kind == "date" else last
        time, *interval = (later(last, round(steps, 0) * pace) for steps in (found.steps, *found.interval))
        return replace(found, time=time, time_interval=(interval[0], interval[1]))

    def segments(self) -> pd.DataFrame:
        """The best account in hindsight: a row for each steady stretch, ramp and jump, in the order of time.

        A segment covers the rows from `start` up to `end`, so a jump has none. `level` is where it leaves the series,
        `change` how far it moved it, and `rate` how fast in a step. There is no penalty to choose.

        >>> import cdm_smc
        >>> cdm_smc.detect(np.repeat([1.0, 4.0], 50)).segments()[["start", "end", "regime"]].values.tolist()
        [[0, 50, 'steady'], [50, 50, 'jump'], [50, 100, 'steady']]
        """
        if self._freed.shape[1] > 1:
            raise InputError("Segments are found for one series. Take each channel alone.")
        values, steps, pace = self._level_series()
        found = segments(values, steps, self._alarms_in_order())
        if not isinstance(self._index, pd.RangeIndex):
            labels = self._index[self._order]
            found["start_time"], found["end_time"] = (
                labels[found["start"]],
                labels[np.minimum(found["end"], len(labels) - 1)],
            )
        if self._settings.time and self._given.time_format and pace > 0:
            found["time_unit"], length = self._given.time_format.rate_unit(pace)
            found["rate_per_time"], found["rate_per_time_sd"] = (
                found[name] * length / pace for name in ("rate", "rate_sd")
            )
        return found

    def _level_series(self) -> tuple[Array, Array, float]:
        """In the order of time: the values without cycles, and their steps; and how long a step is."""
        values, (_, times), shown = self._freed[:, 0], self._rows(slice(None)), self._given.time_format
        steps, pace = np.arange(len(values), dtype=float), 0.0
        if times is not None and self._settings.time and not np.isnan(times).any() and (np.diff(times) > 0).any():
            moves = np.diff(times)
            pace = float(np.median(moves[moves > 0]))
            steps = np.append(0, np.cumsum(np.clip(np.round(moves / pace), 1, LONGEST_GAP)))
            pace = float(np.ptp(times) / steps[-1]) if (moves < LONGEST_GAP * pace).all() else pace
        if cycles := self._detector.chain.cycle:
            clock = (
                steps
                if isinstance(self._settings.period, int) or times is None or not shown
                else times + shown.utc_offset(times)
            )
            values = cycles.hindsight(
                self._detector.spans[self._number].start, clock, self._watched[self._order, 0], values
            )
        return values, steps, pace

    def _title(self) -> str:
        return "+".join(map(str, self._name)) if isinstance(self._name, list) else str(self._name or "series")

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
        steps = np.empty((0, self._freed.shape[1] if detector.chain.regression else self._given.values.shape[1]))
        for made in detector.prepare(*self._rows(slice(train, None)))[1]:
            first, steps = len(steps), np.concatenate([steps, made.values])
            for column, position, past, _ in made.restarts if detector.filters[0].adaptive else ():
                end = first + position
                steps[:end, column] = np.append(np.full(end, np.nan), past)[len(past) :]
        if not len(steps):
            raise InputError("The filter has taken no step, so there is nothing to smooth.")
        ranks = np.arange(len(self._index))[self._ranks]
        return Smoothed(detector, steps, self._index, ranks, whole_number("size", size, 1, 10_000_000))

    def _as_given(self, alarm: Alarm) -> Alarm:
        """An alarm with the positions, labels and unit of the rows as they were given."""
        alarm = amended(
            renumbered(alarm, None if isinstance(self._order, slice) else self._order), unit=self._given.unit
        )
        return amended(alarm, time=self._index[alarm.index], onset_time=self._since(alarm)) if self._labelled else alarm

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
        return TableDetector(
            self._declared, self._settings, [self._freed.shape[1]], self._given.time_format, self._given.clock_only
        )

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
        shown = [
            "index",
            "regime",
            "onset",
            "onset_interval",
            *labelled,
            "level",
            "change",
            "rate",
            "rate_sd",
            "probability",
        ]
        if any(alarm.time_unit for alarm in self.alarms):
            shown[-1:-1] = "rate_per_time", "time_unit"
        shown[-1:-1] = ["unit"] * bool(self._given.unit)
        revises = ["" if alarm.revises is None else alarm.revises for alarm in self.alarms]
        return self.alarm_frame()[shown].assign(**{"revises": revises} if any(revises) else {})


_STYLE: dict[str, Any] = {
    "index": False,
    "max_rows": 60,
    "formatters": dict.fromkeys(("rate", "rate_sd", "rate_per_time", "change", "probability"), "{:.3g}".format),
}


def alarm_table(alarms: Sequence[Alarm]) -> pd.DataFrame:
    columns = [field.name for field in fields(Alarm) if field.name != "rates"]
    rows = [[getattr(alarm, name) for name in columns] for alarm in alarms]
    return pd.DataFrame(rows, columns=columns).astype({"revises": "Int64"})
