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
    """What is known after the value at position `index`. `alarm` is None unless it raised one.

    A value after a gap in time may raise several `alarms`. Then `alarm` is the last.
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
        """The log odds of a change since the last alarm."""
        return float(self._summary[0, LOG_Z])

    @property
    def log_likelihood(self) -> float:
        """The log density of this value, given those before it."""
        return float(self._summary[0, LOG_LIKELIHOOD])

    @property
    def ess(self) -> float:
        """The effective number of particles."""
        return float(self._summary[0, ESS])

    @property
    def probabilities(self) -> dict[str, float]:
        """The probability of each regime."""
        values = self.to_dict()
        return {name: values[f"p_{name}"] for name in self._detector.model.regime_names}

    @property
    def parameters(self) -> dict[str, Estimate]:
        """θ, by parameter."""
        return self._estimates(self._detector.model.process.labels, "")

    @property
    def rates(self) -> dict[str, Estimate]:
        """How much each parameter moves in a step: ν, for a drift."""
        return self._estimates(self._detector.model.process.labels, "_rate")

    @property
    def forecast(self) -> Estimate | list[Estimate]:
        """What this value was expected to be, had nothing changed; a list for several channels."""
        estimates = list(self._estimates(channel_names(self._detector.model.process, "forecast"), "").values())
        return estimates if len(estimates) > 1 else estimates[0]

    def to_dict(self) -> dict[str, float]:
        """Return the numbers of this step, named as in `Result.to_frame`."""
        if self._pending:
            pending = np.array([self._pending], PENDING)
            self._summary = with_estimates(self._detector.model.process, self._summary, pending)
            self._pending = None
        return dict(zip(self._detector.columns, self._summary[0].tolist(), strict=True))

    def _estimates(self, names: list[str], end: str) -> dict[str, Estimate]:
        values = self.to_dict()
        return {name: Estimate(values[name + end], values[f"{name}{end}_sd"]) for name in names}
