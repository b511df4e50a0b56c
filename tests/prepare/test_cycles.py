"""Cycles that are found or given."""

import json
import runpy
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from cdm_smc import detect, read
from cdm_smc.prepare.cycles import Cycles
from cdm_smc.prepare.stage import Steps
from tests.conftest import alarms_of, command, noise, ramp
from tests.prepare.series import dated


def wave(count, period):
    return 6 * np.sin(2 * np.pi * np.arange(count) / period)


@pytest.mark.parametrize(
    ("every", "period", "name"), [("h", 24, "daily"), ("D", 7, "weekly"), ("B", 5, "weekly"), ("MS", 12, "yearly")]
)
def test_a_cycle_is_found_and_a_ramp_under_it(every, period, name):
    right = 0
    for seed in range(10):
        result = detect(dated(50 + wave(900, period) + ramp(900, 500, 700, seed=seed), every, "1950-01-02"), time=True)
        late = [alarm for alarm in result.alarms if alarm.index > 200]
        assert sum(f"a {name} cycle" in note for note in result.notes) == 1
        right += bool(late) and 500 < late[0].index < 570 and late[0].regime == "rising" and late[-1].regime == "steady"
    assert right >= 9


@pytest.mark.parametrize("seed", range(3))
def test_a_series_without_a_cycle_is_left_alone(seed):
    e = noise(900, seed)
    for x in (e, lfilter([1], [1, -0.9], e), e.cumsum(), ramp(900, seed=seed), e + 5 * (np.arange(900) > 400)):
        expected = detect(x).log_z
        for every in ("h", "D", "MS"):
            result = detect(dated(x, every, "1950-01-02"), time=True)
            assert not result.notes and np.array_equal(result.log_z, expected)


def test_nothing_uses_a_later_value():
    x = dated(50 + wave(600, 24) + ramp(), "h")
    assert np.array_equal(detect(x[:333], time=True).log_z, detect(x, time=True).log_z[:333])


def office(seed=0):
    index = dated(np.zeros(6000), "15min", "2025-02-24", "Europe/Berlin").index
    busy = ((index.hour >= 8) & (index.hour < 18) & (index.dayofweek < 5)).astype(float)
    level = np.where(np.arange(6000) < 5000, 1, 0.7)
    return pd.Series((200 + 800 * busy) * level * (1 + 0.05 * noise(6000, seed)), index, name="v")


def test_a_cycle_follows_the_local_clock_and_scales_with_the_level(here):
    office().to_csv("x.csv")
    done = command("detect", "x.csv", "--json")
    assert done.exit_code == 0 and "weekly cycle" in done.stderr
    found = [json.loads(line) for line in done.stdout.splitlines()]
    late = [alarm for alarm in found if alarm["index"] > 1400]
    assert len(found) <= 8 and 5000 <= late[0]["index"] < 5030
    assert late[0]["relative_change"] == pytest.approx(-0.3, abs=0.06)  # From three values with 5% noise.
    results = [detect(x, time=True) for x in (office(), read("x.csv")["v"], office()[::-1])]
    for result in results:
        assert [alarm.onset_time for alarm in result.alarms] == [pd.Timestamp(alarm["onset_time"]) for alarm in found]
    assert "cycle" not in command("detect", "x.csv", "--period", "none").stderr
    assert results[0].segments()["regime"].tolist() == ["steady", "jump", "steady"]


def test_forecasts_have_the_cycle_in_them():
    x = dated(50 + wave(624, 24) + 0.3 * noise(624), "h")
    result = detect(x[:600], time=True)
    assert result.forecast(24)["value"].to_numpy() == pytest.approx(50 + wave(624, 24)[600:], abs=0.5)
    assert (result.to_frame()["forecast"] - x[:600])[300:].std() < 0.4


@pytest.mark.parametrize("period", [48, "1d"])
def test_a_refitted_shape_makes_no_jump(period):
    """Without noise, what is left of a steep ramp under a cycle moves as smoothly at a boundary as elsewhere."""
    level = 0.1 * np.clip(np.arange(960) - 130, 0, 100)
    rows = Steps.of((level + wave(960, 48))[:, None], times=1800.0 * np.arange(960))
    (steps,) = Cycles(period, 1, keep_flat=True).push(rows)
    assert np.abs(np.diff(steps.values[100:, 0])).max() < 0.15


@pytest.mark.parametrize(("period", "months"), [("1y", 12), ("6mo", 6)])
def test_months_can_be_named(period, months):
    x = dated(wave(400, months) + ramp(400, 200, 300, 0.1), "MS", "1980-01-01")
    assert [alarm.regime for alarm in detect(x, time=True, period=period).alarms][-2:] == ["rising", "steady"]


@pytest.mark.slow
def test_the_shared_cases(data):
    shapes = runpy.run_path(str(data.parent / "cases/shapes.py"))
    for case in shapes["CASES"][6:]:  # Each must be right with 16 of 20 seeds.
        right = (seed for seed in range(20) if shapes["seeds_right"](case, [seed]))
        assert len(list(islice(right, 16))) == 16
    for name, flags, start in (
        ("counter", ["--counter"], 300),
        ("monthly_cycle", [], 200),
        ("business_cycle", [], 200),
    ):
        alarms = alarms_of(data.parent / f"cases/files/{name}.csv", *flags)
        rising, steady = (alarm for alarm in alarms if alarm["index"] not in [later["revises"] for later in alarms])
        assert (rising["regime"], steady["regime"]) == ("rising", "steady") and abs(rising["onset"] - start) < 10


def test_a_cycle_that_stops_is_not_put_back_in():
    x = dated(50 + wave(1500, 24) * (np.arange(1500) < 700) + noise(1500), "h")
    assert not [alarm for alarm in detect(x, time=True).alarms if alarm.index > 950]
