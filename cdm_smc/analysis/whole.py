"""A series with all its rows, and the answers that need them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cdm_smc.analysis.outlook.answer import Clock, Prospect
from cdm_smc.analysis.outlook.ask import prospect_of
from cdm_smc.analysis.outlook.question import Limit
from cdm_smc.analysis.segments import segments
from cdm_smc.analysis.smoothing import Smoothed
from cdm_smc.analysis.status import Status, status_of
from cdm_smc.detection.alarms.alarm import Alarm, amended, renumbered, shifted
from cdm_smc.detection.positions import recent_pace
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.summaries import channel_names
from cdm_smc.detection.trace import Trace
from cdm_smc.detection.trend.rows import with_estimates
from cdm_smc.io.frames import add_duration, as_index
from cdm_smc.io.recording import Recording
from cdm_smc.prepare.timeline import LONGEST_GAP, exact_spans
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, whole_number

#: `marginal` merges old onsets, which a filter can spare and a smoother cannot. So small models are smoothed with more.
_SMOOTHING_PARTICLES = 48


class Levels(NamedTuple):
    """A series without its cycles, in the order of time."""

    values: Array
    #: The step of each row, once gaps are counted. On irregular times it is the row's time in usual intervals.
    steps: Array
    #: The time that a step takes, or 0 without times.
    pace: float


@dataclass
class WholeSeries:
    """The rows of a series as the user gave them, and what detection has found in them.

    Making one does not touch pandas, which is not safe in threads.
    """

    #: It has taken these rows last. A stream that was resumed has had others before them.
    detector: SeriesDetector
    recording: Recording
    #: Its rows are in the order of time, and are numbered from 0.
    trace: Trace
    #: The positions in `recording` from the earliest row to the latest, if they do not stand so already.
    order: Array | None = None
    notes: Sequence[str] = ()
    #: The labels of the rows, if they are not the times of a file; and the name of each channel, if it has one.
    labels: pd.Index | None = None
    names: Sequence[Any] = ()
    #: The last time in the input, if that holds other series too.
    input_end: float = math.nan

    @property
    def title(self) -> str:
        return "+".join(map(str, self.names)) or "series"

    @cached_property
    def index(self) -> pd.Index:
        """The label of each row as given."""
        return pd.RangeIndex(len(self.trace.summaries), name="index") if self._labels is None else self._labels

    @cached_property
    def _labels(self) -> pd.Index | None:
        if self.labels is None and self.recording.columns:
            return as_index(self.recording.times, self.recording.time_format, self.recording.time_name)
        return self.labels

    @cached_property
    def ranks(self) -> Array | None:
        """The place of each given row in the order of time, if that is another."""
        return None if self.order is None else np.argsort(self.order)

    def in_time_order(self, rows: Any) -> Any:
        return rows if self.order is None or rows is None else rows[self.order]

    def as_given(self, rows: Any) -> Any:
        """Undo `in_time_order`."""
        return rows if self.ranks is None else rows[self.ranks]

    @cached_property
    def alarms(self) -> list[Alarm]:
        """The alarms with the positions, labels and unit of the rows as given."""
        return [self._relabelled(alarm) for alarm in self.trace.alarms]

    def alarms_in_time_order(self) -> list[Alarm]:
        """Return the same alarms with positions that count the rows in the order of time."""
        return [renumbered(alarm, self.ranks) for alarm in self.alarms]

    def to_frame(self) -> pd.DataFrame:
        """Return the values, the summaries with their trend estimates, and the alarms of the rows as given."""
        process, trace = self.detector.model.process, self.trace
        self.trace = trace._replace(summaries=with_estimates(process, trace.summaries, trace.pending), pending=None)
        regimes = np.full(len(self.index), "", dtype=object)
        regimes[[alarm.index for alarm in self.alarms]] = [alarm.regime for alarm in self.alarms]
        numbers = self.as_given(np.hstack([trace.watched, self.trace.summaries]))
        columns = channel_names(process, "value") + self.detector.columns
        return pd.DataFrame(numbers, self.index, columns).assign(alarm=regimes)

    def status(self) -> Status:
        earlier, time_format = self.detector.rows - len(self.index), self.recording.time_format

        def relabel(now: Alarm) -> Alarm:
            if now.onset < earlier:  # It began before these rows, so none of them has its label.
                onset_time = time_format and time_format.label(now.onset_time)
                return amended(now, onset_time=onset_time, unit=self.recording.unit)
            now = self._relabelled(shifted(now, -earlier))
            return amended(now, onset=now.onset + max(earlier, 0))

        return status_of(self.detector, relabel, self.input_end)

    def prospect(self, limit: Limit, fan: bool = False) -> Prospect:
        """Return when the level reaches a limit, and the `fan` of futures if that is wanted."""
        return prospect_of(self.detector, limit, self._clock(), fan)

    def _clock(self) -> Clock | None:
        times, time_format = self.recording.times, self.recording.time_format
        if times is None or len(times) < 2 or not time_format:
            return None
        if self.detector.settings.time:
            pace = recent_pace(self.detector.stages, self.detector.rows - 1)
        else:
            pace = float(np.median(np.diff(times[-100:])))
        last, now, dated = self.in_time_order(self.index)[-1], self.in_time_order(times)[-1], time_format.kind == "date"
        last = last.to_timestamp() if isinstance(last, pd.Period) else last
        if not isinstance(last, pd.Timestamp | pd.Timedelta):
            last = add_duration(pd.Timestamp(0), now) if dated else now
        return Clock(pace, time_format.in_seconds, partial(add_duration, last), dated * now) if pace > 0 else None

    def levels(self) -> Levels:
        """Return the first channel without its cycles. Those are also taken from the rows before they were found."""
        settings, time_format = self.detector.settings, self.recording.time_format
        values, times = self.trace.deseasonalised[:, 0], self.in_time_order(self.recording.times)
        steps, pace = np.arange(len(values), dtype=float), 0.0
        if times is not None and settings.time and not np.isnan(times).any() and ((moves := np.diff(times)) > 0).any():
            pace = float(np.median(moves[moves > 0]))
            steps = np.append(0, np.cumsum(np.clip(np.round(moves / pace), 1, LONGEST_GAP)))
            pace = float(np.ptp(times) / steps[-1]) if (moves < LONGEST_GAP * pace).all() else pace
        if cycles := self.detector.stages.cycle:
            clock = steps
            if times is not None and time_format and not isinstance(settings.period, int):
                clock = times + time_format.utc_offset(times)
            values = cycles.hindsight(0, clock, self.trace.watched[:, 0], values)
        if pace and times is not None and (timeline := self.detector.stages.timeline) and timeline.irregular:
            pace = timeline.interval
            steps = np.append(0, np.cumsum(np.minimum(exact_spans(times, pace)[1:], LONGEST_GAP)))
        return Levels(values, steps, pace)

    def segments(self) -> pd.DataFrame:
        if self.detector.channels > 1:
            raise InputError("Segments are found for one series. Take each channel alone.")
        (values, steps, pace), timeline = self.levels(), self.detector.stages.timeline
        table = segments(values, steps, self.alarms_in_time_order(), bool(timeline and timeline.irregular))
        if not isinstance(self.index, pd.RangeIndex):
            labels = self.in_time_order(self.index)
            table["start_time"] = labels[table["start"]]
            table["end_time"] = labels[np.minimum(table["end"], len(labels) - 1)]
        if self.detector.settings.time and self.recording.time_format and pace > 0:
            table["time_unit"], length = self.recording.time_format.rate_unit(pace)
            table["rate_per_time"] = table["rate"] * length / pace
            table["rate_per_time_sd"] = table["rate_sd"] * length / pace
        return table

    def detector_at(self, position: int) -> SeriesDetector | None:
        """Return a new detector that has taken the rows up to a given one. A negative position counts back in time."""
        if not (count := len(self.index)):
            return None
        if whole_number("index", position, -count, count - 1) >= 0 and self.ranks is not None:
            position = self.ranks[position]
        detector = self._new_detector()
        detector.advance(*self._rows(slice(position % count + 1)))
        return detector

    def smooth(self, size: int) -> Smoothed:
        filtered, settings = self.detector, self.detector.settings
        count, train = settings.n_particles, settings.train
        if (
            not (count or filtered.adaptive)
            and filtered.loop.filter == "marginal"
            and len(filtered.model.process.tracked) == 1
        ):
            count = max(filtered.loop.count, _SMOOTHING_PARTICLES)
        detector = self._new_detector(recurring=not filtered.adaptive, n_particles=count)
        detector.advance(*self._rows(slice(train)))
        steps = np.empty((0, detector.channels if detector.stages.regression else self.recording.values.shape[1]))
        durations = np.empty(0)
        for prepared in detector.prepare(*self._rows(slice(train, None)))[1]:
            first, steps = len(steps), np.concatenate([steps, prepared.values])
            given = prepared.durations
            durations = np.append(durations, np.ones(len(prepared.values)) if given is None else given)
            # Once a cycle is found, the filter has the last steps again without it, and forgets those before them.
            # And while the usual interval is being learnt, it has them again with other durations.
            for restart in detector.restarts_in(prepared):
                end, past = first + restart.position, restart.past.reshape(-1, steps.shape[1])
                steps[:end] = np.vstack([np.full_like(steps[:end], np.nan), past])[len(past) :]
                if restart.durations is not None:
                    durations[:end] = np.append(durations[:end], restart.durations)[len(restart.durations) :]
        if not len(steps):
            raise InputError("The filter has taken no step, so there is nothing to smooth.")
        ranks = self.as_given(np.arange(len(self.index)))
        return Smoothed(detector, steps, durations, self.index, ranks, whole_number("size", size, 1, 10_000_000))

    def _new_detector(self, **options: Any) -> SeriesDetector:
        detector, recording = self.detector, self.recording
        settings = replace(detector.settings, **options)
        return SeriesDetector(
            detector.declared, settings, detector.channels, recording.time_format, recording.clock_only
        )

    def _rows(self, part: slice) -> tuple[Array, Array | None]:
        times = self.in_time_order(self.recording.times)
        return self.in_time_order(self.recording.values)[part], None if times is None else times[part]

    def _relabelled(self, alarm: Alarm) -> Alarm:
        alarm = amended(renumbered(alarm, self.order), unit=self.recording.unit)
        if self._labels is None:
            return alarm
        return amended(alarm, time=self.index[alarm.index], onset_time=self._onset_label(alarm))

    def _onset_label(self, alarm: Alarm) -> Any:
        """Return the label of the onset's row. With `hold`, an onset may lie before that row, and has its own time."""
        label, times = self.index[alarm.onset], self.recording.times
        if not self.detector.settings.hold or times is None or alarm.onset_time is None:
            return label
        if isinstance(label, pd.Timestamp | pd.Timedelta):
            return label - pd.Timedelta(microseconds=round(1e6 * (times[alarm.onset] - alarm.onset_time)))
        return alarm.onset_time if label == times[alarm.onset] else label
