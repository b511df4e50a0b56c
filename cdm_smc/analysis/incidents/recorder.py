"""Measuring the alarms of a series whose rows come block by block, with the same results however they are cut."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from cdm_smc.analysis.incidents.moves import Move, Points, is_cyclic, measure, points_of
from cdm_smc.detection.alarms.alarm import NEVER, Alarm
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.trace import Trace
from cdm_smc.io.time.time_format import TimeFormat
from cdm_smc.support.arrays import Array

if TYPE_CHECKING:
    from cdm_smc.analysis.whole import WholeSeries

#: So many of the latest rows are all kept. Of older ones, so many are kept for each of so many doublings of their age.
_LATEST, _PER_DOUBLING, _DOUBLINGS = 1024, 64, 14
#: An alarm is measured so many steps after it was raised, and three times its delay on top.
_WAIT = 256
#: So many rows are a past that can stand alone.
_PAST = 30
#: New blocks are merged with the rows that are kept once there are this many, or this many rows.
_MOST_BLOCKS, _MOST_ROWS = 32, 2 * _LATEST


class MoveRecorder:
    """Keeps a bounded sample of a series' rows, and measures each alarm once enough rows have followed it."""

    def __init__(self, series: Hashable, detector: SeriesDetector, resumed: bool = False) -> None:
        """If the `detector` has `resumed` from a checkpoint, what it remembers stands in for the earlier rows."""
        self._series, self._earlier = series, points_of(detector) if resumed else None
        self._baseline, self._rows_per_step = detector.model.regime_names[0], detector.settings.downsample
        #: Each is [row, column], with the row's number, its time and its channels.
        self._blocks: list[Array] = []
        self._unmerged_rows = 0
        #: The first row from which a cycle or the effect of covariates was taken out.
        self._adjusted_from = NEVER
        #: The alarms that have yet to be measured, each with the row at which that is due.
        self._waiting: list[tuple[Alarm, int]] = []

    def add(self, times: Array | None, trace: Trace) -> list[Move]:
        """Take the next rows and their alarms. Return the moves that can now be measured."""
        if not len(values := trace.deseasonalised):
            return []
        rows = np.arange(trace.first, trace.first + len(values))
        if self._adjusted_from == NEVER and (adjusted := (np.abs(values - trace.watched) > 0).any(axis=1)).any():
            self._adjusted_from = int(rows[adjusted.argmax()])
        self._blocks.append(np.column_stack([rows, rows if times is None else times, values]))
        self._unmerged_rows += len(rows)
        for alarm in trace.alarms:  # None is due before the one ahead of it, so that the moves keep the alarms' order.
            due = alarm.index + _WAIT * self._rows_per_step + 3 * (alarm.index - alarm.onset)
            self._waiting.append((alarm, max(due, self._waiting[-1][1]) if self._waiting else due))
        moves = [self._measure(alarm, due) for alarm, due in self._waiting if due <= rows[-1]]
        del self._waiting[: len(moves)]
        if len(self._blocks) > _MOST_BLOCKS or self._unmerged_rows > _MOST_ROWS:
            self._blocks, self._unmerged_rows = [self._sample(rows[-1])], 0
        return moves

    def unfinished(self) -> list[Move]:
        """Return the moves of the alarms that still wait, as far as the rows go."""
        return [self._measure(alarm, int(self._blocks[-1][-1, 0])) for alarm, _ in self._waiting]

    def _sample(self, last: int) -> Array:
        """Return the rows that are kept at the row `last`. A row that is dropped then is never wanted later."""
        wanted = [np.arange(last + 1 - _LATEST, last + 1)]
        for age in _LATEST << np.arange(_DOUBLINGS):
            stride = age // _PER_DOUBLING
            wanted.append(((last - age) // stride - np.arange(_PER_DOUBLING)[::-1]) * stride)
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        table, numbers = self._blocks[0], np.concatenate(wanted[::-1])
        return table[np.searchsorted(table[:, 0], numbers[numbers >= table[0, 0]].astype(float))]

    def _measure(self, alarm: Alarm, last: int) -> Move:
        table = self._sample(last)
        if np.count_nonzero((adjusted := table[:, 0] >= self._adjusted_from) & (table[:, 0] < alarm.onset)) >= _PAST:
            table = table[adjusted]  # The rows before still have the cycle, and would overstate the usual variation.
        timed = ~np.isnan(table[:, 1])
        table = table[timed] if timed.any() else table[:, [0, 0, *range(2, table.shape[1])]]
        rows, times = table[:, 0], np.maximum.accumulate(table[:, 1])
        paces = np.diff(times) / np.diff(rows)
        pace = float(np.median(paces[paces > 0])) if (paces > 0).any() else 1.0
        asked = np.array([alarm.onset, alarm.index, *alarm.onset_interval])
        onset, raised, early, late = (np.interp(asked, rows, times) + pace * np.minimum(asked - rows[0], 0)).tolist()
        points = Points(times, table[:, 2 + (alarm.channels or (0,))[0]], np.zeros(len(times)))
        if self._earlier:
            points = Points(*map(np.append, self._earlier, points))  # type: ignore[arg-type]
        move = measure(self._series, alarm, points, onset, raised, pace, self._baseline)
        return move._replace(onset_interval=(early, late), step=pace * self._rows_per_step)


def clock_of(time_format: TimeFormat | None) -> str:
    """Return the name of the clock that such times are on. Rows without times are numbers too."""
    return time_format.kind if time_format else "number"


def moves_of(name: Hashable, series: "WholeSeries") -> list[Move]:
    """Return the move of each alarm of a whole series. Its clock is its times, else its labels, else its rows."""
    if not series.alarms:
        return []
    times, time_format = series.in_time_order(series.recording.times), series.recording.time_format
    if times is None or not time_format:
        numbered = series.index.dtype.kind in "iuf" and series.index.is_monotonic_increasing
        times, time_format = series.index.to_numpy(float) if numbered else None, None
    recorder = MoveRecorder(name, series.detector)
    moves = recorder.add(times, series.trace._replace(alarms=series.alarms_in_time_order())) + recorder.unfinished()
    clock = clock_of(time_format)
    return [
        move._replace(alarm=alarm, clock=clock, cyclic=is_cyclic(move, series.detector))
        for move, alarm in zip(moves, series.alarms, strict=True)
    ]
