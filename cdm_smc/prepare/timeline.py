"""The stage that turns rows with times into steps, and maps steps back to rows and times.

Each row is one step, and missing steps are inserted where rows are missing. The interval between steps is the median
of the first intervals between rows, as far as they have been seen.

While all rows come about a whole number of intervals apart, each step counts as one interval. From the first row that
does not, the times are *irregular*, and each step has its exact duration.
"""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

from cdm_smc.io.time.clock_change import HOUR, turned_back
from cdm_smc.prepare.packed import Packed
from cdm_smc.prepare.stage import DeferralLimit, Note, Stage, Steps
from cdm_smc.support.arrays import Array

#: The interval between steps is estimated from this many intervals between rows.
FIRST_INTERVALS = 25
#: A longer gap counts as this many steps, so that one wrong date cannot stall the filter.
LONGEST_GAP = 10_000
#: This many of the latest knots are all kept; of as many before them, every second one; and so on.
_RECENT_KNOTS = 8192
#: Knots are packed in chunks of this many, and are thinned each time that this many more have come.
_CHUNK, _THINNED_EVERY = 256, 4096
#: A block with filled gaps is yielded in parts of at most this many values.
_MAX_CELLS = 2**18
#: A row counts as on time within this share of an interval.
_ON_TIME = 0.2
#: Earlier steps are measured anew only within this many rows, even if the interval is still not known by then.
_REVISED_ROWS = 256
#: When a regular series turns irregular, its interval becomes the mean pace of at most this many rows before.
_PACE_ROWS = 4096
_IRREGULAR = "comes at an irregular time. From here on, a drift moves by the exact time between rows."


