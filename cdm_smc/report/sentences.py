"""Segments and alarms in plain words."""

import math
from typing import Any

from cdm_smc.detection.alarms.alarm import Alarm, rate_sign
from cdm_smc.support.text import amount, moment, size_text

_VERBS = {"rising": "rises", "falling": "falls"}


def rate_words(rate: float, per_time: float | None, time_unit: str | None, unit: str | None) -> str:
    timed = time_unit and per_time is not None and math.isfinite(per_time)
    return f"{amount(per_time if timed and per_time else rate, unit, signed=True)} per {time_unit if timed else 'step'}"


def segment_sentence(segment: Any, unit: str | None) -> str:
    start = moment(getattr(segment, "start_time", None), segment.start)
    span = f"From {start} to {moment(getattr(segment, 'end_time', None), segment.end)}"
    level = amount(segment.level, unit, digits=4)
    if segment.regime == "jump":
        return f"At {start} it jumps by {amount(segment.change, unit, signed=True)}, to {level}."
    if segment.regime == "steady":
        return f"{span} it is steady at {level}."
    rate = rate_words(segment.rate, getattr(segment, "rate_per_time", None), getattr(segment, "time_unit", None), unit)
    return f"{span} it {_VERBS[segment.regime]} by {amount(abs(segment.change), unit)} to {level}, at {rate}."


def alarm_sentence(alarm: Alarm) -> str:
    facts = [size_text(vars(alarm))]
    if rate_sign(alarm):
        facts.append(rate_words(alarm.rate, alarm.rate_per_time, alarm.time_unit, alarm.unit))
    if alarm.level is not None:
        facts.append(f"now at {amount(alarm.level, alarm.unit, digits=4)}")
    change = f"{alarm.regime} since {moment(alarm.onset_time, alarm.onset)}"
    if alarm.channels:
        change += f" in channel {' and '.join(map(str, alarm.channels))}"
    revises = "" if alarm.revises is None else " This corrects the alarm before."
    return f"At {moment(alarm.time, alarm.index)}: {', '.join([change, *filter(None, facts)])}.{revises}"
