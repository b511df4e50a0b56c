"""Telling one key's old rows from its new ones, after a restart. The old ones come first, if they come at all."""

from abc import ABC, abstractmethod

import numpy as np

from cdm_smc.checkpoint.seen import OPENING_RUNS, SeenRows, checksum_after, comparable
from cdm_smc.prepare.timeline import LONGEST_GAP
from cdm_smc.support.arrays import Array

#: A value is the one that was seen if it differs by less than this share of the usual move, as after rounding.
_TOLERANCE = 0.05
#: So many values have to differ to show another series.
_FEWEST_DIFFERENCES = 3
#: If a stream without times ends within the opening rows, so many moves of the values show that it is a replay.
_FEWEST_MOVES = 4


class Matcher(ABC):
    """Takes rows as `as_table` gives them, until it is `finished`."""

    def __init__(self, seen: SeenRows) -> None:
        self.seen, self.skipped, self._checksum = seen, 0, 0
        #: Whether the rows have got past the old ones.
        self.caught_up = False

    @abstractmethod
    def old_rows(self, rows: Array) -> Array:
        """Return which of the next rows are old."""

    @property
    def finished(self) -> bool:
        """Whether all further rows are new."""
        return self.caught_up

    @property
    def exact(self) -> bool:
        """Whether the rows skipped are just those that were seen."""
        return (self.skipped, self._checksum) == (self.seen.count, self.seen.checksum)

    def _skip(self, rows: Array, old: Array) -> Array:
        self.skipped, self._checksum = self.skipped + int(old.sum()), checksum_after(self._checksum, rows[old])
        return old


class ByTime(Matcher):
    """Rows are old up to the last one that was seen, or else until one is later than all that were seen.

    Looking for that very row matters where times go back: in the hour that clocks show twice, or after a late row.
    A time far ahead of the last row is taken for a mistake. It must not make all rows old for years to come.
    """

    def __init__(self, seen: SeenRows, interval: float) -> None:
        super().__init__(seen)
        times, far = seen.recent[:, 0], LONGEST_GAP * interval
        if len(times) > 1 and times[-1] - times[-2] > far:
            self._last_row, self._ties = seen.recent[-2], int((times == times[-2]).sum())
        else:
            self._last_row, self._ties = seen.recent[-1], seen.ties
        self.last_time = float(self._last_row[0])
        self._far_ahead = self.last_time + far
        #: The time that is far ahead, until it has come again. In a file that is sorted, it follows the new rows.
        self._mistake = seen.latest if seen.latest > self._far_ahead else np.nan
        self._begun, self._tie_run = False, 0
        #: For each row that is remembered: whether its time has come again, and whether its values have.
        self._remembered = np.vstack([seen.opening, seen.recent])
        self._time_found, self._values_found = np.zeros((2, len(self._remembered)), bool)
        moves = np.nan_to_num(np.abs(np.diff(seen.recent[:, 1:] if len(times) > 1 else seen.opening[:, 1:], axis=0)))
        self._tolerance = _TOLERANCE * moves.sum(axis=0) / max(len(moves), 1)

    @property
    def finished(self) -> bool:
        return self.caught_up and np.isnan(self._mistake)

    @property
    def is_other_series(self) -> bool:
        """Whether most of the remembered times have come with other values. The recent ones decide, if they can."""
        recent = slice(len(self.seen.opening), None)
        rows = recent if self._time_found[recent].sum() >= _FEWEST_DIFFERENCES else slice(None)
        compared, same = self._time_found[rows].sum(), self._values_found[rows].sum()
        return bool(compared - same >= _FEWEST_DIFFERENCES and compared - same > same)

    def old_rows(self, rows: Array) -> Array:
        old = np.arange(len(rows)) < (0 if self.caught_up else self._count_old(rows))
        if (mistakes := rows[:, 0] == self._mistake).any():
            old, self._mistake = old | mistakes, np.nan
        for row in rows[old & np.isin(rows[:, 0], self._remembered[:, 0])]:
            same_time = self._remembered[:, 0] == row[0]
            self._time_found |= same_time
            self._values_found |= same_time & self._same_values(self._remembered, row)
        return self._skip(rows, old)

    def _count_old(self, rows: Array) -> int:
        times, latest = rows[:, 0], self.seen.latest
        if not self._begun and len(known := times[~np.isnan(times)]):
            self._begun = True
            if known[0] > self.last_time:
                self.caught_up = True
                return 0
        later = times > latest
        if latest > self._far_ahead:
            later |= (times > self.last_time) & (times <= self._far_ahead)
        end, previous = int(later.argmax()) if later.any() else len(rows), -1
        for row in np.flatnonzero(times[:end] == self.last_time).tolist():
            self._tie_run, previous = self._tie_run + 1 if row == previous + 1 else 1, row
            is_last = self._tie_run == self._ties and self._same_values(self._last_row, rows[row])
            if is_last or self._tie_run > self._ties:
                self.caught_up = True
                return row + 1 if is_last else row
        self._tie_run = self._tie_run if previous == len(rows) - 1 else 0
        self.caught_up = end < len(rows)
        return end

    def _same_values(self, remembered: Array, row: Array) -> Array:
        """A value that is missing on either side counts as the same."""
        return ~(np.abs(remembered[..., 1:] - row[1:]) > self._tolerance).any(axis=-1)


class ByCount(Matcher):
    """Without times, as many rows are old as were seen, if the input is a `replay` from the first row. Else none is."""

    def __init__(self, seen: SeenRows, replay: bool | None) -> None:
        """If `replay` is None, the rows have to `show` it before `old_rows` is called."""
        super().__init__(seen)
        self.replay, self._shown, self._ends = replay, 0, np.cumsum(seen.repeats)

    def old_rows(self, rows: Array) -> Array:
        old = self._skip(rows, np.arange(len(rows)) < (self.seen.count - self.skipped if self.replay else 0))
        self.caught_up = not self.replay or self.skipped == self.seen.count
        return old

    def show(self, rows: Array) -> int:
        """Compare the next rows with the opening ones, and set `replay` if they leave no doubt.

        Return this key's vote on whether the whole stream is a replay: 1, -1, or 0 if these rows do not tell.
        """
        positions = np.arange(self._shown, min(self._shown + len(rows), self._ends[-1]))
        expected = self.seen.opening[np.searchsorted(self._ends, positions, "right")]
        self._shown += len(rows)
        if not np.array_equal(rows[: len(positions)], expected, equal_nan=True):
            self.replay = False
            return -1
        if (moves := self._moves_shown()) == OPENING_RUNS - 1:
            self.replay = True
        return int(bool(self.replay or (moves and len(positions) and self._shown >= self._ends[-1])))

    @property
    def is_past_opening(self) -> bool:
        """Whether more rows can show nothing more."""
        return bool(self._shown > self._ends[-1])

    def guess(self, votes: int) -> None:
        """Set `replay` where the rows agree but hardly vary. `votes` is the sum of all keys' votes."""
        needed = 1 if self._shown >= self._ends[-1] else _FEWEST_MOVES
        self.replay = votes > 0 if votes else self._moves_shown() >= needed

    def _moves_shown(self) -> int:
        shown = comparable(self.seen.opening[: np.searchsorted(self._ends, self._shown) + 1])
        return int((shown[1:] != shown[:-1]).any(axis=1).sum())
