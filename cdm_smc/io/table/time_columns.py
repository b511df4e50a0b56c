"""Finding the time among a table's columns. It may be spread over several."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cdm_smc.io import words
from cdm_smc.io.cells import Batch, Table
from cdm_smc.io.numbers.parsing import Numbers, is_bare
from cdm_smc.io.table.layout import key
from cdm_smc.io.time.times import Times, as_text, kind_of
from cdm_smc.support.errors import InputError

Cells = dict[int, list[Any]]
_END = r"([\W_].*)?"
_STAMP = re.compile(rf"[@_]?(date ?_?time|time ?_?stamp|date|datum|fecha|ts|epoch|unix\w*|\w+_at|time$){_END}")
_PARTS = {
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
_TIME = re.compile(
    r"(time|t|zeit|temps|tiempo|elapsed|seconds?|secs?|millis|minute|hour|day|tag|month|monat|periode?|y+m+(d+h*)?|"
    rf"year.?month|{_PARTS['year']}|{_PARTS['quarter']}|{_PARTS['week']}|{_PARTS['day of the year']}){_END}"
)
_CLOCK_NAME = re.compile(
    r"\W*(start.?)?(time|clock|hour|zeit|uhrzeit|heure|hora|ora|tijd|tid|czas|čas|saat|время|时间)([\W_].*)?"
)
_STAMP_WORD = re.compile(
    r"date|datum|stamp|epoch|week|month|(?<![a-z])(time|dt|ts|at|clock|created|updated|index|key|start|end)(?![a-z])"
)
_RANGES = {"year": (0, 2200), "quarter": (1, 4), "month": (1, 12), "week": (1, 53), "day of the year": (1, 366)}
_RANGES |= {"day": (1, 31), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}


def numbers_of(cells: Sequence[Any]) -> Any:
    numbers = Numbers(None, None)
    numbers.observe(cells)
    values = numbers.parse(cells)[0]
    return values[np.abs(values) < 1e100]


def part_of(name: str, cells: Sequence[Any]) -> str | None:
    """Which part of a date a column holds, if its name and its cells agree on one."""
    texts = [as_text(cell) for cell in cells]
    if texts and 2 * sum(bool(re.fullmatch(r"M\d\d|[^\W\d]{3,12}\.?", t) and _month(t)) for t in texts) > len(texts):
        return "month"
    if texts and all(re.fullmatch(r"(19|20)\d\d", text) for text in texts) and len(set(texts)) < len(texts):
        return (
            "year"
            if key(name).isdecimal()
            or key(name) in ("time", "zeit")
            or re.fullmatch(_PARTS["year"], key(name).lstrip("#"))
            else None
        )
    if texts and all(re.fullmatch(r"Q0?[1-4]", text) for text in texts):
        return "quarter"
    part = next((part for part, names in _PARTS.items() if re.fullmatch(names, key(name).lstrip("#"))), None)
    values = numbers_of(texts) if part else np.empty(0)
    if (
        part
        and len(values)
        and (values % 1 == 0).all()
        and _RANGES[part][0] <= min(values) <= max(values) <= _RANGES[part][1]
    ):
        return part
    return None


def find_time(table: Table, cells: Cells) -> tuple[list[int], list[int]]:
    """The columns of the time, and those that only say it again."""
    if len(table.names) < 2:
        return [], []
    kinds = {i: [kind_of(cell) for cell in column[:20]] for i, column in cells.items()}
    dates, clocks = ([i for i, one in kinds.items() if 2 * one.count(kind) > len(one)] for kind in ("date", "clock"))
    parts = {part: i for i in reversed(cells) if (part := part_of(table.names[i], cells[i]))}
    calendar = [parts[part] for part in list(_PARTS)[:6] if part in parts]
    hours = [parts[part] for part in ("hour", "minute", "second") if part in parts and "hour" in parts]
    stamps = [i for i in cells if _is_stamp(table.names[i], cells[i])]
    dates.sort(key=lambda i: _doubts(table.names[i], cells[i]))
    if (
        "year" in parts
        and len(calendar) > 1
        and not any(":" in as_text(cells[i][0]) or "day" not in parts for i in dates)
    ):
        return (dates[:1] or calendar) + (clocks[:1] or hours), dates + calendar
    if dates:
        days_only = all(re.search(r"^[^:]*$| 00:00:00$", as_text(cell)) for cell in cells[dates[0]])
        repeats = len(set(map(as_text, cells[dates[0]]))) < len(cells[dates[0]]) or len(cells[dates[0]]) == 1
        named = [i for i in clocks if repeats or _CLOCK_NAME.fullmatch(key(table.names[i])) or not table.has_header]
        return dates[:1] + ((named[:1] or hours * repeats) if days_only else []), dates + calendar + hours + stamps
    if stamps and len(as_text(cells[stamps[0]][0])) == 8:  # A day such as 20250310 may have its time beside it.
        packed = [i for i in cells if _CLOCK_NAME.fullmatch(key(table.names[i])) and i not in stamps and cells[i]]
        return stamps[:1] + (clocks or packed)[:1], stamps
    if clocks and not stamps:
        return clocks[:1], []
    return stamps[:1] or _numeric_time(table, cells) or [i for i in calendar if not is_bare(cells[i][0])][:1], stamps


def _doubts(name: str, cells: Sequence[Any]) -> tuple[bool, bool, bool]:
    """Why a column of dates may not be the time: a query's bounds stand in each row, and a due date jumps about."""
    reader = Times(name, Numbers(None, None), None)
    reader.observe(cells)
    with suppress(InputError):
        reader.settle()
    return name != "_time", len(set(map(as_text, cells))) == 1, not _is_ordered(reader.parse(cells)[0])


