"""What happened, in hindsight."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from cdm_smc import detect
from cdm_smc.analysis.partition import partition
from tests.conftest import command, noise, ramp

T = np.arange(1500)
HOURS = pd.date_range("2025-01-01", periods=1500, freq="h", name="time")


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


@pytest.mark.parametrize("length", [25, 35, 50])
def test_the_ends_of_a_steep_ramp_are_no_outliers(length):
    """If they were replaced, the slope would be too flat, and at 50 rows its interval would cover 0.06."""
    times = np.arange(length, dtype=float)
    fits = [partition(times, 4 * times + noise(length, seed), [])[0] for seed in range(200)]
    assert np.mean([abs(fit.rate - 4) < 1.645 * fit.rate_sd for fit in fits]) > 0.9 - 3 * 0.021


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
