"""A file's rows as numbers, kept on disk between checking them and using them."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from cdm_smc.io.cells import BATCH, Notify
from cdm_smc.io.table.rows import Block
from cdm_smc.io.time.order import time_order
from cdm_smc.support.arrays import Array, groups

#: A block has about this many rows for each key, so that the work for a key is spread over some.
_ROWS_A_KEY, _MOST_CELLS = 100, 2**21


class Spool:
    def __init__(self, columns: int, stack: ExitStack) -> None:
        self._file, self._width = stack.enter_context(tempfile.TemporaryFile()), 3 + columns
        #: By key: its number of rows, its earliest and its latest time.
        self.lengths, self.extents = np.zeros(0, dtype=int), np.empty((0, 2))
        #: By key, if it had to be sorted: the position that each of its rows had among them.
        self.positions: dict[int, Array] = {}
        self._unsorted: set[int] = set()

    def add(self, block: Block) -> None:
        if (lacking := block.keys.max(initial=-1) + 1 - len(self.lengths)) > 0:
            self.lengths = np.append(self.lengths, [0] * lacking)
            self.extents = np.vstack([self.extents, np.full((lacking, 2), np.nan)])
        self._file.write(np.column_stack([block.lines, block.times, block.keys, block.values]).tobytes())
        order = np.argsort(block.keys, kind="stable")
        keys, times = block.keys[order], block.times[order]
        self._unsorted.update(keys[1:][(np.diff(times) < 0) & (np.diff(keys) == 0)].tolist())
        self._unsorted.update(keys[times < self.extents[keys, 1]].tolist())
        np.add.at(self.lengths, keys, 1)
        np.fmin.at(self.extents[:, 0], keys, times)
        np.fmax.at(self.extents[:, 1], keys, times)

    def sort(self, notify: Notify, line: str) -> None:
        """Put each series into the order of time, within the places that its rows have."""
        if not self._unsorted:
            return
        self._file.flush()
        table = np.memmap(self._file, float, "r+").reshape(-1, self._width)
        for key, rows in groups(table[:, 2].astype(int)):
            if key not in self._unsorted:
                continue
            order = time_order(np.array(table[rows, 1]), notify, lambda row: f"{line} {table[rows[row], 0]:.0f}")  # noqa: B023
            if order is not None:
                self.positions[key] = order
                for column in table.T:
                    column[rows] = column[rows[order]]
        table.flush()  # type: ignore[attr-defined]

    def blocks(self) -> Iterator[Block]:
        self._file.seek(0)
        size = max(4 * BATCH, min(_ROWS_A_KEY * len(self.lengths) * self._width, _MOST_CELLS)) // self._width
        while data := self._file.read(8 * self._width * max(size, 1)):
            rows = np.frombuffer(data).reshape(-1, self._width)
            yield Block(rows[:, 0], rows[:, 1], rows[:, 3:].copy(), rows[:, 2].astype(np.intp))
