"""Finding the time among a table's columns. It may be spread over several."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cdm_smc.io import words
from cdm_smc.io.layout import key
from cdm_smc.io.numbers import Numbers, is_bare
from cdm_smc.io.table import Batch, Table
from cdm_smc.io.times import as_text, kind_of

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
    # The bounds of a query stand in every row, and are not its time.
    dates.sort(key=lambda i: (table.names[i] != "_time", len(set(map(as_text, cells[i]))) == 1))
    if (
        "year" in parts
        and len(calendar) > 1
        and not any(":" in as_text(cells[i][0]) or "day" not in parts for i in dates)
    ):
        return (dates[:1] or calendar) + (clocks[:1] or hours), dates + calendar
    if dates:
        days_only = all(re.search(r"^[^:]*$| 00:00:00$", as_text(cell)) for cell in cells[dates[0]])
        repeats = len(set(map(as_text, cells[dates[0]]))) < len(cells[dates[0]]) or len(cells[dates[0]]) == 1
        named = [i for i in clocks if repeats or not re.search("duration|elapsed|dauer", key(table.names[i]))]
        return dates[:1] + ((named[:1] or hours * repeats) if days_only else []), dates + calendar + hours
    if clocks:
        return clocks[:1], []
    return _numeric_time(table, cells) or [i for i in calendar if not is_bare(cells[i][0])][:1], []


def _numeric_time(table: Table, cells: Cells) -> list[int]:
    for i, column in cells.items():
        name, values = key(table.names[i]), numbers_of(column)
        steps = np.diff(values)
        ordered = max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * len(steps)
        plain = name == "time" or 2 * sum(map(is_bare, column)) > len(column)
        if 2 * len(values) > len(column) and plain and (_STAMP.fullmatch(name) or (_TIME.fullmatch(name) and ordered)):
            return [i]
    # Without a name, a first column that rises evenly, or like seconds since 1970, is the time.
    values = numbers_of(cells.get(0, []))
    steps = np.diff(values)
    if table.names[0] == "1" and len(values) and ((steps > 0).all() or (len(steps) > 9 and (steps < 0).all())):
        even = not table.headed and len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02, atol=0)
        return [0] if even or any(9e8 < values[0] / 1000**power < 4e9 for power in range(4)) else []
    return []


def may_be_time(name: str, cells: Sequence[Any]) -> bool:
    """Whether a column that was not understood looks like a time all the same."""
    texts = set(map(as_text, cells))
    if len(texts) < 2:
        return False
    dated = sum(bool(re.search(r"(?<!\d)(19|20)\d\d(?!\d)|\d[:/]\d\d", text)) for text in texts if not is_bare(text))
    return bool(_STAMP.fullmatch(key(name)) or _TIME.fullmatch(key(name))) or 2 * dated > len(texts)


def joined(batch: Batch, columns: Sequence[int], parts: Sequence[str | None]) -> Any:
    """The time of each row as one cell. `parts` has what `part_of` says of each column."""
    if len(columns) == 1 and not (parts[0] == "month" and not any(map(is_bare, batch.column(columns[0])[:9]))):
        return batch.column(columns[0])
    rows = zip(*(map(as_text, batch.column(i)) for i in columns), strict=True)
    return [_join(row, parts) if any(row) else "" for row in rows]


def _join(row: Sequence[str], parts: Sequence[str | None]) -> str:
    given = {part: text.removesuffix(".0") for part, text in zip(parts, row, strict=True) if part}
    others = [text for part, text in zip(parts, row, strict=True) if not part]
    if len(row) > 1 and not parts[0]:
        others[0] = others[0].removesuffix(" 00:00:00")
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
