"""The names of months, weekdays and currencies in the languages of Europe. Babel has them, and is slow to load."""

import re
import unicodedata
from functools import lru_cache

#: Where two languages give one word to different months, the earlier one here wins.
_LANGUAGES = "de de_AT fr es it pt nl sv da nb fi pl cs sk hu ro ru uk tr el ca sl bg et lv lt hr".split()  # noqa: SIM905
_ENGLISH = "january february march april may june july august september october november december".split()  # noqa: SIM905
_JOINING = frozenset(
    ("de", "del", "of", "at", "um", "uhr", "a", "om", "kl", "klo", "г", "r", "st", "nd", "rd", "th", "er")
)
_ENGLISH_DAYS = frozenset(
    day[:size]
    for day in ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
    for size in (3, 4, 9)
)


def folded(word: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", word.casefold()) if c.isalpha())


@lru_cache(maxsize=1)
def _foreign() -> tuple[dict[str, int], frozenset[str]]:
    from babel.dates import get_day_names, get_month_names

    months, starts, days = {"mrz": 3}, dict[str, int](), set[str]()
    for language in _LANGUAGES:
        for width in ("wide", "abbreviated"):
            days |= {folded(part) for day in get_day_names(width, locale=language).values() for part in day.split("-")}
            for context in ("format", "stand-alone"):
                for number, name in get_month_names(width, context, language).items():
                    months.setdefault(word := folded(name), number)
                    starts = {word[:3]: number, word[:4]: number} | starts
    return {word: number for word, number in (starts | months).items() if len(word) > 2}, frozenset(days)


@lru_cache(maxsize=4096)
def month_of(word: str) -> int | None:
    word = folded(word)
    if len(word) < 3 or word in _ENGLISH_DAYS or word in _JOINING:
        return None
    return next((i + 1 for i, name in enumerate(_ENGLISH) if name.startswith(word)), None) or _foreign()[0].get(word)


def is_month(word: str, number: str) -> bool:
    """Whether a word is a month that stands beside its day or its year, and so is no unit."""
    return bool(re.fullmatch(r"[0-3]?\d\.?|(18|19|20)\d\d", number) and month_of(word))


def is_weekday(word: str) -> bool:
    return folded(word) in _ENGLISH_DAYS or folded(word) in _foreign()[1]


def is_filler(word: str) -> bool:
    """Whether a word may stand in a date and add nothing to it."""
    return folded(word) in _JOINING or is_weekday(word)


@lru_cache(maxsize=1)
def currencies() -> frozenset[str]:
    """The codes of currencies in use, and the signs that are written in letters."""
    from babel.core import get_global

    current = {
        code
        for uses in get_global("territory_currencies").values()
        for code, _, end, tender in uses
        if tender and not end
    }
    return frozenset(current | {"kr", "Kr", "Fr", "Rs", "Rp", "zł", "Kč", "Ft", "lei", "BTC"})
