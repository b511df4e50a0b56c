"""Telling the rows of a source that an earlier run has seen from those that are new."""

import math
import zlib
from collections.abc import Mapping

import numpy as np

from cdm_smc.io.cells import Notify
from cdm_smc.io.table.rows import Block
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import counted

ADVICE = "Run the earlier command, or name a new checkpoint."
_OPENING = 32


class SeenRows:
    """One series' rows so far. A file is known by their checksum, and a stream that begins anew by the opening ones."""

    def __init__(self, columns: int) -> None:
        self._checksum, self._opening = 0, np.empty((0, 1 + columns))
        #: While the old rows go by again: how many are still to come, and their checksum so far.
        self._due = self._again = 0
        #: In a stream: the last time that was seen and how many rows had it, until a later one comes.
        self._last: tuple[float, int] | None = None
        self._joined = True

    @property
    def past(self) -> bool:
        """Whether all further rows are new."""
        return self._joined and not self._due and not self._last

    def add(self, block: Block) -> None:
        self._checksum = _checksum(block, self._checksum)
        if len(self._opening) < _OPENING:
            self._opening = np.vstack([self._opening, np.column_stack([block.times, block.values])[:_OPENING]])[
                :_OPENING
            ].copy()

    def state(self) -> dict[str, Array]:
        return {"checksum": np.array(self._checksum), "opening": self._opening}

    def restore(self, stored: Mapping[str, Array]) -> None:
        self._checksum, self._opening = int(stored["checksum"]), stored["opening"].copy()

    def expect(self, rows: int, last: tuple[float, int] | None) -> None:
        """So many rows were seen, and may come again. `last` is their last time, and how many had it."""
        self._due, self._last, self._joined = rows, last, not rows

    def old_in_file(self, block: Block, length: int, checkpoint: str) -> int:
        """How many of the next rows are old, in a series of that `length`."""
        if not self._joined and self._due > length:
            raise InputError(f"{checkpoint} has seen {counted(self._due, 'row')}, and the file has fewer. {ADVICE}")
        self._joined, old = True, min(self._due, len(block.times))
        if old:
            self._due, self._again = self._due - old, _checksum(block.take(slice(old)), self._again)
            if not self._due and self._again != self._checksum:
                raise InputError(f"it does not begin with the rows that {checkpoint} has seen. {ADVICE}")
        return old

    def old_in_stream(self, block: Block, notify: Notify, keyed: bool) -> int:
        """If the stream is `keyed`, a note stands for all its series, and so counts no rows."""
        if not self._joined:
            self._join(block, notify, keyed)
        old = min(self._due, len(block.times))
        self._due -= old
        while self._last and old < len(block.times):
            (latest, ties), time = self._last, block.times[old]
            self._last = None if time > latest or (time == latest and not ties) else (latest, ties - (time == latest))
            old += bool(self._last)
        return old

    def _join(self, block: Block, notify: Notify, keyed: bool) -> None:
        opening, timed = self._opening, bool(self._last and not math.isnan(self._last[0]))
        start, self._joined = np.column_stack([block.times, block.values])[: len(opening)], True
        # Without times, only enough rows that vary can show that they are the same rows.
        telling = timed or (len(start) == len(opening) and len(np.unique(start[:, 1:])) > 1)
        if telling and np.array_equal(start, opening[: len(start)], equal_nan=True):
            rows = "the rows already seen" if keyed else f"its first {counted(self._due, 'row')}"
            notify("replayed", f"it begins as it did before, so {rows} are skipped.")
            self._last = None
            return
        rule = "rows up to the checkpoint's last time are skipped" if timed else "all its rows count as new"
        notify("resumed", f"going on from {'where each series was' if keyed else f'row {self._due:,}'}; {rule}.")
        self._due, self._last = 0, self._last if timed else None


def _checksum(block: Block, before: int) -> int:
    return zlib.crc32(np.nan_to_num(np.column_stack([block.times, block.values]), nan=1e308).tobytes(), before)
