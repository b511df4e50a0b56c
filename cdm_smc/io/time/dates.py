"""Parses the date and the time of day in one cell. What a cell leaves open is settled in `calendars.py`."""

import re
from calendar import monthrange
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from cdm_smc.io import words

_AM_PM = r"(?P<am_pm>[AaPp]\.? ?[Mm]\b\.?)"
_CLOCK = rf"(?P<h>\d{{1,4}}):(?P<min>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?\s*{_AM_PM}?"
_ZONE = r"\s*(?P<name>[A-Z]{1,4}\b)?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
_ZONE += r"(?:\s*[A-Z]{3,4}\b|\[[\w/]+\]|\s*\([\w ]+\)|Uhr|h$)?"
#: A time of day, or the time since a start.
CLOCK = re.compile(rf"(?:(?P<days>\d+)(?: days?,? |\.|d ))?{_CLOCK}(?: Uhr)?")
_CLOCK_AND_ZONE = re.compile(rf"(?<![\d:]){_CLOCK}{_ZONE}")
#: Other ways to write a time of day, each with the replacement that gives the usual form with colons.
_OTHER_CLOCKS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^((?:19|20)\d{6}):(\d\d)(\d\d)$", r"\1 \2:\3"),
        (r"(?<=\d{4}):(?=\d\d:\d\d)", " "),  # as web servers log it
        (r"^((?:19|20)\d{6})[T_ -]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)(?=Z|[-+]|$)", r"\1 \2:\3:\4"),
        (r"^((?:19|20)\d{6})[T_ -]?(\d\d)(\d\d)(?=Z|$)", r"\1 \2:\3"),
        (r"(?<=\d{2}[ T_])(\d\d?)[.-](\d\d)[.-](\d\d)(?=(\.\d+)?( [AP]M)?$)", r"\1:\2:\3"),
        (r"^(\S+[-./]\S+[-./]\d+[ T_])(\d\d?)[.h](\d\d)$", r"\1\2:\3"),
        (r"^(\S+[-./]\S+[-./]\d+[ T_])(\d\d?)h?$", r"\1\2:00"),
        (r"(?<=\s)(\d\d?)(?= ?[AaPp][Mm]\b)", r"\1:00"),
    )
]
#: UTC offsets in hours. Abbreviations with several meanings, such as IST and CST, are read as the commonest.
_UTC_OFFSETS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "IST": 5.5, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_SPAN_SEPARATOR = re.compile(" (?:-|–|to|bis) ")
_THREE_NUMBERS = re.compile(r"(\d{4}|\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d?)(?:\.|[ \u202f]?[гр]\.| r\.)?", re.ASCII)
_TWO_NUMBERS = re.compile(r"(\d\d)[/‐](\d\d)|(\d\d?)\.(\d\d?)\.", re.ASCII)
_YEAR_AND_MONTH = re.compile(r"(?P<y>\d{4})(?:[-/]| ?-?[Mm]{1,2})(?P<m>\d\d?)|(?P<n>\d\d?)[-/](?P<z>\d{4})", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)", re.ASCII)
#: The words for a week, a quarter and a half year, and the number of months in each.
_PERIODS = {
    **dict.fromkeys(("w", "wk", "week", "kw", "cw", "woche", "semaine", "semana", "sem", "v", "uge", "vecka"), 0),
    **dict.fromkeys(("q", "qtr", "quarter", "quartal", "t", "trim", "trimestre", "k", "kv", "kwartaal"), 3),
    **dict.fromkeys(("h", "s", "b", "hj", "halbjahr", "semester", "semestre"), 6),
}
_WORD = re.compile(r"[^\W\d_ºª]+")
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}


class Day(NamedTuple):
    """A date as it is written. The year may have two digits, or be absent."""

    year: int | None
    month: int
    day: int


class Moment(NamedTuple):
    """A cell's date, still as text, with its time of day and its UTC offset in seconds if it has them."""

    date_text: str
    clock: float | None = None
    utc_offset: int | None = None