class Timeline(Stage):
    """Fills gaps in time with missing steps.

    Step and time are piecewise linear in the row. To map between them it keeps the *knots*: rows where a slope changes.
    """

    _STORED_NAMES: ClassVar = {"clock_changes": "turns"}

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
        self._knots = Packed(np.empty((0, 4)), _CHUNK)
        #: The first irregular row and the interval at it; and the same for each later row that has changed that.
        self.units = np.empty((0, 2))

    @property
    def knots(self) -> Array:
        """The row, step, time and serial number of each knot."""
        return self._knots.rows()

    @property
    def interval(self) -> float:
        """The usual time between steps, or NaN if it is not known yet."""
        return float(self.units[-1, 1]) if self.irregular else self._typical(self.intervals.tolist())

    @property
    def irregular(self) -> bool:
        """Whether a row has come at an irregular time."""
        return len(self.units) > 0

    @property
    def _learning(self) -> bool:
        return len(self.intervals) < FIRST_INTERVALS

    @property
    def latest(self) -> float:
        """The later time of the last two rows, or NaN before the first."""
        return float(np.fmax.reduce(self.tail[:, 2], initial=np.nan))

    def push(self, steps: Steps) -> Iterator[Steps]:
        start = 0
        if not self.irregular:
            known = self.intervals
            times, spans = self._spans(steps.times)
            if not (irregular := _is_irregular(spans)).any():
                yield from self._fill(steps._replace(times=times[2:]), self._find_gaps(steps, times, spans))
                return
            self.intervals, start = known, int(irregular.argmax())
            if start:
                yield from self.push(steps.part(slice(start)))
            if not self._hold:
                steps.notes.append(Note("irregular", int(steps.rows[start]), _IRREGULAR))
        while start < len(steps.rows):  # While the interval is being learnt, any row may change it.
            end = start + 1 if self._learning else len(steps.rows)
            yield from self._push_irregular(steps.part(slice(start, end)))
            start = end

    def deferral_limit(self, limit: DeferralLimit) -> DeferralLimit | None:
        """Add what `foreseen_gaps` needs to the other stages' limit.

        Return None with `hold`, after a late row, and while the interval of irregular times is being learnt.
        """
        latest = self.latest
        if self._hold or (self.rows and self.tail[-1, 2] != latest) or (self.irregular and self._learning):
            return None
        return limit._replace(
            latest=latest, interval=self.interval, provisional=self._learning, irregular=self.irregular
        )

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
        """Return the time that a rate per step refers to, as known at row `now`.

        On regular times that is the mean time that a step took since shortly before `row`, and else the interval.
        """
        if count := np.searchsorted(self.units[:, 0], now, "right"):
            return float(self.units[count - 1, 1])
        rows, steps, times = self._knots_at(now)
        ends = [max(row - FIRST_INTERVALS, 0), now]
        count, duration = (np.diff(np.interp(ends, rows, values))[0] for values in (steps, times))
        repeated_hours = np.sum((self.clock_changes > row - FIRST_INTERVALS) & (self.clock_changes <= now))
        return float((duration + HOUR * repeated_hours) / max(count, 1))

    def rows_at(self, time: float) -> int:
        """Return how many of the latest rows have this time."""
        rows, _, times = self._knots_at(self.rows - 1)
        return int(np.ptp(rows[times == time])) + 1 if (times == time).any() else 0

    def restore(self, stored: Mapping[str, Array]) -> None:
        super().restore(stored)
        self._knots.pack()

    def _parts(self) -> dict[str, Packed]:
        return {"corners": self._knots}

    def _push_irregular(self, steps: Steps) -> Iterator[Steps]:
        """Take rows that share one interval, and give their steps exact durations."""
        learning, earlier = self._learning, None
        if not (learning or self.irregular):
            self.units = np.array([[self.rows, self._regular_pace()]])
        times, _ = self._spans(steps.times)
        if learning and not (self.irregular and self.interval == self._typical(self.intervals.tolist())):
            self.units = np.vstack([self.units, [self.rows, self._typical(self.intervals.tolist())]])
            earlier = self._earlier_durations() if self.rows < _REVISED_ROWS else None
        spans = exact_spans(times, self.interval)[2:]
        gaps = self._find_gaps(steps, times, spans)
        durations = np.where(spans > LONGEST_GAP + 1.5, 1.0, spans / (gaps + 1))
        steps = steps._replace(times=times[2:], durations=durations, interval=self.interval, earlier_durations=earlier)
        yield from self._fill(steps, gaps)

    def _regular_pace(self) -> float:
        """Return the mean time that the last steps took, in which the rates so far are measured.

        The median of a few intervals is off by their jitter. It serves only if times went back or a gap was cut short.
        """
        first, now = max(self.rows - _PACE_ROWS, 0), self.rows - 1
        rows, _, times = self._knots_at(now)
        pace, in_order = self.pace(first + FIRST_INTERVALS, now), (np.diff(times)[rows[1:] > first] >= 0).all()
        return pace if in_order and 0 < pace < (1 + _ON_TIME) * self.interval else self.interval

    def _earlier_durations(self) -> Array:
        """Return the duration of each step so far, in the present interval."""
        rows, *knots = self._knots_at(self.rows - 1)
        steps, times = (np.interp(np.arange(self.rows), rows, column) for column in knots)
        counts = np.diff(steps.round(), prepend=-1).astype(int)
        spans = exact_spans(times, self.interval)
        return np.repeat(np.minimum(spans, LONGEST_GAP + 1) / counts, counts)

    def _fill(self, steps: Steps, gaps: Array) -> Iterator[Steps]:
        """Record the next rows, and yield them with so many missing steps before each."""
        previous_time = self.tail[-1, 2] if self.rows else np.nan
        positions = np.cumsum(gaps + 1) - 1
        self._add_knots(self.steps + positions, steps.times)
        held = self.held if len(self.held) else steps.values[0]
        if self._hold:
            self.held = steps.values[-1].copy()
        if self._learning and self.rows < _REVISED_ROWS:
            steps = steps._replace(provisional=True)
        if not gaps.any():
            yield steps
            return
        # Row i of this fills the gap before row i of the block.
        fill = np.vstack([held, steps.values]) if self._hold else np.full(steps.values.shape, np.nan)
        size = max(_MAX_CELLS // steps.values.shape[1], 1)
        for start in range(0, positions[-1] + 1, size):
            part = np.arange(start, min(start + size, positions[-1] + 1))
            rows = np.searchsorted(positions, part)
            yield steps._replace(
                values=np.where((positions[rows] == part)[:, None], steps.values[rows], fill[rows]),
                times=np.interp(part, np.append(-1, positions), np.append(previous_time, steps.times)),
                rows=steps.rows[rows],
                durations=None if steps.durations is None else steps.durations[rows],
                earlier_durations=None if start else steps.earlier_durations,
            )

    def _typical(self, intervals: list[float]) -> float:
        if not intervals:
            return math.nan
        return sorted(intervals)[(len(intervals) - 1) // (4 if self._hold else 2)]

    def _knots_at(self, now: int) -> Array:
        """Return the rows, steps and times of the knots that are kept at row `now`, and of one point at or after it.

        They are thinned as of that row, so results do not depend on blocks or restarts.
        """
        knots = self.knots
        count = int(np.searchsorted(knots[:, 0], now))
        following = knots[count : count + 1, :3] if count < len(knots) else self.tail[-1:]
        return np.vstack([_thinned(knots[:count])[:, :3], following]).T

    def _add_knots(self, steps: Array, times: Array) -> None:
        """Record the next rows, given the step and the time of each."""
        points = np.concatenate([self.tail, np.array([self.rows + np.arange(len(steps)), steps, times]).T])
        slopes = points[1:, 1:] - points[:-1, 1:]
        slopes[np.isnan(slopes)] = 0
        is_knot = np.concatenate([[self.rows < 2], (slopes[1:] != slopes[:-1]).any(axis=1)])[: len(slopes)]
        if is_knot.any():
            serial = self._knots.last()[3] + 1 if len(self._knots) else 0
            new = np.column_stack([points[:-1][is_knot], serial + np.arange(is_knot.sum())])
            if serial > _RECENT_KNOTS and serial // _THINNED_EVERY != (serial + len(new)) // _THINNED_EVERY:
                self._knots.replace(_thinned(self.knots))
            self._knots.append(new)
            self._knots.pack()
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

    def _spans(self, times: Array) -> tuple[Array, Array]:
        """Learn from the next times. Return them after the last two, with none missing, and the intervals to each."""
        joined = np.concatenate([[np.nan] * (2 - len(self.tail)), self.tail[:, 2], times])
        intervals = self._learn_interval(joined[1:])
        # Measuring from the later of the two previous rows keeps one late row from opening a gap.
        return joined, _in_intervals(joined[2:] - np.fmax(joined[1:-1], joined[:-2]), intervals)

    def _find_gaps(self, steps: Steps, times: Array, spans: Array) -> Array:
        """Return the missing steps before each row, and add to the notes. `times` begin with the last two rows'."""
        elapsed = times[2:] - times[1:-1]
        if np.abs(spans - 1).max() <= _ON_TIME and not (elapsed <= 0).any():
            return np.zeros(len(spans), np.int64)
        gaps = _missing_steps(spans).astype(np.int64)
        clock_changes = turned_back(times[1:]) - 1
        elapsed[clock_changes] += HOUR
        self.clock_changes = np.append(self.clock_changes, self.rows + clock_changes)
        for kind, applies, text in (
            ("repeated", elapsed == 0, "repeats the time before it. Each such row is a step of its own."),
            ("unordered", elapsed < 0, "goes back in time. In a stream, rows are taken as they come."),
            ("clock", np.bincount(clock_changes) > 0, "begins the hour that comes twice when the clocks go back."),
            ("gap", gaps > 0, "follows a gap in time. Gaps count as missing steps."),
            ("long gap", gaps > LONGEST_GAP, f"follows a very long gap. It counts as {LONGEST_GAP:,} steps."),
        ):
            if applies.any() and not (self._hold and kind == "gap"):
                steps.notes.append(Note(kind, int(steps.rows[np.argmax(applies)]), text))
        for row in np.flatnonzero(gaps > LONGEST_GAP):  # Only whole cycles are cut from a gap, to keep the phase.
            gaps[row] = LONGEST_GAP + (gaps[row] - LONGEST_GAP) % (self._period if isinstance(self._period, int) else 1)
        return gaps


def foreseen_gaps(elapsed: Array, interval: Array, provisional: Array, irregular: Array, whole_steps: bool) -> Array:
    """Return the missing steps that timelines will insert before rows that come `elapsed` after the previous ones.

    The other arrays are those of each row's `DeferralLimit`. The result is infinite where it is unsure, as for a first
    irregular row. With `whole_steps` it is also infinite where a step's duration will not be 1.
    """
    with np.errstate(all="ignore"):
        spans = elapsed / interval
        spans[(elapsed == 0) & ~irregular] = 1.0
        gaps = _missing_steps(spans)
        # Rows within these bounds may shift a provisional interval, but not so far that one of them is not on time.
        on_time = np.where(provisional, np.abs(np.log(spans)) < 0.09, (spans > 0) & ~_is_irregular(spans))
    sure = np.where(irregular, spans == gaps + 1 if whole_steps else spans >= 0, on_time)
    return np.where(sure, gaps, np.inf)


def _in_intervals(elapsed: Array, intervals: Array | float) -> Array:
    """Return times as numbers of intervals. An unknown one counts as 1."""
    with np.errstate(over="ignore"):
        spans = np.minimum(elapsed / intervals, 1e15)
    spans[np.isnan(spans)] = 1.0
    return spans


def exact_spans(times: Array, interval: float) -> Array:
    """Return the intervals that pass before each of the times: one before the first, and none before a late row."""
    moves = np.concatenate([[np.nan, np.nan], np.diff(times)])
    if (moves < 0).any():
        moves[turned_back(times) + 1] += HOUR
    return np.maximum(_in_intervals(moves[1:] + np.fmin(moves[:-1], 0), interval), 0)


def _is_irregular(spans: Array) -> Array:
    """Return which rows are not about a whole number of intervals apart. After a long gap that cannot be told."""
    if not (off := np.abs(spans - 1) > _ON_TIME).any():
        return off
    return (spans > 0) & (spans < 100) & (np.abs(spans - _missing_steps(spans) - 1) > _ON_TIME)


def _missing_steps(spans: Array) -> Array:
    """Return the steps that are missing between rows that are `spans` intervals apart."""
    return np.maximum(np.floor(spans + 0.5) - 1, 0)


def _thinned(knots: Array) -> Array:
    """Drop old knots, the more the older they are, so that their number grows only logarithmically."""
    if len(knots) <= _RECENT_KNOTS:
        return knots
    serials = knots[:, 3]
    return knots[serials % 2.0 ** np.frexp((serials[-1] - serials) // _RECENT_KNOTS)[1] == 0]
