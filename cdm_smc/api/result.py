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
    """The `alarms` of a series, with `log_z` and more for each of its rows.

    `model` is the model as trained, `filter` names the filter that ran, and `notes` says what was assumed.
    """

    def __init__(self, series: WholeSeries) -> None:
        #: The rows and the detector. It is not part of the promised interface.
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
        """The alarms in the order raised. Plots, reports and segments follow any change to this list."""
        return self.series.alarms

    @alarms.setter
    def alarms(self, alarms: list[Alarm]) -> None:
        self.series.alarms = alarms

    @property
    def log_likelihood(self) -> float:
        """The log marginal likelihood of the monitored values. To choose among models, take it with `recurring=True`.

        Otherwise it is that of at most one change between two alarms, and so depends on the threshold.
        """
        return float(self.series.as_given(self.series.trace.summaries[:, LOG_LIKELIHOOD]).sum())

    def to_frame(self) -> pd.DataFrame:
        """Return each row's value, log Z, ESS, regime probabilities, θ, rate and forecast, and any alarm's regime."""
        return self.series.to_frame()

    def alarm_frame(self) -> pd.DataFrame:
        """Return the alarms as a table."""
        return alarm_table(self.alarms)

    def plot(self, limit: Limits = None, *, side: str | None = None, like: Lifetimes | None = None) -> "Figure":
        """Draw the data with regimes and alarms, the rate with its band, and Z against the threshold.

        With the arguments of `time_to`, it also draws the futures up to the limit. `limit` may be a pair as well: a
        lower and an upper one.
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
        """Write one HTML page with the plot, and the segments and alarms in sentences. It needs no other file.

        The other arguments are those of `plot`.
        """
        write_report(path, [(self.series.title, self.series)], limits_of(limit, side, like))

    def diagnose(self) -> Diagnosis:
        """Check the one-step forecasts for bias, spread, autocorrelation and tails, and say what to change."""
        detector = self.series.detector
        if detector.settings.downsample > 1 or (detector.settings.covariates and not detector.stages.regression):
            raise InputError(
                "A diagnosis is not possible with downsampling, windows, or an observation's own covariates."
            )
        errors = forecast_errors(self.model, self.series.trace)
        return Diagnosis(errors, simulated_errors(detector, len(errors)), self.model.process.observations[0])

    def status(self) -> Status:
        """Return what the series is doing at its last row, whether or not an alarm has said so.

        >>> import cdm_smc, numpy as np
        >>> noise = np.random.default_rng(0).normal(size=400)
        >>> now = cdm_smc.detect(noise + 0.05 * np.maximum(np.arange(400) - 100, 0)).status()
        >>> now.regime, round(now.rate, 2), now.condition
        ('rising', 0.05, 'ok')
        """
        return self.series.status()

    def time_to(self, limit: float, side: str | None = None, like: Lifetimes | None = None) -> Outlook:
        """Return when the level reaches `limit`. Its rate may speed up, slow down or wander, as its past has shown.

        `side` is "upper" or "lower", and a level beyond that side has passed the limit. Without it, the side is that on
        which the limit lies from the first values. `like` has the paths of earlier units to learn from. A declared
        model follows its own dynamics instead.

        >>> import cdm_smc, numpy as np
        >>> noise = np.random.default_rng(0).normal(size=400)
        >>> found = cdm_smc.detect(noise + 0.05 * np.maximum(np.arange(400) - 100, 0)).time_to(30)
        >>> found.interval[0] < 301 < found.interval[1]
        True
        """
        return self.series.prospect(limit_of(limit, side, like)).outlook

    def segments(self) -> pd.DataFrame:
        """Return what happened, in hindsight: a row for each steady stretch, ramp and jump, in the order of time.

        A segment covers the rows from `start` up to `end`, so a jump has none. `level` is where it leaves the series,
        `change` how far it moved it, and `rate` how fast in a step. There is no penalty to choose.

        >>> import cdm_smc, numpy as np
        >>> cdm_smc.detect(np.repeat([1.0, 4.0], 50)).segments()[["start", "end", "regime"]].values.tolist()
        [[0, 50, 'steady'], [50, 50, 'jump'], [50, 100, 'steady']]
        """
        return self.series.segments()

    def posterior(self, index: int = -1, size: int = 4000) -> Posterior:
        """Return the posterior at a position, given the data up to it. A negative one counts from the latest row."""
        return posterior_of(self.series.detector_at(index), size)

    def forecast(self, steps: int = 1, level: float = 0.9, size: int = 20_000, index: int = -1) -> pd.DataFrame:
        """Return what `Detector.forecast` would have given at a position."""
        return forecast_of(self.series.detector_at(index), steps, level, size)

    def smooth(self, size: int = 1000) -> Smoothed:
        """Draw `size` paths of the regime, ν and γ, given all the data.

        The filter is run again to get them. In a declared model's paths changes recur, whatever `recurring` was.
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
