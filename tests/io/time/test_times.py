"""Times, however they are spelt."""

import numpy as np
import pandas as pd
import pytest

from cdm_smc import detect
from tests.conftest import alarms_of, command, noise, ramp
from tests.io.samples import SPELLINGS, VALUES, lines, notes


@pytest.mark.parametrize(("times", "form"), SPELLINGS, ids=[form for _, form in SPELLINGS])
@pytest.mark.parametrize("direction", [1, -1])
def test_each_spelling_of_time(times, form, direction, table):
    written = [time.strftime(form).format(time.quarter) for time in times[::direction]]
    assert list(table(lines("period;v", written, VALUES)).index) == list(times[::direction])


@pytest.mark.parametrize("start", ["2022-12-30", "2023-02-27", "2023-12-30"])
@pytest.mark.parametrize("form", ["%b %d %H:%M:%S", "%d.%m. %H:%M", "%d %b"])
def test_times_without_a_year_stay_even(start, form, table):
    frame = table(lines("when;v", pd.date_range(start, periods=120).strftime(form), range(120)))
    assert (np.diff(frame.index) == np.timedelta64(1, "D")).all() and "no year" in notes(frame)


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


def test_a_log_of_changes_is_held(here):
    x = pd.Series(np.round(0.2 * noise(3000) + np.clip(np.arange(3000) - 1500, 0, 300) / 10), name="v")
    x.index = pd.date_range("2025-01-01", periods=3000, freq="min", name="time")
    (log := x[x.diff() != 0]).to_csv("log.csv")
    assert "--hold" in command("detect", "log.csv").stderr
    held, whole = detect(log, time=True, hold=True).alarms, detect(x, time=True).alarms
    assert [a.regime for a in held] == [a.regime for a in whole] and held[-1].regime == "steady"
    assert [a["onset_time"] for a in alarms_of("log.csv", "--hold")] == [str(a.onset_time) for a in held]
    assert all(abs(a.onset_time - b.onset_time) < pd.Timedelta(minutes=15) for a, b in zip(held, whole, strict=True))
