"""Simulating how a quiet stretch goes on, against the processes that the stretches come from."""

from itertools import islice

import numpy as np
import pytest
from scipy.signal import lfilter

from cdm_smc.fitting.continuations import continuations


def continued(stretch, count, length, unbounded=True):
    """Return [series, step, channel]."""
    made = continuations(stretch.reshape(len(stretch), -1), length, np.random.default_rng(1), unbounded)
    return np.array(list(islice(made, count)))


def lag_one(x):
    return np.corrcoef(x[:-1], x[1:])[0, 1]


def test_a_long_stretch_gives_its_process_back():
    n, phi = 5000, 0.8
    stretch = 7 + lfilter([(1 - phi**2) ** 0.5], [1, -phi], np.random.default_rng(0).normal(size=n))
    series = continued(stretch, 40, 5000)[..., 0]
    # Each tolerance is three standard errors of the estimate from n values of this autoregression.
    assert series.mean() == pytest.approx(7, abs=3 * ((1 + phi) / (1 - phi) / n) ** 0.5)
    assert series.var() == pytest.approx(1, abs=3 * (2 * (1 + phi**2) / (1 - phi**2) / n) ** 0.5)
    assert np.mean([lag_one(x) for x in series]) == pytest.approx(phi, abs=3 * ((1 - phi**2) / n) ** 0.5)


def test_the_levels_differ_by_what_a_short_stretch_leaves_unknown():
    n, length, rng = 100, 2000, np.random.default_rng(0)
    spreads = [continued(rng.normal(size=n), 50, length).mean(axis=1).std(ddof=1) for _ in range(15)]
    # A spread has a relative error of about 0.2, so their median has one of 0.065.
    assert np.median(spreads) == pytest.approx((1 / n + 1 / length) ** 0.5, rel=0.2)


def test_values_pass_the_extremes_of_a_stretch_nearly_as_often_as_fresh_ones():
    n, rng = 200, np.random.default_rng(0)
    shares = []
    for stretch in rng.normal(size=(10, n)):
        series = continued(stretch, 20, 1000)
        shares.append(np.mean((series < stretch.min()) | (series > stretch.max())))
    # Fresh values do so 2 times in n + 1. The extremes stand half a rank from the ends, which can halve that.
    assert 1 / (n + 1) < np.mean(shares) < 2 / (n + 1)


@pytest.mark.parametrize("unbounded", [False, True])
def test_counts_stay_counts(unbounded):
    stretch = np.random.default_rng(0).poisson(4, 1000).astype(float)
    series = continued(stretch, 30, 1000, unbounded)
    assert np.array_equal(series, series.round()) and (unbounded or series.min() >= 0)
    assert series.mean() == pytest.approx(4, abs=3 * (4 / 1000) ** 0.5)
    assert series.var() == pytest.approx(4, abs=3 * ((4 + 2 * 4**2) / 1000) ** 0.5)


def test_channels_keep_their_correlation_and_a_constant_one_its_value():
    n, rho = 2000, -0.6
    pair = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)
    steps = np.vstack(continued(np.column_stack([pair, np.full(n, 3.0)]), 20, 2000))
    assert np.corrcoef(steps[:, :2].T)[0, 1] == pytest.approx(rho, abs=3 * (1 - rho**2) / n**0.5)
    assert np.all(steps[:, 2] == 3)
