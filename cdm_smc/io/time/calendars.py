"""Infers what only a whole column of dates can show: the order of day and month, the century, and omitted years."""

import math
from calendar import isleap
from collections.abc import Iterable
from datetime import date
from itertools import pairwise

import numpy as np

from cdm_smc.io.time.dates import Day, interpretations, split_words
from cdm_smc.io.time.language import DateLanguage
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted

_EPOCH = date(1970, 1, 1).toordinal()
_MAX_OBSERVED_DATES = 50_000
_FIRST_PART = {"dmy": "day", "mdy": "month", "ymd": "year"}


class Calendar:
    """Turns the dates of one column into days since 1970. Call `observe` and `settle` before `day_number`."""

    def __init__(self, order: str | None, language: str | None) -> None:
        #: The order of a date's parts, as `interpretations` names it.
        self.order = order
        self.language = DateLanguage(language)
        #: The first year that two digits can mean.
        self.century: int | None = None
        #: The year of the first row, if no year is written.
        self.year: int | None = None
        #: The interpretations of each distinct date seen, and the orders that fit them all.
        self._dates: dict[str, dict[str, Day]] = {}
        self._orders: set[str] = set()

    @property
    def settled(self) -> bool:
        """Whether more rows could not change how the dates are read."""
        if not self._dates or not self.language.settled:
            return False
        first = next(iter(self._dates.values()))
        return (bool(self.order) or len(self._orders) < 2) and all((day.year or 0) > 99 for day in first.values())

    @property
    def dotted(self) -> bool:
        """Whether the dates look like 31.01.2025."""
        return next(iter(self._dates), "").count(".") > 1

    @property
    def has_month_names(self) -> bool:
        return split_words(next(iter(self._dates), ""))[0] is not None

    def observe(self, texts: Iterable[str]) -> None:
        """Take note of more dates."""
        for text in dict.fromkeys(texts):
            if text not in self._dates and len(self._dates) < _MAX_OBSERVED_DATES and (days := interpretations(text)):
                self._dates[text] = days
                self._orders = self._orders & set(days) or self._orders or set(days)
                month_name, other_words = split_words(text)
                if month_name:
                    self.language.observe(month_name, other_words, min(day.day for day in days.values()))

    def settle(self, has_clock: bool) -> list[str]:
        """Decide from the dates so far, and return notes on what was assumed. `has_clock` says that they have times."""
        self.language.settle()
        if not self._dates:
            return []
        if self.language.candidates:
            self._dates = {text: self._interpret(text) or days for text, days in self._dates.items()}
        notes = []
        example = quoted(next(iter(self._dates)))
        if self.order not in self._orders and len(self._orders) > 1:
            self.order, is_guess = self._likeliest_order(self._orders - {"my"} if has_clock else self._orders)
            if is_guess:
                part = _FIRST_PART[self.order]
                notes.append(f"{example} is read with the {part} first. If it is not, set --date-order.")
        elif self.order is None:
            (self.order,) = self._orders
        days = self._days(self.order)
        short_years = {day.year for day in days if day.year is not None and day.year < 100}
        if self.century is None and short_years:
            self.century = _century_start(short_years)
            notes.append(f"years of two digits are taken to begin in {min(map(self._full_year, short_years))}.")
        if self.year is None and days and days[0].year is None:
            self.year = _first_year(days)
            notes.append(f"{example} has no year, so the first row is put in {self.year}.")
        return notes

    def day_number(self, text: str, near: float) -> float:
        """Return the days since 1970, or NaN. A date without a year gets the year that puts it closest to `near`."""
        days = self._interpret(text)
        day = days.get("") or days.get(self.order or "")
        if not day:
            return math.nan
        if day.year is not None:
            return _day_number(self._full_year(day.year), day)
        if math.isnan(near):
            return _day_number(self.year or 2000, day)
        year = date.fromordinal(_EPOCH + int(near)).year
        numbers = [_day_number(year + shift, day) for shift in (0, 1, -1)]
        return min(numbers, key=lambda number: math.inf if math.isnan(number) else abs(number - near))

    def _interpret(self, text: str) -> dict[str, Day]:
        """Return the interpretations of a date, with its month name taken in the column's language."""
        month_name, _ = split_words(text)
        if month_name is None:
            return interpretations(text)
        month = self.language.month(month_name)
        return interpretations(text, month) if month else {}

    def _full_year(self, year: int) -> int:
        start = self.century or 1969
        return year if year > 99 else start + (year - start) % 100

    def _days(self, order: str | None) -> list[Day]:
        """Return the dates seen, as read in one order."""
        return [day for days in self._dates.values() if (day := days.get("") or days.get(order or ""))]

    def _likeliest_order(self, orders: set[str]) -> tuple[str, bool]:
        """Choose among several orders that fit all dates. Also return whether it is a guess that needs a note."""
        first = next(iter(self._dates))
        if "my" in orders and len(orders) > 1:
            # If the 19 of "Dec 19" is a year, it changes less often than the month.
            pairs = list(pairwise(self._days("my")))
            month_changes = sum(a.month != b.month for a, b in pairs)
            year_changes = sum(a.year != b.year for a, b in pairs)
            if month_changes > year_changes or ("-" in first and first[0].isalpha() and len(pairs) < 9):
                return "my", False
            orders = orders - {"my"}
        gaps = {order: self._gaps(order) for order in orders}
        if "ymd" in orders and len(orders) > 1:  # The year comes first only if that brings the rows much closer.
            if all(3 * gaps["ymd"].sum() < gaps[order].sum() for order in orders - {"ymd"}):
                return "ymd", True
            orders = orders - {"ymd"}
        if len(orders) == 1:
            return next(iter(orders)), False
        unevenness = {order: gaps[order].max(initial=1) / gaps[order].min(initial=366) for order in orders}
        best, second = sorted(orders, key=lambda order: unevenness[order])[:2]
        if len(self._dates) > 3 and 10 * unevenness[best] < unevenness[second]:
            return best, True
        if "." in first or "‐" in first:
            return "dmy", True
        raise InputError(
            f"{quoted(first)} may have the day or the month first. Say which with --date-order dmy or --date-order mdy."
        )

    def _gaps(self, order: str) -> Array:
        """Return the days between successive dates, as read in one order."""
        numbers = np.unique([_day_number(self._full_year(day.year or 0), day) for day in self._days(order)])
        return np.diff(numbers[~np.isnan(numbers)])


