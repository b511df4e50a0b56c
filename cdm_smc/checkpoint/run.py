"""The command's checkpoint, which is kept up to date so that a kill loses no row and no alarm.

Writing all detectors takes a while if they are many. So each block's rows go into the checkpoint's journal, and the
next run filters those again. Alarms go there too before they are delivered, and are struck off one by one. So a run
that is killed loses none, and the next run repeats at most one.
"""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from cdm_smc.checkpoint import archive, journal
from cdm_smc.checkpoint.files import Checkpoint, load_checkpoint, plain_settings, save_checkpoint
from cdm_smc.checkpoint.recovery import describe_clock, reporting_damage, rows_of
from cdm_smc.checkpoint.resumption import MISMATCH_ADVICE, Resumption
from cdm_smc.checkpoint.seen import SeenRows, as_table
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source
from cdm_smc.io.table.rows import Block
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.prepare.period import AUTO, in_steps
from cdm_smc.support.arrays import groups, under
from cdm_smc.support.errors import InputError

#: An alarm in JSON values, with the file, the key and the column that it is about.
AlarmRecord = dict[str, Any]
#: The detectors of each key, by its number.
Detectors = Mapping[int, Sequence[SeriesDetector]]
#: About what it takes to save a series, for as long as that has not been measured.
_SECONDS_PER_SERIES = 5e-4
#: Each key's `SeenRows` costs a fixed time for a block, so about this many rows are collected for it.
_ROWS_PER_KEY = 64


