"""The one way from rows to alarms. `detect`, `Detector` and the command all run on it.

A *row* is what the user gives. A *step* is what the filter takes, after the stages have filled gaps, taken out cycles
and downsampled.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cdm_smc.detection.alarms.alarm import NEVER, Alarm, amended, motion_of, shifted, steady_alarm
from cdm_smc.detection.alarms.relevance import Relevance
from cdm_smc.detection.gaps import Gaps
from cdm_smc.detection.interpreters.particles import ParticleInterpreter
from cdm_smc.detection.interpreters.trend import TrendInterpreter
from cdm_smc.detection.loops.choice import loop_for
from cdm_smc.detection.positions import in_rows
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.stages import stages_for
from cdm_smc.detection.summaries import forecast_columns, summary_columns
from cdm_smc.detection.trace import RowSummaries, Trace
from cdm_smc.detection.trend.rows import joined, with_estimates
from cdm_smc.detection.validity import first_invalid_value
from cdm_smc.io.time.time_format import TimeFormat
from cdm_smc.kernel.table import LOG_LIKELIHOOD, LOG_Z, PROBABILITIES
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.regimes import Regime
from cdm_smc.prepare.period import is_time
from cdm_smc.prepare.stage import Restart, Steps
from cdm_smc.support.arrays import Array, part_of, prefixed, under
from cdm_smc.support.errors import InputError

#: Returns a series' threshold, given the steps that it has trained on.
Calibration = Callable[[Array], float]


def channels_per_series(model: ChangeDynamicModel, columns: int) -> int:
    """Return how many columns make one series. A model of one channel takes each alone, and any other all."""
    return 1 if model.channels == 1 and model.process.channels == 1 else columns


class SeriesDetector:
    """Takes the rows of one series in blocks of any size, with the same results however they are cut."""

    def __init__(
        self,
        model: ChangeDynamicModel,
        settings: Settings,
        channels: int,
        time_format: TimeFormat | None = None,
        dated: bool = False,
    ) -> None:
        """Rows that are `dated` have a time of day, in which cycles are found even without `settings.time`."""
        if model.window:
            if settings.downsample not in (1, model.window[1]):
                raise InputError(f"{model.name} takes its own windows of the signal, and so cannot be downsampled.")
            settings = replace(settings, downsample=model.window[1])
        self.settings, self.channels, self.time_format = settings, channels, time_format
        self.stages = stages_for(model, settings, channels, dated)
        #: `model` is the `declared` one with the `starts` that training has found for each channel.
        self.declared = self.model = model.for_channels(channels)
        self.starts: list[dict[str, float]] = [{} for _ in self.model.process.observations]
        self.columns = summary_columns(self.model.process)
        self.adaptive = isinstance(self.model.process.observations[0], Adaptive)
        #: The number of rows taken, and the row of the last alarm.
        self.rows, self.last_alarm = 0, -1
        #: The steps of training so far. It is None once the filter runs.
        self.training: list[Array] | None = [np.empty((0, self._step_width))] if settings.train else None
        #: The durations of the last of those steps. The steps before them took one interval each.
        self._training_durations: list[Array] = [np.empty(0)]
        #: The loop's steps at which a declared model has raised alarms, while it may have to filter them again.
        self._early_alarms: list[int] = []
        self.gaps = Gaps()
        selective = settings.min_change is not None or settings.only
        self.relevance = Relevance(self.model.process, settings.min_change, settings.only) if selective else None
        self._start_filter(0)
        #: The summary for a row that makes no step. Before the first step it is the model's prior.
        self.last_summary = np.zeros(len(self.columns))
        if settings.train or settings.downsample > 1:
            spare = self.loop if settings.train else loop_for(self.model, settings)  # Training replaces the loop.
            spare.run(np.full((1, self._step_width), np.nan), self.last_summary[None])
            self.last_summary[LOG_Z], self.last_summary[LOG_LIKELIHOOD] = -np.inf, 0.0

    @property
    def _step_width(self) -> int:
        """The columns of a step: the channels, and then any covariates that the observation reads itself."""
        return self.channels + (0 if self.stages.regression else self.settings.covariates)

    @property
    def steps(self) -> int:
        """The number of steps taken, not counting a training that has yet to end."""
        return self.first_step + self.loop.t

    @property
    def monitoring(self) -> bool:
        """Whether the filter has taken a step, so that something can be said of the series."""
        return self.training is None and self.loop.t > 0

    @property
    def announced_drift(self) -> int:
        """The direction of the drift that an alarm has told the user of, and none has ended: 1, -1, or else 0."""
        direction = self.interpreter.direction
        return direction if not self.relevance or self.relevance.announced_drift == direction else 0

    def first_invalid_value(self, values: Array) -> tuple[int, int, str] | None:
        """Return the row and column of a value that the model cannot observe, and the reason."""
        return first_invalid_value(self.model, values)

    def check(self, values: Array, place: Callable[[int], str] = "Position {}".format) -> None:
        """Raise InputError unless the next rows can be taken. `place` names a row in the message."""
        if (count := values.shape[1] - self.settings.covariates) != self.channels:
            raise InputError(f"{place(self.rows)}: expected {self.channels} value(s), but got {count}.")
        if invalid := self.first_invalid_value(values):
            raise InputError(f"{place(self.rows + invalid[0])}: {invalid[2]}")

    def advance(self, values: Array, times: Array | None = None, calibrate: Calibration | None = None) -> Trace:
        """Take rows that have passed `check`. `values` is [row, column], with the channels and then any covariates."""
        left = self.settings.train - self.rows
        if not 0 < left <= len(values):
            return self._advance(values, times)
        trained = self._advance(values[:left], part_of(times, slice(left)))
        self._end_training(calibrate)
        return Trace.joined([trained, self._advance(values[left:], part_of(times, slice(left, None)))])

    def advance_one(self, value: float, summary: Array) -> list[Alarm]:
        """Do what `advance` does, but faster, for one value of a series without stages, training or `relevance`."""
        row, raised = self.rows, self.loop.step(value, summary)
        self.rows = row + 1
        if value != value or self.gaps.missing or not row:
            self.gaps.take(np.full((1, 1), value))
        alarms = self.interpreter.take_one(raised, value, summary)
        return [self._raised_at(row, shifted(alarm, self.first_step)) for alarm in alarms] if alarms else alarms

    def prepare(self, values: Array, times: Array | None = None) -> tuple[Steps, Iterator[Steps]]:
        """Put rows through the stages alone. Return them as they enter, and the steps that they make."""
        rows = Steps.of(values, times, self.utc_offset(times), self.settings.covariates)
        self.rows += len(values)
        return rows, self.stages.push(rows)

    def restarts_in(self, steps: Steps) -> Sequence[Restart]:
        """Return the restarts that the filter heeds. A declared model heeds only those for a new usual interval."""
        return steps.restarts if self.adaptive or self.stages.replay else ()

    def utc_offset(self, times: Array | None) -> Array | None:
        """Return how far the local clock, which cycles follow, is ahead of these times, if that matters."""
        period, time_format = self.settings.period, self.time_format
        if not (isinstance(period, str) and self.stages.cycle and time_format):
            return None
        if is_time(period) and not time_format.in_seconds:
            raise InputError("The times are neither dates nor seconds, so give the period in rows.")
        if times is None:
            return None
        return time_format.utc_offset(times) if time_format.in_seconds else np.full(len(times), np.nan)

    def steps_until_review(self) -> int:
        """Return how many steps the loop may take before the series is looked at, even if it raises no alarm."""
        if not self.interpreter.defers_estimates:
            return NEVER
        growth_check = self.relevance.due + 1 - self.steps if self.relevance else NEVER
        return max(min(self.interpreter.steps_until_review(), growth_check), 1)

    def _advance(self, values: Array, times: Array | None) -> Trace:
        first, alarms = self.rows, list[Alarm]()
        rows, prepared = self.prepare(values, times)
        collected = RowSummaries(len(values), self.last_summary, self.interpreter.pending())
        for steps in prepared:
            self.gaps.take(steps.values[:, : self.channels])
            first_step, start, raised = self.steps, 0, []
            for restart in [*self.restarts_in(steps), None]:
                part = slice(start, start := restart.position if restart else len(steps.rows))
                taken, durations = np.ascontiguousarray(steps.values[part]), part_of(steps.durations, part)
                summaries, pending, found = self._filter(taken, durations, self.relevance)
                collected.add(steps.rows[part], summaries, pending)
                raised += found + (self._relevant(self._restart(restart), self.relevance) if restart else [])
            if not steps.provisional:
                self._early_alarms.clear()
            alarms += [self._raised_at(first + int(steps.rows[alarm.index - first_step]), alarm) for alarm in raised]
        summaries, pending = collected.by_row()
        if len(values):
            self.last_summary[:], self.last_summary[LOG_LIKELIHOOD] = summaries[-1], 0.0
        if self.training is None and (self.stages.cycle or self.stages.regression):
            means, sds = forecast_columns(self.model.process)  # A forecast is of the value as the user gave it.
            summaries[:, means] = rows.offset + rows.factor * summaries[:, means]
            summaries[:, sds] *= rows.factor
        notes = [note._replace(row=first + note.row) for note in rows.notes]
        return Trace(first, rows.watched, (rows.watched - rows.offset) / rows.factor, summaries, pending, alarms, notes)

    def _filter(
        self, steps: Array, durations: Array | None, relevance: Relevance | None
    ) -> tuple[Array, Array | None, list[Alarm]]:
        """Return the summaries of the next steps, their pending estimates, and the alarms, which count steps."""
        loop, interpreter = self.loop, self.interpreter
        summaries, pending, alarms = np.zeros((len(steps), len(self.columns))), [], []
        if self.training is not None:
            self.training.append(steps)
            self._training_durations += [] if durations is None else [durations]
            summaries[:] = self.last_summary
            return summaries, interpreter.pending(len(steps)), []
        # Until a whole day has been seen, a swing may be part of a daily cycle, so one change gets only one alarm.
        start, first_day = loop.t, self.stages.cycle.first_day if self.stages.cycle else 0
        while (done := loop.t - start) < len(steps):
            had_alarm, direction = loop.rule.latest[0] >= 0, interpreter.direction
            end = done + min(len(steps) - done, self.steps_until_review())
            raised = loop.run(steps[done:end], summaries[done:end], part_of(durations, slice(done, end)))
            if raised and self.stages.replay and not self.adaptive:
                self._early_alarms.append(raised.index)
            part = slice(done, loop.t - start)
            taken = summaries[part]
            if relevance and not interpreter.defers_estimates:
                alarms += relevance.check_growth(self.steps - len(taken), taken[:-1] if raised else taken)
            cautious = self.steps <= first_day
            found, estimates = interpreter.take(raised, steps[part], part_of(durations, part), taken, cautious)
            pending.append(estimates)
            for alarm in (shifted(alarm, self.first_step) for alarm in found):
                same_change = interpreter.direction == direction and (direction or (had_alarm and alarm.noise))
                if not (same_change and alarm.index < first_day):
                    alarms += self._relevant([alarm], relevance)
            if relevance and interpreter.defers_estimates and relevance.due < self.steps:
                latest = with_estimates(self.model.process, taken[-1:], None if estimates is None else estimates[-1:])
                alarms += relevance.check_growth_and_schedule(self.steps - 1, latest)
        return summaries, joined(pending), alarms

    @staticmethod
    def _relevant(alarms: list[Alarm], relevance: Relevance | None) -> list[Alarm]:
        return [passed for alarm in alarms for passed in relevance.select(alarm)] if relevance else alarms

    def _raised_at(self, row: int, alarm: Alarm) -> Alarm:
        revises = None if alarm.revises is None or self.last_alarm < 0 else self.last_alarm
        self.last_alarm = row
        return in_rows(amended(alarm, revises=revises), row, self.stages, self.settings, self.time_format)

    def _start_filter(self, first_step: int) -> None:
        """Take a loop that has seen nothing. Its step 0 is the series' `first_step`."""
        self.first_step, self.loop = first_step, loop_for(self.model, self.settings)
        self.loop.skipped = first_step
        interpreter = TrendInterpreter if self.model.process.estimated else ParticleInterpreter
        self.interpreter = interpreter(self.loop, self.settings)

    def _restart(self, restart: Restart) -> list[Alarm]:
        """Forget what the filter has learnt, and learn from the last steps as a cycle that was just found leaves them.

        The steps are filtered again, or are learnt as mere noise if `restart.as_noise`. There is an alarm only if that
        changes whether the series drifts.
        """
        past = restart.past.reshape(len(restart.past), self._step_width)
        if self.training is not None:
            if not restart.as_noise:
                self.training = [
                    np.full((max(sum(map(len, self.training)) - len(past), 0), past.shape[1]), np.nan),
                    past,
                ]
                self._training_durations = [np.empty(0) if restart.durations is None else restart.durations]
            return []
        if not self.adaptive:
            self._filter_again(past[self.first_step :], part_of(restart.durations, slice(self.first_step, None)))
            return []
        now, direction = self.steps, self.interpreter.direction
        last_alarm = self.first_step + self.interpreter.last_alarm
        self._start_filter(now - len(past))
        if restart.as_noise:
            summaries = self._learn_as_unchanged(past, restart.durations, initial=self.model.regime_names[0])
            return [self._end_of_drift(now, summaries[-1])] if direction else []
        summaries, _, alarms = self._filter(past, restart.durations, None)
        if self.interpreter.direction == direction:
            return []
        drifts = [alarm for alarm in alarms if motion_of(alarm, self.model.process) == "drifts"]
        alarm = drifts[-1] if self.interpreter.direction else self._end_of_drift(last_alarm, summaries[-1])
        return [amended(alarm, index=now, revises=last_alarm if direction else None)]

    def _filter_again(self, steps: Array, durations: Array | None) -> None:
        """Filter all steps anew, with an alarm at each step that has had one, and at no other."""
        told, self._early_alarms = self._early_alarms, []
        self._start_filter(self.first_step)
        rule, log_threshold = self.loop.rule, self.loop.rule.log_threshold
        ends = [(step + forced, -math.inf if forced else math.inf) for step in told for forced in (0, 1)]
        for end, rule.log_threshold in [*ends, (len(steps), math.inf)]:
            part = slice(self.loop.t, end)
            self._filter(steps[part], part_of(durations, part), None)
        rule.log_threshold, self._early_alarms = log_threshold, told

    def _end_of_drift(self, onset: int, summary: Array) -> Alarm:
        summary = with_estimates(self.model.process, summary[None], self.interpreter.pending())[0]
        level = float(summary[self.columns.index("mean")])
        return steady_alarm(onset, onset, self.model.regime_names[0], float(summary[PROBABILITIES]), "mean", level)

    def _learn_as_unchanged(self, steps: Array, durations: Array | None, **declaration: str) -> Array:
        """Filter steps under the model without its hazards, and return their summaries."""
        regimes = [r if r.passing else Regime(r.name, 0.0, **r.dynamics) for r in self.model.regimes]
        summaries = self.loop.train(steps, self.model.replace(regimes=regimes, **declaration))
        self.interpreter.take_unchanged(steps, summaries, durations)
        return summaries

    def _end_training(self, calibrate: Calibration | None) -> None:
        steps, process = np.concatenate(self.training or []), self.declared.process
        if calibrate:
            self.settings = replace(self.settings, threshold=calibrate(steps))
        sizes = steps[:, self.channels :].T  # The only covariates that get this far are those of counts.
        pairs = zip(process.observations, process.value_index, strict=True)
        starts = [dict(observation.estimate(steps[:, index], *sizes)) for observation, index in pairs]
        self.start_monitoring(starts, 0 if self.adaptive else len(steps))
        if self.adaptive:  # It has no starting values to estimate, and learns by filtering the steps.
            known = np.concatenate(self._training_durations)
            self._learn_as_unchanged(steps, np.append(np.ones(len(steps)), known)[len(known) :])
        self._training_durations = [np.empty(0)]

    def start_monitoring(self, starts: list[dict[str, float]], first_step: int) -> None:
        """Start the filter at `first_step`, from the starting values that training has found for each channel."""
        self.starts, self.training = starts, None
        self.model = self.declared.starting_at(starts) if any(starts) else self.declared
        self._start_filter(first_step)

    def state(self) -> dict[str, Array]:
        """Return all that a checkpoint has to hold beside `settings` and `starts`, under the names that it stores."""
        state = {"rows": np.array(self.rows), "alarmed": np.array(self.last_alarm), "held": self.last_summary}
        state |= self.stages.state() | prefixed("gaps/", self.gaps.state())
        if self.training is not None:
            state["training_durations"] = np.concatenate(self._training_durations)
            return state | {"training": np.concatenate(self.training)}
        state |= {"skipped": np.array(self.first_step), "latest_alarm": self.loop.rule.latest}
        state |= {"early_alarms": np.array(self._early_alarms, int)}
        state |= {"relevance": self.relevance.state()} if self.relevance else {}
        return state | self.interpreter.state() | prefixed("filter/", self.loop.state())

    def restore(self, stored: Mapping[str, Array], starts: list[dict[str, float]]) -> None:
        """Go on from a stored `state`. Raise ValueError or KeyError if it does not fit."""
        self.rows, self.last_alarm = int(stored["rows"]), int(stored["alarmed"])
        self.last_summary[:] = stored["held"]
        self.stages.restore(stored)
        self.gaps.restore(under("gaps/", stored))
        if "training" in stored:
            self.training = [stored["training"].reshape(-1, self._step_width)]
            self._training_durations = [stored.get("training_durations", np.empty(0))]
            return
        if self.training is not None:
            self.start_monitoring(starts, 0)
        self.first_step = self.loop.skipped = int(stored["skipped"])
        self._early_alarms = list(map(int, stored.get("early_alarms", ())))
        self.loop.rule.latest[:] = stored["latest_alarm"]
        self.loop.restore(under("filter/", stored))
        self.interpreter.restore(stored)
        if self.relevance:
            self.relevance.restore(stored["relevance"])
