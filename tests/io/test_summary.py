"""The sentence that says what was read."""

import logging

import numpy as np
import pandas as pd
import pytest

from cdm_smc import detect_many
from tests.conftest import command, noise, piped
from tests.io.samples import DAYS, HOURS, ISO, MONTHS, QUARTERS, VALUES, WEEKS, lines

UNEVEN = pd.Timestamp("2025") + pd.to_timedelta(np.cumsum([0, *[1, 2, 3, 5, 9] * 12][:60]), "min")


@pytest.mark.parametrize(
    ("times", "said"),
    [
        (HOURS, "from 2024-12-31 03:00 to 2025-01-02 14:00, every hour."),
        (HOURS[::-1], "from 2024-12-31 03:00 to 2025-01-02 14:00, every hour."),
        (DAYS.date, "from 2024-12-20 to 2025-02-17, every day."),
        (WEEKS, "every week."),
        (MONTHS, "every month."),
        (QUARTERS, "every 3 months."),
        (pd.date_range("1960", periods=60, freq="YS"), "every year."),
        (pd.date_range("2025", periods=60, freq="90s"), "every 90 seconds."),
        (pd.date_range("2025", periods=60, freq="10D"), "every 10 days."),
        (pd.date_range("2025", periods=60, freq="250ms"), "every 0.25 seconds."),
        (pd.bdate_range("2025", periods=60), ", usually every day."),
        (DAYS[:20].repeat(3), "every day with several rows each."),
        (UNEVEN, "at uneven intervals with a median of 3 minutes."),
        (np.arange(60) / 2, "from 0 to 29.5, in steps of 0.5."),
        (DAYS[:1].repeat(60), "at 2024-12-20."),
    ],
)
def test_the_span_and_the_interval(times, said, table):
    summary = table(lines("t;v", times, VALUES)).attrs["notes"][-1]
    assert summary.startswith('export: read "v" with times in "t", ') and summary.endswith(said)


def test_it_is_no_warning_in_python(table, caplog):
    with caplog.at_level(logging.WARNING):
        frame = table(lines("v", VALUES))
    assert frame.attrs["notes"] == ['export: read "v" with no time, so each row is one step.'] and not caplog.records
    assert detect_many(["export"])["export"].notes[0].endswith(frame.attrs["notes"][0])


def test_files_streams_and_segments_say_the_same_of_a_long_table(here):
    times = pd.date_range("2025", periods=12_000, freq="5min")
    staggered = np.column_stack([times, times + pd.Timedelta("1min")]).ravel()
    (here / "a.csv").write_text(
        text := lines("t;host;v", pd.to_datetime(staggered), ["a", "b"] * 12_000, noise(24_000).round(2))
    )
    said = 'read "v" for each "host" with times in "t", from 2025-01-01 to 2025-02-11 15:56, every 5 minutes.\n'
    assert said in command("detect", "a.csv", "--by", "host").stdout
    assert said in piped(text, "--by", "host").stderr
    assert said in command("segments", "a.csv", "--by", "host").stderr


def test_after_a_restart_it_is_about_the_new_rows(here):
    for rows in (40, 60):
        (here / "a.csv").write_text(lines("t;v", ISO[:rows], VALUES[:rows]))
        done = command("detect", "a.csv", "--checkpoint", "state")
    assert "from 2025-01-01 19:00 to 2025-01-02 14:00, every hour." in done.stdout
