"""One series of a source: its detector, and what it says in the source's own names, times and units."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cdm_smc.analysis.outlook.answer import LONGEST_OUTLOOK, Clock, Prospect
from cdm_smc.analysis.outlook.ask import prospect_at_alarm, prospect_of
from cdm_smc.analysis.outlook.question import Limit
from cdm_smc.analysis.status import Status, status_of
from cdm_smc.checkpoint.run import AlarmRecord
from cdm_smc.detection.alarms.alarm import Alarm, amended, renumbered, shifted
from cdm_smc.detection.positions import recent_pace
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.trace import Trace
from cdm_smc.io.recording import Recording
from cdm_smc.io.source import Source
from cdm_smc.io.table.rows import Block
from cdm_smc.support.arrays import Array

if TYPE_CHECKING:
    from cdm_smc.analysis.whole import WholeSeries


def alarm_fields(alarm: Alarm, channel_names: Sequence[str]) -> AlarmRecord:
    """Return an alarm's fields as JSON values."""
    record = vars(alarm) | {name: list(getattr(alarm, name)) for name in ("onset_interval", "rate_interval")}
    record["channels"] = [channel_names[channel] for channel in alarm.channels]
    record["rates"] = {parameter: estimate._asdict() for parameter, estimate in alarm.rates.items()}
    return record


class SourceSeries:
    """Holds the detector of one key and column, and gives its answers the source's names, times and unit."""

    __slots__ = ("_source", "column", "detector", "kept", "key", "positions")

    def __init__(self, source: Source, key: int, column: int, detector: SeriesDetector) -> None:
        """It is the series of this `key` whose first channel is the source's `column`."""
        self._source, self.key, self.column, self.detector = source, key, column, detector
        #: If a file had to be sorted: the position that each row had among those of its key.
        self.positions: Array | None = source.spool.positions.get(key) if source.spool else None
        #: All rows so far with their traces, if they are kept.
        self.kept: list[tuple[Block, Trace]] = []

    @property
    def channel_names(self) -> list[str]:
        return self._source.columns[self.column : self.column + self.detector.channels]

    @property
    def name(self) -> str:
        return "+".join(self.channel_names)

    @property
    def key_label(self) -> str:
        """The key as in "host=a", or "" if the source has no keys."""
        return self._source.keys.label(self._source.keys.known[self.key])

    @property
    def unit(self) -> str | None:
        return self._source.parser.unit(self.column, self.key)

    def titled(self, file: str, name: str) -> str:
        """Return the name of a column after any file's and the key's."""
        return " ".join(filter(None, (file, self.key_label, name)))

    def identity(self) -> dict[str, Any]:
        """Return the fields by which JSON output names this series."""
        keys = self._source.keys
        key = dict(zip(keys.names, keys.known[self.key], strict=True))
        return {"file": self._source.name, "key": key or None, "column": self.name}

    def label(self, time: float | None) -> Any:
        """Return a time as the source writes it, or None."""
        return self._source.time_format and self._source.time_format.label(math.nan if time is None else time)

    def record(self, alarm: Alarm, trace: Trace, limits: Sequence[Limit]) -> AlarmRecord:
        """Return an alarm of a `trace` in JSON values. With `limits`, it says when its drift will reach one."""
        record = self.identity() | alarm_fields(self.relabelled(alarm), self.channel_names)
        if limits:
            at = None if trace.pending is None else trace.pending[alarm.index - trace.first].item()
            prospect = prospect_at_alarm(self.detector, alarm, at, limits, self._clock(alarm.index))
            record["time_to"] = prospect and vars(prospect.outlook)
        return record

    def status(self, input_end: float) -> Status:
        self.detector.time_format = self._source.time_format
        return status_of(self.detector, self.relabelled, input_end)

    def prospect(self, limit: Limit, input_end: float) -> Prospect:
        """Return when it reaches a limit. With dates, its `seconds` count from the last one in the whole input."""
        prospect = prospect_of(self.detector, limit, clock := self._clock(self.detector.rows - 1))
        if clock and clock.date and prospect.seconds is not None:
            return prospect._replace(seconds=prospect.seconds - max(input_end - clock.date, 0))
        return prospect

    def whole(self, input_end: float, name_file: bool) -> "WholeSeries":
        """Return the rows that were kept. With `name_file`, the name of the series begins with that of the file."""
        import pandas as pd  # It takes a while, and only plots, reports and segments need it.

        from cdm_smc.analysis.whole import WholeSeries

        source, (blocks, traces) = self._source, zip(*self.kept, strict=True)
        rows, trace = Block.joined(blocks), Trace.joined(traces)
        file = f"{Path(source.name).name}:" if name_file else ""
        names = [self.titled(file, name) for name in self.channel_names]
        recording = Recording(
            rows.values, rows.times, source.time_format, source.parser.time_name, names, unit=self.unit
        )
        numbers = pd.RangeIndex(trace.first, trace.first + len(rows.keys), name="row")
        labels = numbers if np.isnan(rows.times).any() else None
        trace = trace._replace(first=0, alarms=[shifted(alarm, -trace.first) for alarm in trace.alarms], notes=[])
        return WholeSeries(self.detector, recording, trace, labels=labels, names=names, input_end=input_end)

    def relabelled(self, alarm: Alarm) -> Alarm:
        """Return an alarm with the source's positions, times and unit."""
        times = {"time": self.label(alarm.time), "onset_time": self.label(alarm.onset_time)}
        return amended(renumbered(alarm, self.positions), unit=self.unit, **times)

    def _clock(self, row: int) -> Clock | None:
        """Return how the times after a row are found, if the series has any."""
        timeline, pace = self.detector.stages.timeline, recent_pace(self.detector.stages, row)
        if not (timeline and (time_format := self._source.time_format) and pace > 0):
            return None
        now, digits = timeline.time_of(row, row), 0 if pace >= 10 else 6

        def label(later: float) -> Any:
            return self.label(round(now + later, digits)) if later < LONGEST_OUTLOOK else None

        return Clock(pace, time_format.in_seconds, label, now if time_format.kind == "date" else 0.0)
