"""Finding the time among the columns."""

import numpy as np
import pandas as pd
import pytest

from tests.io.samples import DAYS, HOURS, MONTHS, QUARTERS, VALUES, WEEKS, lines, notes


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
    frame = table(lines(f"{header};v", [time.strftime(form).format(time.quarter) for time in times], VALUES))
    assert list(frame.index) == list(times) and list(frame) == ["v"]


def test_a_time_that_is_not_understood_gets_a_note(table):
    assert "file order" in notes(table(lines("season;v", [f"Spring of {1950 + i}" for i in range(60)], VALUES)))


@pytest.mark.parametrize("times", [MONTHS, DAYS])
def test_a_year_and_the_columns_that_count_on_from_it_are_the_time_without_a_header(times, table):
    parts = [times.year, times.month, *[times.day] * (times is DAYS), (times.year + times.dayofyear / 367).round(4)]
    frame = table(lines("# Monthly means\n#    decimal", *parts, VALUES, by="  "))
    assert frame.shape == (60, 1) and frame.iloc[:, 0].to_dict() == dict(zip(times, VALUES, strict=True))


def test_small_counts_after_a_year_are_no_months(table):
    counts = np.random.default_rng(0).integers(1, 13, 60)
    assert table(lines("", range(1960, 2020), counts))["2"].tolist() == list(counts)
    assert table(lines("", np.repeat(range(2000, 2006), 10), counts), column="2")["2"].tolist() == list(counts)


def test_mm_after_the_hour_is_the_minute(table):
    times = pd.date_range("2025-03-03", periods=60, freq="10min")
    frame = table(lines("#YY MM DD hh mm v", times.strftime("%Y %m %d %H %M"), VALUES, by=" "))
    assert frame.to_dict() == {"v": dict(zip(times, VALUES, strict=True))}


def test_an_odd_stamp_gets_a_note_on_the_way_out(table):
    text = lines("stamp;v", HOURS.strftime("%y%m%d_%Hh%M"), VALUES)
    assert "--date-format" in notes(table(text))
    assert list(table(text, date_format="%y%m%d_%Hh%M").index) == list(HOURS)
