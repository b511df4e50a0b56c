"""From rows with times to evenly spaced steps, and back.

Each row is one step. Where rows are missing, so are steps. The interval between steps is the median
of the first intervals between rows, as far as they have been seen.
"""

import math
from collections.abc import Callable
from statistics import median_low
from typing import Any

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.io.table import Notify

_FIRST_INTERVALS = 25
#: A longer gap counts as this many steps, so that one wrong date cannot stall the filter.
LONGEST_GAP = 10_000
#: Rows up to this age are all remembered; up to twice the age, every second one; and so on.
_REMEMBERED = 8192


class Timeline:
    def __init__(self, period: int | None = None) -> None:
        self._period = period or 1
        self.rows = self.steps = 0
        self._intervals: list[float] = []
        self._recent = np.full(2, np.nan)
        #: Row, step and time of the rows that are remembered.
        self._anchors = np.empty((0, 3))

    @property
    def interval(self) -> float:
        return median_low(self._intervals) if self._intervals else math.nan

    @property
    def latest(self) -> float:
        return float(np.fmax(*self._recent))

    def state(self) -> dict[str, Any]:
        counts = np.array([self.rows, self.steps])
        return {
            "counts": counts,
            "intervals": np.array(self._intervals),
            "recent": self._recent,
            "anchors": self._anchors,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.rows, self.steps = state["counts"].tolist()
        self._intervals, self._recent, self._anchors = (state["intervals"].tolist(), state["recent"], state["anchors"])

    def extend(self, times: Array, notify: Notify, place: Callable[[int], str]) -> Array:
        """Take the next rows' times, and return each row's step."""
        self._anchors = self._anchors[_kept(self._anchors[:, 0], self.rows - 1)]
        gaps = np.zeros(len(times), dtype=np.int64)
        if not (np.isnan(times).all() and math.isnan(self.latest)):
            times, gaps = self._gaps(times, notify, place)
        steps = self.steps + np.cumsum(gaps + 1) - 1
        self._anchors = np.vstack([self._anchors, np.column_stack([self.rows + np.arange(len(times)), steps, times])])
        self.rows, self.steps = self.rows + len(times), int(steps[-1]) + 1
        return steps

    def locate(self, step: int, now: int | None = None) -> tuple[int, float]:
        """The first row at or after a step, and its time, as far as row `now` remembers them."""
        anchors = self._anchors
        if now is not None:
            anchors = anchors[_kept(anchors[:, 0], now) & (anchors[:, 0] <= now)]
        rows, steps, times = anchors.T
        row = math.ceil(np.interp(step, steps, rows) - 1e-6)
        return row, float(np.interp(row, rows, times))

    def pace(self, step: int, now: int) -> float:
        """The mean time that a step took, from shortly before `step` up to row `now`."""
        _, steps, times = self._anchors[_kept(self._anchors[:, 0], now) & (self._anchors[:, 0] <= now)].T
        first = max(int(np.searchsorted(steps, step)) - _FIRST_INTERVALS, 0)
        return float((times[-1] - times[first]) / max(steps[-1] - steps[first], 1))

    def rows_at(self, time: float) -> int:
        return int(np.sum(self._anchors[:, 2] == time))

    def _gaps(self, times: Array, notify: Notify, place: Callable[[int], str]) -> tuple[Array, Array]:
        joined, intervals = np.concatenate([self._recent, times]), np.full(len(times), self.interval)
        unread, row = np.flatnonzero(np.isnan(times)), 0
        while row < len(times) and len(self._intervals) < _FIRST_INTERVALS:
            if math.isnan(joined[row + 2]):
                joined[row + 2] = joined[row + 1] + np.nan_to_num(self.interval)
            elif joined[row + 2] > joined[row + 1]:
                self._intervals.append(float(joined[row + 2] - joined[row + 1]))
                intervals[row:] = self.interval
            row += 1
        for row in unread:  # A row whose time could not be read is taken to be on time.
            joined[row + 2] = joined[row + 1] + np.nan_to_num(intervals[row])
        self._recent = joined[-2:]
        # Measuring from the later of two rows keeps one straggler from opening a gap.
        with np.errstate(over="ignore"):
            spans = np.minimum(
                np.nan_to_num((joined[2:] - np.fmax(joined[1:-1], joined[:-2])) / intervals, nan=1.0), 1e15
            )
        gaps = np.maximum(np.floor(spans + 0.5) - 1, 0).astype(np.int64)
        for kind, found, message in (
            ("repeated", np.diff(joined[1:]) == 0, "repeats the time before it. Each such row is a step of its own."),
            ("unordered", np.diff(joined[1:]) < 0, "goes back in time. In a stream, rows are taken as they come."),
            ("gap", gaps > 0, "follows a gap in time. Gaps count as missing steps."),
            ("long gap", gaps > LONGEST_GAP, f"follows a very long gap. It counts as {LONGEST_GAP:,} steps."),
            (
                "irregular",
                (spans > 0) & (spans < 100) & (np.abs(spans - gaps - 1) > 0.2),
                "comes at an irregular time. Intervals are rounded to whole steps, at least one.",
            ),
        ):
            if found.any():
                notify(kind, f"{place(int(np.argmax(found)))} {message}")
        return joined[2:], np.where(gaps > LONGEST_GAP, LONGEST_GAP + (gaps - LONGEST_GAP) % self._period, gaps)


def _kept(rows: Array, now: int) -> Array:
    """Which rows are remembered at row `now`. It depends on nothing else, so blocks and restarts leave no trace."""
    doublings = np.frexp(np.maximum(now - rows, 0) // _REMEMBERED)[1]
    return rows % 2.0**doublings == 0
