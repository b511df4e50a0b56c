"""What a checkpoint remembers of one key's rows, so that they are known when they come again."""

import zlib
from collections.abc import Mapping

import numpy as np

from cdm_smc.io.table.rows import Block
from cdm_smc.prepare.state import Checkpointable
from cdm_smc.prepare.timeline import Timeline
from cdm_smc.support.arrays import Array, run_ends

#: So many of the first runs of equal rows are kept, and so many of the last rows.
OPENING_RUNS, _RECENT_ROWS = 32, 16


def as_table(block: Block) -> Array:
    """Return [row, column]: the time, which is NaN if there is none, and then the values."""
    return np.column_stack([block.times, block.values])


def comparable(rows: Array) -> Array:
    """Return rows in which a missing value equals another."""
    return np.nan_to_num(rows, nan=1e308)


def checksum_after(checksum: int, rows: Array) -> int:
    return zlib.crc32(comparable(rows).tobytes(), checksum)


class SeenRows(Checkpointable):
    """Keeps a summary of bounded size, which does not depend on how the rows were cut into blocks."""

    def __init__(self, columns: int) -> None:
        self.count = self.checksum = 0
        #: The first rows that differ from the one before them, and how often each came in a row.
        self.opening, self.repeats = np.empty((0, 1 + columns)), np.empty(0, int)
        #: The last rows that had a time, and how many in a row had the time of the very last.
        self.recent, self.ties = np.empty((0, 1 + columns)), 0
        #: The latest time of all, which need not be that of the last row.
        self.latest = np.nan

    def add(self, rows: Array) -> None:
        if self.repeats.sum() == self.count:  # The opening still holds every row.
            joined, repeats = np.vstack([self.opening, rows]), np.append(self.repeats, np.ones(len(rows), int))
            same = comparable(joined)
            starts = np.flatnonzero(np.append(True, (same[1:] != same[:-1]).any(axis=1)))
            self.opening = joined[starts[:OPENING_RUNS]]
            self.repeats = np.add.reduceat(repeats, starts)[:OPENING_RUNS].copy()
        self.count, self.checksum = self.count + len(rows), checksum_after(self.checksum, rows)
        if len(rows := rows[~np.isnan(rows[:, 0])]):
            times = np.append(self.recent[-1:, 0], rows[:, 0])
            ends = np.flatnonzero(run_ends(times))
            self.ties = int(ends[-1] - ends[-2]) if len(ends) > 1 else self.ties + len(rows)
            self.recent = np.vstack([self.recent, rows[-_RECENT_ROWS:]])[-_RECENT_ROWS:].copy()
            self.latest = float(np.fmax(self.latest, times.max()))

    def restore_with(self, stored: Mapping[str, Array], rows: int, timeline: Timeline | None) -> None:
        """Restore the state. Before format 4 it was only the checksum and the first rows, so the detector helps out."""
        self.restore(stored)
        if "count" in stored:
            return
        self.count, self.repeats = rows, np.ones(len(self.opening), int)
        if timeline and not np.isnan(timeline.latest):
            self.recent = np.full((1, self.opening.shape[1]), np.nan)
            self.recent[0, 0] = self.latest = timeline.latest
            self.ties = timeline.rows_at(timeline.latest)
