"""Kinds of noise in which `auto` must neither miss a change nor invent one."""

import runpy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from cdm_smc import Detector, detect
from cdm_smc.prepare.repeats import Repeats
from tests.conftest import command, noise, ramp

T = np.arange(3000)
SEEDS = range(100, 120)


def alarms_between(x, first, last, quiet_from=0, **options):
    """Whether the first alarm from a row on lies between two rows."""
    return first <= next((a.index for a in detect(x, **options).alarms if a.index >= quiet_from), -1) <= last


def test_a_step_in_a_few_whole_numbers():
    assert sum(alarms_between((75 + noise(100, seed) + 3 * (T[:100] >= 50)).round(), 50, 70) for seed in SEEDS) >= 16


@pytest.mark.parametrize(("hold", "phase"), [(5, 0), (12, 7), (20, 19)])
def test_a_gauge_that_is_read_more_often_than_it_is_renewed(hold, phase):
    series = [np.repeat(20 + noise(60, seed) + 30 * (T[:60] >= 50), hold)[phase:] for seed in SEEDS]
    assert sum(alarms_between(x, 50 * hold - phase, 53 * hold) for x in series) >= 17


def test_an_exact_step_is_not_taken_for_a_held_reading():
    for length in (20, 40, 300):
        assert alarms_between(np.r_[np.full(length, 5.0), np.full(60, 6.0)], length, length + 40)


def test_a_warm_up_is_forgotten():
    level = (1 + 20 * np.exp(-T[:900] / 6) + 0.5 * (T[:900] < 100)) * np.where(T[:900] < 800, 1, 1.1)
    assert sum(alarms_between(level * (1 + 0.01 * noise(900, seed)), 800, 830, 300) for seed in SEEDS) >= 18


def test_regular_spikes_hide_no_drift():
    assert (
        sum(alarms_between(ramp(800, 500, 999, 0.02, seed) + 60 * (T[:800] % 40 == 39), 500, 630) for seed in SEEDS)
        >= 17
    )


@pytest.mark.parametrize("rest", [0, 1])
def test_a_duty_cycle_that_stops(rest):
    on = np.where(T[:1400] < 1200, T[:1400] % 50 < 20, rest)
    assert sum(alarms_between(60 * on + noise(1400, seed), 1200, 1320, 300) for seed in SEEDS) >= 18


def test_steps_that_add_up_raise_few_alarms_and_have_their_drift():
    results = [detect(np.cumsum(1.5 + noise(1000, seed))) for seed in SEEDS]
    assert np.mean([len(result.alarms) for result in results]) < 1.5
    assert [result.status().rate for result in results] == pytest.approx([1.5] * 20, rel=0.15)


def test_anticorrelated_noise_raises_few_alarms():
    assert sum(len(detect(lfilter([1], [1, 0.6], noise(10_000, seed))).alarms) for seed in range(10)) <= 5


def test_a_huge_change_is_announced_by_its_third_value_and_a_spike_never():
    for seed in SEEDS:
        first = detect(noise(80, seed) + 60 * (T[:80] >= 50)).alarms[0]
        assert (first.regime, first.onset) == ("jump", 50) and first.index <= 52
        assert not detect(noise(80, seed) + 60 * (T[:80] == 50)).alarms


def test_two_small_steps_add_up_at_once():
    level = 1.04 ** (1 * (T[:200] >= 70) + (T[:200] >= 140))
    assert (
        sum(alarms_between(level * (1 + 0.004 * noise(200, seed)), 140, 148, min_change="5%") for seed in SEEDS) >= 19
    )


def thermometer(seed, stuck_at=None):
    x = (21 + 3 * np.sin(T[:1900] * np.pi / 48) + 0.2 * noise(1900, seed)).round(1)
    x[1500:] = x[1499] if stuck_at is None else stuck_at
    return pd.Series(x, pd.date_range("2025-05-01", periods=1900, freq="15min", name="time"), name="v")


@pytest.mark.parametrize("stuck_at", [None, 0.0])
def test_a_stuck_sensor_with_a_cycle_neither_rises_nor_falls(stuck_at):
    results = [detect(thermometer(seed, stuck_at)) for seed in SEEDS[:10]]
    late = [[alarm for alarm in result.alarms if alarm.index >= 1500] for result in results]
    assert sum(all(a.regime in ("jump", "quieter") and a.index < 1560 for a in alarms) for alarms in late) >= 8
    assert all(any(alarm.factor == 0 for alarm in alarms) for alarms in late)
    assert (results[0].status().condition, results[0].status().level) == (
        "stuck",
        results[0].to_frame()["value"].iloc[-1],
    )


def test_an_outage_that_begins_by_night_is_detected_by_day():
    x = np.maximum(np.sin(T[:1900] * np.pi / 48), 0) * (100 + 3 * noise(1900)) * (T[:1900] < 1500)
    assert alarms_between(pd.Series(x, thermometer(0).index), 1536, 1575, 1000)


@pytest.mark.parametrize("options", [{"min_change": "90%"}, {"only": "up"}, {"filter": "guided", "n_particles": 100}])
def test_a_stuck_series_is_announced_whatever_the_options(options):
    x, detector = np.r_[100 + noise(150), np.full(60, 100.2)], Detector(**options)
    (alarm,) = (alarm for alarm in detect(x, **options).alarms if alarm.factor == 0)
    assert (alarm.regime, alarm.onset, alarm.index, alarm.level) == ("quieter", 150, 173, 100.2)
    assert alarm in [one for value in x for one in detector.update(value).alarms]


def test_the_command_says_stuck(here):
    thermometer(0).to_csv("x.csv")
    assert " stuck " in command("detect", "x.csv", "--min-change", 50).stdout.splitlines()[1]


@given(st.lists(st.sampled_from([0.0, 0.0, 1.0, 2.0, np.nan]), max_size=60), st.integers(0, 60))
def test_repeats_are_held_alike_in_any_blocks(values, cut):
    values, whole, parts, single = np.array(values), Repeats(), Repeats(), Repeats()
    adjusted = values + T[: len(values)]
    expected = whole.hold(values, adjusted)
    halves = [parts.hold(values[part], adjusted[part]) for part in (slice(cut), slice(cut, None))]
    each = [single.hold(values[[i]], adjusted[[i]]) for i in range(len(values))]
    for found, state in ((halves, parts), (each, single)):
        np.testing.assert_equal((np.concatenate([[], *found]), state.state()), (expected, whole.state()))


def test_a_jump_that_finds_a_server_steady_ends_its_faint_drift(data):
    result = detect(pd.read_csv(data / "nab/rds_cpu_utilization_e47b3b.csv")["value"].to_numpy())
    standing = [a for a in result.alarms if a.index not in {later.revises for later in result.alarms}]
    assert [a.onset for a in standing if a.regime == "jump"][-2:] == pytest.approx([2585, 3593], abs=4)
    assert [a.regime for a in standing if a.regime != "jump"][-1:] != ["rising"]


def test_no_alarm_claims_a_change_that_the_values_never_made():
    for seed in range(60):
        x = 10 * np.sin(T[:60] * np.pi / 12) + noise(60, seed)
        assert all(abs(a.change) <= 1.2 * np.ptp(x[: a.index + 1]) for a in detect(x).alarms)


@pytest.mark.slow
def test_more_troublesome_shapes(data, monkeypatch):
    monkeypatch.syspath_prepend(data.parent / "cases")
    shapes = runpy.run_path(str(data.parent / "cases/more_shapes.py"))
    right = {case.__name__: shapes["seeds_right"](case) for case in shapes["CASES"]}
    assert min(right.values()) >= 16, right
