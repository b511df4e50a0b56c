"""One series' filter: it trains on the first steps if asked to, and filters the rest."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cdm_smc.arrays import Array, under
from cdm_smc.detection.alarms import Alarm
from cdm_smc.detection.loops import loop_for
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.summaries import summary_columns
from cdm_smc.kernel.table import LOG_LIKELIHOOD, LOG_Z
from cdm_smc.model.adaptive import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.regimes import Regime


class SeriesFilter:
    """Knows steps only, and neither rows nor times. `model` is `declared` as trained."""

    def __init__(self, model: ChangeDynamicModel, settings: Settings, channels: int) -> None:
        self.declared = self.model = model.for_channels(channels)
        self.settings, self.channels = settings, channels
        self.columns = summary_columns(self.model.process)
        #: The steps seen in training so far; None once the filter runs.
        self.training: list[Array] | None = [np.empty((0, channels))] if settings.train else None
        self.starts: list[dict[str, float]] = [{} for _ in range(channels)]
        #: The steps that training took, and that the loop has not counted.
        self.skipped = 0
        #: The summary that holds for a row without a step. Before the first step it is the model's prior.
        self.held = np.zeros(len(self.columns))
        self.loop = loop_for(self.model, settings)
        if settings.train or settings.downsample > 1:
            # Training replaces the loop anyway.
            spare = self.loop if settings.train else loop_for(self.model, settings)
            spare.run(np.full((1, channels), np.nan), self.held[None])
            self.held[LOG_Z], self.held[LOG_LIKELIHOOD] = -np.inf, 0.0

    @property
    def steps(self) -> int:
        return self.skipped + self.loop.t

    def objection(self, values: Array) -> tuple[int, int, str] | None:
        """The row and channel of a value that cannot be observed, and what was expected there."""
        if np.isinf(values).any():
            row, channel = np.argwhere(np.isinf(values))[0]
            return int(row), int(channel), "finite. Use NaN for a missing value"
        for channel, observation in enumerate(self.model.process.observations):
            if found := observation.objection(values[:, channel]):
                return found[0], channel, f"{found[1]}, as {self.model.name} expects"
        return None

    def run(self, steps: Array) -> tuple[Array, list[Alarm]]:
        """A summary for each step, and the alarms, whose positions count the loop's steps."""
        if self.training is not None:
            self.training.append(steps)
            return np.tile(self.held, (len(steps), 1)), []
        steps = np.ascontiguousarray(steps)
        summaries, alarms, start = np.zeros((len(steps), len(self.columns))), [], self.loop.t
        while (done := self.loop.t - start) < len(steps):
            if alarm := self.loop.run(steps[done:], summaries[done:]):
                alarms.append(alarm)
        return summaries, alarms

    def end_training(self, threshold: float) -> None:
        steps, observations = np.concatenate(self.training or []), self.declared.process.observations
        self.set_threshold(threshold)
        self.begin([dict(one.estimate(column)) for one, column in zip(observations, steps.T, strict=True)])
        if isinstance(observations[0], Adaptive):  # It learns by filtering them, as a stretch without change.
            resting = [r if r.passing else Regime(r.name, 0.0, **r.dynamics) for r in self.model.regimes]
            self.loop.train(steps, self.model.replace(regimes=resting))
        self.skipped = len(steps) - self.loop.t

    def set_threshold(self, threshold: float) -> None:
        if threshold != self.settings.threshold:
            self.settings, self.loop.rule.log_threshold = (
                replace(self.settings, threshold=threshold),
                math.log(threshold),
            )

    def begin(self, starts: list[dict[str, float]]) -> None:
        """Start to filter, from what training has found."""
        self.starts, self.training = starts, None
        self.model = self.declared.starting_at(starts)
        self.loop = loop_for(self.model, self.settings)

    def state(self) -> dict[str, Array]:
        if self.training is not None:
            return {"held": self.held, "training": np.concatenate(self.training)}
        own = {"held": self.held, "skipped": np.array(self.skipped), "latest_alarm": self.loop.rule.latest}
        return own | {f"filter/{name}": value for name, value in self.loop.state().items()}

    def restore(self, stored: Mapping[str, Array], starts: list[dict[str, float]]) -> None:
        self.held[:] = stored["held"]
        if "training" in stored:
            self.training = [stored["training"].reshape(-1, self.channels)]
            return
        if self.training is not None:
            self.begin(starts)
        self.skipped, self.loop.rule.latest[:] = int(stored["skipped"]), stored["latest_alarm"]
        self.loop.restore(under("filter/", stored))
