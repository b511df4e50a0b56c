"""A time column to numbers, and numbers back to labels. Dates become seconds since 1970."""

import math
import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.errors import InputError
from cdm_smc.io import dates
from cdm_smc.io.numbers import Numbers, is_missing, is_number
from cdm_smc.text import quoted

DAY = 86_400.0
_SERIAL_1970 = 25_569
_EPOCH = datetime(1970, 1, 1)
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d(?:\.\d{1,6})?)?\n)*", re.ASCII)
_UNITS = (("second", 1.0), ("minute", 60.0), ("hour", 3600.0), ("day", DAY), ("year", 365.25 * DAY))


def as_text(cell: Any) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat().replace("T", " ")
    return "" if is_missing(cell) else str(cell).strip()


def kind_of(cell: Any) -> str | None:
    """Whether a cell is a "date" or a "clock" time, if it is either. A bare number is neither."""
    if is_number(cell):
        return None
    text = as_text(cell)
    if dates.CLOCK.fullmatch(text):
        return "clock"
    return "date" if dates.parse_date(text, None) or dates.orders(text) else None


@dataclass
class TimeFormat:
    """How times are shown: as the "number", "clock" time or "date" that they were."""

    kind: str = "number"
    #: What parts the date from the time of day; empty if the file gives days only.
    separator: str = " "
    #: Seconds east of UTC at the first row, if the file has time zones.
    offset: float | None = None
    #: What a number counts.
    unit: str = ""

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

    def __init__(self, name: str, numbers: Numbers, order: str | None) -> None:
        self.name, self.order, self._numbers = name, order, numbers
        self.format: TimeFormat | None = None
        #: What a number is divided by to give seconds since 1970; 0 if it is no such number.
        self._epoch = 0.0
        #: Whether numbers count days, as a spreadsheet's dates do.
        self._serial = False
        self._doubtful: str | None = None
        self._orders = {"dmy", "mdy", "ymd"}
        self._clock = -math.inf

    @property
    def settled(self) -> bool:
        if self.format is None:
            return False
        return bool(self._numbers.decimal) if self._numeric else bool(self.order or not self._doubtful)

    @property
    def _numeric(self) -> bool:
        return bool(self._epoch) or self._serial or (self.format is not None and self.format.kind == "number")

    def observe(self, cells: Any) -> None:
        if self.format is None:
            self._recognise(next((cell for cell in cells if is_number(cell) or kind_of(cell)), None))
        if self._numeric:
            self._numbers.observe(cells)
        elif self._doubtful and not self.order:
            for day in dict.fromkeys(re.split("[ T,_]", as_text(cell).replace(". ", "."))[0] for cell in cells):
                self._orders = self._orders & (dates.orders(day) or self._orders) or self._orders
            if len(self._orders) == 1:
                (self.order,) = self._orders

    def settle(self) -> None:
        self._numbers.settle()
        if self._doubtful and not self.order:
            raise InputError(
                f"{quoted(self._doubtful)} may have the day or the month first. "
                "Say which with --date-order dmy or --date-order mdy."
            )

    def go_on_from(self, latest: float) -> None:
        """Take a time of day on the day that is nearest to this time."""
        self._clock = -math.inf if math.isnan(latest) else latest

    def number(self, time: float) -> float:
        """A time as the number that it would be read from."""
        return time / DAY + _SERIAL_1970 if self._serial else time * (self._epoch or 1)

    def _recognise(self, cell: Any) -> None:
        if cell is None:
            return
        text = as_text(cell)
        if kind_of(cell) == "clock":
            self.format = TimeFormat("clock")
        elif moment := dates.parse_date(text, min(dates.orders(text) or ["dmy"])):
            offset, separator = moment.utcoffset(), "T" if re.search(r"\dT\d", text) else " "
            timed = ":" in text or moment.time() != time()
            self.format = TimeFormat(
                "date", separator if timed else "", None if offset is None else offset.total_seconds()
            )
            self._doubtful = text if dates.orders(text) else None
        else:
            self._numbers.observe([cell])
            size = abs(self._numbers.parse([cell])[0][0])
            self._epoch = next((10.0**power for power in (0, 3, 6, 9) if 1e8 <= size / 10**power < 1e10), 0.0)
            self._serial = bool(re.search("date|datum", self.name, re.IGNORECASE)) and _SERIAL_1970 < size < 80_000
            if self._serial:
                self.format = TimeFormat("date", "" if size % 1 == 0 else " ")
                return
            seconds = re.search(r"(^|[\W_])(s|secs?|seconds)\W*$", self.name, re.IGNORECASE)
            self.format = (
                TimeFormat("date", " ", 0.0) if self._epoch else TimeFormat(unit="second" if seconds else self.name)
            )

    def parse(self, cells: Any) -> tuple[Array, dict[int, str]]:
        """The times, NaN where there is none, and by position why a cell is no time."""
        if self._numeric or self.format is None:
            values, faults = self._numbers.parse(cells)
            values = (
                np.round((np.clip(values, -1e9, 1e9) - _SERIAL_1970) * DAY, 3)
                if self._serial
                else values / (self._epoch or 1)
            )
            wrong = [
                *faults,
                *np.flatnonzero(np.abs(values) > (5e10 if self._epoch or self._serial else 1e100)).tolist(),
            ]
        else:
            quick = self._at_once(cells)
            values = np.array([self._one(as_text(cell)) for cell in cells]) if quick is None else quick
            wrong = [i for i in np.flatnonzero(np.isnan(values)).tolist() if not is_missing(cells[i])]
        values[wrong] = np.nan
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
        if self.format.kind == "clock":
            return self._time_of_day(text)
        moment = dates.parse_date(text, self.order)
        if moment is None or (moment.tzinfo is None) != (self.format.offset is None) or not 1 < moment.year < 9999:
            return math.nan
        return (moment - (_EPOCH.replace(tzinfo=timezone.utc) if moment.tzinfo else _EPOCH)).total_seconds()

    def _time_of_day(self, text: str) -> float:
        """Without a date, a time is taken on the day that puts it nearest to the row before."""
        try:
            seconds = dates.clock_seconds(found) if (found := dates.CLOCK.fullmatch(text)) else math.nan
        except ValueError:
            return math.nan
        if not math.isnan(seconds):
            self._clock = seconds = seconds + (
                DAY * round((self._clock - seconds) / DAY) if self._clock > -math.inf else 0
            )
        return seconds
