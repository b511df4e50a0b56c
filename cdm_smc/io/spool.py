"""Keeps a file's parsed rows on disk, between checking them and using them."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from cdm_smc.io.cells import BATCH, Notify
from cdm_smc.io.table.rows import Block
from cdm_smc.io.time.order import time_order
from cdm_smc.support.arrays import Array, groups

#: A block has about this many rows for each key, so that the fixed cost of a key is spread over several rows.
_ROWS_PER_KEY = 100
_MAX_CELLS_PER_BLOCK = 2**21


class Spool:
    """A temporary file of floats. Each row holds a line number, a time, a key's number, and then the values."""

    def __init__(self, columns: int, stack: ExitStack) -> None:
        self._file = stack.enter_context(tempfile.TemporaryFile())
        self._width = 3 + columns
        #: By key: its number of rows.
        self.lengths = np.zeros(0, dtype=int)
        #: By key: its earliest and its latest time.
        self.extents = np.empty((0, 2))
        #: By key, if it had to be sorted: the position that each of its rows had in the series before.
        self.positions: dict[int, Array] = {}
        self._unsorted: set[int] = set()

    def add(self, block: Block) -> None:
        """Append rows, and note the keys whose times go back."""
        if (new_keys := block.keys.max(initial=-1) + 1 - len(self.lengths)) > 0:
            self.lengths = np.append(self.lengths, [0] * new_keys)
            self.extents = np.vstack([self.extents, np.full((new_keys, 2), np.nan)])
        self._file.write(np.column_stack([block.lines, block.times, block.keys, block.values]).tobytes())
        order = np.argsort(block.keys, kind="stable")
        keys, times = block.keys[order], block.times[order]
        self._unsorted.update(keys[1:][(np.diff(times) < 0) & (np.diff(keys) == 0)].tolist())
        self._unsorted.update(keys[times < self.extents[keys, 1]].tolist())
        np.add.at(self.lengths, keys, 1)
        np.fmin.at(self.extents[:, 0], keys, times)
        np.fmax.at(self.extents[:, 1], keys, times)

    def sort(self, notify: Notify, row_noun: str) -> None:
        """Sort each series by time, within the places that its rows take up. Notes call a row `row_noun`."""
        if not self._unsorted:
            return
        self._file.flush()
        table = np.memmap(self._file, float, "r+").reshape(-1, self._width)
        for key, rows in groups(table[:, 2].astype(int)):
            if key not in self._unsorted:
                continue
            times = np.array(table[rows, 1])
            order = time_order(times, notify, lambda row: f"{row_noun} {table[rows[row], 0]:.0f}")  # noqa: B023
            if order is not None:
                self.positions[key] = order
                for column in table.T:
                    column[rows] = column[rows[order]]
        table.flush()  # type: ignore[attr-defined]

    def blocks(self) -> Iterator[Block]:
        """Yield all rows from the start."""
        self._file.seek(0)
        cells = max(4 * BATCH, min(_ROWS_PER_KEY * len(self.lengths) * self._width, _MAX_CELLS_PER_BLOCK))
        block_bytes = 8 * self._width * max(cells // self._width, 1)
        while data := self._file.read(block_bytes):
            rows = np.frombuffer(data).reshape(-1, self._width)
            yield Block(rows[:, 0], rows[:, 1], rows[:, 3:].copy(), rows[:, 2].astype(np.intp))
