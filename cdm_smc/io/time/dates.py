"""The spellings of dates and times of day. One cell may leave things open, which `calendars.py` settles."""

import re
from calendar import monthrange
from collections.abc import Iterator
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from cdm_smc.io import words

_HALF = r"(?P<half>[AaPp]\.? ?[Mm]\b\.?)"
_CLOCK = rf"(?P<h>\d{{1,4}}):(?P<min>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?\s*{_HALF}?"
_ZONE = r"\s*(?P<name>[A-Z]{1,4}\b)?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
_ZONE += r"(?:\s*[A-Z]{3,4}\b|\[[\w/]+\]|\s*\([\w ]+\)|Uhr|h$)?"
#: A time of day, or the time since a start.
CLOCK = re.compile(rf"(?:(?P<days>\d+)(?: days?,? |\.|d ))?{_CLOCK}(?: Uhr)?")
_TIMED = re.compile(rf"(?<![\d:]){_CLOCK}{_ZONE}")
#: Other ways to write a time, and what makes the usual one of them.
_RESPELT = [
    (re.compile(pattern), usual)
    for pattern, usual in (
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
#: Hours east of UTC. Abbreviations with several meanings, such as IST and CST, are read as the commonest.
_ZONES = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "IST": 5.5, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_UNTIL = re.compile(" (?:-|–|to|bis) ")
_THREE = re.compile(r"(\d{4}|\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?", re.ASCII)
_TWO = re.compile(r"(\d\d)/(\d\d)|(\d\d?)\.(\d\d?)\.", re.ASCII)
_MONTHLY = re.compile(r"(?P<y>\d{4})(?:[-/]| ?-?[Mm]{1,2})(?P<m>\d\d?)|(?P<n>\d\d?)[-/](?P<z>\d{4})", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)", re.ASCII)
#: The words for a week, a quarter and a half year, and the months in each.
_PERIODS = {
    **dict.fromkeys(("w", "wk", "week", "kw", "cw", "woche", "semaine", "semana", "sem", "v", "uge", "vecka"), 0),
    **dict.fromkeys(("q", "qtr", "quarter", "quartal", "t", "trim", "trimestre", "k", "kv", "kwartaal"), 3),
    **dict.fromkeys(("h", "s", "b", "hj", "halbjahr", "semester", "semestre"), 6),
}
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}


class Day(NamedTuple):
    """As written: a year may have two digits, or be absent."""

    year: int | None
    month: int
    day: int


class Moment(NamedTuple):
    """The text of the day; and the time of day and the zone's offset in seconds, if they are given."""

    day: str
    clock: float | None = None
    offset: int | None = None


def clock_seconds(found: re.Match[str]) -> float:
    hour, minute, second = int(found["h"]), int(found["min"]), float((found["s"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (found["half"] and hour > 12):
        raise ValueError
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"][0] in "Pp")
    return 3600 * hour + 60 * minute + second


def split(text: str) -> Moment | None:
    if len(text) > 90:
        return None
    if (
        len(ends := _UNTIL.split(text)) == 2
        and re.search(r"\d{4}", ends[0])
        and (len(ends[0]) > 13 or not CLOCK.fullmatch(ends[1]))
    ):
        text = ends[0]  # A span stands for its start.
    if not (found := _TIMED.search(text)) or len(found["h"]) > 2:
        for pattern, usual in _RESPELT if len(text) > 10 else ():
            if found := _TIMED.search(respelt := pattern.sub(usual, text, 1)):
                if len(found["h"]) <= 2:
                    text = respelt
                    break
                found = None
    if not found:
        return Moment(text)
    try:
        clock, offset = clock_seconds(found), _offset(found["name"], found["offset"])
    except (ValueError, KeyError):
        return None
    day = f"{text[: found.start()].rstrip('T_,@- ')} {text[found.end() :].lstrip(', ')}".strip()
    return Moment(day, clock, offset) if clock < 25 * 3600 else None


@lru_cache(maxsize=256)
def _offset(name: str | None, offset: str | None) -> int | None:
    if not offset:
        return None if name is None else int(3600 * _ZONES[name])
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    if int(hours) > 23:
        raise ValueError
    return (-60 if offset[0] == "-" else 60) * (60 * int(hours) + int(minutes))


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[str, Day]:
    """What the text of a day can mean, by the order of its parts. A day that is beyond doubt has the order ""."""
    found = {}
    try:
        for order, day in _spelt(text):
            leap = 2000 if day.year is None else day.year + 2000 * (day.year < 100)
            if 1 <= day.month <= 12 and 1 < leap < 9999 and 1 <= day.day <= monthrange(leap, day.month)[1]:
                found[order] = day
    except ValueError:
        return {}
    return found


def _spelt(text: str) -> Iterator[tuple[str, Day]]:
    text = re.sub("[年月년월] ?", "-", text).rstrip("-日일") if re.match(r"\d{4}[年년]", text) else text
    if found := _THREE.fullmatch(text):
        a, b, c = map(int, found.group(1, 3, 4))
        if len(found[1]) == 4 and len(found[4]) < 4:
            yield "", Day(a, b, c)
        elif len(found[4]) > 1 and found[2] != " ":
            yield from (("dmy", Day(c, b, a)), ("mdy", Day(c, a, b)))
        if len(found[1]) == 2 and len(found[4]) < 4 and found[2] != " ":
            yield "ymd", Day(a, b, c)
    elif found := _COMPACT.fullmatch(text):
        yield "", Day(*map(int, found.groups()))
    elif found := re.fullmatch(r"((?:19|20)\d\d)-(\d{3})", text):
        day = date(int(found[1]), 1, 1) + timedelta(int(found[2]) - 1)
        yield from [("", Day(day.year, day.month, day.day))] * (day.year == int(found[1]))
    elif found := _MONTHLY.fullmatch(text):
        yield "", Day(int(found["y"] or found["z"]), int(found["m"] or found["n"]), 1)
    elif found := _TWO.fullmatch(text):
        a, b = int(found[1] or found[3]), int(found[2] or found[4])
        yield "dmy", Day(None, b, a)
        yield from (("mdy", Day(None, a, b)), ("my", Day(b, a, 1))) if found[1] else ()
    elif re.fullmatch(r"[\w\s.,/'’°º-]+", text):
        yield from _worded(re.findall(r"[^\W\d_ºª]+", text), re.findall(r"[0-9]+", text))


def _worded(said: list[str], numbers: list[str]) -> Iterator[tuple[str, Day]]:
    if not (said and numbers) or len(numbers) > 3:
        return
    lower = [word.lower() for word in said]
    if len(lower) <= 2 and (periods := [word for word in lower if word in _PERIODS]):
        others = [word for word in lower if word != periods[0]]
        if all(word in _ROMAN or word in ("st", "nd", "rd", "th", "er", "e") for word in others):
            yield from _period(_PERIODS[periods[0]], numbers + [_ROMAN[word] for word in others if word in _ROMAN])
            return
    month = next((word for word in reversed(said) if words.month_of(word)), None)  # "mar." is also Tuesday.
    if month is None or not all(word == month or words.is_filler(word) for word in said):
        return
    number, values, long = words.month_of(month) or 0, list(map(int, numbers)), [len(n) == 4 for n in numbers]
    if len(values) == 2 and (long[0] or len(numbers[1]) in (2, 4)):
        yield "", Day(values[not long[0]], number, values[long[0]])
    elif long == [True]:
        yield "", Day(values[0], number, 1)
    elif len(values) == 1:
        yield "md", Day(None, number, values[0])
        yield from [("my", Day(values[0], number, 1))] * (len(numbers[0]) == 2)


def _period(months: int, numbers: list[str]) -> Iterator[tuple[str, Day]]:
    """A week, a quarter or a half year stands for its first day."""
    year, *rest = sorted(numbers, key=len, reverse=True)
    if months and len(rest) == 1 and len(year) in (2, 4) and len(rest[0]) < len(year):
        yield "", Day(int(year), months * (int(rest[0]) - 1) + 1, 1)
    elif not months and rest and len(year) == 4:
        yield "", Day(*date.fromisocalendar(int(year), int(rest[0]), int(rest[-1]) if rest[1:] else 1).timetuple()[:3])
