"""Detection on a file or a stream, block by block and in constant memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.detection.alarms import Alarm, renumbered
from cdm_smc.detection.loops import CompiledLoop
from cdm_smc.detection.series_filter import SeriesFilter
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.table_detector import Found, TableDetector, series_of
from cdm_smc.io.source import Block, Source
from cdm_smc.io.whole import Recording
from cdm_smc.model.base import ChangeDynamicModel

#: An alarm in plain values, with the file and the column that it is about.
Record = dict[str, Any]
#: Gives a series its threshold, from its name, its settings and the steps that it has trained on.
Calibration = Callable[[str, Settings, Array], float]


class Outcome(NamedTuple):
    """What came of a block, whose first row has the number `first`."""

    first: int
    block: Block
    found: Found


class Excerpt(NamedTuple):
    """One series over the rows from `first` on, from which its alarms count."""

    series: SeriesFilter
    first: int
    recording: Recording
    summaries: Array
    alarms: list[Alarm]


class SourceDetector:
    """Take each of `blocks` to `advance`, and what comes of it to `deliver`."""

    def __init__(
        self,
        source: Source,
        model: ChangeDynamicModel,
        settings: Settings,
        spread: Any = map,
        calibration: Calibration | None = None,
    ) -> None:
        self.source, self.model, self.settings = source, model, settings
        self._spread, self._calibration = spread, calibration
        self.detector = TableDetector(model, settings, series_of(model, len(source.columns)))
        #: The rows of earlier runs, and the alarms that this one has delivered.
        self.earlier = self.delivered = 0

    @property
    def names(self) -> list[str]:
        return ["+".join(self.source.columns[span]) for span in self.detector.spans]

    def blocks(self, replay: Callable[[Outcome], None] | None = None) -> Iterator[Block]:
        """The rows to filter, in pieces that take a moment each, so that progress and signals are seen.

        `replay` is shown the rows of a file that an earlier run has seen.
        """
        size = (8192 if isinstance(self.detector.filters[0].loop, CompiledLoop) else 128) * self.settings.downsample
        for block in self._unseen(replay):
            for first in range(0, max(len(block.times), 1), size):
                yield Block(*(part[first : first + size] for part in block))

    def advance(self, block: Block) -> Outcome:
        detector, source, first = self.detector, self.source, self.detector.rows
        while objection := detector.objection(block.values):
            row, column, fault = objection
            source.refuse(block.lines[row], source.columns[column], fault)
            block.values[row, column] = np.nan
        detector.time_format = source.time_format
        found = detector.advance(block.values, block.times, self._spread, self._calibration and self._calibrate)
        for kind, row, text in found.notes:
            source.notify(kind, f"{source.line} {block.lines[row - first]:.0f} {text}")
        return Outcome(first, block, found)

    def deliver(self, outcome: Outcome, show: Callable[[Record], None]) -> None:
        for record in self.records(outcome):
            show(record)
            self.delivered += 1

    def close(self) -> None:
        """The source has ended, or the user has stopped the run between two blocks."""

    def records(self, outcome: Outcome) -> list[Record]:
        named = [
            (name, alarm) for name, alarms in zip(self.names, outcome.found.alarms, strict=True) for alarm in alarms
        ]
        return [self._record(*pair) for pair in sorted(named, key=lambda pair: pair[1].index)]

    def excerpts(self, outcomes: Sequence[Outcome], prefix: str = "") -> list[Excerpt]:
        """What came of consecutive blocks, for each series. `prefix` goes before its name."""
        source, first, excerpts = self.source, outcomes[0].first, []
        _, times, values = (np.concatenate(parts) for parts in zip(*(one.block for one in outcomes), strict=True))
        for number, (series, span) in enumerate(zip(self.detector.filters, self.detector.spans, strict=True)):
            names = [prefix + name for name in source.columns[span]]
            recording = Recording(values[:, span], times, source.time_format, source.time_name, names)
            summaries = np.concatenate([one.found.summaries[number] for one in outcomes])
            alarms = [_counted_from(first, alarm) for one in outcomes for alarm in one.found.alarms[number]]
            excerpts.append(Excerpt(series, first, recording, summaries, alarms))
        return excerpts

    def _unseen(self, replay: Callable[[Outcome], None] | None) -> Iterator[Block]:
        return self.source.blocks()

    def _calibrate(self, series: int, steps: Array) -> float:
        assert self._calibration
        return self._calibration(self.names[series], self.settings, steps)

    def _record(self, name: str, alarm: Alarm) -> Record:
        shown, record = self.source.time_format, asdict(renumbered(alarm, self.source.positions))
        for field in ("time", "onset_time"):
            record[field] = shown and shown.label(math.nan if record[field] is None else record[field])
        record |= {field: list(record[field]) for field in ("onset_interval", "rate_interval")}
        rates = {parameter: estimate._asdict() for parameter, estimate in alarm.rates.items()}
        return {"file": self.source.name, "column": name} | record | {"rates": rates}


def _counted_from(first: int, alarm: Alarm) -> Alarm:
    revises = None if alarm.revises is None or alarm.revises < first else alarm.revises - first
    return replace(alarm, index=alarm.index - first, onset=max(alarm.onset - first, 0), revises=revises)
