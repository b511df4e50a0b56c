"""Leading an alarm back from the filter's steps to the user's rows and times."""

import math

from cdm_smc.detection.alarms.alarm import Alarm, amended
from cdm_smc.detection.settings import Settings
from cdm_smc.io.time.time_format import TimeFormat
from cdm_smc.prepare.chain import StageChain


def in_rows(alarm: Alarm, row: int, stages: StageChain, settings: Settings, time_format: TimeFormat | None) -> Alarm:
    """Return an alarm that is raised at `row` with its onset in rows, and with its times and its rate by time."""
    onset_step, (early_step, late_step) = alarm.onset, alarm.onset_interval
    onset = stages.origin(onset_step, row)
    interval = stages.origin(early_step, row, -1), stages.origin(late_step, row, 1)
    alarm = amended(alarm, index=row, onset=onset, onset_interval=interval)
    if not ((timeline := stages.timeline) and time_format):
        return alarm
    if settings.hold:  # A change may begin long before the next row, as when a value stops moving.
        step = stages.downsampler.origin(onset_step, row) if stages.downsampler else onset_step
        onset_time = timeline.time_at(step, row)
    else:
        onset_time = timeline.time_of(onset, row)
    alarm = amended(alarm, time=timeline.time_of(row, row), onset_time=onset_time)
    if not 0 < (pace := timeline.pace(onset, row)) < math.inf:
        return alarm
    unit, length = time_format.rate_unit(pace)
    factor = length / (pace * settings.downsample)
    return amended(alarm, time_unit=unit, rate_per_time=alarm.rate * factor, rate_per_time_sd=alarm.rate_sd * factor)


def recent_pace(stages: StageChain, row: int) -> float:
    """Return the time from row to row in the 100 rows before `row`, with gaps filled. It is NaN without times."""
    return stages.timeline.pace(max(row - 100, 0), row) if stages.timeline and row >= 0 else math.nan