def _is_ordered(values: Any) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * len(steps)


def _is_stamp(name: str, cells: Sequence[Any]) -> bool:
    """Whether numbers are dates: seconds since 1970 or the like under a fitting name, or days such as 20250310."""
    texts = [as_text(cell).removesuffix(".0") for cell in cells]
    if not (texts and all(re.fullmatch(r"\d{6,19}(\.\d+)?", text) for text in texts)):
        return False
    values, named = np.array(texts, dtype=float), bool(_STAMP_WORD.search(key(name)))
    if not _is_ordered(values) or (len(texts) > 1 and len(set(texts)) == 1):
        return False
    reader = Times(name, Numbers(".", None), None)
    reader.observe(texts)
    reader.settle()
    if not (reader.format and reader.format.kind == "date") or reader.parse(texts)[1]:
        return False
    counted = reader.format.offset is not None
    return (named and _is_epoch(values[0])) if counted else (named or len(set(texts)) > 40)


def _is_epoch(value: float) -> bool:
    return any(9e8 < value / 1000**power < 4e9 for power in range(4))


def _numeric_time(table: Table, cells: Cells) -> list[int]:
    for i, column in cells.items():
        name, values = key(table.names[i]), numbers_of(column)
        ordered = _is_ordered(values)
        plain = name == "time" or 2 * sum(map(is_bare, column)) > len(column)
        if 2 * len(values) > len(column) and plain and (_STAMP.fullmatch(name) or (_TIME.fullmatch(name) and ordered)):
            return [i]
    # Without a name, a first column that rises evenly, or like seconds since 1970, is the time.
    values = numbers_of(cells.get(0, []))
    steps = np.diff(values)
    if table.names[0] == "1" and len(values) and ((steps > 0).all() or (len(steps) > 9 and (steps < 0).all())):
        even = (
            not table.has_header and len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02, atol=0)
        )
        return [0] if even or _is_epoch(values[0]) else []
    return []


def may_be_time(name: str, cells: Sequence[Any]) -> bool:
    """Whether a column that was not understood looks like a time all the same."""
    texts = set(map(as_text, cells))
    if len(texts) < 2:
        return False
    if all(re.fullmatch(r"\d{10,19}", text) and _is_epoch(float(text)) for text in texts):
        return _is_ordered(numbers_of(cells))
    dated = sum(bool(re.search(r"(?<!\d)(19|20)\d\d(?!\d)|\d[:/]\d\d", text)) for text in texts if not is_bare(text))
    return bool(_STAMP.fullmatch(key(name)) or _TIME.fullmatch(key(name))) or 2 * dated > len(texts)


def joined(batch: Batch, columns: Sequence[int], parts: Sequence[str | None]) -> Any:
    """The time of each row as one cell. `parts` has what `part_of` says of each column."""
    if len(columns) == 1 and not (parts[0] == "month" and not any(map(is_bare, batch.column(columns[0])[:9]))):
        return batch.column(columns[0])
    rows = zip(*(map(as_text, batch.column(i)) for i in columns), strict=True)
    found, leading = [], ""
    for first, *others in rows:  # A year or a day may be written only where it changes.
        leading = first or leading
        found.append(_join([leading, *others], parts) if any(others) or (first and len(columns) == 1) else first)
    return found


def _join(row: Sequence[str], parts: Sequence[str | None]) -> str:
    given = {part: text.removesuffix(".0") for part, text in zip(parts, row, strict=True) if part}
    others = [text for part, text in zip(parts, row, strict=True) if not part]
    if len(row) > 1 and not parts[0]:
        others[0] = others[0].removesuffix(" 00:00:00")
        others[1:] = [
            text.zfill(4 if len(text) < 5 and text != "0" else 6) if text.isdecimal() else text for text in others[1:]
        ]
    year, month = given.get("year", ""), str(_month(given.get("month", "")))
    year = str(int(year) + (2000 if int(year) < 69 else 1900)) if year.isdecimal() and len(year) < 3 else year
    if "month" in given and ("day" in given or not {"week", "day of the year"} & set(given)):
        others.insert(0, f"{year}-{month}-{given.get('day', 1)}" if year else f"{given.get('day', 1)}.{month}.")
    elif year:
        for part, mark in (("day of the year", "-"), ("day", "-"), ("week", "-W"), ("quarter", "-Q")):
            if part in given:
                others.insert(0, f"{year}{mark}{given[part].lstrip('Q').zfill(3 if mark == '-' else 1)}")
                break
    if "hour" in given:
        others.append(":".join(given.get(part, "0").zfill(2) for part in ("hour", "minute", "second")))
    return " ".join(others).strip()


def _month(text: str) -> int | None:
    return int(digits) if (digits := text.removeprefix("M")).isdecimal() else words.month_of(text)
