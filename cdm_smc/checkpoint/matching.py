"""Telling one key's old rows from its new ones, after a restart. The old ones come first, if they come at all."""

from abc import ABC, abstractmethod

import numpy as np

from cdm_smc.checkpoint.seen import REMEMBERED, SeenRows, checksum_after, differs_from_previous
from cdm_smc.io.time.clock_change import HOUR, in_repeated_hour
from cdm_smc.support.arrays import Array

#: A value is the one that was seen if it differs by less than this share of the usual move, as after rounding.
_TOLERANCE = 0.05
#: The number of rows that it takes to show another series.
_FEWEST_DIFFERENCES = 3
#: A gap of more intervals than this, among the latest rows, may be that before a wrong time.
_WIDE_GAP = 10
#: If a stream without times ends within the opening rows, this many moves of the values show that it is a replay.
_FEWEST_MOVES = 4


class Matcher(ABC):
    """Takes rows as `as_table` gives them, until it is `finished`."""

    def __init__(self, seen: SeenRows) -> None:
        self.seen, self.skipped, self._checksum = seen, 0, 0
        #: Whether the rows have got past the old ones.
        self.caught_up = False
        #: Whether all old rows have come before all new ones.
        self.old_came_first = True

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
    """Takes all rows for old until the first new one. After that, only rows that are remembered are old.

    A row is new if it is later than all that were seen, or if it falls into a wide gap among the latest of them. So a
    few rows that are stamped in the future do not make all rows old until then. Where time has gone back, as in the
    hour that clocks show twice, the rows after the last one seen are new too.
    """

    def __init__(self, seen: SeenRows, interval: float) -> None:
        super().__init__(seen)
        self._interval, self._times = interval, seen.latest[:, 0]
        self.latest_time = float(self._times[-1])
        #: Whether the gap before each of the latest rows is wide, and then True for the time after them all.
        self._is_open = np.append(np.diff(self._times, prepend=self._times[0]) > _WIDE_GAP * interval, True)
        #: Which of the latest rows may still come, and how many with the latest time.
        self._expected, self._ties_left = np.ones(len(self._times), bool), seen.ties
        #: Whether so many rows have followed the latest that their own times are the ones to go by.
        self._was_set_back = seen.behind >= REMEMBERED
        #: Whether the input begins among the rows with the latest time, so that counting them does not help.
        self._begins_in_ties: bool | None = None
        moves = np.nan_to_num(np.abs(np.diff((seen.latest if len(self._times) > 2 else seen.opening)[:, 1:], axis=0)))
        self._tolerance = _TOLERANCE * moves.sum(axis=0) / max(len(moves), 1)
        #: For the opening rows and the latest: the number of old rows at their times with the same values, and others.
        self._same, self._different = [0, 0], [0, 0]
        #: The latest time of the input so far.
        self._reached = -np.inf
        #: No row between these two times is remembered, so a block of them is old without a closer look.
        self._middle = seen.opening[:, 0].max(), min(self._times[0], seen.last[0])

    @property
    def finished(self) -> bool:
        return self.caught_up and not (self._expected & (self._times >= self._reached)).any()

    def why_other_series(self) -> str | None:
        """Return how the rows so far show that they are of another series, if they do."""
        if not self.caught_up and self.skipped >= _FEWEST_DIFFERENCES and self._reached < self.seen.opening[0, 0]:
            return "all its times lie before the first that {} has seen."
        same, different = self._same[1], self._different[1]
        if same + different < _FEWEST_DIFFERENCES:  # The latest rows decide, if they can.
            same, different = sum(self._same), sum(self._different)
        if different >= _FEWEST_DIFFERENCES and different > same:
            return "it has other values than {} has seen at the same times."
        return None

    def old_rows(self, rows: Array) -> Array:
        times, old = rows[:, 0], np.zeros(len(rows), bool)
        if self._begins_in_ties is None and len(timed := rows[~np.isnan(times)]):
            self._begin(timed[0])
        if not self.caught_up and len(rows) and self._middle[0] < times.min() <= times.max() < self._middle[1]:
            self._reached = max(self._reached, times.max())
            return self._skip(rows, ~old)
        old[: (count := 0 if self.caught_up else self._count_old(rows))] = True
        self._compare(rows[:count])
        for row in count + np.flatnonzero(np.isin(times[count:], self._times[self._expected])):
            old[row] = self._strike_off(rows[row])
        self.old_came_first &= not old[count:].any()
        self._reached = np.fmax.reduce(times, initial=self._reached)
        return self._skip(rows, old)

    def _begin(self, first: Array) -> None:
        """Look at the input's first row. It may go on from the last one seen, although that was not the latest."""
        self._begins_in_ties = first[0] == self.latest_time and not self._equal(self.seen.first_tie, first)
        last_time, move = self.seen.last[0], first[0] - self.seen.last[0]
        if in_repeated_hour(last_time) and first[0] // HOUR == last_time // HOUR:
            follows = 0 < move % HOUR < 1.5 * self._interval
        else:
            follows = self._was_set_back and 0 < move < self.latest_time - first[0]
        self.caught_up = follows and not self._equal(self.seen.latest, first).any()

    def _count_old(self, rows: Array) -> int:
        """Return the number of rows before the first new one."""
        times, last = rows[:, 0], self.seen.last
        new = self._is_open[np.searchsorted(self._times, times)] & ~np.isin(times, self._times) & ~np.isnan(times)
        end = int(new.argmax()) if new.any() else len(rows)
        for row in np.flatnonzero(np.isin(times[:end], [self.latest_time, last[0]])).tolist():
            if times[row] == self.latest_time:
                if not (self._strike_off(rows[row]) if self._begins_in_ties else self._ties_left):
                    end, self.caught_up = row, True
                    break
                self._ties_left -= 1
            is_last = last[0] == self.latest_time or self._equal(last, rows[row])
            if is_last and (self._was_set_back or not self._ties_left):
                end, self.caught_up = row + 1, True
                break
        self.caught_up |= end < len(rows)
        self._expected &= ~np.isin(self._times, times[:end]) | (self._times == self.latest_time)
        self._expected &= (self._times != self.latest_time) | (self._ties_left > 0)
        return end

    def _strike_off(self, row: Array) -> bool:
        """Return whether a row is one of the latest that may still come. If so, that one is no longer expected."""
        matches = np.flatnonzero(self._expected & self._equal(self.seen.latest, row))
        self._expected[matches[:1]] = False
        return bool(len(matches))

    def _compare(self, old: Array) -> None:
        """Count the rows that agree with those remembered for their times, and the rows that do not."""
        # Of the time at which the remembered rows break off, there may have been more rows than are known.
        parts = (self.seen.opening, self.seen.opening[-1, 0]), (self.seen.latest, self._times[0])
        for i, (remembered, broken_off) in enumerate(parts):
            compared = old[(old[:, :1] == remembered[:, 0]).any(axis=1) & (old[:, 0] != broken_off)]
            same = int(self._equal(remembered, compared[:, None]).any(axis=1).sum())
            self._same[i] += same
            self._different[i] += len(compared) - same

    def _equal(self, remembered: Array, row: Array) -> Array:
        """Return which rows have this one's time and values. A value that is missing on either side counts as equal."""
        differs = np.abs(remembered[..., 1:] - row[..., 1:]) > self._tolerance
        return (remembered[..., 0] == row[..., 0]) & ~differs.any(axis=-1)


