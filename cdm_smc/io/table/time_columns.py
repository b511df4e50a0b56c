"""Finds the time among a table's columns, and joins it if it is spread over several."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from cdm_smc.io import words
from cdm_smc.io.cells import Batch, Table
from cdm_smc.io.numbers.parsing import Numbers, is_bare, is_duration, is_number
from cdm_smc.io.table.keys import KEY_NAME
from cdm_smc.io.table.layout import normalised
from cdm_smc.io.time.dates import rewritten
from cdm_smc.io.time.kinds import as_text, is_unix_time, time_kind
from cdm_smc.io.time.language import DateLanguage
from cdm_smc.io.time.times import Times
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted

#: By position: the first cells of a column that are not missing.
Samples = dict[int, list[Any]]
_CLOCK_PARTS = ("hour", "minute", "second")
_USUAL_PARTS = ("year", "month", "day", *_CLOCK_PARTS)
_SUFFIX = r"([\W_].*)?"
#: Names that surely mean a time.
_STAMP_NAME = re.compile(rf"[@_]?(date ?_?time|time ?_?stamp|date|datum|fecha|ts|epoch|unix\w*|\w+_at|time$){_SUFFIX}")
_PART_NAMES = {
    "year": "year|yr|yy|yyyy|jahr|année|annee|año|anno|ano|jaar|år|rok|vuosi|год",
    "quarter": "quarter|qtr|quartal|trimestre|kwartaal",
    "month": "month|mon|mo|mm|monat|mois|mes|mês|mese|maand|månad|måned|miesiąc|měsíc|месяц",
    "week": "week|wk|kw|woche|semaine|semana|settimana|vecka|uge",
    "day of the year": "doy|day.of.year|yday|julian.day",
    "day": "day|dy|dd|tag|jour|día|dia|giorno|dag|dzień|den|день",
    "hour": "hour|hr|hh|stunde|heure|hora|ora|uur",
    "minute": "minute|min|mn|minuto",
    "second": "second|sec|ss|sekunde",
}
#: Names that mean a time if the column's numbers are in order.
_TIME_NAME = re.compile(
    r"(time|t|zeit|temps|tiempo|elapsed|seconds?|secs?|millis|minute|hour|day|tag|month|monat|periode?|y+m+(d+h*)?|"
    rf"year.?month|{_PART_NAMES['year']}|{_PART_NAMES['quarter']}|"
    rf"{_PART_NAMES['week']}|{_PART_NAMES['day of the year']}){_SUFFIX}"
)
_CLOCK_NAME = re.compile(
    r"\W*(start.?)?(time|clock|hour|zeit|uhrzeit|heure|hora|ora|tijd|tid|czas|čas|saat|время|时间)([\W_].*)?"
)
#: Words that mean a time if the column's numbers look like dates.
_STAMP_WORD = re.compile(
    r"date|datum|stamp|epoch|week|month|(?<![a-z])(time|dt|ts|at|clock|created|updated|index|key|start|end)(?![a-z])"
)
_PART_RANGES = {"year": (0, 2200), "quarter": (1, 4), "month": (1, 12), "week": (1, 53)}
_PART_RANGES |= {"day of the year": (1, 366), "day": (1, 31), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}


def numbers_in(cells: Sequence[Any]) -> Array:
    """Return the values of those cells that are numbers."""
    parser = Numbers()
    parser.observe(cells)
    values, _, _ = parser.parse(cells)
    return values[np.abs(values) < 1e100]


def find_time_columns(table: Table, samples: Samples) -> tuple[list[int], list[int]]:
    """Return the columns that make up the time, and those that only give it again in another form."""
    if len(table.names) < 2:
        return [], []
    names = table.names
    kinds = {i: [time_kind(cell) for cell in cells[:20]] for i, cells in samples.items()}
    dates = [i for i in samples if 2 * kinds[i].count("date") > len(kinds[i])]
    dates.sort(key=lambda i: _date_column_rank(names[i], samples[i]))
    clocks = [i for i in samples if 2 * kinds[i].count("clock") > len(kinds[i])]
    numeric_dates = [i for i in samples if _holds_numeric_dates(names[i], samples[i])]
    part_names = _with_minutes_named(names)
    parts = {part: i for i in reversed(samples) if (part := _date_part(part_names[i], samples[i]))}
    if not (table.has_header and len(parts) > 1) and not dates and (leading := _leading_date_parts(table, samples)):
        years = numbers_in(samples[leading[0]])
        decimal_years = [i for i in samples if np.array_equal(np.floor(numbers_in(samples[i])), years)]
        return leading + clocks[:1], decimal_years
    day_parts = [parts[part] for part in _PART_NAMES if part in parts and part not in _CLOCK_PARTS]
    clock_parts = [parts[part] for part in _CLOCK_PARTS if part in parts] if "hour" in parts else []

    dates_say_more = any(":" in as_text(samples[i][0]) or "day" not in parts for i in dates)
    if "year" in parts and len(day_parts) > 1 and not dates_say_more:
        return (dates[:1] or day_parts) + (clocks[:1] or clock_parts), dates + day_parts
    if dates:
        texts = list(map(as_text, samples[dates[0]]))
        time = dates[:1]
        if all(re.search(r"^[^:]*$| 00:00:00$", text) for text in texts):  # The time of day may stand beside it.
            clocks = [i for i in clocks if _may_be_time_of_day(samples[i])]
            named = [i for i in clocks if _is_clock_name(names[i]) or not table.has_header]
            if 3 * len(set(texts)) <= 2 * len(texts) or len(texts) == 1:
                time += named[:1] or clocks[:1] or clock_parts
            else:  # With about one row a day, a time such as a pace or that of sunrise may be a measurement.
                time += named[:1] or (clock_parts if len(set(texts)) < len(texts) else [])
        return time, dates + day_parts + clock_parts + numeric_dates
    if numeric_dates:
        time = numeric_dates[:1]
        if len(as_text(samples[time[0]][0])) == 8:  # A day such as 20250310 may have its time of day beside it.
            numeric_clocks = [i for i in samples if _is_clock_name(names[i]) and i not in numeric_dates and samples[i]]
            time += (clocks or numeric_clocks)[:1]
        return time, numeric_dates
    worded_parts = [i for i in day_parts if not is_bare(samples[i][0])]
    samples = {i: cells for i, cells in samples.items() if not holds_durations(cells)}
    clocks = [i for i in clocks if i in samples]
    return clocks[:1] or _find_numeric_time(table, samples) or worded_parts[:1], []


def find_formatted_time(samples: Samples, form: str) -> list[int]:
    """Return the first column in which most cells have this `form` of strptime, in a list."""
    for i, cells in samples.items():
        if 2 * sum(bool(rewritten(as_text(cell), form)) for cell in cells[:20]) > len(cells[:20]):
            return [i]
    raise InputError(f"no column fits --date-format {quoted(form)}. Name it, or each of its parts, with --time.")


def holds_durations(cells: Sequence[Any]) -> bool:
    """Return whether cells such as 5:47 are durations, which go up and down, and not times, which go one way."""
    if 2 * sum(map(is_duration, cells)) <= len(cells):
        return False
    return not all(map(time_kind, filter(is_duration, cells[:20]))) or not _is_ordered(numbers_in(cells), wraps=True)


def is_year_name(name: str) -> bool:
    return bool(re.fullmatch(_PART_NAMES["year"], normalised(name).lstrip("#")))


def date_parts(names: Sequence[str], samples: Sequence[Sequence[Any]]) -> list[str | None]:
    """Return the part of a date that each column of the time holds, or None for a whole date or time of day.

    Several columns of short numbers whose names say nothing are taken as the year, the month, the day and so on.
    """
    parts = [_date_part(name, cells) for name, cells in zip(_with_minutes_named(names), samples, strict=True)]
    count = len(list(takewhile(lambda cells: not cells or (is_bare(cells[0]) and len(as_text(cells[0])) < 5), samples)))
    count = min(count, len(_USUAL_PARTS))
    if len(parts) > 1 and parts[0] in (None, "year") and not any(parts[1:]) and count > 1:
        return [*_USUAL_PARTS[:count], *parts[count:]]
    return parts


def may_be_time(name: str, cells: Sequence[Any]) -> bool:
    """Return whether a column that was not understood looks like a time all the same."""
    texts = set(map(as_text, cells))
    if len(texts) < 2 or holds_durations(cells):
        return False
    if all(re.fullmatch(r"\d{10,19}", text) and is_unix_time(float(text)) for text in texts):
        return _is_ordered(numbers_in(cells))
    dated = sum(bool(re.search(r"(?<!\d)(19|20)\d\d(?!\d)|\d[:/]\d\d", text)) for text in texts if not is_bare(text))
    name = normalised(name)
    stamped = _STAMP_WORD.search(name) and all(re.search(r"\d{4}", text) and not is_number(text) for text in texts)
    return bool(_STAMP_NAME.fullmatch(name) or _TIME_NAME.fullmatch(name) or stamped) or 2 * dated > len(texts)


def _is_clock_name(name: str) -> bool:
    return bool(_CLOCK_NAME.fullmatch(normalised(name)))


def _may_be_time_of_day(cells: Sequence[Any]) -> bool:
    hours = (re.match(r"\d*", as_text(cell)) for cell in cells)
    return all(int(match[0] or 0) <= 24 for match in hours if match)


def _leading_date_parts(table: Table, samples: Samples) -> list[int]:
    """Return a column of years and those after it, if they count the months, days and so on whatever their names."""
    first = next((i for i in (0, 1) if samples.get(i) and all(map(_is_year, samples[i][:20]))), None)
    if first is None:
        return []
    columns, stamps = [first], numbers_in(samples[first])
    for i, part in enumerate(_USUAL_PARTS[1:], first + 1):
        values, (low, high) = numbers_in(samples.get(i, [])), _PART_RANGES[part]
        if len(set(stamps)) == len(stamps) or len(values) != len(stamps) or _is_key_like(table.names[i]):
            break
        if not ((values % 1 == 0) & (low <= values) & (values <= high)).all():
            break
        columns, stamps = [*columns, i], 100 * stamps + values
    # Months show themselves by going past the number of a quarter, or else days follow them.
    has_months = len(columns) > 2 or (len(columns) == 2 and numbers_in(samples[columns[1]]).max() > 4)
    has_clock = any(time_kind(cells[0]) == "clock" for cells in samples.values() if cells)
    return columns if has_months and _is_ordered(stamps) and (has_clock or len(set(stamps)) == len(stamps)) else []


def _is_year(cell: Any) -> bool:
    return bool(re.fullmatch(r"(1[6-9]|20)\d\d", as_text(cell)))


def _is_key_like(name: str) -> bool:
    return bool(KEY_NAME.fullmatch(normalised(name)))


def _is_ordered(values: Array, wraps: bool = False) -> bool:
    """Return whether nine steps in ten go in one direction. With `wraps`, the longest steps do not count."""
    steps = np.diff(values[~np.isnan(values)])
    if wraps and len(steps):
        steps = steps[np.abs(steps) < 0.5 * np.ptp(values[~np.isnan(values)])]
    return bool(max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * len(steps))


def _with_minutes_named(names: Sequence[str]) -> list[str]:
    """Return the names with "minute" for an "mm" that follows the hour, since it is the month elsewhere."""
    pairs = pairwise(["", *map(normalised, names)])
    return ["minute" if name.startswith("mm") and before == "hh" else name for before, name in pairs]


def _date_part(name: str, cells: Sequence[Any]) -> str | None:
    """Return the part of a date that a column holds, if its name and its cells agree on one."""
    name, texts = normalised(name), list(map(as_text, cells))
    if not texts:
        return None
    if 2 * sum(map(_is_month_label, texts)) > len(texts):
        return "month"
    if all(re.fullmatch(r"Q0?[1-4]", text) for text in texts):
        return "quarter"
    part = next((part for part, pattern in _PART_NAMES.items() if re.fullmatch(pattern, name.lstrip("#"))), None)
    if all(re.fullmatch(r"(19|20)\d\d", text) for text in texts) and len(set(texts)) < len(texts):
        return "year" if part == "year" or name.isdecimal() or name in ("time", "zeit") else None
    if part is None:
        return None
    values, (low, high) = numbers_in(texts), _PART_RANGES[part]
    return part if len(values) and (values % 1 == 0).all() and low <= min(values) <= max(values) <= high else None


def _is_month_label(text: str) -> bool:
    """Return whether a cell is a month's name, or a month such as M04."""
    if re.fullmatch(r"M\d\d", text):
        return text != "M00"
    return bool(re.fullmatch(r"[^\W\d]{3,12}\.?", text)) and words.is_month(text)


