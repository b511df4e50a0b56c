"""Going on where the last run stopped, without losing an alarm.

Writing all detectors takes a while if they are many. So each block's rows go into the checkpoint's journal, and the
next run filters those again. Alarms go there too before they are delivered, and are struck off one by one. So a run
that is killed loses none, and the next run repeats at most one.
"""

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.checkpoint import archive, journal
from cdm_smc.checkpoint import files as checkpoint
from cdm_smc.checkpoint.seen import ADVICE, SeenRows
from cdm_smc.fleet.runner import Outcome, Record, SourceDetector
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.keys import Key
from cdm_smc.io.table.rows import Block
from cdm_smc.prepare.period import AUTO, in_steps
from cdm_smc.support.arrays import Array, under
from cdm_smc.support.errors import InputError

#: About what it takes to save one, for as long as that has not been measured.
_SECONDS_A_SERIES = 5e-4


class Resumption(NamedTuple):
    """A checkpoint's path, and what it holds if it exists.

    `every` is the number of rows to a false alarm that the thresholds are calibrated for, if they are. `replay` says
    that the rows of a file which an earlier run has seen are to be filtered again, for the sake of their summaries.
    """

    path: str
    stored: checkpoint.Checkpoint | None
    every: int | None
    replay: bool

    def reading(self, options: ReadOptions) -> ReadOptions:
        """A stream's header still holds. What began under the first release is read on without this one's guesses."""
        if not self.stored:
            return options
        if isinstance(header := self.stored.extra.get("header"), list):
            options = replace(options, header=tuple(map(str, header)))
        if not self.stored.extra.get("first_release"):
            return options
        time = options.time if self.stored.settings.time else ("none",)
        return replace(options, missing=(*options.missing, "none"), by=options.by or ("none",), time=time)


