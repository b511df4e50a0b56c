"""Dynamics with several parameters, with random steps, and over uneven times."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import cdm_smc
from cdm_smc import Approach, ChangeDynamicModel, Drift, Dynamic, Gaussian, ModelError, Regime, detect, load_model
from tests.conftest import FILTERS, noise


def only(dynamic, sigma=1.0):
    """A model that moves so from its first step."""
    return ChangeDynamicModel(observation=Gaussian(0.0, sigma), regimes=[Regime("moving", 0.0, mean=dynamic)])


@pytest.mark.parametrize("filter", FILTERS[1:])
def test_the_posterior_of_a_level_and_a_speed_is_that_of_a_grid(filter):
    steps = np.arange(1, 41)
    x = 4 * (1 - 0.92**steps) + noise(40)
    level, speed = np.meshgrid(np.linspace(2, 6, 201), np.linspace(0.02, 0.2, 201))
    fit = stats.norm.logpdf(x, level[..., None] * (1 - (1 - speed[..., None]) ** steps)).sum(axis=-1)
    weights = np.exp(fit - logsumexp(fit))
    result = detect(x, only(Approach(to=(2, 6), speed=(0.02, 0.2))), filter=filter, n_particles=8192)
    found = result.posterior().summary()["mean"]
    # Over seeds, these have an sd of 0.06 and 0.003.
    assert found["mean_rate"] == pytest.approx((weights * level).sum(), abs=0.18)
    assert found["mean_speed"] == pytest.approx((weights * speed).sum(), abs=0.009)
    assert result.log_likelihood == pytest.approx(logsumexp(fit) - np.log(fit.size), abs=0.25)


def test_a_simulation_has_the_true_parameters_and_the_age_counts_from_the_change():
    truth = load_model("Accelerating").simulate(150, seed=0)
    (change,) = truth.changes
    nu, growth = truth.nu["mean"][-1], truth.phi["mean_growth"][-1]
    assert 0.01 < nu < 0.04 and 1.01 < growth < 1.05 and not truth.nu["mean"][:change].any()
    assert truth.rate["mean"][change : change + 20] == pytest.approx(nu * growth ** np.arange(1, 21))
    saturating = only(Approach(to=3.0, speed=0.5)).simulate(2)
    assert list(saturating.nu["mean"]) == [3, 3] and list(saturating.rate["mean"]) == [0.75, 0.375]


def test_a_dynamic_without_nu_is_reported_as_moving():
    model = load_model("Sigmoid")
    x = noise(140) + 5 / (1 + np.exp(-(np.arange(140) - 110) / 10))
    result = detect(x[:115], model, n_particles=500)
    assert result.alarms[0].rate > 0.02 and result.alarms[0].change > 0.3 and result.status().rate > 0.02
    assert {"mean_height", "mean_speed"} < set(result.smooth(20).to_frame())


class GlobalSteps(Dynamic):
    def move(self, theta, rate):
        return theta + np.random.exponential(rate)


def test_random_steps_have_their_law_and_repeat_from_the_seed():
    gamma = type(load_model("GammaWear").regimes[1].dynamics["mean"])
    model = only(gamma(rate=0.1, shape=0.5))
    truth = model.simulate(2000, seed=3)
    assert stats.kstest(np.diff(truth.theta["mean"]), stats.gamma(0.5, scale=0.2).cdf).pvalue > 0.01
    assert truth.rate["mean"] == pytest.approx(0.1)
    for drawing in (model, only(GlobalSteps(0.1))):
        first, again, other = (drawing.simulate(30, seed=seed).theta["mean"] for seed in (1, 1, 2))
        assert list(first) == list(again) != list(other)
    # One step from 0 has the evidence ∫ N(x; θ, 0.1²)·Gamma(θ) dθ.
    exact = np.log(stats.gamma(0.5, scale=0.2).expect(lambda theta: stats.norm.pdf(0.3, theta, 0.1)))
    for filter in FILTERS[1:]:
        runs = [detect([0.3], only(gamma(0.1, shape=0.5), 0.1), 99, filter, 20_000).log_likelihood for _ in range(2)]
        assert runs[0] == runs[1] == pytest.approx(exact, abs=0.05)


class Power(Dynamic):
    def move(self, theta, rate, power):
        return theta + rate**power


class InPlace(Dynamic):
    def move(self, theta, rate):
        theta += rate


def test_an_argument_with_a_default_stays_a_constant():
    class Slow(Dynamic):
        def move(self, theta, rate, duration=10):
            return theta + rate / duration

    assert only(Slow(rate=1.0)).simulate(3).theta["mean"] == pytest.approx([0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Power(rate=0.1), "missing a required argument: 'power'"),
        (lambda: only(InPlace(0.1)).simulate(2), "must return the next θ"),
        (lambda: Drift(nosie=0.1), "unexpected keyword argument 'nosie'"),
        (lambda: Power(power=1, age=2), 'called "age"'),
        (lambda: Approach(1.0, speed=(0.5, 2)), "at most 1"),
        (lambda: Regime("a", 0.1, mean=Dynamic()), "needs a method move"),
        (lambda: detect([1.0], only(Approach(1.0, (0.1, 0.2))), filter="marginal"), "has a prior for its speed"),
    ],
)
def test_a_dynamic_that_does_not_fit_together_is_refused(declare, message):
    with pytest.raises(ModelError, match=message):
        declare()


def test_further_parameters_survive_a_model_file_and_a_checkpoint(tmp_path):
    only(Approach(to=(2, 6), speed=(0.02, 0.2))).save(tmp_path / "model.json")
    detector, x = cdm_smc.Detector(tmp_path / "model.json", n_particles=50), noise(10)
    for value in x[:5]:
        detector.update(value)
    detector.save(tmp_path / "state")
    resumed = cdm_smc.Detector.load(tmp_path / "state")
    assert [resumed.update(value).to_dict() for value in x[5:]] == [detector.update(value).to_dict() for value in x[5:]]


class OwnDrift(Dynamic):
    def move(self, theta, rate):
        return theta + rate


@pytest.mark.parametrize(("kind", "filter"), [(Drift, "marginal"), (Drift, "guided"), (OwnDrift, "bootstrap")])
def test_a_drift_and_its_noise_follow_the_time_that_has_passed(kind, filter):
    """θ is then Brownian motion with a drift, whose values are jointly Gaussian."""
    rng = np.random.default_rng(0)
    times = np.cumsum(np.r_[np.ones(30), rng.uniform(0.05, 2.4, 30)])
    covariance = 0.3**2 * np.minimum.outer(times, times) + np.eye(60)
    law = stats.multivariate_normal(2 * times, covariance)
    x = pd.Series(law.rvs(random_state=rng), times)
    result = detect(
        x, only(kind(2.0, 0.3)), filter=filter, n_particles=None if filter == "marginal" else 5000, time=True
    )
    assert result.log_likelihood == pytest.approx(law.logpdf(x), abs=1e-6 if filter == "marginal" else 0.4)


@pytest.mark.parametrize("filter", ["marginal", "sqmc"])
def test_a_hazard_follows_the_time_that_has_passed(filter):
    times = np.cumsum(np.r_[np.ones(30), np.full(40, 0.25)])
    model = ChangeDynamicModel(observation=Gaussian(), regimes=[Regime("a", 0.02), Regime("b", 0.0)])
    log_z = detect(pd.Series(0.0, times), model, filter=filter, time=True).log_z
    assert log_z[-1] == pytest.approx(np.log(0.98 ** -times[-1] - 1), abs=1e-9 if filter == "marginal" else 0.1)


@pytest.mark.parametrize(("speed", "filter"), [(0.8, "marginal"), (0.8, "guided"), ((0.7999, 0.8001), "bootstrap")])
def test_an_approach_over_uneven_times_is_the_ornstein_uhlenbeck_process(speed, filter):
    rng = np.random.default_rng(0)
    times = np.cumsum(np.r_[np.ones(26), rng.uniform(0.05, 2.4, 30)])
    apart, together = np.abs(np.subtract.outer(times, times)), np.add.outer(times, times)
    covariance = (0.2**apart - 0.2**together) / (1 - 0.2**2) + np.eye(56)
    law = stats.multivariate_normal(3 * (1 - 0.2**times), covariance)
    x, count = pd.Series(law.rvs(random_state=rng), times), None if filter == "marginal" else 10_000
    result = detect(x, only(Approach(3.0, speed, 1.0)), filter=filter, n_particles=count, time=True)
    assert result.log_likelihood == pytest.approx(law.logpdf(x), abs=1e-6 if filter == "marginal" else 0.25)