def _date_column_rank(name: str, cells: Sequence[Any]) -> tuple[bool, bool, bool]:
    """Return a sort key that is lowest for the column of dates that is likeliest to be the time.

    InfluxDB calls it "_time". The bounds of a query are the same in each row, and a due date jumps about.
    """
    parser = Times(name, Numbers(), None)
    parser.observe(cells)
    with suppress(InputError):
        parser.settle()
    return name != "_time", len(set(map(as_text, cells))) == 1, not _is_ordered(parser.parse(cells)[0])


def _holds_numeric_dates(name: str, cells: Sequence[Any]) -> bool:
    """Return whether numbers are dates: Unix times under a fitting name, or days such as 20250310."""
    texts = [as_text(cell).removesuffix(".0") for cell in cells]
    if not (texts and all(re.fullmatch(r"\d{6,19}(\.\d+)?", text) for text in texts)):
        return False
    values = np.array(texts, dtype=float)
    if not _is_ordered(values) or (len(texts) > 1 and len(set(texts)) == 1):
        return False
    parser = Times.fitted(name, texts, decimal=".")
    if not (parser.format and parser.format.kind == "date") or parser.parse(texts)[1]:
        return False
    named_as_time = bool(_STAMP_WORD.search(normalised(name)))
    if parser.format.offset is not None:  # Of all numbers, only Unix times have a zone.
        return named_as_time and is_unix_time(values[0])
    return named_as_time or len(set(texts)) > 40


