"""Knows the names of months, weekdays and currencies in the languages of Europe.

They come from Babel. It is slow to load, so English words are answered without it.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from typing import Any

LANGUAGES = "en de de_AT fr es it pt nl sv da nb fi pl cs sk hu ro ru uk tr el ca sl bg et lv lt hr".split()  # noqa: SIM905
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_ENGLISH_MONTHS = {name[:size]: number for number, name in enumerate(_MONTHS, 1) for size in range(3, 10)}
_NAME_FORMS: list[Any] = list(product(("wide", "abbreviated"), ("format", "stand-alone")))
#: Words that add nothing to a date: prepositions and articles, "o'clock", "year" and "day", and ordinal endings;
#: and the English weekdays.
_FILLERS = set("de del d den of at um a om uhr kl klo г р r g gada m st nd rd th er".split())  # noqa: SIM905
_FILLERS |= {name[:size] for name in _WEEKDAYS for size in (3, 4, 9)}


@lru_cache(maxsize=4096)
def fold(word: str) -> str:
    """Return a word in lower case, without accents and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFD", word.casefold().replace("ı", "i")) if c.isalpha())


def english_month(word: str) -> int | None:
    """Return the number of the month that a word names or abbreviates in English."""
    return _ENGLISH_MONTHS.get(fold(word))


def month_by_language(word: str) -> Mapping[str, int]:
    """Return the number of the month that a word names, for each language in which it names one."""
    word = fold(word)
    return {} if word in _FILLERS else _month_names().get(word, {})


def is_month(word: str) -> bool:
    """Return whether a word names a month in any language."""
    return bool(english_month(word) or (len(word) > 1 and month_by_language(word)))


def languages_of_weekday(word: str) -> set[str]:
    """Return the languages other than English in which a word names a weekday."""
    word = fold(word)
    return set() if word in _FILLERS else _weekday_names().get(word, set())


def is_filler(word: str) -> bool:
    """Return whether a word may stand in a date without changing it, as a weekday does."""
    return fold(word) in _FILLERS or fold(word) in _weekday_names()


@lru_cache(maxsize=1)
def _month_names() -> dict[str, dict[str, int]]:
    """Return each month's number by its folded name and its language.

    The first three or four letters of a name count too, unless the language has them in two months.
    """
    from babel.dates import get_month_names

    months: dict[str, dict[str, int]] = defaultdict(dict, mrz={"de": 3, "de_AT": 3})
    for language in LANGUAGES:
        names = {
            fold(re.sub("^(de |d’)", "", name)): number  # Catalan names come with their preposition.
            for width, context in _NAME_FORMS
            for number, name in get_month_names(width, context, language).items()
        }
        for prefix in {name[:size] for name in names for size in (3, 4)}:
            numbers = {number for name, number in names.items() if name.startswith(prefix)}
            if len(numbers) == 1:
                months[prefix][language] = numbers.pop()
        for name, number in names.items():
            months[name][language] = number
    for name, number in _ENGLISH_MONTHS.items():
        months[name]["en"] = number
    return dict(months)


@lru_cache(maxsize=1)
def _weekday_names() -> dict[str, set[str]]:
    """Return the languages that have each folded name of a weekday."""
    from babel.dates import get_day_names

    weekdays = defaultdict(set)
    for language in LANGUAGES:
        for width, context in _NAME_FORMS:
            for name in get_day_names(width, context, language).values():
                for part in name.split("-"):
                    weekdays[fold(part)].add(language)
    return dict(weekdays)


@lru_cache(maxsize=1)
def currencies() -> frozenset[str]:
    """Return the codes of the currencies in use, and the currency signs that are written in letters."""
    from babel.core import get_global

    in_use = {
        code
        for history in get_global("territory_currencies").values()
        for code, _, end, is_tender in history
        if is_tender and not end
    }
    return frozenset(in_use | {"kr", "Kr", "Fr", "Rs", "Rp", "zł", "Kč", "Ft", "lei", "BTC"})
