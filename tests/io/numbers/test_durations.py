"""Cells such as 5:47, which are durations unless they are the time."""

from datetime import time

import numpy as np
import pandas as pd
import pytest

from cdm_smc import read
from tests.conftest import command, noise, piped
from tests.io.samples import DAYS, HOURS, VALUES, as_spreadsheet_saves, as_windows_saves, lines, notes

SECONDS = (347 + 20 * noise(60)).astype(int).tolist()
PACES = [f"{seconds // 60}:{seconds % 60:02}" for seconds in SECONDS]


@pytest.mark.parametrize(
    ("cell", "seconds", "unit"),
    [
        ("5:47", 347, "s"),
        ("75:47", 4547, "s"),
        ("1:02:03", 3723, "s"),
        ("1:23.45", 83.45, "s"),
        ("1:23,45", 83.45, "s"),
        ("-0:05", -5, "s"),
        ("2-03:04:05", 183_845, "s"),
        ("1 day, 0:00:01", 86_401, "s"),
        ("5:47 min/km", 347, "s/km"),
    ],
)
def test_each_form(cell, seconds, unit, table):
    frame = table(lines("day;took", DAYS.date, [cell] * 60), column="took")
    assert frame["took"].tolist() == pytest.approx([seconds] * 60) and frame.attrs["units"] == {"took": unit}


@pytest.mark.parametrize("save", [str, as_windows_saves, as_spreadsheet_saves])
@pytest.mark.parametrize(
    "text",
    [
        lines("Date,Avg Pace", DAYS.date, map('"{}"'.format, PACES), by=","),
        lines("Date,Time", DAYS.date, PACES, by=","),
        lines("Date,Pace", [*DAYS.date[:1], *DAYS.date[:-1]], PACES, by=","),
        lines("lap,time", range(501, 561), PACES, by=","),
        lines("runner,time", ["me"] * 60, PACES, by=","),
        "\n".join(PACES),
    ],
)
def test_a_column_of_durations_is_found_and_is_not_the_time(text, save, table):
    frame = table(save(text))
    assert frame.to_numpy().T.tolist() == [SECONDS] and "minutes and seconds" in notes(frame)
    assert isinstance(frame.index, pd.RangeIndex) or (frame.index == frame.index.normalize()).all()


def test_a_name_may_say_that_hours_come_first(table):
    assert table(lines("day;Sleep (h:mm)", DAYS.date, PACES)).iloc[:, 0].tolist() == [60 * s for s in SECONDS]


def test_a_workbook_has_them_as_times_of_day(here):
    from openpyxl import Workbook

    book = Workbook()
    for row in [("day", "pace"), *((day, time(0, *divmod(s, 60))) for day, s in zip(DAYS, SECONDS, strict=True))]:
        book.active.append(row)
    book.save("a.xlsx")
    assert read("a.xlsx")["pace"].to_dict() == dict(zip(DAYS, SECONDS, strict=True))


def test_beside_plain_numbers_they_are_read_only_when_asked_for(table):
    gusts = [f"{hour:02}:15" for hour in np.random.default_rng(0).integers(0, 24, 60)]
    frame = table(lines("day;v;pace;gust at", DAYS.date, VALUES, PACES, gusts))
    assert frame.to_dict("list") == {"v": list(VALUES), "pace": SECONDS} and 'left out "gust at"' in notes(frame)
    done = command("detect", "export")
    assert 'read "v" with' in done.stdout and 'left out "pace"' in done.stderr


def test_times_of_day_are_still_the_time(table):
    frame = table(lines("clock;v", HOURS.strftime("%H:%M"), VALUES))
    assert list(frame) == ["v"] and set(frame.index.diff()[1:]) == {pd.Timedelta("1h")}


def test_a_stream_of_durations_is_read():
    assert '60 rows of "pace", in s' in piped(lines("day,pace", DAYS.date, PACES, by=",")).stderr
