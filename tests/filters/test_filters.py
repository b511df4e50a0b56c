import numpy as np
import pandas as pd
import particles
import pytest

import cdm_smc
from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime, detect
from cdm_smc.kernel import elementary, lanes
from cdm_smc.kernel.compiler import entry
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
    counts = (6, 48) if filter == "marginal" else (256, 16_384)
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


@pytest.mark.parametrize("name", VARIANTS)
def test_marginal_matches_a_large_bootstrap_run(name):
    x = VARIANTS[name].simulate(60, seed=2, max_changes=1).x.astype(float)
    x.flat[[7, 20, 31]] = np.nan
    quick, large = detect(x, VARIANTS[name], np.inf), detect(x, VARIANTS[name], np.inf, "bootstrap", 100_000)
    near = np.abs(large.log_z) < 4
    assert near.sum() > 20
    assert np.abs(quick.log_z - large.log_z)[near].max() < 0.2
    assert quick.log_likelihood == pytest.approx(large.log_likelihood, abs=0.3)


@pytest.mark.parametrize("name", ["all at once", "channels"])
def test_the_guided_move_is_weighted_rightly(name):
    x = VARIANTS[name].simulate(40, seed=2, max_changes=1).x
    guided, plain = (detect(x, VARIANTS[name], np.inf, filter, 50_000) for filter in ("auxiliary", "bootstrap"))
    assert guided.log_z == pytest.approx(plain.log_z, abs=0.15)
    assert guided.log_likelihood == pytest.approx(plain.log_likelihood, abs=0.1)


def test_guided_is_steadier_than_bootstrap_when_changes_are_rare():
    rare = model("seizure.py:Seizure").starting_at([{"log_sigma": 0.0, "ar1": 0.5, "ar2": 0.0}])
    x = rare.simulate(150, max_changes=0).x
    guided, plain = (
        np.std([np.maximum(detect(x, rare, 99, f, 1000, s).log_z, -15) for s in range(6)], axis=0).mean()
        for f in ("guided", "bootstrap")
    )
    assert guided < plain / 3


@pytest.mark.parametrize("kind", [cdm_smc.Marginal, cdm_smc.Bootstrap, cdm_smc.Guided])
def test_the_collector_works_with_multi_smc(kind):
    np.random.seed(0)
    x = paper_ramp(0)
    expected = detect(x, MEAN_RAMP)
    runs = particles.multiSMC(
        fk=kind(model("mean_ramp.py"), x),
        N=12 if kind is cdm_smc.Marginal else 3000,
        nruns=2,
        nprocs=1,
        collect=[cdm_smc.Shiryaev(99)],
    )
    for run in runs:
        alarms = [reading.alarm for reading in run["output"].summaries.shiryaev if reading.alarm]
        assert [a.regime for a in alarms] == ["falling", "steady"]
        assert [a.index for a in alarms] == pytest.approx(
            [a.index for a in expected.alarms], abs=0 if kind is cdm_smc.Marginal else 6
        )
        assert run["output"].logLt == pytest.approx(
            expected.log_likelihood, abs=1e-6 if kind is cdm_smc.Marginal else 1
        )


@pytest.mark.parametrize("scheme", ["multinomial", "stratified", "residual", "ssp", "killing"])
def test_resampling_schemes_follow_the_seed(scheme):
    x = paper_ramp(0, 40)
    first, second = (
        detect(x, MEAN_RAMP, np.inf, "bootstrap", 5000, resampling=scheme, ess_threshold=1).log_z for _ in "ab"
    )
    assert np.array_equal(first, second)
    assert first[-1] == pytest.approx(exact_filter(x)["log_z"][-1], abs=0.4)


def test_a_filter_that_cannot_serve_says_which_can():
    with pytest.raises(cdm_smc.ModelError, match=r"Exponential is written in Python\. Use guided"):
        detect([1.0], model("waiting_times.py"), filter="marginal")


def test_a_dynamic_of_ones_own_equals_the_built_in_that_it_copies():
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


@entry
def exp_and_log(values, results):
    for i in range(len(values) // lanes.WIDTH):
        lanes.lanes(results[0])[i] = elementary.exp(lanes.lanes(values)[i])
        lanes.lanes(results[1])[i] = elementary.log(lanes.lanes(results[0])[i])


def test_vector_exp_and_log_match_numpy():
    values, results = np.linspace(-499, 699, 80_000), np.empty((2, 80_000))
    exp_and_log(values, results)
    np.testing.assert_allclose(results[0], np.exp(values), rtol=1e-10)
    np.testing.assert_allclose(results[1], values, atol=1e-10)