def rewritten(text: str, form: str) -> str:
    """Return a time that has this `form` of strptime in a form that is understood here, or "" if it does not fit."""
    codes = set(re.findall("%(.)", form))
    has_year = bool(codes & set("YyGcx"))
    try:  # In a leap year, the 29th of February is a date.
        time = datetime.strptime(text, form) if has_year else datetime.strptime(f"2000 {text}", f"%Y {form}")
    except ValueError:
        return ""
    day = time.date().isoformat() if has_year else f"{time.day}.{time.month}." if codes & set("djm") else ""
    return f"{day} {time.timetz().isoformat()}".strip() if codes & set("HIMScX") else day


def clock_seconds(match: re.Match[str]) -> float | None:
    """Return the seconds since midnight of a match of `CLOCK`, or None if it is out of range."""
    hour, minute, second = int(match["h"]), int(match["min"]), float((match["s"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (match["am_pm"] and hour > 12):
        return None
    if match["am_pm"]:
        hour = hour % 12 + (12 if match["am_pm"][0] in "Pp" else 0)
    return 3600 * hour + 60 * minute + second


def split_moment(text: str) -> Moment | None:
    """Split the time of day and the zone off a cell. Return None if they are invalid."""
    if len(text) > 90:
        return None
    ends = _SPAN_SEPARATOR.split(text)
    if len(ends) == 2 and re.search(r"\d{4}", ends[0]) and (len(ends[0]) > 13 or not CLOCK.fullmatch(ends[1])):
        text = ends[0]  # A span of time stands for its start.
    match = _CLOCK_AND_ZONE.search(text)
    if len(text) > 10 and not (match and len(match["h"]) <= 2):
        match = _search_other_clocks(text)
    if not match:
        return Moment(text)
    try:
        clock, utc_offset = clock_seconds(match), _utc_offset(match["name"], match["offset"])
    except (ValueError, KeyError):
        return None
    before, after = match.string[: match.start()], match.string[match.end() :]
    date_text = f"{before.rstrip('T_,@- ')} {after.lstrip(', ')}".strip()
    if re.fullmatch(r"\d\d-\d\d", date_text):  # Only before a time of day is this a date, so it gets another hyphen.
        date_text = date_text.replace("-", "‐")
    return Moment(date_text, clock, utc_offset) if clock is not None and clock < 25 * 3600 else None


def _search_other_clocks(text: str) -> re.Match[str] | None:
    for pattern, replacement in _OTHER_CLOCKS:
        match = _CLOCK_AND_ZONE.search(pattern.sub(replacement, text, 1))
        if match and len(match["h"]) <= 2:
            return match
    return None


@lru_cache(maxsize=256)
def _utc_offset(zone_name: str | None, offset: str | None) -> int | None:
    if not offset:
        return None if zone_name is None else int(3600 * _UTC_OFFSETS[zone_name])
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    if int(hours) > 23:
        raise ValueError
    return (-60 if offset[0] == "-" else 60) * (60 * int(hours) + int(minutes))


@lru_cache(maxsize=4096)
def interpretations(text: str, month: int | None = None) -> dict[str, Day]:
    """Return the valid days that a date can mean, by the order of its parts, such as "dmy" or "my".

    A date that is beyond doubt has the order "". `month` says which month its month name means. Without it, the name
    is taken in any language in which the date exists.
    """
    try:
        return {order: day for order, day in _candidates(text, month) if _exists(day)}
    except ValueError:
        return {}


@lru_cache(maxsize=4096)
def split_words(text: str) -> tuple[str | None, list[str]]:
    """Return a date's month name and its other words. The name is None unless all the others may stand in a date."""
    all_words = _WORD.findall(text)
    for name in reversed(all_words):  # A weekday comes first as a rule, and "mar." is both Tuesday and March.
        others = [word for word in all_words if word != name]
        if words.is_month(name) and all(map(words.is_filler, others)):
            return name, others
    return None, all_words


def _exists(day: Day) -> bool:
    year = day.year or 0
    year = year + 2000 if year < 100 else year
    return 1 <= day.month <= 12 and 1 < year < 9999 and 1 <= day.day <= monthrange(year, day.month)[1]


def _candidates(text: str, month: int | None) -> Iterator[tuple[str, Day]]:
    if re.match(r"\d{4}[年년]", text):
        text = re.sub("[年月년월] ?", "-", text).rstrip("-日일")
    if match := _THREE_NUMBERS.fullmatch(text):
        first, separator, _, last = match.groups()
        a, b, c = map(int, match.group(1, 3, 4))
        if len(first) == 4 and len(last) < 4:
            yield "", Day(a, b, c)
        elif len(last) > 1 and separator != " ":
            yield "dmy", Day(c, b, a)
            yield "mdy", Day(c, a, b)
        if len(first) == 2 and len(last) < 4 and separator != " ":
            yield "ymd", Day(a, b, c)
    elif match := _COMPACT.fullmatch(text):
        yield "", Day(*map(int, match.groups()))
    elif match := re.fullmatch(r"((?:19|20)\d\d)-(\d{3})", text):  # A year, and the day of the year.
        day = date(int(match[1]), 1, 1) + timedelta(int(match[2]) - 1)
        if day.year == int(match[1]):
            yield "", Day(day.year, day.month, day.day)
    elif match := _YEAR_AND_MONTH.fullmatch(text):
        yield "", Day(int(match["y"] or match["z"]), int(match["m"] or match["n"]), 1)
    elif match := _TWO_NUMBERS.fullmatch(text):
        a, b = int(match[1] or match[3]), int(match[2] or match[4])
        yield "dmy", Day(None, b, a)
        if "." not in text:
            yield "mdy", Day(None, a, b)
        if "/" in text:
            yield "my", Day(b, a, 1)
    elif re.fullmatch(r"[\w\s.,/'’°º-]+", text):
        yield from _candidates_with_words(text, month)


def _candidates_with_words(text: str, month: int | None) -> Iterator[tuple[str, Day]]:
    numbers = re.findall(r"[0-9]+", text)
    if not 1 <= len(numbers) <= 3:
        return
    lower = [word.lower() for word in _WORD.findall(text)]
    if len(lower) <= 2 and (periods := [word for word in lower if word in _PERIODS]):
        others = [word for word in lower if word != periods[0]]
        if all(word in _ROMAN or word in ("st", "nd", "rd", "th", "er", "e") for word in others):
            yield from _period_start(_PERIODS[periods[0]], numbers + [_ROMAN[w] for w in others if w in _ROMAN])
            return
    name, _ = split_words(text)
    if name is None:
        return
    month = month or words.english_month(name)
    for number in [month] if month else sorted(set(words.month_by_language(name).values())):
        yield from _days_in_month(number, numbers)


def _days_in_month(month: int, numbers: list[str]) -> Iterator[tuple[str, Day]]:
    """Yield what the one or two numbers beside a month name can mean."""
    first, last = int(numbers[0]), int(numbers[-1])
    if len(numbers) == 2 and len(numbers[0]) == 4:
        yield "", Day(first, month, last)
    elif len(numbers) == 2 and len(numbers[1]) in (2, 4):
        yield "", Day(last, month, first)
    elif len(numbers) == 1 and len(numbers[0]) == 4:
        yield "", Day(first, month, 1)
    elif len(numbers) == 1:
        yield "md", Day(None, month, first)
        if len(numbers[0]) == 2:
            yield "my", Day(first, month, 1)


def _period_start(months: int, numbers: list[str]) -> Iterator[tuple[str, Day]]:
    """Yield the first day of a period of so many months, or of an ISO week if `months` is 0."""
    year, *rest = sorted(numbers, key=len, reverse=True)
    if months and len(rest) == 1 and len(year) in (2, 4) and len(rest[0]) < len(year):
        yield "", Day(int(year), months * (int(rest[0]) - 1) + 1, 1)
    elif not months and rest and len(year) == 4:
        weekday = int(rest[-1]) if len(rest) > 1 else 1
        day = date.fromisocalendar(int(year), int(rest[0]), weekday)
        yield "", Day(day.year, day.month, day.day)
