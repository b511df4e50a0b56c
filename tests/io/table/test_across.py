"""Tables whose time runs across the header."""

import json

import numpy as np
import pandas as pd
import pytest

from cdm_smc import InputError, read
from tests.conftest import alarms_of, command, piped, ramp, records
from tests.io.samples import DAYS, MONTHS, VALUES, as_spreadsheet_saves, as_windows_saves, notes

YEARS = list(range(1960, 2020))
BY_MONTH = pd.date_range("2010-01-01", periods=60, freq="MS")
NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember".split()  # noqa: SIM905
SAVES = [str, as_windows_saves, as_spreadsheet_saves, lambda text: as_spreadsheet_saves(text, "\t")]


def csv(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def by_year(headings, values=VALUES, first=2010):
    rows = values.reshape(-1, len(headings))
    return [["Year", *headings, "Annual"], *([first + i, *row, row.mean().round(2)] for i, row in enumerate(rows))]


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize(
    ("headings", "times"),
    [
        (YEARS, YEARS),
        ([f"{year} [YR{year}]" for year in YEARS], YEARS),
        ([f"Y{year}" for year in YEARS], YEARS),
        (MONTHS.strftime("%Y-%m"), MONTHS),
        (MONTHS.strftime("%YM%m"), MONTHS),
        (MONTHS.strftime("%Y%m"), MONTHS),
        (MONTHS.strftime("%b-%y"), MONTHS),
        (DAYS.strftime("%m/%d/%y"), DAYS),
    ],
)
def test_each_row_is_a_series(headings, times, save, table):
    text = csv(
        ['"Source"', '"Made up"'],
        ["Updated", "2025-01-25"],
        [],
        ["Country Name", "Code", "Lat", *headings, "Total"],
        ["Aland", "A", 60.1, *VALUES, VALUES.sum()],
        ["Nowhere", "N", 0, *[""] * 61],
        ["Borland", "B", 3.5, "..", *-VALUES[1:], 0],
        ["Last updated: 2025-01-25"],
    )
    with pytest.raises(InputError, match=r'"Aland" and "Borland" .* Pass --by "Country Name"'):
        table(save(text))
    frame = table(save(text), by="country name")
    assert list(frame) == ["Country Name", "value"] and list(frame.index) == [*times] * 2
    assert frame["Country Name"].tolist() == ["Aland"] * 60 + ["Borland"] * 60
    np.testing.assert_array_equal(frame["value"], [*VALUES, np.nan, *-VALUES[1:]])
    assert 'left out "Total"' in notes(frame) and "times in the header" in frame.attrs["notes"][-1]


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("headings", [NAMES, GERMAN, range(1, 13), [f"M{month:02}" for month in range(1, 13)]])
def test_each_row_is_a_year(headings, save, table):
    frame = table(save(csv(["Global means"], *by_year(headings), [2015, 7, *["***"] * 12], ["Mean", *[1] * 13])))
    assert frame["value"].tolist() == [*VALUES, 7] and list(frame.index) == [*BY_MONTH, pd.Timestamp("2015-01")]
    assert 'left out "Annual"' in notes(frame) and "a total" in notes(frame)


def test_other_parts_of_the_time_may_run_down(table):
    header, *rows = by_year(NAMES)
    newest_first, months_down = csv(header, *rows[::-1]), csv(*zip(header, *rows, strict=True))
    for text in (newest_first, months_down, csv(*(row[::-1] for row in (header, *rows)))):
        assert table(text)["value"].to_dict() == dict(zip(BY_MONTH, VALUES, strict=True))
    quarters = table(csv(*by_year(["Q1", "Q2", "Q3", "Q4"])))["value"]
    assert quarters.to_dict() == dict(zip(pd.date_range("2010", periods=60, freq="QS"), VALUES, strict=True))
    days = ([f"2025-01-{day + 1:02}", *row] for day, row in enumerate(VALUES.reshape(15, 4)))
    hours = table(csv(["day", "00:00", "06:00", "12:00", "18:00"], *days))["value"]
    assert hours.to_dict() == dict(zip(pd.date_range("2025", periods=60, freq="6h"), VALUES, strict=True))


def test_a_year_that_begins_in_july_goes_on_into_the_next(table):
    frame = table(csv(*by_year(NAMES[6:] + NAMES[:6])))
    assert list(frame.index) == list(BY_MONTH + pd.DateOffset(months=6)) and "first month" in notes(frame)


def test_a_workbook_and_a_parquet_file_are_turned_too(here):
    wide = pd.DataFrame([VALUES], pd.Index(["sales"], name="item"), DAYS).reset_index()
    wide.to_excel("a.xlsx", index=False)
    wide.rename(columns=str).to_parquet("a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        assert read(name)["value"].to_dict() == dict(zip(DAYS, VALUES, strict=True))


@pytest.mark.parametrize(
    ("labels", "given", "flags"),
    [
        ([["", "A", 1], ["", "B", 2], ["x", "C", 3], ["y", "C", 4]], None, "--by land --by state."),
        ([["", "A", 1], ["x", "C", 3], ["y", "C", 4]], "land", "--by land --by state."),
        ([["", "A", 1], ["", "A", 2]], None, "--by id."),
        ([["", "A", 1], ["", "A", 1]], None, "--by line."),
    ],
)
def test_rows_are_never_joined_and_the_flags_that_are_named_work(labels, given, flags, table):
    text = csv(["state", "land", "id", *YEARS], *([*row, *VALUES] for row in labels))
    with pytest.raises(InputError) as error:
        table(text, by=given)
    assert f"Pass {flags}" in str(error.value)
    frame = table(text, by=(by := flags.rstrip(".").split()[1::2]))
    assert frame.groupby(by).size().tolist() == [60] * len(labels)


def test_stations_with_a_row_for_each_year_stay_apart(table):
    header, *rows = by_year(NAMES)
    text = csv(["station", *header], *([station, *row] for row in rows for station in "AB"))
    with pytest.raises(InputError, match="Pass --by station"):
        table(text)
    assert table(text, by="station").groupby("station")["value"].agg(list).tolist() == [list(VALUES)] * 2


def test_a_table_is_taken_as_it_stands_if_time_runs_down_or_the_user_names_its_columns(table):
    text = csv(*by_year(NAMES))
    assert table(text, column="Jan")["Jan"].to_dict() == dict(zip(range(2010, 2015), VALUES[::12], strict=True))
    assert list(table(text, time="Year")) == [*NAMES, "Annual"]
    for times in (DAYS.date, range(1, 61)):
        frame = table(csv(["day", 2021, 2022, 2023], *([day, v, v, v] for day, v in zip(times, VALUES, strict=True))))
        assert frame.to_dict("list") == {year: list(VALUES) for year in ("2021", "2022", "2023")}


def test_values_that_look_like_years_are_no_header(table):
    rows = [[1990, 2001, 2030], *np.random.default_rng(0).integers(1900, 2100, (59, 3))]
    assert table(csv(*rows)).to_numpy().tolist() == np.array(rows).tolist()


@pytest.mark.parametrize(("row", "message"), [([2012, 1, "x?", *[1] * 11], '"x[?]" is not'), ([2012, 1], "2 cells")])
def test_a_damaged_row_is_refused_with_its_line(row, message, table):
    rows = by_year(NAMES)
    with pytest.raises(InputError, match=f"line 4.*{message}"):
        table(csv(*rows[:3], row, *rows[4:]))


def test_a_stream_and_a_file_that_is_filled_in_later_give_the_alarms_of_the_whole_file(here):
    values = ramp(120, 60, 90, 1.0).round(2)
    whole = by_year(NAMES, values)
    (here / "a.csv").write_text(csv(*whole))
    expected = [(alarm["regime"], alarm["time"]) for alarm in alarms_of("a.csv")]
    assert [regime for regime, _ in expected] == ["rising", "steady"]
    assert [(alarm["regime"], alarm["time"]) for alarm in records(piped(csv(*whole)))] == expected
    (here / "a.csv").write_text(csv(*whole[:6], [*whole[6][:3], *["***"] * 11]))
    assert alarms_of("a.csv", "--checkpoint", "state") == []
    (here / "a.csv").write_text(csv(*whole))
    done = command("detect", "a.csv", "--checkpoint", "state", "--json")
    assert [(alarm["regime"], alarm["time"]) for alarm in map(json.loads, done.stdout.splitlines())] == expected
    assert "58 new rows" in done.stderr


def test_a_checkpoint_of_the_months_as_columns_goes_on_with_them(here):
    (here / "a.csv").write_text(csv(*by_year(NAMES)[:-1]))
    assert alarms_of("a.csv", "--all-columns", "--time", "Year", "--checkpoint", "state") == []
    (here / "a.csv").write_text(csv(*by_year(NAMES)))
    assert "1 new row of 13 series" in command("detect", "a.csv", "--all-columns", "--checkpoint", "state").stdout
