"""One series on its way from input rows to alarms: remove a cycle, downsample, train, filter."""

from dataclasses import replace

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.detection.alarms import Alarm
from cdm_smc.detection.engines import Compiled, Engine, Sampled
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.summaries import forecasts, summary_columns
from cdm_smc.errors import InputError
from cdm_smc.filters.choice import choose_filter
from cdm_smc.filters.kernel.table import LOG_LIKELIHOOD, LOG_Z
from cdm_smc.filters.marginal import Marginal
from cdm_smc.model.adaptive import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.observations import Observation
from cdm_smc.model.regimes import Regime
from cdm_smc.prepare.cycle import Cycle
from cdm_smc.prepare.downsample import Downsampler


class Monitor:
    """Takes rows in blocks of any size, with the same results. A *step* is a row that the model sees."""

    def __init__(self, model: ChangeDynamicModel, settings: Settings, channels: int) -> None:
        self.declared = self.model = model.for_channels(channels)
        self.settings, self.channels = settings, channels
        self.filter = choose_filter(settings.filter, self.model)
        self.columns = summary_columns(self.model.process)
        staged = bool(settings.train or settings.period or settings.downsample > 1)
        #: Whether any finite number can go straight to the engine.
        self.direct = (
            not staged and channels == 1 and type(self.model.process.observations[0]).objection is Observation.objection
        )
        if self.model.process.observations[0].discrete and (settings.period or settings.downsample > 1):
            raise InputError(f"{model.name} observes counts, which can be neither downsampled nor freed of a cycle.")
        self.cycle = Cycle(settings.period, channels) if settings.period else None
        self.downsampler = Downsampler(settings.downsample, channels) if settings.downsample > 1 else None
        self.rows = 0
        #: An adaptive model trains by filtering the training rows, as a stretch without change.
        self.adaptive = isinstance(self.model.process.observations[0], Adaptive)
        #: The steps seen in training so far; None once the filter runs.
        self.training: list[Array] | None = [np.empty((0, channels))] if settings.train else None
        self.starts: list[dict[str, float]] = [{} for _ in range(channels)]
        self.engine = self._engine()
        #: The summary that holds until the next step. Before the first it is the model's prior.
        self.held = np.zeros(len(self.columns))
        if staged:
            self._engine().run(np.full((1, channels), np.nan), self.held[None])
            self.held[LOG_Z], self.held[LOG_LIKELIHOOD] = -np.inf, 0.0

    def advance(self, values: Array) -> tuple[Array, list[Alarm]]:
        """Return a summary for each row, and the alarms. Refused values leave the monitor as it was."""
        self.check(values)
        if self.training is not None and len(values) >= (due := self.settings.train - self.rows):
            (training, _), (monitored, alarms) = (self._advance(values[:due], last=True), self._advance(values[due:]))
            return np.concatenate([training, monitored]), alarms
        return self._advance(values)

    def check(self, values: Array) -> None:
        if values.shape[1] != self.channels:
            raise InputError(f"Position {self.rows}: expected {self.channels} value(s), but got {values.shape[1]}.")
        if found := self.objection(values):
            row, channel, expected = found
            raise InputError(f"Position {self.rows + row}: {values[row, channel]:g} is not {expected}.")

    def objection(self, values: Array) -> tuple[int, int, str] | None:
        """The row and channel of a value that cannot be observed, and what was expected there."""
        if np.isinf(values).any():
            row, channel = np.argwhere(np.isinf(values))[0]
            return int(row), int(channel), "finite. Use NaN for a missing value"
        for channel, observation in enumerate(self.model.process.observations):
            if found := observation.objection(values[:, channel]):
                return found[0], channel, f"{found[1]}, as {self.model.name} expects"
        return None

    def row(self, step: int) -> int:
        """The row at which a step is taken."""
        factor = self.settings.downsample
        return (step + (0 if self.adaptive else self.settings.train // factor) + 1) * factor - 1

    def onset_row(self, step: int) -> int:
        """The row whose signal a step describes."""
        lag = self.downsampler.delay + self.settings.downsample // 2 if self.downsampler else 0
        return max(self.row(step) - lag, 0)

    def place(self, alarm: Alarm) -> Alarm:
        """An alarm with its positions in rows instead of steps."""
        low, high = alarm.onset_interval
        half = self.settings.downsample // 2
        interval = max(self.onset_row(low) - half, 0), self.onset_row(high) + half
        index, revises = self.row(alarm.index), None if alarm.revises is None else self.row(alarm.revises)
        return replace(alarm, index=index, onset=self.onset_row(alarm.onset), onset_interval=interval, revises=revises)

    def prepare(self, values: Array) -> tuple[Array, Array | None]:
        """The steps that the next rows make, and the cycle that was taken out of them."""
        first, profile = self.rows, None
        self.rows += len(values)
        if self.cycle:
            profile = self.cycle.apply(values, first)
            values = values - profile
        return self.downsampler.apply(values, first) if self.downsampler else values, profile

    def prolong(self, rows: int) -> None:
        """Train on so many rows more: those that a caller puts in for gaps."""
        self.settings = replace(self.settings, train=self.settings.train + rows)

    def begin(self, starts: list[dict[str, float]]) -> None:
        """End the training."""
        self.starts, self.training = starts, None
        self.model = self.declared.starting_at(starts)
        self.engine = self._engine()

    def _advance(self, values: Array, last: bool = False) -> tuple[Array, list[Alarm]]:
        first, width = self.rows, len(self.columns)
        steps, profile = self.prepare(values)
        if self.training is not None:
            self.training.append(steps)
            summaries = np.tile(self.held, (len(values), 1))
            if last:
                self._train(np.concatenate(self.training))
            return summaries, []
        summaries, alarms, start = np.zeros((len(steps), width)), [], self.engine.t
        while (done := self.engine.t - start) < len(steps):
            if alarm := self.engine.run(steps[done:], summaries[done:]):
                alarms.append(self.place(alarm))
        if self.downsampler:
            summaries = self._hold(summaries, first, len(values))
        if profile is not None:
            summaries[:, forecasts(self.model.process)] += np.nan_to_num(profile)
        return summaries, alarms

    def _hold(self, summaries: Array, first: int, count: int) -> Array:
        """Repeat each step's summary until the next step."""
        rows, factor = np.arange(first, first + count), self.settings.downsample
        known = np.concatenate([self.held[None], summaries])
        self.held = known[-1].copy()
        result = known[(rows + 1) // factor - first // factor]
        result[(rows + 1) % factor != 0, LOG_LIKELIHOOD] = 0
        return result

    def _train(self, steps: Array) -> None:
        observations = self.declared.process.observations
        self.begin(
            [dict(observation.estimate(column)) for observation, column in zip(observations, steps.T, strict=True)]
        )
        if self.adaptive:
            resting = [r if r.passing else Regime(r.name, 0.0, **r.dynamics) for r in self.model.regimes]
            self.engine.train(steps, self.model.replace(regimes=resting))

    def _engine(self) -> Engine:
        if issubclass(self.filter, Marginal):
            return Compiled(self.model, self.settings)
        return Sampled(self.model, self.settings, self.filter)
