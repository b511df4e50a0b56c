"""The series of one source on their way through the filters: rows and times in, records of alarms out."""

import math
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.detection.alarms import Alarm
from cdm_smc.detection.engines import Compiled
from cdm_smc.detection.monitor import Monitor
from cdm_smc.detection.settings import Settings
from cdm_smc.io.series import Block, Series
from cdm_smc.io.timeline import Timeline
from cdm_smc.model.base import ChangeDynamicModel

#: An alarm as the command prints it.
Record = dict[str, Any]


class Outcome(NamedTuple):
    """What came of some rows. Lists have an entry for each monitor; an alarm's positions count rows as read."""

    first: int
    block: Block
    summaries: list[Array]
    alarms: list[list[Alarm]]
    records: list[Record]


def groups(model: ChangeDynamicModel, count: int) -> list[list[int]]:
    """A model of one channel takes each column alone. Any other takes them together."""
    alone = model.channels == 1 and len(model.process.observations) == 1
    return [[column] for column in range(count)] if alone else [list(range(count))]


class Watch:
    def __init__(
        self,
        series: Series,
        model: ChangeDynamicModel,
        settings: Settings,
        pool: Executor | None,
        thresholds: Sequence[float] = (),
    ) -> None:
        """`thresholds` has one for each monitor, if they are not to share that of the settings."""
        self.series, self.settings, self._pool = series, settings, pool
        self.groups = groups(model, len(series.columns))
        own = [replace(settings, threshold=h) for h in thresholds] or [settings] * len(self.groups)
        self.monitors: Sequence[Monitor] = [Monitor(model, s, len(g)) for s, g in zip(own, self.groups, strict=True)]
        #: By monitor: the row of its latest alarm.
        self.alarmed = np.full(len(self.groups), -1)
        self.timeline = Timeline(settings.period)
        #: A checksum of the rows so far, by which a restart recognises its file.
        self.checksum = 0
        #: Time and values of the first rows, by which a restart recognises a stream that begins anew.
        self.opening = np.empty((0, 1 + len(series.columns)))

    @property
    def names(self) -> list[str]:
        return ["+".join(self.series.columns[c] for c in group) for group in self.groups]

    def pieces(self, block: Block) -> Iterator[Block]:
        """Cut a block into pieces that take a moment each, so that progress and signals are seen."""
        size = (8192 if isinstance(self.monitors[0].engine, Compiled) else 128) * self.settings.downsample
        for first in range(0, max(len(block.times), 1), size):
            yield Block(*(part[first : first + size] for part in block))

    def advance(self, block: Block) -> Outcome:
        timeline, first, series = self.timeline, self.timeline.rows, self.series
        self.checksum = checksum(block, self.checksum)
        self.opening = np.vstack([self.opening, np.column_stack(block[1:])[: 32 - len(self.opening)]])
        self._refuse_impossible(block)
        start = timeline.steps
        steps = timeline.extend(block.times, series.notify, lambda row: f"line {block.lines[row]:.0f}") - start
        if (training := min(self.settings.train - first, len(steps))) > 0:
            for monitor in self.monitors:
                monitor.prolong(int(steps[training - 1]) + 1 - training)

        def run(monitor: Monitor, group: list[int]) -> tuple[Array, list[Alarm]]:
            return _spread(monitor, block.values[:, group], steps)

        summaries, raised = zip(*(self._pool.map if self._pool else map)(run, self.monitors, self.groups), strict=True)
        placed = [[self._place(alarm, number) for alarm in alarms] for number, alarms in enumerate(raised)]
        records = [
            record for _, record in sorted((pair for one in placed for pair in one), key=lambda pair: pair[0].index)
        ]
        return Outcome(first, block, list(summaries), [[alarm for alarm, _ in one] for one in placed], records)

    def position(self, row: Any) -> Any:
        """Where a row stands in the input, which differs from the order of reading if that had to be sorted."""
        return row if self.series.positions is None else self.series.positions[row]

    def per_time(self, duration: float) -> tuple[str | None, float]:
        """A unit of time, and the factor from a rate a step to a rate in that unit. `duration` is a row's."""
        if self.series.labels is None or not duration > 0:
            return None, math.nan
        unit, length = self.series.labels.rate_unit(duration)
        return unit, length / (duration * self.settings.downsample)

    def _refuse_impossible(self, block: Block) -> None:
        for monitor, group in zip(self.monitors, self.groups, strict=True):
            while found := monitor.objection(block.values[:, group]):
                row, column = found[0], group[found[1]]
                self.series.refuse(
                    block.lines[row], self.series.columns[column], f"{block.values[row, column]:g} is not {found[2]}."
                )
                block.values[row, column] = np.nan

    def _place(self, alarm: Alarm, number: int) -> tuple[Alarm, Record]:
        row, time = self.timeline.locate(alarm.index)
        revises, self.alarmed[number] = None if alarm.revises is None else int(self.alarmed[number]), row
        (onset, since), (low, _), (high, _) = (
            self.timeline.locate(step, row) for step in (alarm.onset, *alarm.onset_interval)
        )
        unit, factor = self.per_time(self.timeline.pace(alarm.onset, row))
        label = self.series.labels.label if self.series.labels else lambda _: None
        record = {
            "file": self.series.name,
            "column": "+".join(self.series.columns[c] for c in self.groups[number]),
            "index": int(self.position(row)),
            "time": label(time),
            "regime": alarm.regime,
            "probability": alarm.probability,
            "onset": int(self.position(onset)),
            "onset_time": label(since),
            "onset_interval": sorted((int(self.position(low)), int(self.position(high)))),
            "parameter": alarm.parameter,
            "rate": alarm.rate,
            "rate_sd": alarm.rate_sd,
            "rate_interval": list(alarm.rate_interval),
            "time_unit": unit,
            "rate_per_time": alarm.rate * factor if unit else None,
            "rate_per_time_sd": alarm.rate_sd * factor if unit else None,
            "revises": None if revises is None else int(self.position(revises)),
        }
        return replace(alarm, index=row, onset=onset, onset_interval=(low, high), revises=revises), record


def checksum(block: Block, before: int) -> int:
    return zlib.crc32(np.nan_to_num(np.column_stack([block.times, block.values]), nan=1e308).tobytes(), before)


def _spread(monitor: Monitor, values: Array, steps: Array) -> tuple[Array, list[Alarm]]:
    """Run rows at their steps, with missing values between them, a bounded stretch at a time."""
    if steps[-1] == len(steps) - 1:
        return monitor.advance(np.ascontiguousarray(values))
    summaries, alarms = [], []
    for start in range(0, steps[-1] + 1, 2**15):
        inside = (steps >= start) & (steps < start + 2**15)
        stretch = np.full((min(2**15, steps[-1] + 1 - start), values.shape[1]), np.nan)
        stretch[steps[inside] - start] = values[inside]
        found, raised = monitor.advance(stretch)
        summaries.append(found[steps[inside] - start])
        alarms += raised
    return np.concatenate(summaries), alarms
