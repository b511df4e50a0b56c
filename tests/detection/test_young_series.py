"""A young series has not shown how far its noise swings. `auto` must allow for that, and still tell real changes."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from cdm_smc import detect, detect_many
from tests.conftest import noise

T = np.arange(160)
SEEDS = range(300, 340)


def correlated(seed, *polynomial):
    """An autoregression that has forgotten its start, with an sd of about 1."""
    x = lfilter([1], [1, *polynomial], noise(2000, seed))
    return x[-len(T) :] / x.std()


def first_alarms(series):
    """The row of each series' first alarm, or infinity."""
    return np.array([min((alarm.index for alarm in detect(x).alarms), default=np.inf) for x in series])


@pytest.mark.parametrize(("polynomial", "white"), [((-0.8,), 0), ((-0.95,), 0), ((-1.6, 0.64), 0.2)])
def test_the_first_swings_of_correlated_noise_are_seldom_news(polynomial, white):
    series = [correlated(seed, *polynomial) + white * noise(len(T), seed + 100) for seed in SEEDS]
    assert np.isfinite(first_alarms(series)).sum() <= 5


@pytest.mark.parametrize(
    ("level", "rows_in_white", "rows_in_correlated"), [(8.0 * (T >= 40), 6, 6), (0.3 * np.maximum(T - 40, 0), 22, 40)]
)
def test_an_early_jump_or_ramp_is_still_told(level, rows_in_white, rows_in_correlated):
    white = first_alarms(level + noise(len(T), seed) for seed in SEEDS) - 40
    swinging = first_alarms(level + correlated(seed, -0.8) for seed in SEEDS) - 40
    assert np.mean((white >= 0) & (white <= rows_in_white)) >= 0.8
    assert np.mean((swinging >= 0) & (swinging <= rows_in_correlated)) >= 0.8


@pytest.mark.parametrize(("calm", "factor", "least", "most"), [(10, 5, 0, 6), (30, 5, 34, 40), (12, 1000, 34, 40)])
def test_more_noise_is_news_only_if_enough_values_came_before(calm, factor, least, most):
    results = [detect(noise(60, seed) * np.where(T[:60] < calm, 1, factor)) for seed in SEEDS]
    assert least <= sum(any(alarm.regime == "noisier" for alarm in result.alarms) for result in results) <= most


@pytest.mark.parametrize("name", ["d00", "d04", "d06", "d07"])
def test_the_plant_raises_few_alarms_before_its_fault(data, name):
    assert len(detect_many(pd.read_csv(data / f"plant/{name}.csv")[:160]).alarm_frame()) < 8
