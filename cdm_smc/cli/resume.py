"""The command's checkpoint: going on where the last run stopped, without losing an alarm.

Alarms are saved as pending before they are printed, and struck off one by one. So a run that is killed
loses none, and the next run repeats at most one.
"""

import os
import time
from collections.abc import Callable, Iterator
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
        self, path: str, watch: Watch, model: ChangeDynamicModel, stored: checkpoint.Checkpoint | None
    ) -> None:
        self._path, self._watch, self._model = path, watch, model
        self._saved_at, self._saved_rows = time.monotonic(), -1
        self.pending: list[Record] = []
        if stored:
            self._restore(stored)
        remove_leftovers(path)

    def fresh(self, blocks: Iterator[Block], old: Callable[[Block], None]) -> Iterator[Block]:
        """The rows that the checkpoint has not seen. Those of a file that it has seen go to `old`."""
        watch, series = self._watch, self._watch.series
        seen, latest, found = 0 if series.live else watch.timeline.rows, watch.timeline.latest, 0
        if seen > (series.length or 0):
            raise InputError(f"{self._path} has seen {counted(seen, 'row')}, and {series.name} has fewer. {_ADVICE}")
        catching_up, ties = series.live and not np.isnan(latest), watch.timeline.rows_at(latest)
        for block in blocks:
            skip = min(seen, len(block.times))
            if skip:
                head, seen = Block(*(part[:skip] for part in block)), seen - skip
                found = checksum(head, found)
                if not seen and found != watch.checksum:
                    raise InputError(
                        f"{series.name} does not begin with the rows that {self._path} has seen. {_ADVICE}"
                    )
                old(head)
            while catching_up and skip < len(block.times):
                if block.times[skip] > latest or (block.times[skip] == latest and not ties):
                    catching_up = False
                else:
                    series.notify("replayed", "rows up to the checkpoint's last time are skipped.")
                    ties -= block.times[skip] == latest
                    skip += 1
            if not seen:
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
            extra = {"columns": watch.series.columns, "checksum": watch.checksum, "pending": self.pending}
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
        for name, value in then.items():
            if now[name] != value:
                raise InputError(f"{self._path} was saved with {name} {value}, and this run has {now[name]}. {_ADVICE}")
        try:
            watch.timeline.restore(extra)
            watch.monitors, watch.checksum, self.pending = (stored.monitors, extra["checksum"], list(extra["pending"]))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{self._path} is damaged. It was left as it is.") from None
        self._saved_rows = watch.timeline.rows


def stored_at(path: str | None, model: ChangeDynamicModel, filter: Any) -> checkpoint.Checkpoint | None:
    return checkpoint.load(path, model, filter) if path and os.path.exists(path) else None
