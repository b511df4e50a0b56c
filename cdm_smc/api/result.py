"""What can be asked of a whole series after detection."""

import html
import os
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import pandas as pd

from cdm_smc.analysis.diagnosis import simulated_errors
from cdm_smc.analysis.forecast_errors import forecast_errors
from cdm_smc.analysis.outlook.answer import Outlook
from cdm_smc.analysis.posterior import Posterior, forecast_of, posterior_of
from cdm_smc.analysis.smoothing import Smoothed
from cdm_smc.analysis.status import Status
from cdm_smc.analysis.whole import WholeSeries
from cdm_smc.api.diagnosis import Diagnosis
from cdm_smc.api.lifetimes import Lifetimes, Limits, limit_of, limits_of
from cdm_smc.api.views import detection_plot, write_report
from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.kernel.table import LOG_LIKELIHOOD, LOG_Z
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLE_STYLE: dict[str, Any] = {
    "index": False,
    "max_rows": 60,
    "formatters": dict.fromkeys(("rate", "rate_sd", "rate_per_time", "change", "probability"), "{:.3g}".format),
}


class Result:
    """What `detect` has found in one series. It prints as a table of the alarms.

    Its methods answer further questions: what the series is doing now, when it will reach a limit, and what happened in
    hindsight. Tables are returned as pandas DataFrames, whatever the input was.

    Attributes:
        log_z: An array with, for each row, the logarithm of the odds that a change has come since the last alarm. These
            odds are called Z, and are what the threshold is compared with.
        model: The model that ran. With `train`, it has the starting values that training found.
        filter: The name of the filter that ran.
        notes: Sentences on what had to be assumed, such as how a gap in the times was treated.
        series: The package's own record of the run. It is not part of the promised interface.
    """

    def __init__(self, series: WholeSeries) -> None:
        self.series = series
        self.model, self.notes = series.detector.model, list(series.notes)
        self.filter: str = series.detector.loop.filter
        self.log_z: Array = series.as_given(series.trace.summaries[:, LOG_Z])

    def __repr__(self) -> str:
        return self._heading() + ("\n" + self._table().to_string(**_TABLE_STYLE) if self.alarms else "")

    def _repr_html_(self) -> str:
        table = self._table().to_html(**_TABLE_STYLE) if self.alarms else ""
        return f"<p>{html.escape(self._heading())}</p>{table}"

    @property
    def alarms(self) -> list[Alarm]:
        """The list of each `Alarm`, in the order raised. If you edit it, plots, reports and segments follow suit."""
        return self.series.alarms

    @alarms.setter
    def alarms(self, alarms: list[Alarm]) -> None:
        self.series.alarms = alarms

    @property
    def log_likelihood(self) -> float:
        """The log marginal likelihood of the monitored values, which is higher the better the model predicts them.

        To compare declared models by it, run them with `recurring=True`. Otherwise it allows at most one change between
        two alarms, and so depends on the threshold.
        """
        return float(self.series.as_given(self.series.trace.summaries[:, LOG_LIKELIHOOD]).sum())

    def to_frame(self) -> pd.DataFrame:
        """Return what was known after each row, as a DataFrame with the index of the input.

        Returns:
            A DataFrame with the `value`; `log_z`, `log_likelihood` and `ess`, as in a `Step`; the probability of each
                regime, such as `p_rising`; each parameter and its rate, such as `mean` and `mean_rate`; the `forecast`
                of the value from the rows before it; and under `alarm` the regime of any alarm raised at that row. Each
                estimate has its standard deviation in a column that ends in `_sd`.
        """
        return self.series.to_frame()

    def alarm_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each alarm, and a column for each field of `Alarm` except `rates`."""
        return alarm_table(self.alarms)

    def plot(self, limit: Limits = None, *, side: str | None = None, like: Lifetimes | None = None) -> "Figure":
        """Draw the values with their alarms, the estimated rate, and the odds of a change against the threshold.

        Args:
            limit: A limit, or a pair `(lower, upper)` of which either may be `None`. The possible futures of the level
                are then drawn up to it.
            side: The side of a single limit, as for `time_to`.
            like: The `Lifetimes` of earlier units, as for `time_to`.

        Returns:
            A matplotlib figure. Its `savefig` writes it to a file.
        """
        return detection_plot([self.series], limits_of(limit, side, like))

    def report(
        self,
        path: str | os.PathLike[str],
        limit: Limits = None,
        *,
        side: str | None = None,
        like: Lifetimes | None = None,
    ) -> None:
        """Write one HTML page with a plot, and with the segments and alarms in sentences. It needs no other file.

        Args:
            path: The file to write.
            limit: A limit, or a pair `(lower, upper)` of which either may be `None`. The page then says when the level
                will reach it.
            side: The side of a single limit, as for `time_to`.
            like: The `Lifetimes` of earlier units, as for `time_to`.
        """
        write_report(path, [(self.series.title, self.series)], limits_of(limit, side, like))

    def diagnose(self) -> Diagnosis:
        """Check whether the model fits this series, by its errors in forecasting each next value.

        Returns:
            A `Diagnosis`, which says what to change if the errors are biased, too large or small, correlated, or have
                the wrong tails.

        Raises:
            InputError: If the series is too short or was downsampled, or the model takes windows of the values or reads
                covariates itself.
        """
        detector = self.series.detector
        if detector.settings.downsample > 1 or (detector.settings.covariates and not detector.stages.regression):
            raise InputError(
                "A diagnosis is not possible with downsampling, windows, or an observation's own covariates."
            )
        errors = forecast_errors(self.model, self.series.trace)
        return Diagnosis(errors, simulated_errors(detector, len(errors)), self.model.process.observations[0])

    def status(self) -> Status:
        """Say what the series is doing at its last row, whether or not an alarm has said so.

        >>> import cdm_smc, numpy as np
        >>> noise = np.random.default_rng(0).normal(size=400)
        >>> now = cdm_smc.detect(noise + 0.05 * np.maximum(np.arange(400) - 100, 0)).status()
        >>> now.regime, round(now.rate, 2), now.condition
        ('rising', 0.05, 'ok')

        Returns:
            A `Status`, with the regime, its onset, the level and the rate. It prints as a sentence.
        """
        return self.series.status()

    def time_to(self, limit: float, side: str | None = None, like: Lifetimes | None = None) -> Outlook:
        """Estimate when the level of the series will reach a limit.

        The level is the series without its noise and cycles, so single values may cross the limit sooner. With `auto`,
        the rate may speed up, slow down or wander on the way, as far as the series' past has shown that. A declared
        model follows its own dynamics instead.

        >>> import cdm_smc, numpy as np
        >>> noise = np.random.default_rng(0).normal(size=400)
        >>> found = cdm_smc.detect(noise + 0.05 * np.maximum(np.arange(400) - 100, 0)).time_to(30)
        >>> found.interval[0] < 301 < found.interval[1]
        True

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
        return self.series.prospect(limit_of(limit, side, like)).outlook

    def segments(self) -> pd.DataFrame:
        """Cut the series into steady stretches, ramps and jumps, with the benefit of hindsight.

        The number of segments is chosen for you. The series must have one channel.

        >>> import cdm_smc, numpy as np
        >>> cdm_smc.detect(np.repeat([1.0, 4.0], 50)).segments()[["start", "end", "regime"]].values.tolist()
        [[0, 50, 'steady'], [50, 50, 'jump'], [50, 100, 'steady']]

        Returns:
            A DataFrame with a row for each segment, in the order of time. It covers the rows from `start` up to but not
                including `end`, so a jump covers none. `regime` is `steady`, `rising`, `falling` or `jump`. `level` is
                the level at its end, `change` is how far it moved the level, and `rate` and `rate_sd` give its slope
                per step. Rows with labels add `start_time` and `end_time`, and `time` adds `rate_per_time`,
                `rate_per_time_sd` and `time_unit`.
        """
        return self.series.segments()

    def posterior(self, index: int = -1, size: int = 4000) -> Posterior:
        """Return what was believed about the regime and the parameters at one row, given the values up to it.

        The filter is run again as far as that row.

        Args:
            index: The position of the row, from 0. A negative one counts back from the latest row.
            size: How many samples to draw if the filter is `marginal`. The other filters give their own particles.

        Returns:
            A `Posterior`, which holds weighted samples.
        """
        return posterior_of(self.series.detector_at(index), size)

    def forecast(self, steps: int = 1, level: float = 0.9, size: int = 20_000, index: int = -1) -> pd.DataFrame:
        """Forecast the values that follow a row, on the assumption that the regime at that row goes on.

        Args:
            steps: How many steps to look ahead.
            level: The probability that each interval covers, between 0 and 1.
            size: How many futures to simulate.
            index: The position of the last row that the forecast may use. A negative one counts back from the latest
                row.

        Returns:
            A DataFrame with a row for each step ahead, from 1. The columns `value`, `value_sd`, `value_variance`,
                `value_low` and `value_high` describe the value that will be observed. Each parameter of the model, such
                as `mean`, has five columns like these.
        """
        return forecast_of(self.series.detector_at(index), steps, level, size)

    def smooth(self, size: int = 1000) -> Smoothed:
        """Estimate the regime and the rate at every row from all the values, including the later ones.

        The filter is run again, and possible histories of the series are drawn from it. In those of a declared model
        there may be several changes between two alarms, whatever `recurring` was.

        Args:
            size: How many histories to draw.

        Returns:
            A `Smoothed`, which holds the histories.
        """
        return self.series.smooth(size)

    def _heading(self) -> str:
        ran = self.model.name if self.series.detector.adaptive else f"{self.model.name}, {self.filter} filter"
        return f"{counted(len(self.alarms), 'alarm')} in {len(self.log_z):,} values ({ran})"

    def _table(self) -> pd.DataFrame:
        """Return the columns of `alarm_frame` that are worth showing."""
        columns = ["index", "regime", "onset", "onset_interval"]
        if not self.series.index.equals(pd.RangeIndex(len(self.log_z))):
            columns += "time", "onset_time"
        columns += "level", "change", "rate", "rate_sd"
        if any(alarm.time_unit for alarm in self.alarms):
            columns += "rate_per_time", "time_unit"
        if any(alarm.channels for alarm in self.alarms):
            columns.append("channels")
        if self.series.recording.unit:
            columns.append("unit")
        table = self.alarm_frame()[[*columns, "probability"]]
        revises = ["" if alarm.revises is None else alarm.revises for alarm in self.alarms]
        return table.assign(revises=revises) if any(revises) else table


def alarm_table(alarms: Sequence[Alarm]) -> pd.DataFrame:
    columns = [field.name for field in fields(Alarm) if field.name != "rates"]
    rows = [[getattr(alarm, name) for name in columns] for alarm in alarms]
    return pd.DataFrame(rows, columns=columns).astype({"revises": "Int64"})
