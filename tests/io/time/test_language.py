"""Month names in the languages of Europe."""

import json
from itertools import combinations

import pandas as pd
import pytest
from babel.dates import format_date, get_month_names

from cdm_smc import InputError
from cdm_smc.io import words
from cdm_smc.io.formats import choice
from cdm_smc.io.numbers.parsing import Numbers
from cdm_smc.io.time.language import DateLanguage
from cdm_smc.io.time.times import Times
from tests.io.samples import MONTHS, VALUES, lines


@pytest.mark.parametrize("language", ["de", "fr", "es", "it", "pt", "nl", "sv", "da", "pl", "cs", "ru", "tr", "fi"])
@pytest.mark.parametrize("form", ["d MMM y", "EEEE d MMMM y", "LLLL y", "LLL yy"])
def test_months_in_the_languages_of_europe(language, form, table):
    written = [format_date(month, form, language) for month in MONTHS]
    assert list(table(lines("x;v", written, VALUES)).index) == list(MONTHS)


@pytest.mark.parametrize("language", words.LANGUAGES)
@pytest.mark.parametrize("form", ["medium", "long", "full"])
def test_the_dates_that_babel_writes(language, form, table):
    days = pd.date_range("2024-10-01", periods=16, freq="25D")
    written = [format_date(day, form, language) for day in days]
    assert list(table(lines("x;v", written, VALUES[:16])).index) == list(days)


def test_a_language_is_settled_only_if_its_candidates_agree_on_every_month():
    for name in {name for language in words.LANGUAGES for name in get_month_names("wide", locale=language).values()}:
        for word in (name, name[:3], name[:4]):
            months = words.month_by_language(word)
            for a, b in combinations(months, 2):
                language = DateLanguage()
                language.candidates = frozenset([a, b])
                assert months[a] == months[b] or not language.settled or words.english_month(word)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["30. rujna 2025.", "1. listopada 2025."], ["2025-09-30", "2025-10-01"]),
        (["1. listopada 2025.", "1. studenoga 2025."], ["2025-10-01", "2025-11-01"]),
        (["1 listopada 2025", "1 grudnia 2025"], ["2025-11-01", "2025-12-01"]),
        (["1. lip 2025.", "1. srp 2025."], ["2025-06-01", "2025-07-01"]),
        (["30. listopada 2025.", "31. listopada 2025."], ["2025-10-30", "2025-10-31"]),
        (["srijeda, 1. listopada 2025.", "četvrtak, 2. listopada 2025."], ["2025-10-01", "2025-10-02"]),
        (["1 mar 2025", "1 jou 2025"], ["2025-11-01", "2025-12-01"]),
        (["1 mar 2025", "1 kwi 2025"], ["2025-03-01", "2025-04-01"]),
    ],
)
def test_the_other_rows_decide_where_languages_disagree(written, expected, table):
    assert list(table(lines("date;v", written, [1.5, 2.5])).index) == list(pd.to_datetime(expected))


def test_a_row_in_a_later_batch_decides(table, monkeypatch):
    monkeypatch.setattr(choice, "CHUNK_SIZE", 64)
    written = [*(f"{day}. listopada 2025." for day in range(1, 31)), "1. studenoga 2025."]
    frame = table("\n".join(json.dumps({"date": date, "v": 1.5}) for date in written))
    assert frame.index[0] == pd.Timestamp("2025-10-01")


@pytest.mark.parametrize("language", ["hr", "pl", "cs"])
def test_month_names_in_a_column_of_their_own(language, table):
    names = [format_date(month, "LLLL", language) for month in MONTHS]
    assert list(table(lines("year;month;v", MONTHS.year, names, VALUES)).index) == list(MONTHS)


@pytest.mark.parametrize(
    "text", ["date;v\n1. listopada 2025.;1\n2. listopada 2025.;5\n", "year;month;day;v\n2025;lis;1;1\n2025;lis;2;5\n"]
)
def test_the_language_is_asked_for_if_no_row_decides(text, table):
    with pytest.raises(InputError, match=r"month 10 in hr but month 11 in pl.*--date-language"):
        table(text)
    assert [table(text, date_language=language).index[0].month for language in ("hr", "pl")] == [10, 11]
    with pytest.raises(InputError, match="--date-language takes one of"):
        table(text, date_language="Croatian")


def test_a_restarted_stream_keeps_its_language():
    restarted = Times("date", Numbers(), None)
    restarted.restore(json.loads(json.dumps(Times.fitted("date", ["30. rujna 2025."]).state())))
    restarted.observe(cells := ["1. listopada 2025."])
    restarted.settle()
    assert restarted.parse(cells)[0] == pd.Timestamp("2025-10-01").timestamp()
