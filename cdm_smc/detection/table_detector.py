"""The one way from rows to alarms. `detect`, `Detector` and the command all run on it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm, amended
from cdm_smc.detection.series_filter import SeriesFilter
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.summaries import forecasts
from cdm_smc.detection.trend.rows import joined
from cdm_smc.io.time.times import TimeFormat
from cdm_smc.kernel.choice import obstacle
from cdm_smc.kernel.table import LOG_LIKELIHOOD
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.continuous import Gaussian, StudentT
from cdm_smc.prepare.chain import StageChain
from cdm_smc.prepare.measure import Measurer
from cdm_smc.prepare.period import AUTO, is_time
from cdm_smc.prepare.regression import Regression
from cdm_smc.prepare.stage import Note, Steps
from cdm_smc.support.arrays import Array, run_ends
from cdm_smc.support.errors import InputError

#: Gives a series its threshold, from its number and the steps that it has trained on.
Calibration = Callable[[int, Array], float]


class Found(NamedTuple):
    """By series: a summary of each row, and the alarms. Those count all rows so far, and give times as numbers."""

    summaries: list[Array]
    alarms: list[list[Alarm]]
    notes: list[Note]
    #: [row, column]: the quantity that is watched, and the same without its cycles.
    watched: Array
    deseasonalised: Array
    #: By series: the trend estimates that its summaries still lack, if its model has them.
    pending: list[Array | None]


def series_of(model: ChangeDynamicModel, columns: int) -> list[int]:
    """The channels of each series. A model of one channel takes each column alone; any other takes them together."""
    return [1] * columns if model.channels == 1 and len(model.process.observations) == 1 else [columns]


def _regression(model: ChangeDynamicModel, settings: Settings, columns: int) -> Regression | None:
    """The built-in observations of real numbers get one. Any other is shown the covariates themselves."""
    observation = model.process.observations[0]
    if not settings.covariates:
        return None
    if isinstance(observation, Adaptive):
        return Regression(columns, settings.covariates, None)
    if type(observation) in (Gaussian, StudentT):
        start = {name: prior.median for name, prior in observation.start.items()}
        kept = 1 - sum(start[f"ar{j + 1}"] for j in range(observation.order))
        return Regression(columns, settings.covariates, start["mean"] / kept if kept > 0 else None)
    if not obstacle(model.process):
        raise InputError(f"{type(observation).__name__} takes no covariates. Write an Observation that reads them.")
    if settings.downsample > 1 or settings.train or settings.period not in (None, AUTO):
        raise InputError("Covariates for an observation of your own go without train, downsample and period.")
    return None


class TableDetector:
    """Prepares columns that share their rows and times, and filters each series. Blocks may have any size."""

    def __init__(
        self,
        model: ChangeDynamicModel,
        settings: Settings,
        channels: Sequence[int],
        time_format: TimeFormat | None = None,
        dated: bool = False,
    ) -> None:
        """`channels` says how many of the columns each series takes. `dated` rows have a clock, even without `time`."""
        period, observation = settings.period, model.process.observations[0]
        if model.window and settings.downsample not in (1, model.window[1]):
            raise InputError(f"{model.name} takes its own windows of the signal, and so cannot be downsampled.")
        settings = replace(settings, downsample=model.window[1]) if model.window else settings
        regression = _regression(model, settings, sum(channels))
        measurer = Measurer(model.measure, *model.window, sum(channels)) if model.window else None
        if period == AUTO and not (
            (settings.time or dated) and isinstance(observation, Adaptive) and settings.downsample == 1
        ):
            period = None
        if observation.discrete and (period or settings.downsample > 1 or settings.counter):
            raise InputError(
                f"{model.name} observes counts as they are: not downsampled, from a counter, or less a cycle."
            )
        self.settings, self.rows, self.width = settings, 0, sum(channels)
        self.filters = [SeriesFilter(model, settings, count) for count in channels]
        self.spans = [slice(end - count, end) for count, end in zip(channels, np.cumsum(channels), strict=True)]
        self.chain = StageChain(
            self.width,
            time=settings.time,
            hold=settings.hold,
            counter=settings.counter,
            period=period,
            downsample=settings.downsample,
            regression=regression,
            measurer=measurer,
            keep_flat=isinstance(observation, Adaptive),
        )
        #: By series: the row of its latest alarm.
        self.alarmed = np.full(len(channels), -1)
        self.time_format = time_format
        #: The latest time in the table that the rows come from, if it holds other series too.
        self.until = math.nan
        #: Whether an error has left it in the middle of a block.
        self.broken = False

    def first_invalid_value(self, values: Array) -> tuple[int, int, str] | None:
        """The row and column of a value that cannot be observed, and why."""
        for row, column in np.argwhere(np.isinf(values[:, self.width :])) if self.settings.covariates else ():
            return int(row), self.width + int(column), "the covariate is not finite. Use NaN for a missing one."
        for one, span in zip(self.filters, self.spans, strict=True):
            if found := one.first_invalid_value(values[:, span]):
                row, column = found[0], int(span.start + found[1])
                return row, column, f"{values[row, column]:g} is not {found[2]}."
        return None

    def check(self, values: Array, place: Callable[[int], str] = "Position {}".format) -> None:
        if (count := values.shape[1] - self.settings.covariates) != self.width:
            raise InputError(f"{place(self.rows)}: expected {self.width} value(s), but got {count}.")
        if found := self.first_invalid_value(values):
            raise InputError(f"{place(self.rows + found[0])}: {found[2]}")

    def prepare(self, values: Array, times: Array | None = None) -> tuple[Steps, Iterator[Steps]]:
        """The next rows as they enter the stages, and the steps that they make."""
        rows = Steps.of(values, times, self.utc_offset(times), self.settings.covariates)
        self.rows += len(values)
        return rows, self.chain.push(rows)

    def utc_offset(self, times: Array | None) -> Array | None:
        """How far the clock that cycles go by is ahead of these times, if there is one."""
        if not (isinstance(period := self.settings.period, str) and self.chain.cycle and (shown := self.time_format)):
            return None
        if is_time(period) and not shown.in_seconds:
            raise InputError("The times are neither dates nor seconds, so give the period in rows.")
        return None if times is None else shown.utc_offset(times) if shown.in_seconds else np.full(len(times), np.nan)

    def advance(
        self, values: Array, times: Array | None = None, spread: Any = map, calibrate: Calibration | None = None
    ) -> Found:
        """Take rows that have passed `check`. `spread` maps over the series, perhaps in threads."""
        self.broken = True
        found = self._train_and_advance(values, times, spread, calibrate)
        self.broken = False
        return found

    def _train_and_advance(
        self, values: Array, times: Array | None, spread: Any, calibrate: Calibration | None
    ) -> Found:
        due = self.settings.train - self.rows
        if not 0 < due <= len(values):
            return self._advance(values, times, spread)
        early, late = (None, None) if times is None else (times[:due], times[due:])
        trained = self._advance(values[:due], early, map)
        for number, one in enumerate(self.filters):
            steps = np.concatenate(one.training or [])
            one.end_training(calibrate(number, steps) if calibrate else one.settings.threshold)
        found = self._advance(values[due:], late, spread)
        summaries = [np.concatenate(pair) for pair in zip(trained.summaries, found.summaries, strict=True)]
        watched, freed = (
            np.concatenate([trained.watched, found.watched]),
            np.concatenate([trained.deseasonalised, found.deseasonalised]),
        )
        pending = [joined(pair) for pair in zip(trained.pending, found.pending, strict=True)]
        return Found(summaries, found.alarms, trained.notes + found.notes, watched, freed, pending)

    def pace(self) -> float:
        """The time that a row has taken of late, with gaps counted as rows. NaN without times."""
        timeline = self.chain.timeline
        return timeline.pace(max(self.rows - 100, 0), self.rows - 1) if timeline and self.rows else math.nan

    def overdue(self) -> float:
        """The steps by which the last row lies before `until`."""
        timeline = self.chain.timeline
        behind = (self.until - timeline.latest) / (timeline.interval * self.settings.downsample) if timeline else 0.0
        return behind if behind > 0 else 0.0

    def watched_level(self, number: int, level: float) -> float:
        """The last value of a series as it came, if a cycle was taken out to make it this `level`."""
        return self.chain.cycle.last_value(self.spans[number].start, level) if self.chain.cycle else level

    def placed(self, number: int, alarm: Alarm, row: int) -> Alarm:
        """An alarm in rows and times, instead of steps."""
        before, self.alarmed[number] = int(self.alarmed[number]), row
        revises = None if alarm.revises is None or before < 0 else before
        return self.located(amended(alarm, revises=revises), row)

    def located(self, alarm: Alarm, row: int) -> Alarm:
        """What is said at a row, with its onset in rows and times and its rate by time."""
        steps = (alarm.onset, 0), (alarm.onset_interval[0], -1), (alarm.onset_interval[1], 1)
        onset, low, high = (self.chain.origin(step, row, side) for step, side in steps)
        alarm = amended(alarm, index=row, onset=onset, onset_interval=(low, high))
        if not ((timeline := self.chain.timeline) and self.time_format):
            return alarm
        since = timeline.time_of(onset, row)
        if self.settings.hold:  # A change may begin long before the next row, as when a value stops moving.
            step = steps[0][0]
            since = timeline.time_at(self.chain.downsampler.origin(step, row) if self.chain.downsampler else step, row)
        alarm = amended(alarm, time=timeline.time_of(row, row), onset_time=since)
        if not 0 < (pace := timeline.pace(onset, row)) < math.inf:
            return alarm
        unit, length = self.time_format.rate_unit(pace)
        factor = length / (pace * self.settings.downsample)
        return amended(
            alarm, time_unit=unit, rate_per_time=alarm.rate * factor, rate_per_time_sd=alarm.rate_sd * factor
        )

    def state(self) -> dict[str, Array]:
        """All that a checkpoint must hold, beside the filters' own."""
        return {"rows": np.array(self.rows), "alarmed": self.alarmed} | self.chain.state()

    def restore(self, stored: Mapping[str, Array]) -> None:
        self.rows, self.alarmed[:] = int(stored["rows"]), stored["alarmed"]
        self.chain.restore(stored)

    def _advance(self, values: Array, times: Array | None, spread: Any) -> Found:
        first, (rows, made) = self.rows, self.prepare(values, times)
        tables = [_ByRow(one.held, one.pending(), len(values)) for one in self.filters]
        alarms: list[list[Alarm]] = [[] for _ in self.filters]

        def run(number: int, steps: Steps) -> None:
            one = self.filters[number]
            span, start = self.spans[number], one.steps
            own = np.r_[span, self.width : steps.values.shape[1]] if self.settings.covariates else span
            summaries, pending, raised = one.run(
                steps.values[:, own],
                [r for r in steps.restarts if r.column == span.start],
                self.chain.cycle.first_day if self.chain.cycle else 0,
            )
            tables[number].add(steps.rows, summaries, pending)
            alarms[number] += [self.placed(number, a, first + int(steps.rows[a.index - start])) for a in raised]

        for steps in made:
            list(spread(run, range(len(tables)), [steps] * len(tables)))
        summaries, pending = (list(part) for part in zip(*(table.filled() for table in tables), strict=True))
        for one, span, found in zip(self.filters, self.spans, summaries, strict=True):
            if one.training is None and (self.chain.cycle or self.chain.regression):
                means = forecasts(one.model.process)
                found[:, means] = rows.offset[:, span] + rows.factor[:, span] * found[:, means]
                found[:, means.start + 1 :: 2] *= rows.factor[:, span]
        notes = [note._replace(row=first + note.row) for note in rows.notes]
        return Found(summaries, alarms, notes, rows.watched, (rows.watched - rows.offset) / rows.factor, pending)


