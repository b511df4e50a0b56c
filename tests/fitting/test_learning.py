"""The likelihood of recurring changes, and the posterior of static parameters."""

import numpy as np
import particles
import pytest
from scipy import stats

import cdm_smc
from cdm_smc import ChangeDynamicModel, Gaussian, Jump, ModelError, Regime, detect, learn, load_model
from cdm_smc.fitting.likelihood import log_likelihood
from tests.conftest import noise
from tests.model.examples import drifting_mean


def test_the_likelihood_is_that_of_changes_that_recur():
    """The truth is a forward recursion over the last change of a level that jumps to a fresh normal value."""
    hazard, x = 0.05, np.repeat(2 * noise(6, 1), 15) + noise(90)
    regimes = [Regime(name, hazard, mean=Jump(to=particles.distributions.Normal(0.0, 2.0))) for name in "ab"]
    weights, means, variances, exact = np.ones(1), np.zeros(1), np.full(1, 4.0), 0.0
    for value in x:
        weights, means, variances = (
            np.append((1 - hazard) * weights, hazard),
            np.append(means, 0),
            np.append(variances, 4),
        )
        weights = weights * stats.norm.pdf(value, means, np.sqrt(variances + 1))
        exact, weights = exact + np.log(weights.sum()), weights / weights.sum()
        means, variances = means + variances / (variances + 1) * (value - means), variances / (variances + 1)
    model = ChangeDynamicModel(observation=Gaussian(0.0, 1.0), regimes=regimes)
    assert log_likelihood(model, x[:, None], 64) == pytest.approx(exact, abs=0.1)
    assert log_likelihood(model, x[:, None]) == pytest.approx(exact, abs=0.6)
    assert detect(x, model, threshold=np.inf).log_likelihood < exact - 5


@pytest.mark.slow
def test_learning_agrees_with_a_grid():
    x = drifting_mean(0.7, 0.01).simulate(400, 1).x
    learnt = learn(drifting_mean, {"sigma": (0.3, 2.0), "hazard": cdm_smc.LogUniform(1e-3, 0.1)}, x, seed=0)
    sigmas, hazards = np.linspace(0.55, 0.9, 25), np.geomspace(1.1e-3, 0.09, 20)
    logs = np.array([[log_likelihood(drifting_mean(s, h), x[:, None]) for h in hazards] for s in sigmas])
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    drawn = learnt.samples.assign(hazard=np.log(learnt.samples["hazard"]))
    for name, grid, mass in (("sigma", sigmas, weights.sum(1)), ("hazard", np.log(hazards), weights.sum(0))):
        sd = np.sqrt(mass @ (grid - mass @ grid) ** 2)
        assert drawn[name].mean() == pytest.approx(mass @ grid, abs=4 * sd / np.sqrt(learnt.ess[name]))
        assert drawn[name].std() == pytest.approx(sd, rel=0.25)
    assert (learnt.r_hat < 1.06).all() and (learnt.ess > 80).all() and len(learnt.plot().axes) == 4
    assert not detect(x, learnt.model).diagnose().problems


@pytest.mark.slow
def test_learning_is_calibrated_on_draws_from_the_prior():
    ranks = []
    for seed, sigma in enumerate(np.random.default_rng(0).uniform(0.3, 2.0, 24)):
        learnt = learn(
            drifting_mean,
            {"sigma": (0.3, 2.0)},
            drifting_mean(sigma).simulate(30, seed).x,
            seed=seed,
            draws=80,
            chains=2,
        )
        ranks.append((learnt.samples["sigma"] < sigma).mean())
    assert stats.kstest(ranks, "uniform").pvalue > 0.01


def test_learning_serves_a_users_parts_and_refuses_auto():
    waiting = load_model("WaitingTimes")
    build = lambda start: waiting.replace(observation=waiting.observation.starting_at(log_wait=start))  # noqa: E731
    x = np.random.default_rng(0).exponential(3, 25)
    learnt = learn(build, {"start": (-3, 3)}, x, draws=40, chains=2, n_particles=30)
    assert learnt.samples["start"].mean() == pytest.approx(np.log(x.mean()), abs=0.3)
    with pytest.raises(ModelError, match="no likelihood"):
        learn(cdm_smc.Auto, {"caution": (1, 5)}, x)


def gain_model(gain):
    return load_model("DriftingGain", gain=gain, rate=1e-5)


def test_learning_gives_each_row_its_covariates():
    load = np.linspace(1, 10, 12)
    x = gain_model(2.0).simulate(12, max_changes=0, covariates=load).x
    with pytest.raises(ModelError, match="covariates="):
        learn(gain_model, {"gain": (0, 4)}, x)
    load[3] = np.nan
    learnt = learn(gain_model, {"gain": (0, 4)}, x, covariates=load, draws=40, chains=1, n_particles=10)
    assert learnt.samples["gain"].mean() == pytest.approx(np.nansum(load * x) / np.nansum(load**2), abs=0.05)


@pytest.mark.parametrize(
    ("build", "covariates", "message"),
    [
        (gain_model, [1, 2], "3 values, and covariates for 2"),
        (gain_model, [1, np.inf, 2], "Position 1: the covariate is not finite"),
        (drifting_mean, [1, 2, 3], "Gaussian reads no covariates"),
    ],
)
def test_learning_refuses_covariates_that_it_cannot_use(build, covariates, message):
    with pytest.raises(cdm_smc.InputError, match=message):
        learn(lambda size: build(size), {"size": (1, 2)}, [1, 2, 3], covariates=covariates)