class ResumableDetector(SourceDetector):
    def __init__(self, resumption: Resumption, *args: Any) -> None:
        super().__init__(*args)
        self._path, self._every, self._kept = resumption.path, resumption.every, dict[str, Any]()
        self._seen: dict[Key, SeenRows] = {}
        self._pending: list[Record] = []
        #: None until there is a checkpoint.
        self._journal: journal.Journal | None = None
        #: The rows that the journal lacks, and what it has of the stream: the number of its keys, and their columns.
        self._unwritten, self._written = list[Block](), tuple[int, Any]((0, None))
        #: When the detectors were last saved, how long that took, and the seconds spent on rows since.
        self._saved, self._cost, self._work = time.monotonic(), 0.0, 0.0
        #: Whether anything has happened since.
        self._stale = not resumption.stored
        self._again: SourceDetector | None = None
        if resumption.stored:
            self._restore(resumption.stored)
        self._again = SourceDetector(self.source, self.model, self.settings) if resumption.replay else None

    def advance(self, block: Block) -> list[Outcome]:
        start, outcomes = time.monotonic(), super().advance(block)
        new = self._together.copy()
        for outcome in outcomes:
            new[outcome.places[outcome.places >= 0]] = not outcome.old
        if new.any():
            self._unwritten.append(block.take(new))
            self._work, self._stale = self._work + time.monotonic() - start, True
        return outcomes

    def deliver(self, outcomes: Sequence[Outcome], show: Callable[[Record], None]) -> None:
        if self._unwritten:
            self._write(records := self.records(outcomes))
            self._pending += records
        while self._journal and self._pending:
            show(self._pending[0])
            del self._pending[0]
            self.delivered, self._stale = self.delivered + 1, True
            self._journal.add({"delivered": True})
        # A small checkpoint is renewed each second. A large one only once going through its journal would take longer.
        cost = max(self._cost, _SECONDS_A_SERIES * len(self.detectors) * len(self.spans))
        if self._stale and (time.monotonic() - self._saved > 1 if cost < 0.1 else self._work > 10 * cost):
            self.close()
        elif self._journal:
            self._journal.sync()

    def close(self) -> None:
        if self._stale:
            start = time.monotonic()
            self.settle()
            # A series that was given up may have been left in the middle of a step.
            failed = {self.source.keys.found[key] for key in self.source.failures}
            self._save(
                [key for key, one in self.detectors.items() if key in self._seen and not (key in failed and one.broken)]
            )
            self._saved, self._cost = time.monotonic(), time.monotonic() - start
            self._work, self._stale = 0.0, False

    def _all_new(self, key: int) -> bool:
        seen = self._seen.get(self.source.keys.found[key])
        return super()._all_new(key) and (seen is None or seen.past)

    def _advance(self, key: int, places: Array, block: Block, spread: Any) -> list[Outcome]:
        source, name = self.source, self.source.keys.found[key]
        seen = self._seen[name] if name in self._seen else self._seen.setdefault(name, SeenRows(len(source.columns)))
        try:
            old = self._count_old(seen, key, block)
        except InputError as error:
            source.give_up(key, str(error))
            return []
        replayed = []
        if old and source.spool and self._again:
            for one, stored in zip(self._again.detector(key).filters, self.detector(key).filters, strict=True):
                one.set_threshold(stored.settings.threshold)
            replayed = self._again._advance(key, places[:old], block.take(slice(old)), spread)
            replayed = [outcome._replace(old=True) for outcome in replayed]
        if old == len(places):
            return replayed
        block = block.take(slice(old, None))
        outcomes = super()._advance(key, places[old:], block._replace(values=block.values.copy()), spread)
        if outcomes:
            seen.add(block)
        return replayed + outcomes

    def _count_old(self, seen: SeenRows, key: int, block: Block) -> int:
        """How many of a key's rows an earlier run has seen. Raise InputError if a file's are other than they were."""
        if seen.past:
            return 0
        if spool := self.source.spool:
            return seen.old_in_file(block, spool.lengths[key], self._path)
        return seen.old_in_stream(block, self.source.notify, bool(self.source.keys.names))

    def _save(self, keys: Sequence[Key]) -> None:
        """Write the checkpoint anew, with the detectors of these keys. Without any, the journal is to have it all."""
        source = self.source
        stream = source.parser.state() if source.live and keys else None
        extra = self._kept | {"columns": source.columns, "by": source.keys.names, "keys": keys, "stream": stream}
        extra |= {"pending": self._pending, "false_alarm_every": self._every}
        extra |= {"header": list(source.header)} if source.headed else {}
        extra |= archive.stacked("seen/", [self._seen[key].state() for key in keys])
        detectors = [self.detectors[key] for key in keys]
        checkpoint.save(self._path, checkpoint.Checkpoint(self.model, self.settings, detectors, extra))
        self._journal = journal.Journal(self._path, os.path.getsize(self._path))
        self._written = len(source.keys.found) if stream else 0, None

    def _write(self, records: list[Record]) -> None:
        """Add the latest rows to the journal, with their alarms."""
        if not self._journal:
            self._save([])
        assert self._journal
        source, rows = self.source, Block.joined(self._unwritten)
        present, numbers = np.unique(rows.keys, return_inverse=True)
        facts: dict[str, Any] = {"keys": [source.keys.found[key] for key in present.tolist()], "alarms": records}
        if source.live:  # Only what is new of it.
            facts["stream"] = stream = source.parser.state(ranges=False)
            (count, columns), self._written = self._written, (len(stream["keys"]), stream["columns"])
            stream["keys"] = stream["keys"][count:]
            if stream["columns"] == columns:
                del stream["columns"]
        self._journal.add(facts, np.column_stack([rows.lines, rows.times, numbers, rows.values]), sync=bool(records))
        self._unwritten = []

    def _replay(self) -> None:
        """Go through the journal again. Its alarms are those that it names, whatever this release would find."""
        source, end, self.detailed = self.source, journal.start(self._path), 0
        with source.silenced():
            for facts, numbers, end in journal.entries(self._path):  # noqa: B007 - the last is where to go on
                self._pending = self._pending[facts.get("delivered", 0) :] + facts.get("alarms", [])
                if source.live and "stream" in facts:
                    source.parser.restore(facts["stream"])
                if len(rows := numbers.reshape(-1, 3 + len(source.columns))):
                    keys = np.array([source.keys.number(tuple(key)) for key in facts["keys"]])[rows[:, 2].astype(int)]
                    self.advance(block := Block(rows[:, 0], rows[:, 1], rows[:, 3:].copy(), keys))
                    if source.live:
                        source.parser.recall(block)
                self._unwritten, self._stale = [], True
            self.settle()
        self._journal, self.detailed, self.rows = journal.Journal(self._path, end), math.inf, 0

    def _restore(self, stored: checkpoint.Checkpoint) -> None:
        source, extra = self.source, stored.extra
        if "columns" not in extra:
            raise InputError(f"{self._path} was saved by a Detector, not by the command. Name a new checkpoint.")
        if source.live and not source.headed and len(source.columns) == len(extra["columns"]):
            source.columns = extra["columns"]  # It is joined in the middle, and its header was not stored.
        try:
            self._compare(stored)
            self.detectors = dict(zip(map(tuple, extra["keys"]), stored.detectors, strict=True))
            states = archive.unstacked(under("seen/", extra), len(self.detectors))
            for key, state in zip(self.detectors, states, strict=True):
                self._seen[key] = SeenRows(len(source.columns))
                self._seen[key].restore(state)
            if source.live and extra.get("stream"):
                source.parser.restore(extra["stream"])
            self.settings, self._pending = stored.settings, list(extra["pending"])
            self._replay()
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(f"{self._path} is damaged. It was left as it is.") from None
        for key, seen in self._seen.items():
            rows, timeline = self.detectors[key].rows, self.detectors[key].chain.timeline
            seen.expect(rows, (timeline.latest, timeline.rows_at(timeline.latest)) if timeline and rows else None)
            self.earlier += rows
        self._kept = {"first_release": True} if extra.get("first_release") else {}

    def _compare(self, stored: checkpoint.Checkpoint) -> None:
        now, then = (checkpoint.plain_settings(one, self.model) for one in (self.settings, stored.settings))
        now["columns"], then["columns"] = self.source.columns, stored.extra["columns"]
        now["--by"], then["--by"] = self.source.keys.names, stored.extra["by"]
        del then["time"]  # It follows from the source, whose rows are compared.
        if self._every:  # The thresholds are those that were found before.
            del then["threshold"]
        if stored.extra.get("false_alarm_every"):
            now["--false-alarm-every"], then["--false-alarm-every"] = self._every, stored.extra["false_alarm_every"]
        if now["period"] == AUTO and then["period"] is None and stored.extra.get("first_release"):
            del then["period"]  # That release had no other default.
        elif (
            AUTO not in (now["period"], then["period"])
            and now["period"]
            and then["period"]
            and stored.detectors
            and (timeline := stored.detectors[0].chain.timeline)
        ):
            with suppress(ValueError):  # One may be in rows and the other a time.
                if in_steps(now["period"], timeline.interval) == in_steps(then["period"], timeline.interval):
                    del then["period"]
        for name, value in then.items():
            if now[name] != value:
                raise InputError(f"{self._path} was saved with {name} {value}, and this run has {now[name]}. {ADVICE}")