class _ByRow:
    """Gives each row the summary of the last step that is known by then, and the likelihood of its own steps."""

    def __init__(self, held: Array, pending: Array | None, count: int) -> None:
        self._held, self._count = held, count
        self._rows, self._summaries, self._pending = [np.array([-1])], [held[None]], [pending]
        self._likelihood = np.zeros(count)

    def add(self, rows: Array, summaries: Array, pending: Array | None) -> None:
        last = slice(None) if (ends := run_ends(rows)).all() else ends
        self._rows.append(rows[last])
        self._summaries.append(summaries[last])
        self._pending.append(None if pending is None else pending[last])
        self._likelihood += np.bincount(rows, summaries[:, LOG_LIKELIHOOD], self._count)

    def filled(self) -> tuple[Array, Array | None]:
        if len(self._rows) == 2 and len(self._rows[1]) == self._count:
            table, pending = self._summaries[1], self._pending[1]
        else:
            latest = np.searchsorted(np.concatenate(self._rows), np.arange(self._count), "right") - 1
            table, pending = np.concatenate(self._summaries)[latest], joined(self._pending)
            pending = None if pending is None else pending[latest]
        table[:, LOG_LIKELIHOOD] = self._likelihood
        if self._count:
            self._held[:], self._held[LOG_LIKELIHOOD] = table[-1], 0.0
        return table, pending
