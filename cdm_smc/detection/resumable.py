"""Going on where the last run stopped, without losing an alarm.

Alarms are saved as pending before they are delivered, and struck off one by one. So a run that is killed
loses none, and the next run repeats at most one.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from cdm_smc.arrays import Array, under
from cdm_smc.detection import archive, checkpoint
from cdm_smc.detection.source_detector import Outcome, Record, SourceDetector
from cdm_smc.errors import InputError
from cdm_smc.io.keys import Key
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.rows import Block
from cdm_smc.io.seen import ADVICE, SeenRows
from cdm_smc.prepare.period import AUTO, in_steps

_SECONDS_BETWEEN_SAVES = 1.0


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
        """A series that began under the first release is read on without the guesses that this one makes."""
        if not (self.stored and self.stored.extra.get("first_release")):
            return options
        time = options.time if self.stored.settings.time else ("none",)
        return replace(options, missing=(*options.missing, "none"), by=options.by or ("none",), time=time)


class ResumableDetector(SourceDetector):
    def __init__(self, resumption: Resumption, *args: Any) -> None:
        super().__init__(*args)
        self._path, self._every, self._kept = resumption.path, resumption.every, dict[str, Any]()
        self._seen: dict[Key, SeenRows] = {}
        self._pending: list[Record] = []
        self._next_save, self._saved_rows = time.monotonic() + _SECONDS_BETWEEN_SAVES, -1
        if resumption.stored:
            self._restore(resumption.stored)
        self._again = SourceDetector(self.source, self.model, self.settings) if resumption.replay else None

    def deliver(self, outcomes: Sequence[Outcome], show: Callable[[Record], None]) -> None:
        self._pending += (records := self.records(outcomes))
        if records:
            self._save()
        elif time.monotonic() > self._next_save:
            self.close()
        while self._pending:
            show(self._pending[0])
            del self._pending[0]
            self.delivered += 1
            self._save()

    def close(self) -> None:
        if self.rows != self._saved_rows:
            self._save()

    def _advance(self, key: int, places: Array, block: Block, spread: Any) -> list[Outcome]:
        source, name = self.source, self.source.keys.found[key]
        seen = self._seen[name] if name in self._seen else self._seen.setdefault(name, SeenRows(len(source.columns)))
        try:
            old = (
                seen.old_in_file(block, source.spool.lengths[key], self._path)
                if source.spool
                else seen.old_in_stream(block, source.notify)
            )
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
        seen.add(block := block.take(slice(old, None)))
        return replayed + super()._advance(key, places[old:], block, spread)

    def _save(self) -> None:
        source, start = self.source, time.monotonic()
        # A series that was given up may have been left in the middle of a step.
        failed = {source.keys.found[key] for key in source.failures}
        kept = {
            key: one for key, one in self.detectors.items() if key in self._seen and not (key in failed and one.broken)
        }
        extra = self._kept | {
            "columns": source.columns,
            "by": source.keys.names,
            "keys": list(kept),
            "pending": self._pending,
        }
        extra |= {"false_alarm_every": self._every, "stream": source.parser.state() if source.live else None}
        extra |= archive.stacked("seen/", [self._seen[key].state() for key in kept])
        checkpoint.save(self._path, checkpoint.Checkpoint(self.model, self.settings, list(kept.values()), extra))
        self._next_save = time.monotonic() + max(_SECONDS_BETWEEN_SAVES, 10 * (time.monotonic() - start))
        self._saved_rows = self.rows

    def _restore(self, stored: checkpoint.Checkpoint) -> None:
        source, extra = self.source, stored.extra
        if "columns" not in extra:
            raise InputError(f"{self._path} was saved by a Detector, not by the command. Name a new checkpoint.")
        if source.live and not source.headed and len(source.columns) == len(extra["columns"]):
            source.columns = extra["columns"]  # A stream that is joined in the middle has no header.
        try:
            self._compare(stored)
            self.detectors = dict(zip(map(tuple, extra["keys"]), stored.detectors, strict=True))
            states = archive.unstacked(under("seen/", extra), len(self.detectors))
            for (key, detector), state in zip(self.detectors.items(), states, strict=True):
                timeline, self._seen[key] = detector.chain.timeline, SeenRows(len(source.columns))
                last = (timeline.latest, timeline.rows_at(timeline.latest)) if timeline else None
                self._seen[key].restore(state, detector.rows, last)
            if source.live and extra.get("stream"):
                source.parser.restore(extra["stream"])
            self._pending = list(extra["pending"])
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(f"{self._path} is damaged. It was left as it is.") from None
        self.settings, self._kept = stored.settings, {"first_release": extra.get("first_release", False)}
        self.earlier, self._saved_rows = sum(detector.rows for detector in stored.detectors), 0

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