class RunCheckpoint:
    """Keeps the checkpoint of one run: its detectors, its journal, the alarms to deliver, and the rows seen.

    Open it before the source, whose `read_options` depend on it. Then `restore`, and go through `journal_rows`.
    """

    def __init__(self, path: str, model: ChangeDynamicModel, settings: Settings, false_alarm_every: int | None) -> None:
        self._path, self._false_alarm_every = path, false_alarm_every
        self.stored = load_checkpoint(path, model, settings.filter) if os.path.exists(path) else None
        #: The model to go on with, which may be the predecessor of the one that was given.
        self.model = self.stored.model if self.stored else model
        self._first_release = bool(self.stored and self.stored.extra.get("first_release"))
        self._seen: dict[int, SeenRows] = {}
        #: The rows that `_seen` lacks, their number, and the rows that the journal lacks.
        self._unsummarised, self._unsummarised_rows, self._unwritten = list[Block](), 0, list[Block]()
        self._undelivered: list[AlarmRecord] = []
        #: It is None until there is a file.
        self._journal: journal.Journal | None = None
        #: What the file has of a stream's parser: the number of its keys, and the state of their columns.
        self._keys_written, self._columns_written = 0, None
        #: When the detectors were last saved, how long that took, and the seconds spent on rows since.
        self._saved_at, self._cost, self._work = time.monotonic(), 0.0, 0.0
        #: Whether anything has happened since.
        self.stale = not self.stored

    def read_options(self, options: ReadOptions) -> ReadOptions:
        """Add how the source was read before, so that what a later release finds in it does not change the series."""
        if self.stored and isinstance(header := self.stored.extra.get("header"), list):
            options = replace(options, header=tuple(map(str, header)))
        if self.stored:
            columns = self.stored.extra.get("columns")
            options = replace(
                options,
                time=options.time or (() if self.stored.settings.time else ("none",)),
                earlier_parser=self.stored.extra.get("stream"),
                earlier_columns=tuple(map(str, columns)) if isinstance(columns, list) else (),
            )
        if self.stored and self._first_release:
            time = options.time if self.stored.settings.time else ("none",)
            return replace(options, missing=(*options.missing, "none"), by=options.by or ("none",), time=time)
        return options

    def restore(self, source: Source, settings: Settings) -> tuple[Settings, Detectors]:
        """Return the settings and the detectors to go on with. Refuse a checkpoint of other options or columns."""
        self._source, self._settings = source, settings
        if not (stored := self.stored):
            return settings, {}
        if "columns" not in (extra := stored.extra):
            raise InputError(f"{self._path} was saved by a Detector, not by the command. Name a new checkpoint.")
        with reporting_damage(self._path):
            if source.live and not source.has_header and len(source.columns) == len(extra["columns"]):
                source.columns = extra["columns"]  # It is joined in the middle, and its header was not stored.
            self._compare_options(stored)
            if source.live and extra.get("stream"):
                source.parser.restore(extra["stream"])
            keys, detectors = [source.keys.number(tuple(key)) for key in extra["keys"]], {}
            per_key = len(stored.detectors) // max(len(keys), 1)
            for i, state in enumerate(archive.unstacked(under("seen/", extra), len(keys))):
                own = detectors[keys[i]] = stored.detectors[i * per_key : (i + 1) * per_key]
                self._seen[keys[i]] = SeenRows(len(source.columns))
                self._seen[keys[i]].restore_with(state, own[0].rows, own[0].stages.timeline)
            self._settings, self._undelivered = stored.settings, list(extra["pending"])
        return stored.settings, detectors

    def journal_rows(self) -> Iterator[Block]:
        """Yield the rows that a killed run had taken. Its alarms stand, whatever this release would find."""
        if not self.stored:
            return
        source, end = self._source, journal.start(self._path)
        with reporting_damage(self._path):
            for entry in journal.entries(self._path):
                metadata, end, self.stale = entry.metadata, entry.end, True
                self._undelivered = self._undelivered[metadata.get("delivered", 0) :] + metadata.get("alarms", [])
                if source.live and "stream" in metadata:
                    source.parser.restore(metadata["stream"])
                if "keys" in metadata:
                    rows = rows_of(entry, len(source.columns))
                    numbers = np.array([source.keys.number(tuple(key)) for key in metadata["keys"]])
                    yield (rows := rows._replace(keys=numbers[rows.keys]))
                    self._remember(rows)
                    if source.live:
                        source.parser.update_ranges(rows)
        self._journal = journal.Journal(self._path, end)

    def resumption(self, detectors: Detectors) -> Resumption:
        """Return what tells the source's new rows from those that these detectors have taken."""
        self._update_seen()
        timelines = {key: own[0].stages.timeline for key, own in detectors.items()}
        intervals = {key: timeline.interval if timeline else math.nan for key, timeline in timelines.items()}
        return Resumption(
            self._path, self._source, {key: seen for key, seen in self._seen.items() if seen.count}, intervals
        )

    def add(self, rows: Block, seconds: float) -> None:
        """Take note of new rows, on which the detectors have spent this many seconds."""
        if len(rows.keys):
            self._unwritten.append(rows)
            self._remember(rows)
            self._work, self.stale = self._work + seconds, True

    def deliver(self, alarms: list[AlarmRecord], show: Callable[[AlarmRecord], bool]) -> None:
        """Write the new rows and their alarms to the journal, and then show each alarm, for as long as that works."""
        if self._unwritten:
            self._write_journal(alarms)
            self._undelivered += alarms
        while self._journal and self._undelivered and show(self._undelivered[0]):
            del self._undelivered[0]
            self._journal.add({"delivered": True})
            self.stale = True
        if self._journal:
            self._journal.sync()

    def is_due(self, series: int) -> bool:
        """Return whether to save: each second while that is cheap, and else once it costs a tenth of the work since."""
        cost = max(self._cost, _SECONDS_PER_SERIES * series)
        return self.stale and (time.monotonic() - self._saved_at > 1 if cost < 0.1 else self._work > 10 * cost)

    def save(self, up_to_date: Callable[[], Detectors]) -> None:
        """Write the file anew, with the detectors that `up_to_date` returns. Its time counts as a cost of saving."""
        start = time.monotonic()
        self._update_seen()
        self._write_file({key: own for key, own in up_to_date().items() if key in self._seen})
        self._saved_at, self._cost = time.monotonic(), time.monotonic() - start
        self._work, self.stale = 0.0, False

    def _remember(self, rows: Block) -> None:
        self._unsummarised.append(rows)
        self._unsummarised_rows += len(rows.keys)
        if self._unsummarised_rows > _ROWS_PER_KEY * len(self._source.keys.known):
            self._update_seen()

    def _update_seen(self) -> None:
        if self._unsummarised:
            table = as_table(rows := Block.joined(self._unsummarised))
            for key, own in groups(rows.keys):
                if key not in self._seen:
                    self._seen[key] = SeenRows(len(self._source.columns))
                self._seen[key].add(table[own])
            self._unsummarised, self._unsummarised_rows = [], 0

    def _write_file(self, detectors: Detectors) -> None:
        source = self._source
        stream = source.parser.state() if detectors else None
        extra = {
            "columns": source.columns,
            "by": source.keys.names,
            "header": list(source.header) if source.has_header else None,
            "keys": [source.keys.known[key] for key in detectors],
            "stream": stream,
            "pending": self._undelivered,
            "false_alarm_every": self._false_alarm_every,
            "first_release": self._first_release,
            **archive.stacked("seen/", [self._seen[key].state() for key in detectors]),
        }
        every_series = [detector for own in detectors.values() for detector in own]
        save_checkpoint(self._path, Checkpoint(self.model, self._settings, every_series, extra))
        self._journal = journal.Journal(self._path, os.path.getsize(self._path))
        self._keys_written, self._columns_written = len(source.keys.known) if stream else 0, None

    def _write_journal(self, alarms: list[AlarmRecord]) -> None:
        if not self._journal:  # The file begins without detectors, and its journal has all rows.
            self._write_file({})
        assert self._journal
        source, rows = self._source, Block.joined(self._unwritten)
        keys, numbers = np.unique(rows.keys, return_inverse=True)
        metadata: dict[str, Any] = {"keys": [source.keys.known[key] for key in keys.tolist()], "alarms": alarms}
        if source.time_format:
            metadata["clock"] = describe_clock(source.time_format, rows.times)
        if source.live:  # Of the parser's state, only what is new is written.
            stream = source.parser.state(ranges=False)
            metadata["stream"] = stream | {"keys": stream["keys"][self._keys_written :]}
            if stream["columns"] == self._columns_written:
                del metadata["stream"]["columns"]
            self._keys_written, self._columns_written = len(stream["keys"]), stream["columns"]
        self._journal.add(metadata, np.column_stack([rows.lines, rows.times, numbers, rows.values]), sync=bool(alarms))
        self._unwritten = []

    def _compare_options(self, stored: Checkpoint) -> None:
        now, then = plain_settings(self._settings, self.model), plain_settings(stored.settings, self.model)
        now["columns"], then["columns"] = self._source.columns, stored.extra["columns"]
        now["--by"], then["--by"] = self._source.keys.names, stored.extra["by"]
        if now["time"] != then.pop("time"):
            had, has = ("no times", "a time column") if now["time"] else ("times", "none")
            raise InputError(f"{self._path} was saved with {had}, and {self._source.name} has {has}. {MISMATCH_ADVICE}")
        if self._false_alarm_every:  # The thresholds are those that were found before.
            del then["threshold"]
        if every := stored.extra.get("false_alarm_every"):
            now["--false-alarm-every"], then["--false-alarm-every"] = self._false_alarm_every, every
        if self._is_same_period(now["period"], then["period"], stored.detectors):
            del then["period"]
        for name, value in then.items():
            if now[name] != value:
                raise InputError(
                    f"{self._path} was saved with {name} {value}, and this run has {now[name]}. {MISMATCH_ADVICE}"
                )

    def _is_same_period(self, now: Any, then: Any, detectors: Sequence[SeriesDetector]) -> bool:
        """Return whether two spellings mean one period, as when one is in rows and the other is a time."""
        if {now, then} & {AUTO, None}:
            return self._first_release and (now, then) == (AUTO, None)  # That release had no other default.
        if detectors and (timeline := detectors[0].stages.timeline):
            with suppress(ValueError):
                return in_steps(now, timeline.interval) == in_steps(then, timeline.interval)
        return False
