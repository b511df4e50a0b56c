"""How much, does it matter, how long, and what happened."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from cdm_smc import Detector, InputError, detect
from tests.conftest import MEAN_RAMP, alarms_of, command, model, noise, ramp, refusal, slow

T = np.arange(1500)
HOURS = pd.date_range("2025-01-01", periods=1500, freq="h", name="time")


def said(x, **options):
    return [alarm.regime for alarm in detect(x, **options).alarms]


@pytest.mark.parametrize("size", [-8.0, 3.0])
def test_a_jump_has_its_size(size):
    last = [detect(50 + noise(600, seed) + size * (T[:600] >= 300)).alarms[-1] for seed in range(30)]
    jumps = [alarm for alarm in last if alarm.regime == "jump"]
    assert len(jumps) >= 27
    assert np.mean([alarm.change for alarm in jumps]) == pytest.approx(size, rel=0.1)
    assert all(alarm.level == pytest.approx(50 + size, abs=1.8) for alarm in jumps)
    assert all(alarm.relative_change == pytest.approx(alarm.change / 50, rel=0.02) for alarm in jumps)


@pytest.mark.parametrize("options", [{}, {"model": MEAN_RAMP}, slow({"model": MEAN_RAMP, "filter": "guided"})])
def test_a_ramp_has_moved_as_far_as_the_truth(options):
    truth, misses = -0.003 * np.maximum(T[:400] - 200, 0), []
    for seed in range(10):
        alarm = next(a for a in detect(1 + truth + 0.05 * noise(400, seed), **options).alarms if a.index > 200)
        misses.append(alarm.change / truth[alarm.index])
    assert np.mean(misses) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("factor", [4.0, 0.2])
def test_a_change_of_the_noise_has_its_factor(factor, here):
    series = [noise(1200, seed) * np.where(T[:1200] < 600, 1, factor) for seed in range(10)]
    found = [next(alarm.factor for alarm in detect(x).alarms if alarm.factor) for x in series]
    assert np.log(np.median(found)) == pytest.approx(np.log(factor), abs=0.4)
    np.savetxt("x.csv", series[0])
    assert f"noise ×{found[0]:.2g}" in command("detect", "x.csv").stdout


def test_counts_have_their_level_in_counts():
    x = np.random.default_rng(0).poisson(5 * np.exp(0.01 * np.maximum(T[:400] - 200, 0)))
    alarm = detect(x, model("event_rate.py")).alarms[0]
    assert alarm.level == pytest.approx(5 * np.exp(0.01 * (alarm.index - 200)), rel=0.25)


@pytest.mark.parametrize("least", [15, "15%"])
def test_a_smaller_change_raises_no_alarm_nor_does_its_end(least):
    for seed in range(10):
        assert len(said(100 + ramp(seed=seed))) >= 2 and not said(100 + ramp(seed=seed), min_change=least)
    assert not said(100 + noise(1500) + 9 * (T >= 400) - 9 * (T >= 1000), min_change=least)
    assert said(100 + noise(1500) + 9 * (T >= 400) + 9 * (T >= 1000), min_change=least) == ["jump"]


def test_a_slow_drift_is_told_when_it_has_added_up_with_its_true_onset():
    for seed in range(10):
        first, *_, last = detect(100 + ramp(1500, 300, 1100, 0.02, seed), min_change="10%").alarms
        assert (first.regime, last.regime) == ("rising", "steady") and first.revises is None
        assert 770 < first.index < 850 and abs(first.onset - 300) < 120 and first.change == pytest.approx(10, abs=0.6)


def test_small_steps_in_one_direction_add_up():
    (alarm,) = detect(100 + T // 200 * 2 + 0.1 * noise(1500), min_change=9).alarms
    assert 1000 <= alarm.index < 1050 and abs(alarm.onset - 200) < 10


def test_only_keeps_one_direction_and_its_end():
    x = ramp(1500, 200, 400) - ramp(1500, 800, 1000, seed=1)
    for only, regime, start in (("up", "rising", 200), ("down", "falling", 800)):
        alarms = detect(x, only=only).alarms
        assert {a.regime for a in alarms} == {regime, "steady"} and alarms[-1].regime == "steady"
        assert all(start < alarm.index < start + 400 for alarm in alarms)


def test_a_turn_that_is_not_wanted_still_ends_what_was_told():
    assert (
        said(noise(900) + 0.1 * (np.maximum(T - 200, 0) - 2 * np.maximum(T - 500, 0))[:900], only="up")[-1] == "steady"
    )


@pytest.mark.parametrize("options", [{"min_change": -1}, {"min_change": "big"}, {"only": "sideways"}])
def test_a_wrong_wish_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        detect([1.0], **options)


def test_the_command_as_a_gate(here):
    np.savetxt("x.csv", 100 + ramp())
    status = [
        command("detect", "x.csv", "--fail-on-alarm", *more).exit_code
        for more in ([], ["--only", "down"], ["--min-change", "20%"])
    ]
    assert status == [1, 0, 0] and "--output" in refusal("detect", "x.csv", "--report", "a", "--output", "a")


@pytest.mark.parametrize("options", [{"min_change": 12}, {"only": "up", "counter": True}, {"period": "1d"}, {}])
def test_everything_survives_restarts_and_any_blocks(options, tmp_path):
    x = pd.Series(100 + 8 * np.sin(T * np.pi / 12) + ramp(1500, 500, 900), HOURS).drop(HOURS[700:705])[:1100]
    x = x.cumsum() if "counter" in options else x
    whole, detector, steps = detect(x, time=True, **options), Detector(time=True, **options), []
    for row, (stamp, value) in enumerate(x.items()):
        if row % 90 == 5:
            detector.save(tmp_path / "state")
            detector = Detector.load(tmp_path / "state")
        steps.append(detector.update(value, stamp))
    assert [alarm for step in steps for alarm in step.alarms] == whole.alarms != []
    assert np.array_equal([step.log_z for step in steps], whole.log_z)
    assert detector.time_to(300).steps == whole.time_to(300).steps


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
        if result.alarms and (x := result._given.values[: result.alarms[0].index + 4, 0]) is not None:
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


def test_segments_give_back_what_was_made():
    right = 0
    for seed in range(20):
        found = detect(10 + ramp(1000, seed=seed) - 4 * (T[:1000] >= 700)).segments()
        assert found["start"].tolist()[1:] == found["end"].tolist()[:-1] and found["end"].iloc[-1] == 1000
        if found["regime"].tolist() == ["steady", "rising", "steady", "jump", "steady"]:
            right += 1
            assert found["start"].tolist() == pytest.approx([0, 200, 400, 700, 700], abs=15)
            assert found["change"].tolist() == pytest.approx([0, 10, 0, -4, 0], abs=0.4)
            assert found["level"].tolist() == pytest.approx([10, 20, 20, 16, 16], abs=0.3)
            assert abs(found["rate"][1] - 0.05) < 4 * found["rate_sd"][1] < 0.01
    assert right >= 18


@pytest.mark.parametrize(
    "x", [noise(900), lfilter([1], [1, -0.8], noise(900)), np.r_[noise(400), 1e15, noise(400)], [3.0] * 50, [1.0]]
)
def test_noise_alone_is_one_segment(x):
    assert detect(x).segments()["regime"].tolist() == ["steady"]


def test_segments_of_nothing_and_of_a_long_series():
    assert detect([np.nan] * 5).segments().empty
    t = np.arange(200_000)
    found = detect(noise(len(t)) + 6 * (t // 2011 % 2)).segments()
    jumps = found["start"][found["change"].abs() > 3]
    assert jumps.tolist() == pytest.approx(list(range(2011, len(t), 2011)), abs=2)


def test_the_command_gives_the_same_segments(here):
    x = pd.Series(ramp().round(3), HOURS[:600], name="v").drop(HOURS[250:300])
    pd.concat([x.to_frame().assign(host=host) for host in "ab"])[::-1].to_csv("x.csv")
    expected = detect(x, time=True).segments()
    done = command("segments", "x.csv", "--by", "host", "--json", "--plot", "x.png")
    found = [record for record in map(json.loads, done.stdout.splitlines()) if record["key"] == {"host": "a"}]
    assert [(s["start_time"], s["rate_per_time"]) for s in found] == [
        (str(s.start_time), s.rate_per_time) for s in expected.itertuples()
    ]
    assert expected["rate_per_time"][1] == pytest.approx(0.05, rel=0.1) and (here / "x.png").exists()
    assert "it rises by" in command("segments", "x.csv", "--by", "host").stdout


def test_segments_on_the_marked_series(data):
    import runpy

    score = runpy.run_path(str(data.parent / "scoreboard.py"))["score_marked"]
    f1, heard, backed = score(lambda x: sorted(set(detect(x).segments()["start"])), data).values()
    assert f1 >= 0.8 and heard >= 0.7 and backed >= 0.8
