"""How much an alarm says has changed."""

import numpy as np
import pytest

from cdm_smc import detect
from tests.conftest import MEAN_RAMP, command, model, noise, slow

T = np.arange(1500)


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
