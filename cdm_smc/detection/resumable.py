"""Going on where the last run stopped, without losing an alarm.

Alarms are saved as pending before they are delivered, and struck off one by one. So a run that is killed
loses none, and the next run repeats at most one.
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from cdm_smc.detection import checkpoint
from cdm_smc.detection.source_detector import Outcome, Record, SourceDetector
from cdm_smc.errors import InputError
from cdm_smc.io.seen import ADVICE, SeenRows
from cdm_smc.io.source import Block
from cdm_smc.prepare.period import in_steps

_SECONDS_BETWEEN_SAVES = 1.0


class ResumableDetector(SourceDetector):
    def __init__(self, path: str, every: int | None, *args: Any) -> None:
        """`every` is the number of rows to a false alarm that the thresholds are calibrated for, if they are."""
        super().__init__(*args)
        self._path, self._every, self._seen = path, every, SeenRows(path, self.source)
        self._pending: list[Record] = []
        self._saved_at, self._saved_rows = time.monotonic(), -1
        if os.path.exists(path):
            self._restore(checkpoint.load(path, self.model, self.settings.filter))

    def advance(self, block: Block) -> Outcome:
        self._seen.add(block)
        return super().advance(block)

    def deliver(self, outcome: Outcome, show: Callable[[Record], None]) -> None:
        self._pending += (records := self.records(outcome))
        if records:
            self._save()
        elif time.monotonic() > self._saved_at + _SECONDS_BETWEEN_SAVES:
            self.close()
        while self._pending:
            show(self._pending[0])
            del self._pending[0]
            self.delivered += 1
            self._save()

    def close(self) -> None:
        if self.detector.rows != self._saved_rows:
            self._save()

    def _unseen(self, replay: Callable[[Outcome], None] | None) -> Iterator[Block]:
        rows, timeline = self.detector.rows, self.detector.chain.timeline
        if not rows:
            return self.source.blocks()
        if self.source.live:
            return self._seen.rest_of_stream(
                rows, (timeline.latest, timeline.rows_at(timeline.latest)) if timeline else None
            )
        if not replay:
            return self._seen.rest_of_file(rows, lambda block: None)
        thresholds = {name: one.settings.threshold for name, one in zip(self.names, self.detector.filters, strict=True)}
        again = SourceDetector(self.source, self.model, self.settings, self._spread, lambda name, *_: thresholds[name])
        return self._seen.rest_of_file(rows, lambda block: replay(again.advance(block)))

    def _save(self) -> None:
        extra = {"columns": self.source.columns, "pending": self._pending, "false_alarm_every": self._every}
        stored = checkpoint.Checkpoint(self.model, self.settings, [self.detector], extra | self._seen.state())
        checkpoint.save(self._path, stored)
        self._saved_at, self._saved_rows = time.monotonic(), self.detector.rows

    def _restore(self, stored: checkpoint.Checkpoint) -> None:
        source, extra = self.source, stored.extra
        if "columns" not in extra:
            raise InputError(f"{self._path} was saved by a Detector, not by the command. Name a new checkpoint.")
        if source.live and not source.headed and len(source.columns) == len(extra["columns"]):
            source.columns = extra["columns"]  # A stream that is joined in the middle has no header.
        self._compare(stored)
        try:
            self._seen.restore(extra)
            (self.detector,), self._pending = stored.detectors, list(extra["pending"])
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{self._path} is damaged. It was left as it is.") from None
        self.settings = stored.settings
        self.earlier = self._saved_rows = self.detector.rows

    def _compare(self, stored: checkpoint.Checkpoint) -> None:
        now, then = (checkpoint.plain_settings(one, self.model) for one in (self.settings, stored.settings))
        now["columns"], then["columns"] = self.source.columns, stored.extra["columns"]
        del then["time"]  # It follows from the source, whose rows are compared.
        if self._every:  # The thresholds are those that were found before.
            del then["threshold"]
        if stored.extra.get("false_alarm_every"):
            now["--false-alarm-every"], then["--false-alarm-every"] = self._every, stored.extra["false_alarm_every"]
        if now["period"] and then["period"] and (timeline := stored.detectors[0].chain.timeline):
            with suppress(ValueError):  # One may be in rows and the other a time.
                if in_steps(now["period"], timeline.interval) == in_steps(then["period"], timeline.interval):
                    del then["period"]
        for name, value in then.items():
            if now[name] != value:
                raise InputError(f"{self._path} was saved with {name} {value}, and this run has {now[name]}. {ADVICE}")
