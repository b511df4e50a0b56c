"""All series of one watch, and how the values of the next steps change them."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdm_smc.detection.series import SeriesDetector
from cdm_smc.fleet.lockstep import Lockstep
from cdm_smc.io.time.time_format import TimeFormat
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.serve.config import Watch
from cdm_smc.serve.labels import published_labels
from cdm_smc.serve.schedule import OUTLOOK, STATUS, Schedule
from cdm_smc.serve.series import Past, WatchedSeries
from cdm_smc.support.arrays import Array

_UTC = TimeFormat("date", offset=0.0)
#: Deferring more would only cost memory, since a detector takes its rows at each of its turns anyway.
_DEFERRED_STEPS = 64


class Update(NamedTuple):
    """The next steps of a watch. It is all that a state needs to go on, and is what the journal stores."""

    #: The series that have a value in these steps, and [series, step] their values, with NaN for none.
    keys: list[str]
    values: Array
    #: The step that the watch is catching up to, and whether it is in a hurry, as `Schedule.chosen` explains.
    target: int
    hurry: bool


class Findings(NamedTuple):
    """A watch's results after some step. Nothing in it changes, so any thread may read it."""

    step: int
    series: Sequence[WatchedSeries]
    #: The labels of each series in /metrics.
    labels: Sequence[str]


class WatchState:
    """The results depend on the values alone, and not on how they are cut into updates."""

    def __init__(self, watch: Watch, model: ChangeDynamicModel, watches: int, started: int) -> None:
        """The watch is one of so many `watches`. Its history ends with the step `started`."""
        self.watch, self.model, self.started = watch, model, started
        #: The last step that has been taken.
        self.step = max(started - watch.history, 0) - 1
        self.series: dict[str, WatchedSeries] = {}
        #: Up to two of the metric names that the query has given. If there are two, the labels include the name.
        self.metric_names: set[str] = set()
        self._detectors = Lockstep(self._new_detector(), _DEFERRED_STEPS)
        kinds = (STATUS, OUTLOOK) if watch.limits else (STATUS,)
        self._schedules = [Schedule.of(kind, watch.step, watches) for kind in kinds]
        self._labels: list[str] | None = None

    def add(self, series: WatchedSeries, detector: SeriesDetector) -> None:
        detector.time_format, series.past = _UTC, Past.of(detector, self.step)
        self.series[series.key], self._labels = series, None
        self._detectors.add(series.key, detector)
        if len(self.metric_names) < 2:
            self.metric_names.add(json.loads(series.key).get("__name__", ""))

    def detectors(self) -> list[SeriesDetector]:
        return [self._detectors.settled(key) for key in self.series]

    def findings(self) -> Findings:
        keys = sorted(self.series)
        if self._labels is None:
            self._labels = published_labels(self.watch.name, keys, with_metric=len(self.metric_names) > 1)
        return Findings(self.step, [self.series[key].copy() for key in keys], self._labels)

    def take(self, update: Update) -> None:
        keys, values, target = update.keys, update.values, update.target
        if absent := list(self.series.keys() - set(keys)):
            keys, values = keys + absent, np.vstack([values, np.full((len(absent), values.shape[1]), np.nan)])
        # Steps at which no estimate can be due are taken in blocks, which is faster.
        interval = max(schedule.interval(len(keys)) for schedule in self._schedules)
        in_blocks_until = target - interval if update.hurry or interval == 1 else self.step
        done = 0
        while done < values.shape[1]:
            # No block is so long that a series could be forgotten and come back within it.
            count = max(min(in_blocks_until - self.step, values.shape[1] - done, self.watch.forget_after), 1)
            self._take_block(keys, values[:, done : done + count])
            done += count
            for schedule in self._schedules:
                for series in schedule.chosen(list(self.series.values()), self.step, target, update.hurry):
                    self._renew(series, schedule.kind)

    def renew_outlooks(self) -> None:
        """Make all outlooks anew, as after the limits have been edited."""
        for series in self.series.values():
            series.outlooks, series.outlook_value = (), math.nan
            if not series.is_silent(self.step):
                self._renew(series, OUTLOOK)

    def _renew(self, series: WatchedSeries, kind: int) -> None:
        detector = self._detectors.settled(series.key)
        if kind == STATUS:
            series.renew_status(detector, self.step)
        else:
            series.renew_outlooks(detector, self.step, self.watch.limits)

    def _take_block(self, keys: Sequence[str], values: Array) -> None:
        first, count, known = self.step + 1, values.shape[1], ~np.isnan(values)
        times = self.watch.time_of(np.arange(first, first + count))
        firsts, lasts = known.argmax(axis=1), count - 1 - known[:, ::-1].argmax(axis=1)
        for row in np.flatnonzero(known.any(axis=1)).tolist():
            series = self._present(keys[row], first + int(firsts[row]))
            series.see(first + int(lasts[row]), float(values[row, lasts[row]]), self.watch.limits)
        self.step += count
        self._forget()
        rows = [row for row, key in enumerate(keys) if key in self.series]
        if count == 1:
            needy = self._detectors.step([keys[row] for row in rows], values[rows, 0], times[0])
            rows = [rows[place] for place in needy]
        for row in rows:
            start = max((series := self.series[keys[row]]).first_step - first, 0)
            trace = self._detectors.advance(series.key, values[row, start:], times[start:])
            series.take_trace(self._detectors.settled(series.key), trace, self.started, self.watch.step)

    def _present(self, key: str, step: int) -> WatchedSeries:
        """Return the series that has a value at this step. One that was unknown or long gone begins anew."""
        if key in self.series and step - self.series[key].last_seen > self.watch.forget_after:
            self._remove(key)
        if key not in self.series:
            self.add(WatchedSeries(key, step, step), self._new_detector())
        return self.series[key]

    def _forget(self) -> None:
        """Forget the series that are long gone. If many come and go, only `max_series` of the gone ones are kept."""
        gone = [(series.last_seen, key) for key, series in self.series.items() if series.last_seen < self.step]
        for rank, (last_seen, key) in enumerate(sorted(gone, reverse=True)):
            if self.step - last_seen >= self.watch.forget_after or rank >= self.watch.max_series:
                self._remove(key)

    def _remove(self, key: str) -> None:
        del self.series[key]
        self._detectors.remove(key)
        self._labels = None

    def _new_detector(self) -> SeriesDetector:
        return SeriesDetector(self.model, self.watch.settings, 1, _UTC)
