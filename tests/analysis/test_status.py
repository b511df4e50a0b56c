"""What a series is doing at its last row: in Python, at the end of the command, and in the report."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cdm_smc import Detector, InputError, detect
from tests.conftest import MEAN_RAMP, command, noise, ramp

T = np.arange(1000)
HOURS = pd.date_range("2025-01-01", periods=1000, freq="h", name="time")


def test_a_drift_has_its_onset_size_and_rate():
    now = detect(pd.Series(50 - ramp(600, 300, 999), HOURS[:600]), time=True).status()
    assert (now.regime, now.condition, now.time_unit) == ("falling", "ok", "hour") and now.probability > 0.9
    assert abs(now.onset - 300) < 15 and now.onset_time == HOURS[now.onset]
    assert (now.level, now.change) == pytest.approx((35, -15), abs=0.6)
    assert now.rate == now.rate_per_time == pytest.approx(-0.05, abs=2 * now.rate_sd) and now.rate_sd < 0.005
    assert str(now).startswith("It has been falling since 2025-01-1") and " per hour, and is now at 3" in str(now)


def test_it_needs_no_alarm():
    result = detect(ramp(600, 300, 999), threshold=np.inf)
    assert not result.alarms and result.status().regime == "rising"


def test_a_steady_series_is_so_since_its_last_change():
    assert str(detect(100 + 0.01 * noise(500)).status()).startswith("It has been steady since row 0, at 100 (")
    now = detect(noise(1000) + 9 * (T >= 403)).status()
    assert (now.regime, now.onset, now.rate, now.change) == ("steady", 403, 0, 0) and now.level == pytest.approx(
        9, 0.02
    )


@pytest.mark.parametrize("options", [{}, {"downsample": 3}, {"train": 50}, {"model": MEAN_RAMP}])
def test_a_detector_says_the_same_also_after_a_restart(options, tmp_path):
    x, detector = (
        pd.Series(1 - 0.04 * ramp(400, 300, 999), HOURS[:400]).drop(HOURS[90:95]),
        Detector(time=True, **options),
    )
    for stamp, value in x.items():
        detector.update(value, stamp)
    detector.save(tmp_path / "state")
    now = detect(x, time=True, **options).status()
    assert detector.status() == Detector.load(tmp_path / "state").status() == now
    assert now.regime == "falling" and now.rate_per_time == pytest.approx(-0.002, rel=0.2)
    assert (
        now.change == pytest.approx(-0.2, abs=0.05)
        and detect(x[::-1], time=True, **options).status().onset_time == now.onset_time
    )


def test_a_trend_from_the_first_row_has_all_of_its_change():
    assert detect(ramp(2000, 0, 9999, 0.1)).status().change == pytest.approx(200, abs=1)


def test_a_random_walk_is_said_to_wander():
    x = noise(500, 3).cumsum()
    now = detect(x).status()
    assert (now.regime, now.rate) == ("steady", 0) and now.change == pytest.approx(x[-1] - x[0], abs=3)
    assert str(now).startswith("It has been wandering without a drift since row 0, by +2")


def test_a_wild_last_value_leaves_the_level_alone():
    assert detect(np.append(noise(200), 1e6)).status().level == pytest.approx(0, abs=0.3)


def test_a_stuck_series():
    x = (21 + noise(600)).round(1)
    x[500:] = 21.3
    now = detect(x).status()
    assert (now.condition, now.regime, now.onset, now.level) == ("stuck", "steady", 500, 21.3)
    assert str(now) == "It has been stuck at 21.3 since row 500."
    assert detect(np.where(T[:600] % 2 * (T[:600] > 500), np.nan, x)).status().onset == 500
    assert detect(np.append(x, 21 + noise(5))).status().condition == "ok"


@pytest.mark.parametrize(
    "x",
    [
        np.full(500, 3.0),
        np.repeat(noise(40), 15),
        np.minimum(T[:500], 300),
        np.maximum(np.sin(T * np.pi / 48), 0) * noise(1000),
    ],
    ids=["constant", "held", "a count that has come to rest", "idle by night"],
)
def test_what_is_flat_by_nature_is_not_stuck(x):
    assert {detect(x[:end]).status().condition for end in (len(x), len(x) - 45)} == {"ok"}


@pytest.mark.parametrize("model", [None, MEAN_RAMP])
def test_a_silent_series(model):
    x, detector = 1 + 0.05 * noise(300), Detector(model)
    x[260:] = np.nan
    for value in x:
        detector.update(value)
    assert detector.status() == detect(x, model).status()
    assert str(detector.status()) == "It is silent, with no value after row 259."
    x[100:135] = np.nan  # It has had such gaps before.
    assert detect(x, model).status().condition == "ok"


def test_a_silent_series_stands_where_its_last_value_left_it():
    now = detect(np.append(ramp(500, 200, 999), np.full(100, np.nan))).status()
    assert now.condition == "silent" and (now.level, now.change) == pytest.approx((15, 15), abs=0.6)


def test_without_values():
    assert str(detect([None] * 30).status()) == "It is silent, with no value so far."
    for ask in (Detector().status, detect([]).status, detect([None]).status):
        with pytest.raises(InputError, match="no status"):
            ask()


def test_the_command_and_the_report_name_each_series_that_is_moving_stuck_or_silent(here):
    series = {
        "calm": noise(600),
        "up": ramp(600, 300, 999),
        "flat": np.r_[noise(500, 1), [0.5] * 100],
        "gone": noise(400, 2),
    }
    parts = [pd.DataFrame({"time": HOURS[: len(x)], "host": f"{name}\x1b", "v": x}) for name, x in series.items()]
    pd.concat(parts).sort_values("time", kind="stable").to_csv("x.csv", index=False)
    for _ in range(2):  # The second run has no new rows.
        *_, up, flat, gone = command("detect", "x.csv", "--by", "host", "--checkpoint", "state").stdout.splitlines()
        assert up.startswith('host=up\\x1b "v" has been rising since 2025-01-1')
        assert flat == 'host=flat\\x1b "v" has been stuck at 0.5 since 2025-01-21 20:00.'
        assert gone == 'host=gone\\x1b "v" is silent, with no value after 2025-01-17 15:00.'
    done = command("detect", "x.csv", "--by", "host", "--json", "--report", "r.html")
    assert "silent" in done.stderr and "silent" not in done.stdout and "calm" not in done.stderr
    page = Path("r.html").read_text()
    assert "1 of 4 series is changing now" in page and "<td>stuck" in page and "<td>silent" in page
