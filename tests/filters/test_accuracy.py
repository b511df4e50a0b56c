"""The filters agree with an exact filter, and with each other."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from particles.distributions import Normal

import cdm_smc
from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime, detect
from cdm_smc.model.inputs import RunInputs
from cdm_smc.support.randomness import Draws, Stream
from tests.conftest import FILTERS, MEAN_RAMP, model
from tests.exact import exact_filter, paper_ramp


@pytest.mark.parametrize("seed", range(5))
def test_marginal_matches_the_exact_filter(seed):
    x = paper_ramp(seed, 90)
    x[[10, 40, 41]] = np.nan
    exact, result = exact_filter(x), detect(x, MEAN_RAMP, np.inf)
    frame, near = result.to_frame(), np.abs(exact["log_z"]) < 5
    assert np.abs(result.log_z - exact["log_z"])[near].max() < 0.03
    assert result.log_likelihood == pytest.approx(exact["log_likelihood"][-1], abs=0.1)
    assert frame["mean"].to_numpy() == pytest.approx(exact["mean"], abs=5e-4)
    assert frame["mean_rate"].to_numpy() == pytest.approx(exact["rate"], abs=2e-5)


def test_the_published_exact_values(data):
    for _, series in pd.read_csv(data / "exact/mean_ramp.csv").groupby("series"):
        assert exact_filter(series["x"])["log_z"] == pytest.approx(series["log_z"].to_numpy(), abs=1e-4)
        assert (detect(series["x"], MEAN_RAMP, np.inf).log_z - series["log_z"])[
            series["log_z"].abs() < 5
        ].abs().max() < 0.03


@pytest.mark.parametrize("filter", FILTERS)
def test_every_filter_converges_to_the_exact_log_z(filter):
    x = paper_ramp(1, 50)
    exact = exact_filter(x)["log_z"]
    counts = (6, 48) if filter == "marginal" else (128, 8192)
    few, many = (
        np.sqrt(np.mean([(detect(x, MEAN_RAMP, np.inf, filter, n, s).log_z - exact) ** 2 for s in range(3)]))
        for n in counts
    )
    # The Monte Carlo error falls eightfold over this range.
    assert many < min(few / 3, 0.06)


def variant(observation, **rates):
    still = {name: Drift(noise=abs(rate) / 3) for name, rate in rates.items()}
    moving = {name: Drift(sorted((rate / 2, 2 * rate)), abs(rate) / 3) for name, rate in rates.items()}
    return ChangeDynamicModel(
        observation=observation, regimes=(Regime("a", 0.03, **still), Regime("b", 0.01, **moving))
    )


VARIANTS = {
    "log sigma": variant(Gaussian(ar=(0.6, -0.2)), log_sigma=0.02),
    "unknown start": variant(Gaussian(mean=(-1, 1), sigma=(0.7, 1.5)), mean=0.05),
    "ar": variant(Gaussian(ar=[(0.0, 0.3)]), ar1=0.01),
    "all at once": variant(Gaussian(ar=[0.2]), mean=0.03, log_sigma=0.01, ar1=0.005),
    "student mean": variant(cdm_smc.StudentT(dof=4), mean=0.05),
    "student sigma": variant(cdm_smc.StudentT(dof=4, ar=[0.5]), log_sigma=0.02),
    "poisson": variant(cdm_smc.Poisson(3.0), log_mean=0.02),
    "negative binomial": variant(cdm_smc.NegativeBinomial(5.0, 3.0), log_mean=0.02),
    "bernoulli": variant(cdm_smc.Bernoulli(0.2), log_odds=0.05),
    "channels": variant((Gaussian(0.0), Gaussian(5.0, 2.0), Gaussian()), mean=0.03),
}


@cache
def series(name):
    x = VARIANTS[name].simulate(60, seed=2, max_changes=1).x.astype(float)
    x.flat[[7, 20, 31]] = np.nan
    return x


@cache
def sampled(name, kind, count, steps=60):
    """Return log Z and the log-likelihood by step. This skips the costly forecasts that `detect` makes."""
    declared = VARIANTS[name].for_run(RunInputs(Draws(Stream(0).rng)))
    smc = kind.algorithm(fk=kind(declared, series(name)[:steps]), N=count, collect=[cdm_smc.Shiryaev(np.inf)])
    smc.run()
    return np.array([reading.log_z for reading in smc.summaries.shiryaev]), smc.summaries.logLts


@pytest.mark.parametrize("name", VARIANTS)
def test_marginal_matches_a_large_bootstrap_run(name):
    marginal = detect(series(name), VARIANTS[name], np.inf)
    log_z, log_likelihood = sampled(name, cdm_smc.Bootstrap, 40_000)
    near = np.abs(log_z) < 4
    assert near.sum() > 20
    assert np.abs(marginal.log_z - log_z)[near].max() < 0.2
    assert marginal.log_likelihood == pytest.approx(log_likelihood[-1], abs=0.3)


@pytest.mark.parametrize("name", ["all at once", "channels"])
def test_the_guided_move_is_weighted_rightly(name):
    guided_log_z, guided_log_likelihood = sampled(name, cdm_smc.Auxiliary, 20_000, steps=40)
    log_z, log_likelihood = sampled(name, cdm_smc.Bootstrap, 40_000)
    assert guided_log_z == pytest.approx(log_z[:40], abs=0.15)
    assert guided_log_likelihood[39] == pytest.approx(log_likelihood[39], abs=0.1)


def test_guided_is_steadier_than_bootstrap_when_changes_are_rare():
    rare = model("seizure.py:Seizure").starting_at([{"log_sigma": 0.0, "ar1": 0.5, "ar2": 0.0}])
    x = rare.simulate(150, max_changes=0).x
    guided, plain = (
        np.std([np.maximum(detect(x, rare, 99, f, 1000, s).log_z, -15) for s in range(6)], axis=0).mean()
        for f in ("guided", "bootstrap")
    )
    assert guided < plain / 3


def test_a_users_dynamic_equals_the_built_in_that_it_copies():
    class Halfway(cdm_smc.Dynamic):
        def move(self, theta, rate):
            return theta + 0.1 * (rate - theta)

    own, built_in = (
        ChangeDynamicModel(observation=Gaussian(), regimes=(Regime("a", 0.05), Regime("b", 0, mean=d)))
        for d in (Halfway((1, 3)), cdm_smc.Approach((1, 3), 0.1))
    )
    x = built_in.simulate(30, seed=3).x
    assert detect(x, own, np.inf, n_particles=30_000).log_z == pytest.approx(
        detect(x, built_in, np.inf).log_z, abs=0.15
    )


@pytest.mark.parametrize("seed", [1, 9])
def test_a_level_and_a_noise_that_merges_have_tied_together_stay_finite(seed):
    rng = np.random.default_rng(seed)
    x = 0.3 * rng.standard_t(3, 1500) + 3 * (rng.random(1500) < 0.03) + np.repeat(rng.normal(-5, 1.5, 15), 100)
    steep = [Regime(name, 1 / 30, mean=Drift(rate, 0.003)) for name, rate in (("up", (0.2, 3)), ("down", (-3, -0.2)))]
    declared = ChangeDynamicModel(
        observation=cdm_smc.StudentT(Normal(0, 100), cdm_smc.LogNormal(-1.5, 0.5), ar=[0.15], dof=12),
        regimes=[Regime("steady", 1 / 600, mean=Drift(noise=0.003)), *steep],
    )
    frame = detect(x, declared).to_frame()[2:]
    assert frame["mean_sd"].max() < 10 and frame["mean"].abs().max() < 20 and frame["log_sigma"].notna().all()
