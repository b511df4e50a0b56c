"""From rows with times to evenly spaced steps, and back.

Each row is one step. Where rows are missing, so are steps. The interval between steps is the median
of the first intervals between rows, as far as they have been seen.
"""

import math
from collections.abc import Iterator

import numpy as np

from cdm_smc.io.time.clock_change import HOUR, turned_back
from cdm_smc.prepare.stage import DeferralLimit, Note, Stage, Steps
from cdm_smc.support.arrays import Array

FIRST_INTERVALS = 25
#: A longer gap counts as this many steps, so that one wrong date cannot stall the filter.
LONGEST_GAP = 10_000
#: So many of the latest corners are all remembered; of as many before them, every second one; and so on.
_REMEMBERED = 8192
_MOST_CELLS = 2**18
#: A row counts as on time within this share of an interval.
_ON_TIME = 0.2


class Timeline(Stage):
    """Puts missing steps into gaps. To lead back, it remembers the *corners*: rows where the pace changes."""

    def __init__(self, period: int | str | None = None, hold: bool = False) -> None:
        """With `hold`, a gap has the last value instead of none, and the interval is the lower quartile."""
        self._period, self._hold = period, hold
        #: The last row's values; and the rows at which the clocks went back.
        self.held, self.turns = np.empty(0), np.empty(0)
        self.rows = self.steps = 0
        self.intervals = np.empty(0)
        #: The row, step and time of the last two rows; and of the corners, with a running number.
        self.tail, self.corners = np.empty((0, 3)), np.empty((0, 4))

    @property
    def interval(self) -> float:
        return self._usual(self.intervals.tolist())

    def _usual(self, intervals: list[float]) -> float:
        return sorted(intervals)[(len(intervals) - 1) // (4 if self._hold else 2)] if intervals else math.nan

    @property
    def latest(self) -> float:
        return float(np.fmax.reduce(self.tail[:, 2], initial=np.nan))

    def push(self, steps: Steps) -> Iterator[Steps]:
        before = self.tail[-1, 2] if self.rows else np.nan
        times, gaps = self._gaps(steps.times, steps.notes)
        places = np.cumsum(gaps + 1) - 1
        self._remember(self.steps + places, times)
        earlier = np.vstack([self.held if len(self.held) else steps.values[0], steps.values]) if self._hold else None
        self.held = steps.values[-1].copy() if self._hold else self.held
        if not gaps.any():
            yield steps._replace(times=times)
            return
        size = max(_MOST_CELLS // steps.values.shape[1], 1)
        for start in range(0, places[-1] + 1, size):
            wanted = np.arange(start, min(start + size, places[-1] + 1))
            rows = np.searchsorted(places, wanted)
            values = np.where(
                (places[rows] == wanted)[:, None], steps.values[rows], np.nan if earlier is None else earlier[rows]
            )
            between = np.interp(wanted, np.append(-1, places), np.append(before, times))
            yield steps._replace(values=values, times=between, rows=steps.rows[rows])

    def deferral_limit(self, others: DeferralLimit) -> DeferralLimit | None:
        latest = self.latest
        if self._hold or (self.rows and self.tail[-1, 2] != latest):
            return None
        return others._replace(latest=latest, interval=self.interval, young=len(self.intervals) < FIRST_INTERVALS)

    def origin(self, position: int, now: int, side: int = 0) -> int:
        rows, steps, _ = self._known(now)
        return math.ceil(np.interp(position, steps, rows) - 1e-6)

    def time_of(self, row: int, now: int) -> float:
        rows, _, times = self._known(now)
        return float(np.interp(row, rows, times))

    def time_at(self, step: int, now: int) -> float:
        _, steps, times = self._known(now)
        return round(float(np.interp(step, steps, times)), 6)

    def pace(self, row: int, now: int) -> float:
        """The mean time that a step took, from shortly before `row` up to row `now`."""
        rows, *others = self._known(now)
        steps, duration = (np.diff(np.interp([max(row - FIRST_INTERVALS, 0), now], rows, one))[0] for one in others)
        turns = np.sum((self.turns > row - FIRST_INTERVALS) & (self.turns <= now))
        return float((duration + HOUR * turns) / max(steps, 1))

    def rows_at(self, time: float) -> int:
        """How many of the latest rows have this time."""
        rows, _, times = self._known(self.rows - 1)
        return int(np.ptp(rows[times == time])) + 1 if (times == time).any() else 0

    def _known(self, now: int) -> Array:
        """What is remembered at row `now`. It depends on nothing else, so blocks and restarts leave no trace."""
        count = int(np.searchsorted(self.corners[:, 0], now))
        following = self.corners[count : count + 1, :3] if count < len(self.corners) else self.tail[-1:]
        return np.vstack([_thinned(self.corners[:count])[:, :3], following]).T

    def _remember(self, steps: Array, times: Array) -> None:
        joined = np.concatenate([self.tail, np.array([self.rows + np.arange(len(steps)), steps, times]).T])
        moves = joined[1:, 1:] - joined[:-1, 1:]
        moves[np.isnan(moves)] = 0
        turning = np.concatenate([[self.rows < 2], (moves[1:] != moves[:-1]).any(axis=1)])[: len(moves)]
        if turning.any():
            first = self.corners[-1, 3] + 1 if len(self.corners) else 0
            found = np.column_stack([joined[:-1][turning], first + np.arange(turning.sum())])
            due = first // 256 != (first + len(found)) // 256
            self.corners = np.vstack([_thinned(self.corners) if due else self.corners, found])
        self.tail, self.rows, self.steps = joined[-2:].copy(), self.rows + len(steps), int(steps[-1]) + 1

    def _learn(self, times: Array) -> Array:
        """The interval as known at each of these times, after the first. One that is missing is taken to be on time."""
        known, usual, early = self.intervals.tolist(), self.interval, list[float]()
        while len(known) < FIRST_INTERVALS and (row := len(early) + 1) < len(times):
            if math.isnan(times[row]):
                times[row] = times[row - 1] + np.nan_to_num(usual)
            elif (move := float(times[row] - times[row - 1])) > 0:
                usual = self._usual(known := [*known, move])
            early.append(usual)
        for row in np.isnan(times[1:]).nonzero()[0] + 1:
            times[row] = times[row - 1] + np.nan_to_num(usual)
        self.intervals, intervals = np.array(known), np.full(len(times) - 1, usual)
        intervals[: len(early)] = early
        return intervals

    def _gaps(self, times: Array, notes: list[Note]) -> tuple[Array, Array]:
        joined = np.concatenate([[np.nan] * (2 - len(self.tail)), self.tail[:, 2], times])
        intervals, moves = self._learn(joined[1:]), joined[2:] - joined[1:-1]
        # Measuring from the later of two rows keeps one straggler from opening a gap.
        with np.errstate(over="ignore"):
            spans = np.minimum((joined[2:] - np.fmax(joined[1:-1], joined[:-2])) / intervals, 1e15)
        spans[np.isnan(spans)] = 1.0
        if np.abs(spans - 1).max() <= _ON_TIME and not (moves <= 0).any():
            return joined[2:], np.zeros(len(times), np.int64)
        gaps, turns = _missing(spans).astype(np.int64), turned_back(joined[1:]) - 1
        moves[turns], self.turns = moves[turns] + HOUR, np.append(self.turns, self.rows + turns)
        for kind, found, text in (
            ("repeated", moves == 0, "repeats the time before it. Each such row is a step of its own."),
            ("unordered", moves < 0, "goes back in time. In a stream, rows are taken as they come."),
            ("clock", np.bincount(turns) > 0, "begins the hour that comes twice when the clocks go back."),
            ("gap", gaps > 0, "follows a gap in time. Gaps count as missing steps."),
            ("long gap", gaps > LONGEST_GAP, f"follows a very long gap. It counts as {LONGEST_GAP:,} steps."),
            (
                "irregular",
                (spans > 0) & (spans < 100) & (np.abs(spans - gaps - 1) > _ON_TIME),
                "comes at an irregular time. Intervals are rounded to whole steps, at least one.",
            ),
        ):
            if found.any() and not (self._hold and kind in ("gap", "irregular")):
                notes.append(Note(kind, int(np.argmax(found)), text))
        for row in np.flatnonzero(gaps > LONGEST_GAP):  # What is cut from a gap is whole cycles.
            gaps[row] = LONGEST_GAP + (gaps[row] - LONGEST_GAP) % (self._period if isinstance(self._period, int) else 1)
        return joined[2:], gaps


def _missing(spans: Array) -> Array:
    return np.maximum(np.floor(spans + 0.5) - 1, 0)


def foreseen_gaps(moves: Array, intervals: Array, young: Array) -> Array:
    """The missing steps that a timeline will put before rows that come so much later; infinite if that is unsure."""
    with np.errstate(all="ignore"):
        spans = np.where(moves == 0, 1.0, moves / intervals)
    # A young interval is a median that these moves may shift, but not so far that one of them becomes a gap.
    sure = np.where(young, (spans > 1 / 1.2) & (spans < 1.2), spans > 0)
    return np.where(sure, _missing(spans), np.inf)


def _thinned(corners: Array) -> Array:
    if len(corners) <= _REMEMBERED:
        return corners
    numbers = corners[:, 3]
    return corners[numbers % 2.0 ** np.frexp((numbers[-1] - numbers) // _REMEMBERED)[1] == 0]
