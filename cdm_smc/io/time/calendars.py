"""What only a whole column of dates can tell: the order of day and month, the century, and years that are left out."""

import math
from calendar import isleap
from collections.abc import Iterable
from datetime import date
from itertools import pairwise

import numpy as np

from cdm_smc.io.time.dates import Day, readings
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted

_EPOCH = date(1970, 1, 1).toordinal()
_MOST_KEPT = 50_000
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}


class Calendar:
    def __init__(self, order: str | None) -> None:
        self.order = order
        #: The first year that two digits can mean, and the year of the first row if none is written.
        self.century: int | None = None
        self.year: int | None = None
        self._days: dict[str, dict[str, Day]] = {}
        self._orders: set[str] = set()

    @property
    def settled(self) -> bool:
        """Whether more rows could tell nothing."""
        if not self._days:
            return False
        first = next(iter(self._days.values()))
        return (bool(self.order) or len(self._orders) < 2) and all((day.year or 0) > 99 for day in first.values())

    @property
    def continental(self) -> bool:
        return any(text.count(".") > 1 for text in list(self._days)[:1])

    def observe(self, texts: Iterable[str]) -> None:
        for text in dict.fromkeys(texts):
            if text not in self._days and len(self._days) < _MOST_KEPT and (found := readings(text)):
                self._days[text] = found
                self._orders = self._orders & set(found) or self._orders or set(found)

    def settle(self, timed: bool) -> list[str]:
        """Decide from the days so far, and return what had to be assumed. `timed` says that they have times of day."""
        if not self._days:
            return []
        notes, example = [], quoted(next(iter(self._days)))
        if self.order not in self._orders and len(self._orders) > 1:
            self.order, doubt = self._likeliest(self._orders - {"my"} if timed else self._orders)
            if doubt:
                notes.append(f"{example} is read with the {_FIRST[self.order]} first. If it is not, set --date-order.")
        elif self.order is None:
            (self.order,) = self._orders
        days = self._read(self.order)
        if self.century is None and (short := {day.year for day in days if day.year is not None and day.year < 100}):
            self.century = _century(short)
            notes.append(f"years of two digits are taken to begin in {min(self._full(year) for year in short)}.")
        if self.year is None and days and days[0].year is None:
            self.year = _first_year(days)
            notes.append(f"{example} has no year, so the first row is put in {self.year}.")
        return notes

    def day(self, text: str, near: float) -> float:
        """Days since 1970, or NaN. A day without a year is taken in the one that puts it nearest to `near`."""
        found = readings(text)
        if not (day := found.get("") or found.get(self.order or "")):
            return math.nan
        if day.year is not None:
            return _number(self._full(day.year), day)
        if math.isnan(near):
            return _number(self.year or 2000, day)
        year = date.fromordinal(_EPOCH + int(near)).year
        numbers = [_number(year + shift, day) for shift in (0, 1, -1)]
        return min(numbers, key=lambda number: math.inf if math.isnan(number) else abs(number - near))

    def _full(self, year: int) -> int:
        start = self.century or 1969
        return year if year > 99 else start + (year - start) % 100

    def _read(self, order: str | None) -> list[Day]:
        return [day for found in self._days.values() if (day := found.get("") or found.get(order or ""))]

    def _likeliest(self, orders: set[str]) -> tuple[str, bool]:
        """An order, and whether the user should hear of it."""
        first = next(iter(self._days))
        if (
            "my" in orders and len(orders) > 1
        ):  # Is the 19 of "Dec 19" a year? Then it changes no faster than the month.
            pairs = list(pairwise(self._read("my")))
            months, numbers = (sum(a[part] != b[part] for a, b in pairs) for part in (1, 0))
            if months > numbers or ("-" in first and first[0].isalpha() and len(pairs) < 9):
                return "my", False
            orders = orders - {"my"}
        gaps = {order: self._gaps(order) for order in orders}
        if "ymd" in orders and len(orders) > 1:  # The year comes first only if that brings the rows much closer.
            if all(3 * gaps["ymd"].sum() < gaps[order].sum() for order in orders - {"ymd"}):
                return "ymd", True
            orders = orders - {"ymd"}
        if len(orders) == 1:
            return next(iter(orders)), False
        uneven = {order: gaps[order].max(initial=1) / gaps[order].min(initial=366) for order in orders}
        best, other = sorted(orders, key=lambda order: uneven[order])[:2]
        if len(self._days) > 3 and 10 * uneven[best] < uneven[other]:
            return best, True
        if "." in first:
            return "dmy", True
        raise InputError(
            f"{quoted(first)} may have the day or the month first. Say which with --date-order dmy or --date-order mdy."
        )

    def _gaps(self, order: str) -> np.ndarray:
        numbers = np.unique([_number(self._full(day.year or 0), day) for day in self._read(order)])
        return np.diff(numbers[~np.isnan(numbers)])


def _number(year: int, day: Day) -> float:
    try:
        return date(year, day.month, day.day).toordinal() - _EPOCH
    except ValueError:
        return math.nan


def _century(years: set[int]) -> int:
    """The hundred years that hold these as one stretch, which does not begin in the future."""
    ordered = sorted(years)
    gap, first = max((((b - a) % 100 or 100), b) for a, b in zip(ordered, ordered[1:] + ordered[:1], strict=True))
    if gap == 1:
        raise InputError("its years have two digits and span a century. Write them with four.")
    start = 2000 + first
    if start > date.today().year + 1 or start + 100 - gap > 2068:
        start -= 100
    return start - gap // 2


def _first_year(days: list[Day]) -> int:
    """A year near 2000 from which the rows have a 29th of February just where they should."""
    passed, leaps, commons = 0, set(), set()
    for before, day in pairwise([days[0], *days]):
        passed += (day.month < before.month - 6) - (day.month > before.month + 6)
        if day[1:] == (2, 29):
            leaps.add(passed)
        elif {before[1:], day[1:]} == {(2, 28), (3, 1)}:
            commons.add(passed)
    fits = (y for y in range(2000, 2004) if all(isleap(y + n) == (n in leaps) for n in leaps | commons))
    return next(fits, 2000)
