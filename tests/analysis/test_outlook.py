"""The time to a limit."""

import numpy as np
import pandas as pd
import pytest

from cdm_smc import detect
from tests.conftest import alarms_of, command, model, noise, ramp

T = np.arange(1500)
HOURS = pd.date_range("2025-01-01", periods=1500, freq="h", name="time")


@pytest.mark.slow
def test_the_time_to_a_limit_covers_the_truth():
    rng, covered = np.random.default_rng(0), []
    for seed in range(300):
        rate = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, -0.7)
        length, ahead = round(rng.uniform(4, 15) / abs(rate)), rng.integers(50, 500)
        found = detect(ramp(300 + length, 300, 9999, rate, seed)).time_to(rate * (length + ahead))
        covered.append(found.interval[0] <= ahead <= found.interval[1] and found.probability > 0.5)
    assert 0.85 <= np.mean(covered) <= 0.95


def test_a_limit_that_lies_elsewhere_or_behind():
    result = detect(ramp(500, 200, 999))
    assert result.time_to(-20).probability < 0.01 and result.time_to(-20).steps == np.inf
    assert (result.time_to(10).steps, result.time_to(10).probability) == (0, 1)
    assert detect(noise(500)).time_to(20).probability < 0.3


def test_a_jump_heads_nowhere_and_a_drift_that_it_interrupts_goes_on(here):
    step = 5.0 * (T[:900] >= 700)
    flat = [detect(noise(900, seed) + step) for seed in range(60)]
    assert max(one.time_to(60).probability for one in flat) < 0.5
    assert min(detect(ramp(900, 200, 999, 0.01, seed) + step).time_to(60).probability for seed in range(20)) > 0.9
    np.savetxt("x.csv", np.column_stack([noise(900, seed) + step for seed in range(20)]), delimiter=",")
    jumps = [a for a in alarms_of("x.csv", "--all-columns", "--limit", 60) if a["regime"] == "jump"]
    assert len(jumps) >= 19 and not any(alarm["time_to"] for alarm in jumps)


@pytest.mark.parametrize("name", ["mean_ramp.py", "saturation.py"])
def test_a_declared_model_says_what_its_forecast_says(name):
    declared = model(name)
    for seed in range(50):
        result = detect(declared.simulate(300, seed, max_changes=1).x, declared)
        if result.alarms and (x := result.series.recording.values[: result.alarms[0].index + 4, 0]) is not None:
            result = detect(x, declared)
            break
    limit = result.forecast(6)["mean"].iloc[-1]
    assert result.time_to(limit).interval[0] < 6 < result.time_to(limit).interval[1]


def test_the_limit_has_a_time_in_python_and_in_the_command(here):
    x = pd.Series(50 + ramp(500, 200, 999), HOURS[:500], name="disk")
    x.to_csv("x.csv")
    found = detect(x, time=True).time_to(80)
    assert abs(found.time - HOURS[799]) < pd.Timedelta(hours=30) and found.time_interval[0] < found.time
    done = command("detect", "x.csv", "--limit", 80, "--plot", "x.svg")
    assert f"at {found.time}" in done.stdout and f"limit 80: {found.time}" in (here / "x.svg").read_text()
    assert alarms_of("x.csv", "--limit", 80)[0]["time_to"]["steps"] > 100
