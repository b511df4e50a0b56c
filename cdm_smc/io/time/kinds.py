"""Tells from one cell whether it is a time, and of which kind."""

import re
from datetime import date, time
from typing import Any

from cdm_smc.io.numbers.parsing import is_bare, is_missing
from cdm_smc.io.time import dates

_TWO_YEARS = re.compile(r"((?:19|20)\d\d)[/-](?:\d\d)?(\d\d)")


def as_text(cell: Any) -> str:
    """Return any cell as text, which is empty for a missing value."""
    if isinstance(cell, date | time):
        return cell.isoformat().replace("T", " ")
    return "" if is_missing(cell) else str(cell).strip()


def time_kind(cell: Any) -> str | None:
    """Return "date" or "clock" if a cell is a date or a time of day, and otherwise None. A bare number is neither."""
    if is_bare(cell) or not re.search(r"\d", text := as_text(cell)):
        return None
    if dates.CLOCK.fullmatch(text):
        return "clock"
    if is_fiscal_year(text):
        return "date"
    moment = dates.split_moment(text)
    return "date" if moment and dates.interpretations(moment.date_text) else None


def is_unix_time(value: float) -> bool:
    """Return whether a number is a time from 1998 to 2096, in seconds, ms, µs or ns since 1970."""
    return any(9e8 < value / 1000**power < 4e9 for power in range(4))


def is_fiscal_year(text: str) -> bool:
    """Return whether a text names two successive years, as 2024/25 does."""
    match = _TWO_YEARS.fullmatch(text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])