def _find_numeric_time(table: Table, samples: Samples) -> list[int]:
    """Return the column of plain numbers that is the time, in a list, or an empty list."""
    for i, cells in samples.items():
        name, values = normalised(table.names[i]), numbers_in(cells)
        without_units = name == "time" or 2 * sum(map(is_bare, cells)) > len(cells)
        named_as_time = _STAMP_NAME.fullmatch(name) or (_TIME_NAME.fullmatch(name) and _is_ordered(values))
        if 2 * len(values) > len(cells) and without_units and named_as_time:
            return [i]
    # A first column without a name is the time if it rises evenly, or holds Unix times.
    values = numbers_in(samples.get(0, []))
    steps = np.diff(values)
    monotonic = (steps > 0).all() or (len(steps) > 9 and (steps < 0).all())
    if not (table.names[0] == "1" and len(values) and monotonic):
        return []
    rises_evenly = len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02, atol=0)
    return [0] if (rises_evenly and not table.has_header) or is_unix_time(values[0]) else []


def join_time_columns(batch: Batch, columns: Sequence[int], parts: Sequence[str | None], language: DateLanguage) -> Any:
    """Return the time of each row as one cell. `parts` comes from `date_parts`, and `language` reads month names."""
    if len(columns) == 1 and (parts[0] != "month" or any(map(is_bare, batch.column(columns[0])[:9]))):
        return batch.column(columns[0])
    texts = [list(map(as_text, batch.column(i))) for i in columns]
    if "month" in parts:
        for text in dict.fromkeys(texts[parts.index("month")]):
            if words.is_month(text):
                language.observe(text)
    joined, leading = [], ""
    for first, *others in zip(*texts, strict=True):
        leading = first or leading  # A year or a day may be written only where it changes.
        is_complete = any(others) if others else bool(first)
        joined.append(_join([leading, *others], parts, language) if is_complete else first)
    return joined


