"""What a `Detector` knows after one value."""

from collections.abc import Sequence

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm, Estimate
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.summaries import channel_names
from cdm_smc.detection.trend.rows import PENDING, with_estimates
from cdm_smc.detection.trend.summary import Snapshot
from cdm_smc.kernel.table import ESS, LOG_LIKELIHOOD, LOG_Z
from cdm_smc.support.arrays import Array


class Step:
    """What a `Detector` knows after one value. `Detector.update` returns it.

    Attributes:
        index: The position of the value in the series, from 0.
        alarm: The `Alarm` that this value raised, or `None`. If it raised several, this is the last.
        alarms: All the alarms that this value raised. There may be more than one after a gap in time.
    """

    __slots__ = ("_detector", "_pending", "_summary", "alarm", "alarms", "index")

    def __init__(
        self,
        index: int,
        alarms: Sequence[Alarm],
        summary: Array,
        detector: SeriesDetector,
        pending: tuple[Snapshot, int] | None = None,
    ) -> None:
        self.index, self.alarms, self._summary, self._detector = index, alarms, summary, detector
        self.alarm, self._pending = alarms[-1] if alarms else None, pending

    def __repr__(self) -> str:
        return f"<Step {self.index}: log Z {self.log_z:.2f}, {self.alarm or 'no alarm'}>"

    @property
    def log_z(self) -> float:
        """The logarithm of the odds that a change has come since the last alarm."""
        return float(self._summary[0, LOG_Z])

    @property
    def log_likelihood(self) -> float:
        """The log density of this value, given those before it. It is low for a value that was a surprise."""
        return float(self._summary[0, LOG_LIKELIHOOD])

    @property
    def ess(self) -> float:
        """The effective sample size: how many equally weighted particles the filter's particles are worth."""
        return float(self._summary[0, ESS])

    @property
    def probabilities(self) -> dict[str, float]:
        """The probability of each regime, such as `"steady"` or `"rising"`, by name."""
        values = self.to_dict()
        return {name: values[f"p_{name}"] for name in self._detector.model.regime_names}

    @property
    def parameters(self) -> dict[str, Estimate]:
        """The estimate of each parameter of the model, such as `"mean"`, by name. Each has a `mean` and an `sd`."""
        return self._estimates(self._detector.model.process.labels, "")

    @property
    def rates(self) -> dict[str, Estimate]:
        """How far each parameter is expected to move in one step, by name. Each has a `mean` and an `sd`."""
        return self._estimates(self._detector.model.process.labels, "_rate")

    @property
    def forecast(self) -> Estimate | list[Estimate]:
        """What this value was expected to be if nothing had changed, with a `mean` and an `sd`.

        For a model of several channels it is a list, with an estimate for each.
        """
        estimates = list(self._estimates(channel_names(self._detector.model.process, "forecast"), "").values())
        return estimates if len(estimates) > 1 else estimates[0]

    def to_dict(self) -> dict[str, float]:
        """Return the numbers of this step as a dict, under the names that `Result.to_frame` gives its columns."""
        if self._pending:
            pending = np.array([self._pending], PENDING)
            self._summary = with_estimates(self._detector.model.process, self._summary, pending)
            self._pending = None
        return dict(zip(self._detector.columns, self._summary[0].tolist(), strict=True))

    def _estimates(self, names: list[str], end: str) -> dict[str, Estimate]:
        values = self.to_dict()
        return {name: Estimate(values[name + end], values[f"{name}{end}_sd"]) for name in names}
