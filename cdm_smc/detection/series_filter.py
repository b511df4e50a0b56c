"""One series' filter: it trains on the first steps if asked to, and filters the rest."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm, heading, shifted
from cdm_smc.detection.alarms.announcer import Announcer
from cdm_smc.detection.alarms.relevance import NEVER, Relevance
from cdm_smc.detection.alarms.sizes import EVERY, LATEST, LevelHistory, kind_of, with_change
from cdm_smc.detection.gaps import Gaps
from cdm_smc.detection.loops.choice import CompiledLoop, SampledLoop, loop_for
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.summaries import summary_columns
from cdm_smc.detection.trend.rows import PENDING, with_estimates
from cdm_smc.detection.trend.summary import Snapshot
from cdm_smc.kernel.table import LOG_LIKELIHOOD, LOG_Z, PROBABILITIES
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.regimes import Regime
from cdm_smc.model.sampler import REGIME
from cdm_smc.prepare.stage import Restart
from cdm_smc.support.arrays import Array, under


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
        self.loop, self.levels = loop_for(self.model, settings), LevelHistory(self.model.process)
        #: It says what the alarms of `auto` mean. Those of other models get their sizes from `levels`.
        self.announcer = Announcer() if self.model.process.estimated else None
        self.gaps = Gaps()
        self.adaptive = isinstance(self.model.process.observations[0], Adaptive)
        #: The level at which the drift began that the last alarms have announced, if they have.
        self.drifting_from: float | None = None
        self.direction = self._first_day = 0
        choosy = settings.min_change is not None or settings.only
        self.relevance = Relevance(self.model.process, settings.min_change, settings.only) if choosy else None
        if settings.train or settings.downsample > 1:
            # Training replaces the loop anyway.
            spare = self.loop if settings.train else loop_for(self.model, settings)
            spare.run(np.full((1, channels), np.nan), self.held[None])
            self.held[LOG_Z], self.held[LOG_LIKELIHOOD] = -np.inf, 0.0

    @property
    def steps(self) -> int:
        return self.skipped + self.loop.t

    @property
    def drifting(self) -> int:
        """The direction of the announced drift, or 0 if there is none that still stands."""
        return 0 if self.drifting_from is None else self.direction

    def can_wait(self) -> bool:
        """Whether it needs no more of the next summaries than `levels` keeps, and the last."""
        watching = self.relevance is not None and self.relevance.watching and not self.announcer
        return self.training is None and isinstance(self.loop, CompiledLoop) and not watching

    def patience(self) -> int:
        """After so many more steps the trend estimate is due to be looked at, even if the filter raises no alarm."""
        if not self.announcer:
            return NEVER
        look = self.relevance.due + 1 - self.steps if self.relevance else NEVER
        return max(min(self.announcer.told.due - self.loop.t, look), 1)

    def pending(self) -> Array | None:
        """Where the estimate of the last step is to be had, if the model has estimates."""
        if not self.announcer:
            return None
        return np.array([(self.announcer.trend.snapshot, self.announcer.trend.steps)], PENDING)

    def particles(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The posterior as weighted particles. For `auto`, their regime, level, ν and γ are the trend estimate's."""
        x, weights = self.loop.particles(size, rng)
        if self.announcer:
            x, mean = x.copy(), self.model.process.tracked[0]
            x[:, mean.theta], x[:, mean.rate], x[:, mean.noise] = self.announcer.trend.mixture().draw(len(x), rng)
            x[:, REGIME] = np.sign(x[:, mean.rate]) % 3
        return x, weights

    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Step by step, without a change: draws of the particles and of the value."""
        if not self.announcer:
            yield from self.loop.futures(size, rng)
            return
        x, _ = next(self.loop.futures(size, rng))
        for levels, values in self.announcer.trend.mixture().futures(size, rng):
            x[:, self.model.process.tracked[0].theta] = levels
            yield x, values[:, None]

    def first_invalid_value(self, values: Array) -> tuple[int, int, str] | None:
        """The row and channel of a value that cannot be observed, and what was expected there."""
        if np.isinf(values).any():
            row, channel = np.argwhere(np.isinf(values))[0]
            return int(row), int(channel), "finite. Use NaN for a missing value"
        for channel, observation in enumerate(self.model.process.observations):
            if found := observation.first_invalid_value(values[:, channel]):
                return found[0], channel, f"{found[1]}, as {self.model.name} expects"
        return None

    def run(
        self, steps: Array, restarts: Sequence[Restart] = (), first_day: int = 0
    ) -> tuple[Array, Array | None, list[Alarm]]:
        """A summary for each step, the estimates that are `PENDING` for them, and the alarms.

        The alarms' positions count all steps. Before the step `first_day`, neither the course of an announced drift nor
        the noise after it gets alarms.
        """
        self._first_day = first_day
        steps, summaries, alarms, done = np.ascontiguousarray(steps), np.zeros((len(steps), len(self.columns))), [], 0
        pending = np.zeros(len(steps), PENDING)
        self.gaps.take(steps[:, : self.channels])
        for _, position, past, usual in restarts if self.adaptive else ():
            alarms += self._run(steps[done:position], summaries[done:position], pending[done:position])
            alarms += (self._take_as_usual if usual else self._start_over)(past)
            done = position
        alarms += self._run(steps[done:], summaries[done:], pending[done:])
        return summaries, pending if self.announcer else None, alarms

    def step(self, value: float, summary: Array) -> tuple[list[Alarm], Snapshot | None]:
        """As `run` for one value, where nothing is trained or held back."""
        loop, announcer = self.loop, self.announcer
        t, alarm = loop.t, loop.step(value, summary)
        if value != value or self.gaps.missing or not t:
            self.gaps.take(np.full((1, 1), value))
        if announcer:
            (trend := announcer.trend).append(value)
            snapshot = trend.snapshot
            return self._announced(alarm) if t == loop.stopped or t + 1 == announcer.told.due else [], snapshot
        self.levels.latest[t % LATEST] = value
        alarms = [self._believed(self.levels.sized(alarm, bool(self.direction)))] if alarm else []
        if not t % EVERY:
            self.levels.keep(t, summary)
        return alarms, None

    def _run(self, steps: Array, summaries: Array, pending: Array) -> list[Alarm]:
        if self.training is not None:
            self.training.append(steps)
            summaries[:] = self.held
            return []
        alarms, start = [], self.loop.t
        if isinstance(self.loop, SampledLoop):
            self.loop.skipped = self.skipped
        while (done := self.loop.t - start) < len(steps):
            following, known = self.loop.rule.latest[0] >= 0, self.direction
            until = done + min(len(steps) - done, self.patience())
            raised = self.loop.run(steps[done:until], summaries[done:until])
            part = slice(done, self.loop.t - start)
            if self.announcer:
                found = self._estimate(self.announcer, raised, steps[part], pending[part])
            else:
                found, grown = self._size(raised, steps[part], summaries[part])
                alarms += grown
            for alarm in found:
                repeats = self.direction == known != 0 or (following and alarm.noise and self.direction == known)
                alarms += [] if repeats and alarm.index < self._first_day else self._passed(alarm)
            if self.announcer and self.relevance and self.relevance.due < self.steps:
                last = with_estimates(self.model.process, summaries[part][-1:], pending[part][-1:])
                alarms += self.relevance.look(self.steps - 1, last)
        return alarms

    def _estimate(self, announcer: Announcer, raised: Alarm | None, steps: Array, pending: Array) -> list[Alarm]:
        """Give the trend the steps that the loop has just taken. Return the alarms for the last of them."""
        pending["steps"], done = np.arange(self.loop.t - len(steps), self.loop.t) + 1, 0
        for snapshot, count in announcer.trend.extend(steps[:, 0]):
            pending["snapshot"][done : done + count], done = snapshot, done + count
        return self._announced(raised) if self.loop.t in (self.loop.stopped + 1, announcer.told.due) else []

    def _announced(self, raised: Alarm | None) -> list[Alarm]:
        assert self.announcer
        alarms = self.announcer.judge(raised, self.loop.past(), self.settings.threshold, self.steps <= self._first_day)
        self.direction = self.announcer.told.direction
        return [shifted(alarm, self.skipped) for alarm in alarms]

    def _size(self, raised: Alarm | None, steps: Array, summaries: Array) -> tuple[list[Alarm], list[Alarm]]:
        """Note the steps just taken. Return the loop's alarm with its size, and any alarm that has grown to matter."""
        first, quiet = self.loop.t - len(steps), summaries[: len(steps) - bool(raised)]
        self.levels.take(first, steps)
        self.levels.extend(first, quiet)
        grown = self.relevance.watch(self.skipped + first, quiet) if self.relevance else []
        if not raised:
            return [], grown
        alarm = self._believed(self.levels.sized(raised, bool(self.direction)))
        self.levels.extend(self.loop.t - 1, summaries[-1:])
        return [alarm], grown

    def _believed(self, alarm: Alarm) -> Alarm:
        """An alarm of the loop, in all steps. It is noted for what the user now believes."""
        regime = self._regime(alarm)
        if kind_of(regime, alarm.parameter) == "drifts" and alarm.level is not None:
            self.drifting_from, self.direction = alarm.level - (alarm.change or 0.0), int(np.sign(alarm.rate))
        elif not regime.passing or not alarm.rate * self.direction > 0:
            self.drifting_from, self.direction = None, 0
        elif not heading(alarm):  # The drift is taken back, though no alarm has said that it is over.
            self.drifting_from = None
        return shifted(alarm, self.skipped)

    def _regime(self, alarm: Alarm) -> Regime:
        return self.model.regimes[self.model.regime_names.index(alarm.regime)]

    def _passed(self, alarm: Alarm) -> list[Alarm]:
        return self.relevance.judge(alarm) if self.relevance else [alarm]

    def _start_over(self, past: Array) -> list[Alarm]:
        """Filter the last steps again, without the cycle that has been found in them.

        What the filter had learnt as noise is forgotten. The user hears of it only if that changes what is going on.
        """
        if self.training is not None:
            self.training = [np.full((max(sum(map(len, self.training)) - len(past), 0), 1), np.nan), past[:, None]]
            return []
        now, latest, believed = self.steps, self._latest(), self._renew(len(past))
        relevance, self.relevance, summaries = self.relevance, None, np.zeros((len(past), len(self.columns)))
        found, self.relevance = self._run(past[:, None], summaries, np.zeros(len(past), PENDING)), relevance
        if self.direction == believed:
            return []
        drifts = [alarm for alarm in found if kind_of(self._regime(alarm), alarm.parameter) == "drifts"]
        alarm = drifts[-1] if self.direction else self._at_rest(latest, summaries[-1])
        return self._passed(replace(alarm, index=now, revises=latest if believed else None))

    def _take_as_usual(self, past: Array) -> list[Alarm]:
        """Learn the last steps as noise. A drift that was announced among them is over."""
        if self.training is not None:
            return []
        now, believed = self.steps, self._renew(len(past))
        summary = self._rest(past[:, None], initial=self.model.regime_names[0])[-1]
        return self._passed(replace(self._at_rest(now, summary), index=now)) if believed else []

    def _latest(self) -> int:
        return self.skipped + int(self.announcer.told.index if self.announcer else self.loop.rule.latest[0])

    def _renew(self, back: int) -> int:
        """Take a fresh loop, which begins so many steps back. Return the direction that had been announced."""
        self.skipped, believed, self.direction, self.drifting_from = self.steps - back, self.direction, 0, None
        self.loop, self.levels = loop_for(self.model, self.settings), LevelHistory(self.model.process)
        self.announcer = self.announcer and Announcer()
        return believed

    def _rest(self, steps: Array, **declaration: str) -> Array:
        resting = [r if r.passing else Regime(r.name, 0.0, **r.dynamics) for r in self.model.regimes]
        summaries = self.loop.train(steps, self.model.replace(regimes=resting, **declaration))
        if self.announcer:
            self.announcer.trend.take(steps[:, 0])
        else:
            self.levels.extend(0, summaries)
        return summaries

    def _at_rest(self, since: int, summary: Array) -> Alarm:
        summary = with_estimates(self.model.process, summary[None], self.pending())[0]
        level, probability = (float(summary[at]) for at in (self.columns.index("mean"), PROBABILITIES))
        still = Alarm(
            since, since, (since, since), self.model.regime_names[0], probability, "mean", 0.0, 0.0, (0.0, 0.0), {}
        )
        return with_change(still, level, level)

    def end_training(self, threshold: float) -> None:
        steps, observations = np.concatenate(self.training or []), self.declared.process.observations
        self.set_threshold(threshold)
        self.begin([dict(one.estimate(column)) for one, column in zip(observations, steps.T, strict=True)])
        if self.adaptive:  # It learns by filtering them, as a stretch without change.
            self._rest(steps)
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
        self.model = self.declared.starting_at(starts) if any(starts) else self.declared
        self.loop = loop_for(self.model, self.settings)

    def state(self) -> dict[str, Array]:
        own = {"held": self.held} | {f"gaps/{name}": value for name, value in self.gaps.state().items()}
        if self.training is not None:
            return own | {"training": np.concatenate(self.training)}
        own |= {"skipped": np.array(self.skipped), "latest_alarm": self.loop.rule.latest}
        own |= {"levels": self.levels.kept, "drifting_from": np.array(self.drifting_from, dtype=float)}
        own |= {"direction": np.array(self.direction), "latest_values": self.levels.latest}
        own |= {"relevance": self.relevance.state()} if self.relevance else {}
        own |= {f"announcer/{name}": value for name, value in self.announcer.state().items()} if self.announcer else {}
        return own | {f"filter/{name}": value for name, value in self.loop.state().items()}

    def restore(self, stored: Mapping[str, Array], starts: list[dict[str, float]]) -> None:
        self.held[:] = stored["held"]
        self.gaps.restore(under("gaps/", stored))
        if "training" in stored:
            self.training = [stored["training"].reshape(-1, self.channels)]
            return
        if self.training is not None:
            self.begin(starts)
        self.skipped, self.loop.rule.latest[:] = int(stored["skipped"]), stored["latest_alarm"]
        self.levels.kept = np.array(stored["levels"], float).reshape(-1, self.levels.kept.shape[1])
        self.drifting_from = None if np.isnan(stored["drifting_from"]) else float(stored["drifting_from"])
        self.direction, self.levels.latest[:] = int(stored["direction"]), stored["latest_values"]
        if self.relevance:
            self.relevance.restore(stored["relevance"])
        self.loop.restore(under("filter/", stored))
        if self.announcer:
            self.announcer.restore(under("announcer/", stored))
            if self.announcer.trend.steps != self.loop.t:
                raise ValueError("its trend is inconsistent")