class ByCount(Matcher):
    """Without times, as many rows are old as were seen, if the input is a `replay` from the first row. Else none is."""

    def __init__(self, seen: SeenRows, replay: bool | None) -> None:
        """If `replay` is None, `compare_opening` or `guess` has to set it before `old_rows` is called."""
        super().__init__(seen)
        self.replay, self._compared, self._ends = replay, 0, np.cumsum(seen.repeats)

    def old_rows(self, rows: Array) -> Array:
        old = self._skip(rows, np.arange(len(rows)) < (self.seen.count - self.skipped if self.replay else 0))
        self.caught_up = not self.replay or self.skipped == self.seen.count
        return old

    def compare_opening(self, rows: Array) -> int:
        """Compare the next rows with the opening ones, and set `replay` if they leave no doubt.

        Return this key's vote on whether the whole stream is a replay: 1, -1, or 0 if these rows do not tell.
        """
        positions = np.arange(self._compared, min(self._compared + len(rows), self._ends[-1]))
        expected = self.seen.opening[np.searchsorted(self._ends, positions, "right")]
        self._compared += len(rows)
        if not np.array_equal(rows[: len(positions)], expected, equal_nan=True):
            self.replay = False
            return -1
        if (moves := self._moves_compared()) == REMEMBERED - 1:
            self.replay = True
        return int(bool(self.replay or (moves and len(positions) and self._compared >= self._ends[-1])))

    @property
    def is_past_opening(self) -> bool:
        """Whether more rows can show nothing more."""
        return bool(self._compared > self._ends[-1])

    def guess(self, votes: int) -> None:
        """Set `replay` where the rows agree but hardly vary. `votes` is the sum of all keys' votes."""
        needed = 1 if self._compared >= self._ends[-1] else _FEWEST_MOVES
        self.replay = votes > 0 if votes else self._moves_compared() >= needed

    def _moves_compared(self) -> int:
        return int(differs_from_previous(self.seen.opening[: np.searchsorted(self._ends, self._compared) + 1]).sum())
