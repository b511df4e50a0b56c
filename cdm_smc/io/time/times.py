"""Parses a time column into numbers. Dates become seconds since 1970."""

import math
import re
from collections.abc import Sequence
from datetime import date, timedelta, tzinfo
from itertools import islice
from typing import Any

import numpy as np

from cdm_smc.io.numbers.parsing import Numbers, is_missing, is_number
from cdm_smc.io.numbers.units import SECONDS
from cdm_smc.io.time import dates
from cdm_smc.io.time.calendars import Calendar
from cdm_smc.io.time.kinds import as_text, time_kind
from cdm_smc.io.time.packed import find_packing, unpack
from cdm_smc.io.time.time_format import DAY, TimeFormat
from cdm_smc.support.arrays import Array
from cdm_smc.support.text import quoted

#: Spreadsheets store a date as a serial number of days, and this is that of 1 January 1970.
_SERIAL_1970 = 25_569
_ISO_LINES = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d(?:\.\d{1,6})?)?\n)*", re.ASCII)


class Times:
    """Parses one time column. Call `observe` and `settle` before `parse`, so that it learns what the column holds."""

    def __init__(
        self,
        name: str,
        numbers: Numbers,
        order: str | None,
        language: str | None = None,
        zone: tzinfo | None = None,
        form: str | None = None,
    ) -> None:
        """`form` is the user's format for strptime, which takes the place of all guesses."""
        self.name = name
        self.calendar = Calendar(order, language)
        self.format: TimeFormat | None = None
        #: The last time parsed. A time without a day or a year is placed close to it.
        self.latest = math.nan
        self._numbers = numbers
        self._zone = zone
        self._form = form
        #: If the numbers are Unix times: how many of their units make a second. Otherwise 0.
        self._ticks_per_second = 0.0
        #: Whether the numbers are a spreadsheet's serial dates.
        self._is_serial = False
        #: How the dates are packed into numbers, if they are. See `find_packing`.
        self._packing: str | None = None
        self._latest_utc_offset: float | None = None
        #: In a file that runs backwards: the earliest time so far that has the current UTC offset.
        self._offset_start = math.nan

    @classmethod
    def fitted(cls, name: str, cells: Any, decimal: str | None = None) -> "Times":
        """Return a parser that has observed these cells and is ready to parse."""
        parser = cls(name, Numbers(decimal), None)
        parser.observe(cells)
        parser.settle()
        return parser

    @property
    def settled(self) -> bool:
        """Whether more rows could not change how the column is read."""
        if self.format is None:
            return False
        if self._is_numeric:
            return bool(self._numbers.decimal)
        return self.format.kind != "date" or self.calendar.settled

    @property
    def _is_numeric(self) -> bool:
        return bool(self._ticks_per_second or self._is_serial or (self.format and self.format.kind == "number"))

    def observe(self, cells: Any) -> None:
        """Learn from more cells what kind of time they hold, and how it is written."""
        cells = self._in_usual_form(cells)
        if self.format is None:
            self._recognise(list(islice((cell for cell in cells if is_number(cell) or time_kind(cell)), 200)))
        if self._is_numeric:
            self._numbers.observe(cells)
        elif self.format and self.format.kind == "date" and not self.calendar.settled:
            # The first cell is often enough. But a month name that looks English, such as "mar", may not be.
            self._observe_dates(cells[:1])
            if self.calendar.settled and self.calendar.has_month_names:
                self._observe_dates(cells[:: -(len(cells) // 200 + 1)])
            if not self.calendar.settled:
                self._observe_dates(cells)

    def settle(self) -> list[str]:
        """Decide what the cells so far have left open, and return notes on what was assumed."""
        self._numbers.settle()
        return self.calendar.settle(has_clock=bool(self.format and self.format.separator))

    @property
    def is_relative(self) -> bool:
        """Whether the times lack a date or a year, so that the first row had to be placed by assumption."""
        return self.calendar.year is not None or (self.format is not None and self.format.kind == "clock")

    def state(self) -> list[Any]:
        """Return what a restart needs to read a stream on in the same way."""
        languages = sorted(self.calendar.language.candidates or ())
        return [self.latest, self.calendar.order, self.calendar.century, self.calendar.year, *languages]

    def restore(self, stored: Sequence[Any]) -> None:
        """Take up a `state`. An order or a language that the user has given takes precedence."""
        self.latest, order, self.calendar.century, self.calendar.year, *languages = stored
        self.calendar.order = self.calendar.order or order
        self.calendar.language.restore(languages)

    def as_number(self, time: float) -> float:
        """Return the number that a numeric column would have for a parsed time."""
        return time / DAY + _SERIAL_1970 if self._is_serial else time * (self._ticks_per_second or 1)

    def parse(self, cells: Any) -> tuple[Array, dict[int, str]]:
        """Return the times, with NaN where there is none, and by position why a cell is not a time."""
        given, cells = cells, self._in_usual_form(cells)
        if self._is_numeric or self.format is None:
            times = self._parse_numbers(cells)
        elif (iso_times := self._parse_iso(cells, self.format)) is not None:
            times = iso_times
        else:
            times = np.array([self._parse_cell(unpack(as_text(cell), self._packing), self.format) for cell in cells])
        bad = [i for i in np.flatnonzero(np.isnan(times)).tolist() if not is_missing(given[i])]
        if self._form:
            why = f"does not fit --date-format {quoted(self._form)}."
        elif self.format is None:
            why = "is not understood as a time. Give its form with --date-format, or pass --time none."
        else:
            why = "is not a time like those of the other rows. See --date-format and --time none."
        return times, {i: f"{quoted(as_text(given[i]))} {why}" for i in bad}

    def _in_usual_form(self, cells: Any) -> Any:
        """Apply the user's format, if there is one. What does not fit it becomes empty."""
        if not (form := self._form):
            return cells
        return [cell if isinstance(cell, date) else dates.rewritten(as_text(cell), form) for cell in cells]

    def _observe_dates(self, cells: Any) -> None:
        moments = (dates.split_moment(unpack(as_text(cell), self._packing)) for cell in cells)
        self.calendar.observe(moment.date_text for moment in moments if moment)

    def _recognise(self, cells: list[Any]) -> None:
        """Set the format from the first cells that hold a number or a time."""
        if not cells:
            return
        self._packing = find_packing(self.name, [as_text(cell).removesuffix(".0") for cell in cells])
        text = unpack(as_text(cells[0]), self._packing)
        if time_kind(text) == "clock":
            clocks = (dates.CLOCK.fullmatch(as_text(cell)) for cell in cells)
            exceeds_a_day = any(clock and (clock["days"] or int(clock["h"]) > 24) for clock in clocks)
            self.format = TimeFormat("elapsed" if exceeds_a_day or isinstance(cells[0], timedelta) else "clock")
        elif (moment := dates.split_moment(text)) and dates.interpretations(moment.date_text):
            separator = "T" if re.search(r"\dT\d", text) else " "
            has_clock = moment.clock is not None
            self.format = TimeFormat("date", separator if has_clock else "", moment.utc_offset, zone=self._zone)
        else:
            self.format = self._recognise_numbers(cells)

    def _recognise_numbers(self, cells: list[Any]) -> TimeFormat:
        """Tell a spreadsheet's serial dates, Unix times and plain numbers apart."""
        self._numbers.observe(cells)
        values, units, _ = self._numbers.parse(cells)
        named_date = re.search("date|datum", self.name, re.IGNORECASE)
        if _SERIAL_1970 < values[0] < 80_000 and (named_date or _are_seconds_in_days(values)):
            self._is_serial = True
            return TimeFormat("date", " " if (values % 1 > 0).any() else "")
        for ticks_per_second in (1.0, 1e3, 1e6, 1e9):
            if 1e8 <= abs(values[0]) / ticks_per_second < 1e10:
                self._ticks_per_second = ticks_per_second
                return TimeFormat("date", " ", 0.0)
        named_seconds = re.search(r"(^|[\W_])(s|secs?|seconds)\W*$", self.name, re.IGNORECASE)
        return TimeFormat(unit="second" if named_seconds or (units and units[0]) else self.name)

    def _parse_numbers(self, cells: Any) -> Array:
        times, units, _ = self._numbers.parse(cells)
        if units:
            times *= [SECONDS.get(unit, math.nan) if unit else 1.0 for unit in units]
        if self._is_serial:
            times = np.round((np.clip(times, -1e9, 1e9) - _SERIAL_1970) * DAY, 3)
        times /= self._ticks_per_second or 1
        times[np.abs(times) > (5e10 if self._ticks_per_second or self._is_serial else 1e100)] = np.nan
        return times

    @staticmethod
    def _parse_iso(cells: Any, time_format: TimeFormat) -> Array | None:
        """Parse all cells at once if they are ISO dates, which is the fast path. Otherwise return None."""
        try:
            text = "\n".join(cells) + "\n"
            if time_format.offset == 0 and text.count("Z\n") == len(cells):
                text = text.replace("Z\n", "\n")
            elif time_format.offset is not None:
                return None
            is_iso = time_format.kind == "date" and _ISO_LINES.fullmatch(text) and "0000-" not in text
            if is_iso and text.count("\n") == len(cells):
                return np.array(text.splitlines(), dtype="datetime64[us]").astype(np.int64) / 1e6
        except (TypeError, ValueError):
            pass
        return None

    def _parse_cell(self, text: str, time_format: TimeFormat) -> float:
        parse = self._parse_date if time_format.kind == "date" else self._parse_clock
        time = parse(text, time_format)
        if not math.isnan(time):
            self.latest = time
        return time

    def _parse_date(self, text: str, time_format: TimeFormat) -> float:
        moment = dates.split_moment(text)
        if not moment or (moment.utc_offset is None) != (time_format.offset is None):
            return math.nan
        day = self.calendar.day_number(moment.date_text, self.latest / DAY)
        if math.isnan(day):
            return math.nan
        # Whole microseconds give the same rounding as the fast path.
        time = (10**6 * (86_400 * int(day) - (moment.utc_offset or 0)) + round(1e6 * (moment.clock or 0))) / 10**6
        if moment.utc_offset is not None and (time_format.offsets or moment.utc_offset != time_format.offset):
            self._record_utc_offset(time, moment.utc_offset, time_format)
        self._latest_utc_offset = moment.utc_offset
        return time

    def _record_utc_offset(self, time: float, utc_offset: float, time_format: TimeFormat) -> None:
        """Keep `time_format.offsets` up to date, in a file whose UTC offset changes."""
        offsets = time_format.offsets
        previous = time_format.offset if self._latest_utc_offset is None else self._latest_utc_offset
        if utc_offset != previous:
            offsets[time] = utc_offset
            if not math.isnan(self.latest):
                offsets[self.latest] = previous or 0.0
            self._offset_start = math.nan
        elif time < self.latest:  # If the newest row comes first, a run begins with the row that was read last.
            offsets.pop(self._offset_start, None)
            offsets[time] = utc_offset
            self._offset_start = time

    def _parse_clock(self, text: str, time_format: TimeFormat) -> float:
        """Parse an elapsed time or a time of day. The latter gets the day that puts it closest to the row before."""
        match = dates.CLOCK.fullmatch(text)
        if not match or (seconds := dates.clock_seconds(match)) is None:
            return math.nan
        if match["days"] or seconds > DAY or time_format.kind == "elapsed" or math.isnan(self.latest):
            return seconds + DAY * int(match["days"] or 0)
        return seconds + DAY * round((self.latest - seconds) / DAY)


def _are_seconds_in_days(days: Array) -> bool:
    """Return whether numbers have the endless decimals of whole seconds that are given in days."""
    seconds = days * DAY
    many_decimals = np.abs(days * 1000 - np.round(days * 1000)) > 1e-3
    return many_decimals.sum() >= 3 and bool(np.nanmax(np.abs(seconds - np.round(seconds))) < 0.01)
