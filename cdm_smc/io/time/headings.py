"""Recognises a header whose names are times: years, dates, months, quarters or times of day."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from cdm_smc.io import words
from cdm_smc.io.time.kinds import as_text, time_kind

#: A year, also as R, the FAO and the World Bank decorate it, and with a flag after it.
_YEAR = re.compile(r"(?:[XYF]|YR|FY ?)?(1[5-9]\d\d|2[01]\d\d)(?:\.0| \[YR\d+\]| ?\*+| ?\([a-zA-Z]+\))?")
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?")
_QUARTER = re.compile(r"(?:Q|Qtr ?|Quarter )([1-4])", re.IGNORECASE)
_FEWEST_HEADINGS = 3


class Headings(NamedTuple):
    """The cells of a row that are times of one kind."""

    #: "year", "date", "clock" for times of day, or "month" for months and quarters without their year.
    kind: str
    #: By position: the time as text. A quarter is given by its first month, and a month by its number.
    times: dict[int, str]


def year_in(cell: Any) -> str | None:
    """Return the year that a cell names, if it is one."""
    match = _YEAR.fullmatch(as_text(cell))
    return match[1] if match else None


def time_headings(row: Sequence[Any]) -> Headings | None:
    """Return the years, dates or times of day in a row, if it has several that differ and the years are in order.

    Of several forms, the commonest counts. So the years that stand between months are taken for their totals.
    """
    by_form: dict[tuple[str, bool], dict[int, str]] = defaultdict(dict)
    for i, cell in enumerate(row):
        text = as_text(cell)
        if year := year_in(text):
            by_form["year", False][i] = year
        elif kind := "date" if _PACKED_DATE.fullmatch(text) else time_kind(cell):
            by_form[kind, "Q" in text][i] = text
    if not by_form:
        return None
    (kind, _), times = max(by_form.items(), key=lambda item: len(item[1]))
    texts = list(times.values())
    in_order = kind != "year" or sorted(texts) in (texts, texts[::-1])
    return Headings(kind, times) if in_order and len(set(texts)) == len(texts) >= _FEWEST_HEADINGS else None


def month_headings(row: Sequence[Any], any_form: bool) -> Headings | None:
    """Return the months or quarters in a row, if they follow one another.

    Only English names count, unless `any_form` admits all twelve in another language or as numbers.
    """
    texts = list(map(as_text, row))
    named = {i: text for i, text in enumerate(texts) if text.rstrip(".").isalpha()}
    months = _successive({i: words.english_month(text) for i, text in named.items()}, 1, _FEWEST_HEADINGS)
    if any_form and not (months and len(months.times) == 12):
        numbers = {i: int(match[1]) for i, text in enumerate(texts) if (match := re.fullmatch(r"M?(\d\d?)", text))}
        if len(numbers) == 12 and (numbered := _successive(numbers, 1, 12)):
            return numbered
        meanings = {i: words.month_by_language(text) for i, text in named.items()} if len(named) >= 12 else {}
        for language in words.LANGUAGES:
            if foreign := _successive({i: meaning.get(language) for i, meaning in meanings.items()}, 1, 12):
                return foreign
    quarters = {i: 3 * int(match[1]) - 2 for i, text in enumerate(texts) if (match := _QUARTER.fullmatch(text))}
    return months or (_successive(quarters, 3, 4) if any_form else None)


def _successive(months: dict[int, Any], step: int, fewest: int) -> Headings | None:
    """Return the months that are not None, if there are enough and they are `step` apart, either way."""
    months = {i: month for i, month in months.items() if month}
    if len(numbers := list(months.values())) > 1 and (numbers[0] - numbers[1]) % 12 == step:
        months = dict(reversed(months.items()))
    follow = all((later - month) % 12 == step and later <= 12 for month, later in pairwise(months.values()))
    if follow and fewest <= len(months) <= 12 // step:
        return Headings("month", {i: str(month) for i, month in months.items()})
    return None
