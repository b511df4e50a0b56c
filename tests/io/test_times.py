"""Times, however they are spelt."""

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

from cdm_smc import detect
from tests.conftest import alarms_of, command, noise, ramp
from tests.io.samples import DAYS, HOURS, MONTHS, QUARTERS, VALUES, WEEKS, lines, notes

SPELLINGS = [
    *((WEEKS, form) for form in ("%G-W%V", "%GW%V", "%G-W%V-1", "KW %V %G", "Week %V, %G", "W%V/%G", "%G%V")),
    *((MONTHS, form) for form in ("%YM%m", "%Y%m", "%Y %b", "%b %y", "%b-%y", "%m/%Y", "%m.%Y", "%B %Y", "%y-%b")),
    *((MONTHS, form) for form in ("%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%m/%y", "%Y年%m月")),
    *((DAYS, form) for form in ("%y-%m-%d", "%d.%m.%y", "%Y-%j", "%A, %B %d, %Y", "%d%b%Y", "%Y年%m月%d日")),
    *((HOURS, form) for form in ("%Y%m%d%H", "%Y-%m-%d %H", "%b %d, %Y @ %H:%M:%S.000", "%d.%m.%Y %H.%M")),
    *((HOURS, form) for form in ("%d/%b/%Y:%H:%M:%S", "%a %b %d %H:%M:%S %Y", "%H:%M %d.%m.%Y", "%B %d, %Y at %I %p")),
    *((HOURS, form) for form in ("%Y-%m-%d_%H-%M-%S", "%Y%m%dT%H%M%S", "%d.%m.%Y, %H:%M Uhr")),
    *(
        (QUARTERS, form)
        for form in ("%Y-Q{}", "%Y Q{}", "Q{} %Y", "{}Q%y", "%Y-T{}", "{}. Quartal %Y", "%YK{}", "%Y{}")
    ),
]


@pytest.mark.parametrize(("times", "form"), SPELLINGS, ids=[form for _, form in SPELLINGS])
@pytest.mark.parametrize("direction", [1, -1])
def test_each_spelling_of_time(times, form, direction, table):
    written = [one.strftime(form).format(one.quarter) for one in times[::direction]]
    assert list(table(lines("period;v", written, VALUES)).index) == list(times[::direction])


@pytest.mark.parametrize("language", ["de", "fr", "es", "it", "pt", "nl", "sv", "da", "pl", "cs", "ru", "tr", "fi"])
@pytest.mark.parametrize("form", ["d MMM y", "EEEE d MMMM y", "LLLL y", "LLL yy"])
def test_months_in_the_languages_of_europe(language, form, table):
    written = [format_date(month, form, language) for month in MONTHS]
    assert list(table(lines("x;v", written, VALUES)).index) == list(MONTHS)


@pytest.mark.parametrize(
    ("header", "times", "form"),
    [
        ("year;month;day", DAYS, "%Y;%m;%d"),
        ("Tag;Monat;Jahr", DAYS, "%d;%m;%Y"),
        ("#YY;MM;DD;hh", HOURS, "%Y;%m;%d;%H"),
        ("Year;Month", MONTHS, "%Y;%B"),
        ("Year;Period", MONTHS, "%Y;M%m"),
        ("year;week", WEEKS, "%G;%V"),
        ("YEAR;DOY", DAYS, "%Y;%j"),
        ("Year;Quarter", QUARTERS, "%Y;Q{}"),
        ("<DATE>;<TIME>", HOURS, "%Y%m%d;%H%M%S"),
        ("date;sunrise", DAYS, "%Y-%m-%d;07:%d"),
        ("due;date", DAYS, "2025-0{}-1%w;%Y-%m-%d"),
        ("MESS_DATUM", HOURS, "%Y%m%d%H"),
        ("span", HOURS, "%d.%m.%Y %H:%M - %d.%m.%Y %H:59"),
        ("order;date", DAYS, "#1%jx;%Y-%m-%d"),
        ("date;hour", HOURS, "%Y-%m-%d;%H"),
        ("date;year;month;weekday", DAYS, "%Y-%m-%d;%Y;%m;%A"),
        ("_start;_stop;_time", HOURS, "2024-01-01 00:00;2025-02-02 00:00;%Y-%m-%d %H:%M"),
    ],
)
def test_time_in_several_columns(header, times, form, table):
    found = table(lines(f"{header};v", [one.strftime(form).format(one.quarter) for one in times], VALUES))
    assert list(found.index) == list(times) and list(found) == ["v"]


@pytest.mark.parametrize("start", ["2022-12-30", "2023-02-27", "2023-12-30"])
@pytest.mark.parametrize("form", ["%b %d %H:%M:%S", "%d.%m. %H:%M", "%d %b"])
def test_times_without_a_year_stay_even(start, form, table):
    found = table(lines("when;v", pd.date_range(start, periods=120).strftime(form), range(120)))
    assert (np.diff(found.index) == np.timedelta64(1, "D")).all() and "no year" in notes(found)


def test_years_of_two_digits_run_through_any_pivot(table):
    years = pd.date_range("1955", periods=60, freq="YS")
    assert list(table(lines("date;v", years.strftime("%d-%b-%y"), VALUES)).index) == list(years)


@pytest.mark.parametrize(("zone", "start"), [("Europe/Berlin", "2025-10-25 02:00"), ("US/Eastern", "2024-11-02 01:00")])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_comes_twice_stays_two_hours(zone, start, direction, table):
    x = pd.Series(ramp(), pd.date_range(start, periods=600, freq="5min", tz=zone))[::direction]
    local = table(x.tz_localize(None).rename("v").to_csv(index_label="time"))["v"]
    found, expected = ([(a.index, a.onset, a.rate_per_time) for a in detect(y, time=True).alarms] for y in (local, x))
    assert np.allclose(found, expected) and [a["index"] for a in alarms_of("export")] == [a[0] for a in expected]


def test_a_time_that_is_not_understood_gets_a_note(table):
    assert "file order" in notes(table(lines("season;v", [f"Spring of {1950 + i}" for i in range(60)], VALUES)))


def test_a_log_of_changes_is_held(here):
    x = pd.Series(np.round(0.2 * noise(3000) + np.clip(np.arange(3000) - 1500, 0, 300) / 10), name="v")
    x.index = pd.date_range("2025-01-01", periods=3000, freq="min", name="time")
    (log := x[x.diff() != 0]).to_csv("log.csv")
    assert "--hold" in command("detect", "log.csv").stderr
    held, whole = detect(log, time=True, hold=True).alarms, detect(x, time=True).alarms
    assert [a.regime for a in held] == [a.regime for a in whole] and held[-1].regime == "steady"
    assert [a["onset_time"] for a in alarms_of("log.csv", "--hold")] == [str(a.onset_time) for a in held]
    assert all(abs(a.onset_time - b.onset_time) < pd.Timedelta(minutes=15) for a, b in zip(held, whole, strict=True))
