"""The stage that turns rows with times into evenly spaced steps, and maps steps back to rows and times.

Each row is one step, and missing steps are inserted where rows are missing. The interval between steps is the median
of the first intervals between rows, as far as they have been seen.
"""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from cdm_smc.io.time.clock_change import HOUR, turned_back
from cdm_smc.prepare.stage import DeferralLimit, Note, Stage, Steps
from cdm_smc.support.arrays import Array

#: The interval between steps is estimated from this many intervals between rows.
FIRST_INTERVALS = 25
#: A longer gap counts as this many steps, so that one wrong date cannot stall the filter.
LONGEST_GAP = 10_000
#: This many of the latest knots are all kept; of as many before them, every second one; and so on.
_RECENT_KNOTS = 8192
#: A block with filled gaps is yielded in parts of at most this many values.
_MAX_CELLS = 2**18
#: A row counts as on time within this share of an interval.
_ON_TIME = 0.2


class Timeline(Stage):
    """Fills gaps in time with missing steps.

    Step and time are piecewise linear in the row. To map between them it keeps the *knots*: rows where a slope changes.
    """

    _STORED_NAMES: ClassVar = {"clock_changes": "turns", "knots": "corners"}

    def __init__(self, period: int | str | None = None, hold: bool = False) -> None:
        """With `hold`, gaps are filled with the last value, and the interval is the lower quartile, not the median."""
        self._period, self._hold = period, hold
        #: The last row's values, with `hold`.
        self.held = np.empty(0)
        #: The rows at which daylight saving time ended.
        self.clock_changes = np.empty(0)
        self.rows = self.steps = 0
        #: The first intervals between rows.
        self.intervals = np.empty(0)
        #: The row, step and time of the last two rows.
        self.tail = np.empty((0, 3))
        #: The row, step, time and serial number of each knot.
        self.knots = np.empty((0, 4))

    @property
    def interval(self) -> float:
        """The time between steps, or NaN if it is not known yet."""
        return self._typical(self.intervals.tolist())

    @property
    def latest(self) -> float:
        """The later time of the last two rows, or NaN before the first."""
        return float(np.fmax.reduce(self.tail[:, 2], initial=np.nan))

    def push(self, steps: Steps) -> Iterator[Steps]:
        previous_time = self.tail[-1, 2] if self.rows else np.nan
        times, gaps = self._find_gaps(steps.times, steps.notes)
        positions = np.cumsum(gaps + 1) - 1
        self._add_knots(self.steps + positions, times)
        held = self.held if len(self.held) else steps.values[0]
        if self._hold:
            self.held = steps.values[-1].copy()
        if not gaps.any():
            yield steps._replace(times=times)
            return
        # Row i of this fills the gap before row i of the block.
        fill = np.vstack([held, steps.values]) if self._hold else np.full(steps.values.shape, np.nan)
        size = max(_MAX_CELLS // steps.values.shape[1], 1)
        for start in range(0, positions[-1] + 1, size):
            part = np.arange(start, min(start + size, positions[-1] + 1))
            rows = np.searchsorted(positions, part)
            values = np.where((positions[rows] == part)[:, None], steps.values[rows], fill[rows])
            step_times = np.interp(part, np.append(-1, positions), np.append(previous_time, times))
            yield steps._replace(values=values, times=step_times, rows=steps.rows[rows])

    def deferral_limit(self, limit: DeferralLimit) -> DeferralLimit | None:
        """Add what `foreseen_gaps` needs to the other stages' limit. With `hold` or after a late row, return None."""
        latest = self.latest
        if self._hold or (self.rows and self.tail[-1, 2] != latest):
            return None
        provisional = len(self.intervals) < FIRST_INTERVALS
        return limit._replace(latest=latest, interval=self.interval, provisional=provisional)

    def origin(self, position: int, now: int, side: int = 0) -> int:
        rows, steps, _ = self._knots_at(now)
        return math.ceil(np.interp(position, steps, rows) - 1e-6)

    def time_of(self, row: int, now: int) -> float:
        """Return the time of a row, as known at row `now`."""
        rows, _, times = self._knots_at(now)
        return float(np.interp(row, rows, times))

    def time_at(self, step: int, now: int) -> float:
        """Return the time of a step, as known at row `now`."""
        _, steps, times = self._knots_at(now)
        return round(float(np.interp(step, steps, times)), 6)

    def pace(self, row: int, now: int) -> float:
        """Return the mean time that a step took, from shortly before `row` up to row `now`."""
        rows, steps, times = self._knots_at(now)
        ends = [max(row - FIRST_INTERVALS, 0), now]
        count, duration = (np.diff(np.interp(ends, rows, values))[0] for values in (steps, times))
        repeated_hours = np.sum((self.clock_changes > row - FIRST_INTERVALS) & (self.clock_changes <= now))
        return float((duration + HOUR * repeated_hours) / max(count, 1))

    def rows_at(self, time: float) -> int:
        """Return how many of the latest rows have this time."""
        rows, _, times = self._knots_at(self.rows - 1)
        return int(np.ptp(rows[times == time])) + 1 if (times == time).any() else 0

    def _typical(self, intervals: list[float]) -> float:
        if not intervals:
            return math.nan
        return sorted(intervals)[(len(intervals) - 1) // (4 if self._hold else 2)]

    def _knots_at(self, now: int) -> Array:
        """Return the rows, steps and times of the knots that are kept at row `now`, and of one point at or after it.

        They are thinned as of that row, so results do not depend on blocks or restarts.
        """
        count = int(np.searchsorted(self.knots[:, 0], now))
        following = self.knots[count : count + 1, :3] if count < len(self.knots) else self.tail[-1:]
        return np.vstack([_thinned(self.knots[:count])[:, :3], following]).T

    def _add_knots(self, steps: Array, times: Array) -> None:
        """Record the next rows, given the step and the time of each."""
        points = np.concatenate([self.tail, np.array([self.rows + np.arange(len(steps)), steps, times]).T])
        slopes = points[1:, 1:] - points[:-1, 1:]
        slopes[np.isnan(slopes)] = 0
        is_knot = np.concatenate([[self.rows < 2], (slopes[1:] != slopes[:-1]).any(axis=1)])[: len(slopes)]
        if is_knot.any():
            serial = self.knots[-1, 3] + 1 if len(self.knots) else 0
            new = np.column_stack([points[:-1][is_knot], serial + np.arange(is_knot.sum())])
            thinning_due = serial // 256 != (serial + len(new)) // 256
            self.knots = np.vstack([_thinned(self.knots) if thinning_due else self.knots, new])
        self.tail = points[-2:].copy()
        self.rows += len(steps)
        self.steps = int(steps[-1]) + 1

    def _learn_interval(self, times: Array) -> Array:
        """Return the interval as it is known at each time but the first. Missing times are filled in, as on time."""
        first_intervals, interval = self.intervals.tolist(), self.interval
        estimates: list[float] = []
        for row in range(1, len(times)):
            if len(first_intervals) >= FIRST_INTERVALS:
                break
            if math.isnan(times[row]):
                times[row] = times[row - 1] + np.nan_to_num(interval)
            elif (elapsed := float(times[row] - times[row - 1])) > 0:
                first_intervals.append(elapsed)
                interval = self._typical(first_intervals)
            estimates.append(interval)
        for row in np.isnan(times[1:]).nonzero()[0] + 1:
            times[row] = times[row - 1] + np.nan_to_num(interval)
        self.intervals = np.array(first_intervals)
        intervals = np.full(len(times) - 1, interval)
        intervals[: len(estimates)] = estimates
        return intervals

    def _find_gaps(self, times: Array, notes: list[Note]) -> tuple[Array, Array]:
        """Return the times with missing ones filled in, and the missing steps before each row. Add to `notes`."""
        joined = np.concatenate([[np.nan] * (2 - len(self.tail)), self.tail[:, 2], times])
        intervals = self._learn_interval(joined[1:])
        elapsed = joined[2:] - joined[1:-1]
        # Measuring from the later of the two previous rows keeps one late row from opening a gap.
        with np.errstate(over="ignore"):
            spans = np.minimum((joined[2:] - np.fmax(joined[1:-1], joined[:-2])) / intervals, 1e15)
        spans[np.isnan(spans)] = 1.0
        if np.abs(spans - 1).max() <= _ON_TIME and not (elapsed <= 0).any():
            return joined[2:], np.zeros(len(times), np.int64)
        gaps = _missing_steps(spans).astype(np.int64)
        clock_changes = turned_back(joined[1:]) - 1
        elapsed[clock_changes] += HOUR
        self.clock_changes = np.append(self.clock_changes, self.rows + clock_changes)
        irregular = (spans > 0) & (spans < 100) & (np.abs(spans - gaps - 1) > _ON_TIME)
        for kind, applies, text in (
            ("repeated", elapsed == 0, "repeats the time before it. Each such row is a step of its own."),
            ("unordered", elapsed < 0, "goes back in time. In a stream, rows are taken as they come."),
            ("clock", np.bincount(clock_changes) > 0, "begins the hour that comes twice when the clocks go back."),
            ("gap", gaps > 0, "follows a gap in time. Gaps count as missing steps."),
            ("long gap", gaps > LONGEST_GAP, f"follows a very long gap. It counts as {LONGEST_GAP:,} steps."),
            ("irregular", irregular, "comes at an irregular time. Intervals are rounded to whole steps, at least one."),
        ):
            if applies.any() and not (self._hold and kind in ("gap", "irregular")):
                notes.append(Note(kind, int(np.argmax(applies)), text))
        for row in np.flatnonzero(gaps > LONGEST_GAP):  # Only whole cycles are cut from a gap, to keep the phase.
            gaps[row] = LONGEST_GAP + (gaps[row] - LONGEST_GAP) % (self._period if isinstance(self._period, int) else 1)
        return joined[2:], gaps


def foreseen_gaps(elapsed: Array, intervals: Array, provisional: Array) -> Array:
    """Return the missing steps that timelines will insert before rows that come `elapsed` after the previous ones.

    `intervals` and `provisional` are those of each row's `DeferralLimit`. The result is infinite where it is unsure.
    """
    with np.errstate(all="ignore"):
        spans = np.where(elapsed == 0, 1.0, elapsed / intervals)
    # Rows within these bounds may shift a provisional interval, but not so far that one of them comes to follow a gap.
    sure = np.where(provisional, (spans > 1 / 1.2) & (spans < 1.2), spans > 0)
    return np.where(sure, _missing_steps(spans), np.inf)


def _missing_steps(spans: Array) -> Array:
    """Return the steps that are missing between rows that are `spans` intervals apart."""
    return np.maximum(np.floor(spans + 0.5) - 1, 0)


def _thinned(knots: Array) -> Array:
    """Drop old knots, the more the older they are, so that their number grows only logarithmically."""
    if len(knots) <= _RECENT_KNOTS:
        return knots
    serials = knots[:, 3]
    return knots[serials % 2.0 ** np.frexp((serials[-1] - serials) // _RECENT_KNOTS)[1] == 0]
