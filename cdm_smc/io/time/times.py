"""A time column to numbers, and numbers back to labels. Dates become seconds since 1970."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from itertools import islice
from typing import Any

import numpy as np

from cdm_smc.io.numbers.parsing import Numbers, is_bare, is_missing, is_number
from cdm_smc.io.numbers.units import SECONDS
from cdm_smc.io.time import dates
from cdm_smc.io.time.calendars import Calendar
from cdm_smc.support.arrays import Array
from cdm_smc.support.text import quoted

DAY = 86_400.0
_SERIAL_1970 = 25_569
_EPOCH = datetime(1970, 1, 1)
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d(?:\.\d{1,6})?)?\n)*", re.ASCII)
_FISCAL = re.compile(r"((?:19|20)\d\d)[/-](?:\d\d)?(\d\d)")
_UNITS = (("second", 1.0), ("minute", 60.0), ("hour", 3600.0), ("day", DAY), ("year", 365.25 * DAY))


def as_text(cell: Any) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat().replace("T", " ")
    return "" if is_missing(cell) else str(cell).strip()


def kind_of(cell: Any) -> str | None:
    """Whether a cell is a "date" or a "clock" time, if it is either. A bare number is neither."""
    if is_bare(cell) or not re.search(r"\d", text := as_text(cell)):
        return None
    if dates.CLOCK.fullmatch(text):
        return "clock"
    if (span := _FISCAL.fullmatch(text)) and (int(span[1]) + 1) % 100 == int(span[2]):
        return "date"
    return "date" if (moment := dates.split(text)) and dates.readings(moment.day) else None


@dataclass
class TimeFormat:
    """How times are shown: as the "number", "clock" time, "elapsed" time or "date" that they were."""

    kind: str = "number"
    #: What parts the date from the time of day; empty if the file gives days only.
    separator: str = " "
    #: Seconds east of UTC at the first row, if the file has time zones.
    offset: float | None = None
    #: What a number counts.
    unit: str = ""
    #: The zone itself, where the file names one. It then takes the place of `offset`.
    zone: tzinfo | None = None
    #: The offset at the first and the last time of each run of rows that share one.
    offsets: dict[float, float] = field(default_factory=dict)

    def utc_offset(self, times: Array) -> Array:
        """The seconds by which the local clock was ahead at these times."""
        if self.zone:
            quarters, which = np.unique(np.nan_to_num(times) // 900, return_inverse=True)
            moments = (_EPOCH.replace(tzinfo=timezone.utc) + timedelta(seconds=900 * one) for one in quarters.tolist())
            return np.array(
                [(one.astimezone(self.zone).utcoffset() or timedelta()).total_seconds() for one in moments]
            )[which]
        if not self.offsets:
            return np.full(len(times), self.offset or 0.0)
        known, offsets = np.array(sorted(self.offsets.items())).T
        return offsets[np.maximum(np.searchsorted(known, times, "right") - 1, 0)]

    @property
    def in_seconds(self) -> bool:
        return self.kind != "number" or self.unit == "second"

    def label(self, value: float) -> str | float | int | None:
        if math.isnan(value):
            return None
        if self.kind == "number":
            return int(value) if value.is_integer() else float(f"{value:.15g}")
        moment = _EPOCH + timedelta(seconds=value + (self.offset or 0))
        if self.kind == "clock":
            return moment.time().isoformat()
        if self.kind == "elapsed":
            return f"{int(value // 3600):02}{moment.time().isoformat()[2:]}"
        if self.zone:
            return (_EPOCH.replace(tzinfo=timezone.utc) + timedelta(seconds=value)).astimezone(self.zone).isoformat(" ")
        if not self.separator and not value % DAY:
            return moment.date().isoformat()
        zone = None if self.offset is None else timezone(timedelta(seconds=self.offset))
        return moment.replace(tzinfo=zone).isoformat(self.separator or " ")

    def rate_unit(self, interval: float) -> tuple[str, float]:
        """A unit of time that suits rows so far apart, and its length."""
        if self.kind == "number":
            return self.unit, 1.0
        return next((unit for unit in _UNITS if unit[1] >= 0.99 * interval), _UNITS[-1])


class Times:
    """Reads a time column, once `observe` or the user has settled what it holds."""

    def __init__(self, name: str, numbers: Numbers, order: str | None, zone: tzinfo | None = None) -> None:
        self.name, self.calendar, self._numbers, self._zone = name, Calendar(order), numbers, zone
        self.format: TimeFormat | None = None
        #: What a number is divided by to give seconds since 1970; 0 if it is no such number.
        self._epoch = 0.0
        #: Whether numbers count days, as a spreadsheet's dates do.
        self._serial = False
        #: What stands between the year and the rest, if dates are written as one number.
        self._packed: str | None = None
        #: The last time, near which one without a day or a year is taken.
        self.latest = self._moved = math.nan
        self._offset: float | None = None

    @property
    def settled(self) -> bool:
        if self.format is None:
            return False
        return bool(self._numbers.decimal) if self._numeric else self.format.kind != "date" or self.calendar.settled

    @property
    def _numeric(self) -> bool:
        return bool(self._epoch) or self._serial or (self.format is not None and self.format.kind == "number")

    def observe(self, cells: Any) -> None:
        if self.format is None:
            self._recognise(list(islice((cell for cell in cells if is_number(cell) or kind_of(cell)), 200)))
        if self._numeric:
            self._numbers.observe(cells)
        elif self.format and self.format.kind == "date":
            for part in (cells[:1], cells):
                if not self.calendar.settled:
                    self.calendar.observe(found.day for cell in part if (found := dates.split(self._text(cell))))

    def settle(self) -> list[str]:
        """Return what had to be assumed."""
        self._numbers.settle()
        return self.calendar.settle(bool(self.format and self.format.separator))

    def state(self) -> list[Any]:
        return [self.latest, self.calendar.order, self.calendar.century, self.calendar.year]

    def restore(self, stored: Sequence[Any]) -> None:
        self.latest, order, self.calendar.century, self.calendar.year = stored
        self.calendar.order = self.calendar.order or order

    def number(self, time: float) -> float:
        """A time as the number that it would be read from."""
        return time / DAY + _SERIAL_1970 if self._serial else time * (self._epoch or 1)

    def _text(self, cell: Any) -> str:
        text = as_text(cell)
        if self._packed == "fiscal":
            return f"{text[:4]}-01"
        if self._packed == "/":
            return text.replace(".", "/")
        if self._packed is None or not (digits := text.removesuffix(".0")).isdecimal():
            return text
        return f"{digits[:8]} {digits[8:]}:00" if len(digits) == 10 else f"{digits[:4]}{self._packed}{digits[4:]}"

    def _recognise(self, cells: list[Any]) -> None:
        if not cells:
            return
        self._packed = _packing(self.name, [as_text(cell).removesuffix(".0") for cell in cells])
        cell, text = cells[0], self._text(cells[0])
        if kind_of(text) == "clock":
            beyond = [
                one for c in cells if (one := dates.CLOCK.fullmatch(as_text(c))) and (one["days"] or int(one["h"]) > 24)
            ]
            self.format = TimeFormat("elapsed" if beyond or isinstance(cell, timedelta) else "clock")
        elif (moment := dates.split(text)) and dates.readings(moment.day):
            separator = "" if moment.clock is None else "T" if re.search(r"\dT\d", text) else " "
            self.format = TimeFormat("date", separator, moment.offset, zone=self._zone)
        else:
            self._numbers.observe(cells)
            (size,), worn, _ = self._numbers.parse([cell])
            self._epoch = next((10.0**power for power in (0, 3, 6, 9) if 1e8 <= abs(size) / 10**power < 1e10), 0.0)
            self._serial = bool(re.search("date|datum", self.name, re.IGNORECASE)) and _SERIAL_1970 < size < 80_000
            days = self._numbers.parse(cells)[0]
            if self._serial or (_SERIAL_1970 < size < 80_000 and _are_clock_times(days)):
                self._serial, self.format = True, TimeFormat("date", " " if (days % 1 > 0).any() else "")
                return
            seconds = re.search(r"(^|[\W_])(s|secs?|seconds)\W*$", self.name, re.IGNORECASE)
            unit = "second" if seconds or worn else self.name
            self.format = TimeFormat("date", " ", 0.0) if self._epoch else TimeFormat(unit=unit)

    def parse(self, cells: Any) -> tuple[Array, dict[int, str]]:
        """The times, NaN where there is none, and by position why a cell is no time."""
        if self._numeric or self.format is None:
            values, worn, _ = self._numbers.parse(cells)
            if worn:
                values *= [SECONDS.get(unit, math.nan) if unit else 1.0 for unit in worn]
            if self._serial:
                values = np.round((np.clip(values, -1e9, 1e9) - _SERIAL_1970) * DAY, 3)
            values /= self._epoch or 1
            values[np.abs(values) > (5e10 if self._epoch or self._serial else 1e100)] = np.nan
        else:
            quick = self._at_once(cells)
            values = np.array([self._one(self._text(cell)) for cell in cells]) if quick is None else quick
        wrong = [i for i in np.flatnonzero(np.isnan(values)).tolist() if not is_missing(cells[i])]
        advice = "is not a time like those of the other rows. Correct it, or use --time none."
        return values, {i: f"{quoted(as_text(cells[i]))} {advice}" for i in wrong}

    def _at_once(self, cells: Any) -> Array | None:
        assert self.format
        try:
            text = "\n".join(cells) + "\n"
            if self.format.offset == 0 and text.count("Z\n") == len(cells):
                text = text.replace("Z\n", "\n")
            elif self.format.offset is not None:
                return None
            if (
                self.format.kind == "date"
                and _ISO.fullmatch(text)
                and text.count("\n") == len(cells)
                and "0000-" not in text
            ):
                return np.array(text.splitlines(), dtype="datetime64[us]").astype(np.int64) / 1e6
        except (TypeError, ValueError):
            pass
        return None

    def _one(self, text: str) -> float:
        assert self.format
        time = self._date(text) if self.format.kind == "date" else self._time_of_day(text)
        self.latest = self.latest if math.isnan(time) else time
        return time

    def _date(self, text: str) -> float:
        assert self.format
        if not (moment := dates.split(text)) or (moment.offset is None) != (self.format.offset is None):
            return math.nan
        if math.isnan(day := self.calendar.day(moment.day, self.latest / DAY)):
            return math.nan
        time = (10**6 * (86_400 * int(day) - (moment.offset or 0)) + round(1e6 * (moment.clock or 0))) / 10**6
        if moment.offset is not None and (self.format.offsets or moment.offset != self.format.offset):
            offsets, before = self.format.offsets, self.format.offset if self._offset is None else self._offset
            if moment.offset != before:
                offsets |= {time: moment.offset} | ({} if math.isnan(self.latest) else {self.latest: before or 0.0})
            elif time < self.latest:  # Newest first, a run begins with the row that was read last.
                offsets.pop(self._moved, None)
                offsets[time], self._moved = moment.offset, time
            self._moved = self._moved if moment.offset == before else math.nan
        self._offset = moment.offset
        return time

    def _time_of_day(self, text: str) -> float:
        """Without a date, a time is taken on the day that puts it nearest to the row before."""
        assert self.format
        try:
            seconds = dates.clock_seconds(found) if (found := dates.CLOCK.fullmatch(text)) else math.nan
        except ValueError:
            return math.nan
        if not found or found["days"] or seconds > DAY or self.format.kind == "elapsed" or math.isnan(self.latest):
            return seconds + DAY * int((found and found["days"]) or 0)
        return seconds + DAY * round((self.latest - seconds) / DAY)


def _are_clock_times(days: Array) -> bool:
    """Whether numbers have the endless decimals of whole seconds that are given in days."""
    seconds, odd = days * DAY, np.abs(days * 1000 - np.round(days * 1000)) > 1e-3
    return odd.sum() >= 3 and bool(np.nanmax(np.abs(seconds - np.round(seconds))) < 0.01)


def _packing(name: str, texts: list[str]) -> str | None:
    """Whether numbers are years with a month (201012, 12.2010), a week or a quarter, or dates with an hour."""
    named = re.search("date|datum|period|month|monat|week|woche|kw|quarter|qtr|yy", name, re.IGNORECASE)
    spans = [_FISCAL.fullmatch(text) for text in texts]
    if len(set(texts)) > 1 and all(span and (int(span[1]) + 1) % 100 == int(span[2]) for span in spans):
        return "fiscal"
    if all(re.fullmatch(r"(0[1-9]|1[0-2])\.(19|20)\d\d|(19|20)\d\d\.(0[1-9]|1[0-2])", text) for text in texts):
        return "/" if named or len(texts) > 12 else None
    if not all(re.fullmatch(r"(18|19|20)\d{3}(\d|\d{5})?", text) and len(text) == len(texts[0]) for text in texts):
        return None
    if len(texts[0]) == 10:
        hours = all(dates.readings(text[:8]) and int(text[8:]) < 25 for text in texts)
        return "" if hours and (named or len({text[:8] for text in texts}) > 1) else None
    parts = [int(text[4:]) for text in texts]
    if min(parts) < 1 or not (named or len({text[:4] for text in texts}) > 1):
        return None
    if len(texts[0]) == 5:
        return "-Q" if max(parts) <= 4 else None
    return None if max(parts) > 53 else "-W" if max(parts) > 12 or re.search("week|woche|kw|ww", name.lower()) else "-"
