"""Infers the language of a column's month names, since "listopad" is November in Polish but October in Croatian."""

from calendar import monthrange
from collections.abc import Iterable
from functools import lru_cache

from cdm_smc.io import words
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted

#: The pairs of languages that give one name to different months. Finnish "mar" is March unless the column is Finnish.
_CONFLICTS = ({"hr", "pl"}, {"hr", "cs"})


class DateLanguage:
    """Narrows down the languages that a column may be in, from the month names and weekdays in it."""

    def __init__(self, given: str | None = None) -> None:
        #: The languages that are still possible. None stands for English, until a word of another language comes.
        self.candidates = frozenset([given]) if given else None
        #: The month names seen, each with the highest day of the month that it came with.
        self._last_days: dict[str, int] = {}

    @property
    def settled(self) -> bool:
        """Whether the possible languages agree on every month name, even on those that have not come yet."""
        return not any(conflict <= (self.candidates or set()) for conflict in _CONFLICTS)

    def observe(self, month_name: str, other_words: Iterable[str] = (), day: int = 1) -> None:
        """Take note of the month name of a date, its other words and its day of the month."""
        is_new = month_name not in self._last_days
        self._last_days[month_name] = max(day, self._last_days.get(month_name, 1))
        if self.candidates is None and not words.english_month(month_name):
            self.candidates = frozenset(words.LANGUAGES)
            for name in self._last_days:
                self._narrow(words.month_by_language(name))
        elif self.candidates and is_new:
            self._narrow(words.month_by_language(month_name))
        if not self.settled:
            for word in other_words:
                self._narrow(words.languages_of_weekday(word))

    def settle(self) -> None:
        """Make sure that each month name seen has one meaning, or else ask for the language."""
        for name, day in self._last_days.items():
            if self.month(name) is None:  # The last resort is that only some months have a 31st day.
                months = words.month_by_language(name)
                self._narrow(language for language in months if day <= monthrange(2000, months[language])[1])
        for name in self._last_days:
            if self.month(name) is None:
                pairs = _meanings(name, self.candidates)
                meanings = " but ".join(f"month {month} in {language}" for language, month in pairs)
                raise InputError(
                    f"{quoted(name)} is {meanings}, and no row shows which language is meant. "
                    "Name it with --date-language."
                )

    def restore(self, languages: list[str]) -> None:
        """Take up the `candidates` of an earlier run."""
        self.candidates = self.candidates or frozenset(languages) or None
        self._narrow(languages)

    def month(self, name: str) -> int | None:
        """Return the number of the month with this name, or None if the possible languages disagree."""
        return _month(name, self.candidates)

    def _narrow(self, languages: Iterable[str]) -> None:
        """Keep only these languages, unless that leaves none, as in a column that mixes languages."""
        if self.candidates:
            self.candidates = self.candidates.intersection(languages) or self.candidates


@lru_cache(maxsize=256)
def _month(name: str, languages: frozenset[str] | None) -> int | None:
    english = words.english_month(name)
    if english and languages is None:
        return english
    months = {month for _, month in _meanings(name, languages)}
    return months.pop() if len(months) == 1 else english


def _meanings(name: str, languages: frozenset[str] | None) -> list[tuple[str, int]]:
    """List a name's month in each of the languages. If none of them has the name, all languages count."""
    meanings = sorted(words.month_by_language(name).items())
    return [(language, month) for language, month in meanings if language in (languages or ())] or meanings
