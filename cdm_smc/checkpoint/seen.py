"""What a checkpoint remembers of one key's rows, so that they are recognised when they come again."""

import zlib
from collections.abc import Mapping

import numpy as np

from cdm_smc.io.table.rows import Block
from cdm_smc.prepare.state import Checkpointable
from cdm_smc.prepare.timeline import Timeline
from cdm_smc.support.arrays import Array

#: The number of rows that are remembered from the start, and from the end.
REMEMBERED = 32


def as_table(block: Block) -> Array:
    """Return [row, column]: the time, which is NaN if there is none, and then the values."""
    return np.column_stack([block.times, block.values])


def differs_from_previous(rows: Array) -> Array:
    """Return for each row after the first whether it differs from the one before. Missing values are equal."""
    rows = _without_nan(rows)
    return (rows[1:] != rows[:-1]).any(axis=1)


def checksum_after(checksum: int, rows: Array) -> int:
    return zlib.crc32(_without_nan(rows).tobytes(), checksum)


def _without_nan(rows: Array) -> Array:
    return np.where(np.isnan(rows), 1e308, rows)


class SeenRows(Checkpointable):
    """Keeps a summary of bounded size, which does not depend on how the rows were cut into blocks."""

    def __init__(self, columns: int) -> None:
        self.count = self.checksum = 0
        #: The first rows that differ from the one before them, and how often each came in a row.
        self.opening, self.repeats = np.empty((0, 1 + columns)), np.empty(0, int)
        #: The rows with the latest times, in the order of time.
        self.latest = np.empty((0, 1 + columns))
        #: The number of rows that had the very latest time, and the first of them.
        self.ties, self.first_tie = 0, np.full(1 + columns, np.nan)
        #: The last row that came with a time. If time has gone back, it is `behind` rows after the latest.
        self.last, self.behind = np.full(1 + columns, np.nan), 0

    def add(self, rows: Array) -> None:
        if self.repeats.sum() == self.count:  # The opening still holds every row.
            joined, repeats = np.vstack([self.opening, rows]), np.append(self.repeats, np.ones(len(rows), int))
            starts = np.flatnonzero(np.append(True, differs_from_previous(joined)))
            self.opening = joined[starts[:REMEMBERED]]
            self.repeats = np.add.reduceat(repeats, starts)[:REMEMBERED].copy()
        self.count, self.checksum = self.count + len(rows), checksum_after(self.checksum, rows)
        if len(rows := rows[~np.isnan(rows[:, 0])]):
            joined = np.vstack([self.latest, rows])
            self.latest, self.last = joined[np.argsort(joined[:, 0], kind="stable")[-REMEMBERED:]], rows[-1].copy()
            tied = np.flatnonzero(rows[:, 0] == self.latest[-1, 0])
            self.behind = len(rows) - 1 - int(tied[-1]) if len(tied) else self.behind + len(rows)
            if self.first_tie[0] != self.latest[-1, 0]:
                self.ties, self.first_tie = 0, rows[tied[0]].copy()
            self.ties += len(tied)

    def restore_with(self, stored: Mapping[str, Array], rows: int, timeline: Timeline | None) -> None:
        """Restore the state. Before format 4 it was only the checksum and the first rows, so the detector helps out."""
        self.restore(stored)
        if "count" in stored:
            return
        self.count, self.repeats = rows, np.ones(len(self.opening), int)
        if timeline and not np.isnan(timeline.latest):
            highest = np.fmax.reduce(timeline.knots[:, 2], initial=timeline.latest)
            self.latest = np.full((len(times := np.unique([timeline.latest, highest])), len(self.last)), np.nan)
            self.latest[:, 0], self.last[0], self.first_tie[0] = times, timeline.tail[-1, 2], highest
            self.ties, self.behind = timeline.rows_at(highest), REMEMBERED if highest > timeline.latest else 0