def _day_number(year: int, day: Day) -> float:
    try:
        return date(year, day.month, day.day).toordinal() - _EPOCH
    except ValueError:
        return math.nan


def _century_start(years: set[int]) -> int:
    """Return the first of the hundred years that hold these two-digit years as one stretch, begun in the past."""
    ordered = sorted(years)
    gap, first = max((((b - a) % 100 or 100), b) for a, b in pairwise([*ordered, ordered[0]]))
    if gap == 1:
        raise InputError("its years have two digits and span a century. --time none takes the rows in their order.")
    start = 2000 + first
    if start > date.today().year + 1 or start + 100 - gap > 2068:
        start -= 100
    return start - gap // 2


def _first_year(days: list[Day]) -> int:
    """Return a first year near 2000 that puts a 29th of February just where the rows have one."""
    years_passed = 0
    leap_years, common_years = set(), set()
    for before, day in pairwise([days[0], *days]):
        if abs(day.month - before.month) > 6:
            years_passed += 1 if day.month < before.month else -1
        if day[1:] == (2, 29):
            leap_years.add(years_passed)
        elif {before[1:], day[1:]} == {(2, 28), (3, 1)}:
            common_years.add(years_passed)
    for year in range(2000, 2004):
        if all(isleap(year + n) == (n in leap_years) for n in leap_years | common_years):
            return year
    return 2000
