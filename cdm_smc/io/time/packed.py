"""Recognises dates that look like numbers, such as 202504 and 12.2010, and rewrites them as `dates.py` parses them."""

import re

from cdm_smc.io.time import dates
from cdm_smc.io.time.kinds import is_fiscal_year


def find_packing(name: str, texts: list[str]) -> str | None:
    """Return how a column packs dates into numbers, or None if it does not.

    The result is "fiscal" for 2024/25, "/" for 12.2010, and "" for 2010123123. For 201012, 201052 and 20104 it is what
    belongs after the year: "-", "-W" or "-Q".
    """
    named_date = re.search("date|datum|period|month|monat|week|woche|kw|quarter|qtr|yy", name, re.IGNORECASE)
    if len(set(texts)) > 1 and all(map(is_fiscal_year, texts)):
        return "fiscal"
    if all(re.fullmatch(r"(0[1-9]|1[0-2])\.(19|20)\d\d|(19|20)\d\d\.(0[1-9]|1[0-2])", text) for text in texts):
        return "/" if named_date or len(texts) > 12 else None
    if not all(re.fullmatch(r"(18|19|20)\d{3}(\d|\d{5})?", text) and len(text) == len(texts[0]) for text in texts):
        return None
    if len(texts[0]) == 10:
        are_hours = all(dates.interpretations(text[:8]) and int(text[8:]) < 25 for text in texts)
        return "" if are_hours and (named_date or len({text[:8] for text in texts}) > 1) else None
    periods = [int(text[4:]) for text in texts]
    if min(periods) < 1 or max(periods) > 53 or not (named_date or len({text[:4] for text in texts}) > 1):
        return None
    if len(texts[0]) == 5:
        return "-Q" if max(periods) <= 4 else None
    return "-W" if max(periods) > 12 or re.search("week|woche|kw|ww", name.lower()) else "-"


def unpack(text: str, packing: str | None) -> str:
    """Put the separators into a date that has this `packing`."""
    if packing == "fiscal":
        return f"{text[:4]}-01"
    if packing == "/":
        return text.replace(".", "/")
    if packing is None or not (digits := text.removesuffix(".0")).isdecimal():
        return text
    return f"{digits[:8]} {digits[8:]}:00" if len(digits) == 10 else f"{digits[:4]}{packing}{digits[4:]}"
