"""`min_change` and `only`."""

import numpy as np
import pandas as pd
import pytest

from cdm_smc import Detector, InputError, detect
from tests.conftest import command, noise, ramp, refusal

T = np.arange(1500)
HOURS = pd.date_range("2025-01-01", periods=1500, freq="h", name="time")


def said(x, **options):
    return [alarm.regime for alarm in detect(x, **options).alarms]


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