def _join(row: Sequence[str], parts: Sequence[str | None], language: DateLanguage) -> str:
    """Write one row's parts of a time as one text that `Times` can parse."""
    by_part = {part: text.removesuffix(".0") for part, text in zip(parts, row, strict=True) if part}
    pieces = [text for part, text in zip(parts, row, strict=True) if not part]
    if len(row) > 1 and not parts[0]:
        pieces = [pieces[0].removesuffix(" 00:00:00"), *map(_padded_clock, pieces[1:])]
    year = by_part.get("year", "")
    if year.isdecimal() and len(year) < 3:
        year = str(int(year) + (2000 if int(year) < 69 else 1900))
    if "month" in by_part and ("day" in by_part or not {"week", "day of the year"} & set(by_part)):
        digits = by_part["month"].removeprefix("M")
        month = int(digits) if digits.isdecimal() else language.month(by_part["month"])
        day = by_part.get("day", 1)
        pieces.insert(0, f"{year}-{month}-{day}" if year else f"{day}.{month}.")
    elif year:
        for part, separator in (("day of the year", "-"), ("day", "-"), ("week", "-W"), ("quarter", "-Q")):
            if part in by_part:
                pieces.insert(0, f"{year}{separator}{by_part[part].lstrip('Q').zfill(3 if separator == '-' else 1)}")
                break
    if "hour" in by_part:
        pieces.append(":".join(by_part.get(part, "0").zfill(2) for part in _CLOCK_PARTS))
    return " ".join(pieces).strip()


def _padded_clock(text: str) -> str:
    """Restore the leading zeros of a time of day that is written as a number, such as 930 for 09:30."""
    if not text.isdecimal():
        return text
    return text.zfill(4 if len(text) < 5 and text != "0" else 6)
