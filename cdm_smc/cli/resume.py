"""The command's checkpoint: going on where the last run stopped, without losing an alarm.

Alarms are saved as pending before they are printed, and struck off one by one. So a run that is killed
loses none, and the next run repeats at most one.
"""

import os
import time
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from cdm_smc.atomic import remove_leftovers
from cdm_smc.detection import checkpoint
from cdm_smc.detection.watch import Record, Watch, checksum
from cdm_smc.errors import InputError
from cdm_smc.io.series import Block
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.text import counted

_SECONDS_BETWEEN_SAVES = 1.0
_ADVICE = "Run the earlier command, or name a new checkpoint."


class Keeper:
    def __init__(
        self,
        path: str,
        watch: Watch,
        model: ChangeDynamicModel,
        stored: checkpoint.Checkpoint | None,
        every: int | None,
    ) -> None:
        """`every` is the number of rows to a false alarm that the thresholds were calibrated for, if they were."""
        self._every = every
        self._path, self._watch, self._model = path, watch, model
        self._saved_at, self._saved_rows = time.monotonic(), -1
        self.pending: list[Record] = []
        if stored:
            self._restore(stored)
        remove_leftovers(path)

    def fresh(self, blocks: Iterator[Block], old: Callable[[Block], None]) -> Iterator[Block]:
        """The rows that the checkpoint has not seen. Those of a file that it has seen go to `old`."""
        if not self._watch.timeline.rows:
            return blocks
        return self._rest_of_stream(blocks) if self._watch.series.live else self._rest_of_file(blocks, old)

    def _rest_of_file(self, blocks: Iterator[Block], old: Callable[[Block], None]) -> Iterator[Block]:
        series, seen, found = self._watch.series, self._watch.timeline.rows, 0
        if seen > (series.length or 0):
            raise InputError(f"{self._path} has seen {counted(seen, 'row')}, and {series.name} has fewer. {_ADVICE}")
        for block in blocks:
            if skip := min(seen, len(block.times)):
                head, seen = Block(*(part[:skip] for part in block)), seen - skip
                found = checksum(head, found)
                if not seen and found != self._watch.checksum:
                    raise InputError(
                        f"{series.name} does not begin with the rows that {self._path} has seen. {_ADVICE}"
                    )
                old(head)
            if not seen:
                yield Block(*(part[skip:] for part in block))

    def _rest_of_stream(self, blocks: Iterator[Block]) -> Iterator[Block]:
        series, timeline, opening = self._watch.series, self._watch.timeline, self._watch.opening
        first = next((block for block in blocks if len(block.times)), None)
        if first is None:
            return
        start, latest = np.column_stack(first[1:])[: len(opening)], timeline.latest
        # Without times, only enough rows that vary can show that they are the same rows.
        telling = not np.isnan(latest) or (len(start) == len(opening) and len(np.unique(start[:, 1:])) > 1)
        replayed = timeline.rows if telling and np.array_equal(start, opening[: len(start)], equal_nan=True) else 0
        by_time, ties = not (replayed or np.isnan(latest)), timeline.rows_at(latest)
        if replayed:
            series.notify(
                "resumed", f"it begins as it did before, so its first {counted(replayed, 'row')} are skipped."
            )
        else:
            rule = "rows up to the checkpoint's last time are skipped" if by_time else "all its rows count as new"
            series.notify("resumed", f"going on from row {timeline.rows:,}; {rule}.")
        for block in chain([first], blocks):
            skip = min(replayed, len(block.times))
            replayed -= skip
            while by_time and skip < len(block.times):
                by_time = not (block.times[skip] > latest or (block.times[skip] == latest and not ties))
                ties -= by_time and block.times[skip] == latest
                skip += by_time
            yield Block(*(part[skip:] for part in block))

    def deliver(self, records: list[Record], show: Callable[[Record], None]) -> None:
        self.pending += records
        if self.pending or time.monotonic() > self._saved_at + _SECONDS_BETWEEN_SAVES:
            self.save(force=bool(records))
        while self.pending:
            show(self.pending[0])
            del self.pending[0]
            self.save(force=True)

    def save(self, force: bool = False) -> None:
        watch = self._watch
        if force or watch.timeline.rows != self._saved_rows:
            extra = {
                "columns": watch.series.columns,
                "checksum": watch.checksum,
                "pending": self.pending,
                "opening": watch.opening,
                "alarmed": watch.alarmed,
                "false_alarm_every": self._every,
            }
            stored = checkpoint.Checkpoint(self._model, watch.settings, watch.monitors, extra | watch.timeline.state())
            checkpoint.save(self._path, stored)
            self._saved_at, self._saved_rows = time.monotonic(), watch.timeline.rows

    def _restore(self, stored: checkpoint.Checkpoint) -> None:
        watch, extra = self._watch, stored.extra
        if "columns" not in extra:
            raise InputError(f"{self._path} was saved by a Detector, not by the command. Name a new checkpoint.")
        now, then = (checkpoint.plain_settings(s, self._model) for s in (watch.settings, stored.settings))
        if watch.series.live and not watch.series.headed and len(watch.series.columns) == len(extra["columns"]):
            watch.series.columns = extra["columns"]  # A stream that is joined in the middle has no header.
        now["columns"], then["columns"] = watch.series.columns, extra["columns"]
        if extra.get("false_alarm_every") and self._every:
            now["--false-alarm-every"], then["--false-alarm-every"] = self._every, extra["false_alarm_every"]
        for name, value in then.items():
            if now[name] != value:
                raise InputError(f"{self._path} was saved with {name} {value}, and this run has {now[name]}. {_ADVICE}")
        try:
            watch.timeline.restore(extra)
            watch.opening, watch.alarmed[:] = extra["opening"], extra.get("alarmed", -1)
            watch.monitors, watch.checksum, self.pending = (stored.monitors, extra["checksum"], list(extra["pending"]))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{self._path} is damaged. It was left as it is.") from None
        self._saved_rows = watch.timeline.rows


def stored_at(path: str | None, model: ChangeDynamicModel, filter: Any) -> checkpoint.Checkpoint | None:
    return checkpoint.load(path, model, filter) if path and os.path.exists(path) else None
