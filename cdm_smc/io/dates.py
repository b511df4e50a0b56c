"""The spellings of dates and times of day."""

import re
from datetime import datetime, timedelta, timezone
from functools import lru_cache

_CLOCK = r"(?P<h>\d{1,2}):(?P<min>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?\s*(?P<half>[AaPp]\.?[Mm]\.?)?"
_ZONE = r"\s*(?P<name>[A-Z]{1,4})?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?(?:\s*[A-Z]{3,4}|\[[\w/]+\])?"
CLOCK = re.compile(_CLOCK, re.ASCII)
#: Three numbers, the year first or last, and perhaps a time of day.
NUMERIC = re.compile(
    rf"(?P<a>\d{{4}}|\d\d?)(?P<by>[-/.]) ?(?P<b>\d\d?)(?P=by) ?(?P<c>\d{{4}}|\d\d?)\.?"
    rf"(?:(?:T|_|,?\s+){_CLOCK}{_ZONE})?",
    re.ASCII,
)
_PERIOD = re.compile(r"(\d{4})(?:[-/M](\d\d)|-?Q([1-4]))|(\d\d)/(\d{4})", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)?(Z)?)?", re.ASCII)
_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
#: Hours east of UTC. Abbreviations with several meanings, such as IST and CST, are read as the commonest.
_ZONES = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "IST": 5.5, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}


def orders(text: str) -> set[str] | None:
    """The orders of day, month and year that fit a date which does not begin with a full year."""
    found = NUMERIC.fullmatch(text)
    if not found or len(found["a"]) == 4:
        return None
    # A short year comes first only where the date cannot be read otherwise.
    fitting = {order for order in ("dmy", "mdy") if parse_date(text, order)}
    return fitting or ({"ymd"} if parse_date(text, "ymd") else None)


def clock_seconds(found: re.Match[str]) -> float:
    hour, minute, second = int(found["h"]), int(found["min"]), float((found["s"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or hour > (12 if found["half"] else 99):
        raise ValueError
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"][0] in "Pp")
    return 3600 * hour + 60 * minute + second


def parse_date(text: str, order: str | None) -> datetime | None:
    try:
        if found := NUMERIC.fullmatch(text):
            return _numeric(found, order)
        if found := _PERIOD.fullmatch(text):
            year, month, quarter, early_month, late_year = found.groups()
            return datetime(int(year or late_year), int(month or early_month or 3 * int(quarter) - 2), 1)
        if found := _COMPACT.fullmatch(text):
            year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
            return datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc if found[7] else None)
        return _worded(text) if len(text) < 80 and _MONTH.search(text) else None
    except (ValueError, OverflowError, KeyError):
        return None


def _numeric(found: re.Match[str], order: str | None) -> datetime:
    parts = dict(zip("ymd" if len(found["a"]) == 4 else order or "dmy", found.group("a", "b", "c"), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) < 2 or (found["h"] and int(found["h"]) > 24):
        raise ValueError
    if len(parts["y"]) == 2:
        year += 2000 if year < 69 else 1900
    zone = _zone(found["name"], found["offset"]) if found["name"] or found["offset"] else None
    moment = datetime(year, int(parts["m"]), int(parts["d"]), tzinfo=zone)
    return moment + timedelta(seconds=clock_seconds(found)) if found["h"] else moment


@lru_cache(maxsize=256)
def _zone(name: str | None, offset: str | None) -> timezone:
    if not offset:
        return timezone(timedelta(hours=_ZONES[name or ""]))
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return timezone((-1 if offset[0] == "-" else 1) * timedelta(hours=int(hours), minutes=int(minutes)))


def _offset(name: str | None, offset: int | None) -> int | None:
    """dateutil asks this for each date, and would only warn of a zone that it does not know."""
    return int(3600 * _ZONES[name]) if name and offset is None else offset


def _worded(text: str) -> datetime | None:
    """A date with the month's English name. It must give a year or a time of day, or it could be any word."""
    from dateutil import parser

    text = re.sub(r"(/\d{4}):", r"\1 ", text)  # as web servers log it
    text = re.sub(r"(?:GMT|UTC)(?=[-+]\d)", "", text)  # dateutil would turn this offset round
    if short := re.fullmatch(r"([A-Za-z]{3,9})-(\d\d)", text):  # a spreadsheet's month and year
        text = f"{short[1]} {int(short[2]) + (2000 if int(short[2]) < 69 else 1900)}"
    moment = parser.parse(text, default=datetime(4, 1, 1), tzinfos=_offset, dayfirst=True)
    if moment.year == 4:
        return moment.replace(year=2000) if ":" in text else None
    return moment
