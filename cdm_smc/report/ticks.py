"""Round values and times for the axes of a plot."""

import math
from datetime import datetime, timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.support.arrays import Array
from cdm_smc.support.text import moment

#: An axis has at most so many intervals between ticks.
_MOST = 6
_YEAR = 365.25 * 86_400
_ROUND_SECONDS = [unit * count for unit in (1, 60) for count in (1, 2, 5, 10, 15, 30)]
_ROUND_SECONDS += [3600 * hours for hours in (1, 2, 3, 6, 12, 24, 48, 96, 168, 336)]
#: No label begins in this last share of the axis, where it would be cut off.
_MARGIN = 0.15


class Tick(NamedTuple):
    place: float
    text: str


def value_ticks(low: float, high: float) -> list[Tick]:
    """Return round numbers from `low` to `high`, each with as many digits as it takes to tell them apart."""
    largest = max(abs(low), abs(high))
    if not high - low > max(1e-13 * largest, 1e-300):
        return [Tick(low, f"{low:.6g}")]
    spacing = _round_spacing(high - low)
    values = np.arange(math.ceil(low / spacing), math.floor(high / spacing) + 1) * spacing
    power = math.floor(math.log10(spacing))
    style = f",.{max(-power, 0)}f" if 1e-4 <= largest < 1e7 else f".{math.floor(math.log10(largest)) - power + 1}g"
    return [Tick(value, f"{value:{style}}") for value in values.tolist()]


def as_number(label: Any) -> float | None:
    """Return a number as it is, and a date or a duration in seconds. Any other label gives None."""
    if isinstance(label, Real):
        return float(label)
    if isinstance(label, timedelta):
        return label.total_seconds()
    try:
        date = label.to_timestamp() if isinstance(label, pd.Period) else label
        is_date = isinstance(date, datetime) or (isinstance(date, str) and date[4:5] == "-")
        return pd.Timestamp(date).timestamp() if is_date else None
    except ValueError:
        return None


class TimeAxis:
    """Places labels among the `steps` of the rows, and in the steps `ahead` of the last row."""

    def __init__(self, index: pd.Index, steps: Array, ahead: float) -> None:
        self._index = index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        self._kind = index.dtype.kind if index.is_monotonic_increasing and index.dtype.kind in "Mmiuf" else ""
        if self._kind in ("M", "m"):
            numbers = (index - index[0]).total_seconds().to_numpy() + as_number(index[0])
        else:
            numbers = index.to_numpy(float) if self._kind else np.arange(len(index), dtype=float)
        pace = (numbers[-1] - numbers[0]) / (steps[-1] or 1)
        self._numbers = np.append(numbers, numbers[-1] + ahead * pace)
        self._steps = np.append(steps, steps[-1] + ahead)

    def period(self) -> str:
        return f"From {moment(self._index[0], 0)} to {moment(self._index[-1], len(self._index) - 1)}"

    def step_of(self, alarm: Alarm) -> float | None:
        """Return the step at which an alarm was raised, or None if that lies before the rows."""
        number = as_number(alarm.time) if self._kind else None
        number = alarm.index if number is None else number
        return float(np.interp(number, self._numbers, self._steps)) if number >= self._numbers[0] else None

    def ticks(self) -> list[Tick]:
        """Return round labels with their steps. Where a long gap was cut short, those that crowd are left out."""
        low, high, width = self._numbers[0], self._numbers[-1], self._steps[-1]
        if self._kind == "M" and high - low >= 2:
            labels = self._dates(low, high)
        elif self._kind == "M":
            labels = [Tick(low + after, f"+{text} s") for after, text in value_ticks(0, high - low)]
        elif self._kind == "m" and 2 <= high - low <= _MOST * _ROUND_SECONDS[-1]:
            labels = [Tick(at, str(timedelta(seconds=at)).removesuffix(", 0:00:00")) for at in _round_times(low, high)]
        else:
            labels = value_ticks(low, high)
        ticks: list[Tick] = []
        for number, text in labels:
            step = float(np.interp(number, self._numbers, self._steps))
            if step <= (1 - _MARGIN) * width and not (ticks and step - ticks[-1].place < width / (_MOST + 2)):
                ticks.append(Tick(step, text))
        return ticks

    def _dates(self, low: float, high: float) -> list[Tick]:
        """Return round dates on the local clock, which may be changed on the way."""
        low += (self._index[0].utcoffset() or timedelta()).total_seconds()
        high += (self._index[-1].utcoffset() or timedelta()).total_seconds()
        if high <= low:  # All rows lie around the hour that comes twice.
            return []
        if high - low <= _MOST * _ROUND_SECONDS[-1]:
            times = np.array(_round_times(low, high), int)
            dates = [pd.Timestamp(np.datetime64(time, "s")) for time in times.tolist()]
            clock = "%H:%M:%S" if (times % 60).any() else "%H:%M"
            texts = [f"{date:{clock}}" if date != date.normalize() else f"{date.day} {date:%b}" for date in dates]
        else:
            years = (high - low) / _YEAR
            spacing = next((n for n in (1, 2, 3, 6, 12) if n * _MOST >= 12 * years), round(12 * _round_spacing(years)))
            first, last = np.array([low, high]).astype("datetime64[s]").astype("datetime64[M]").astype(int) + 1970 * 12
            months = (np.arange(first // spacing + 1, last // spacing + 1) * spacing - 1970 * 12).astype(
                "datetime64[M]"
            )
            times = months.astype("datetime64[s]").astype(np.int64)
            texts = [str(month)[: -3 if spacing >= 12 else None] for month in months]
        if zone := self._index[0].tz:
            local = pd.DatetimeIndex(times.astype("datetime64[s]"))
            times = local.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="NaT").tz_convert(None)
            times = (times - pd.Timestamp(0)).total_seconds()
        labels = (Tick(time, text) for time, text in zip(times.tolist(), texts, strict=True))
        return [label for label in labels if self._numbers[0] <= label.place <= self._numbers[-1]]


def _round_spacing(span: float) -> float:
    power = 10.0 ** math.floor(math.log10(span / _MOST))
    return next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor * _MOST >= span)


def _round_times(low: float, high: float) -> list[int]:
    spacing = next(seconds for seconds in _ROUND_SECONDS if seconds * _MOST >= high - low)
    return [number * spacing for number in range(math.ceil(low / spacing), math.floor(high / spacing) + 1)]
