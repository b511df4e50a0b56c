"""The parts of a model: what they refuse, and the process that they declare."""

import numpy as np
import pytest
from particles import distributions
from scipy import stats

import cdm_smc
from cdm_smc import Approach, ChangeDynamicModel, Drift, Gaussian, Jump, Lagged, ModelError, Regime
from tests.conftest import model

TWO = (Regime("a", 0.1), Regime("b", 0.1, mean=Drift(1.0)))


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Drift(rate=(2, 1)), "rate has its bounds reversed"),
        (lambda: Drift(noise=-1), "noise"),
        (lambda: Drift(rate="fast"), "rate must be"),
        (lambda: Drift(rate=np.nan), "finite"),
        (lambda: Regime("a", 1.5), '"a": hazard'),
        (lambda: Regime("a", 0.1, mean=3), "mean must be a dynamic"),
        (lambda: Gaussian(sigma=0), "sigma must be above 0"),
        (lambda: cdm_smc.StudentT(dof=1), "dof"),
        (lambda: cdm_smc.Binomial(1.0), "probability"),
        (lambda: Jump(), "exactly one"),
        (lambda: Approach(1, speed=2), "speed"),
        (lambda: ChangeDynamicModel(observation=Gaussian(), regimes=[Regime("a", 0.1, maen=Drift())]), '"maen"'),
        (
            lambda: ChangeDynamicModel(observation=Gaussian(), regimes=TWO, transitions=[[0, 1], [0.5, 0.4]]),
            '"b" must sum',
        ),
        (lambda: ChangeDynamicModel(observation=Gaussian(), regimes=TWO, initial="c"), "initial names 'c'"),
        (lambda: ChangeDynamicModel(observation=Gaussian(), regimes=TWO * 2), "two regimes"),
        (lambda: type("Bad", (ChangeDynamicModel,), {"observation": 3, "regimes": TWO}), "Bad: observation"),
        (lambda: cdm_smc.load_model("nothing.py:X"), "no such file"),
        (lambda: model("seizure.py:Fit"), "It declares: Seizure, RobustSeizure, JointSeizure"),
    ],
)
def test_a_wrong_declaration_is_refused_by_name(declare, message):
    with pytest.raises(ModelError, match=message):
        declare()


def test_simulation_follows_the_hazards_and_transitions():
    regimes = (Regime("a", 0.2), Regime("b", 0.5), Regime("c", 0.5))
    declared = ChangeDynamicModel(
        observation=Gaussian(), regimes=regimes, transitions=[[0, 0.9, 0.1], [1, 0, 0], [1, 0, 0]]
    )
    path = declared.simulate(6000, seed=1).regime
    after = path[1:][path[:-1] == "a"]
    for name, p in (("b", 0.18), ("c", 0.02)):
        assert abs(np.mean(after == name) - p) < 4 * np.sqrt(p / len(after))


@pytest.mark.parametrize(
    ("dynamic", "path"),
    [
        (Drift(0.5), [1.5, 2, 2.5]),
        (Jump(to=4.0), [4, 4, 4]),
        (Jump(by=2.0), [3, 3, 3]),
        (Approach(to=3.0, speed=0.5), [2, 2.5, 2.75]),
        (Lagged([1.5, -0.5], rate=1.0), [2, 3.5, 5.25]),
    ],
)
@pytest.mark.parametrize("filter", ["marginal", "guided"])
def test_dynamics_have_their_closed_form(dynamic, path, filter):
    declared = ChangeDynamicModel(observation=Gaussian(1.0), regimes=(Regime("a", 1), Regime("b", 0, mean=dynamic)))
    assert declared.simulate(3).theta["mean"] == pytest.approx(path)
    frame = cdm_smc.detect([np.nan] * 3, declared, filter=filter).to_frame()
    assert frame["mean"].tolist() == pytest.approx(path)
    assert frame["mean_rate"].tolist()[:2] == pytest.approx(np.diff(path))


@pytest.mark.parametrize(
    ("observation", "law", "x"),
    [
        (Gaussian(1.0, 2.0), stats.norm(1, 2), 0.3),
        (cdm_smc.StudentT(1.0, 2.0, dof=5), stats.t(5, 1, 2), 9.0),
        (cdm_smc.Poisson(3.0), stats.poisson(3), 5),
        (cdm_smc.NegativeBinomial(3.0, 2.0), stats.nbinom(2, 0.4), 7),
        (cdm_smc.Binomial(0.2, 10), stats.binom(10, 0.2), 4),
        (cdm_smc.Bernoulli(0.2), stats.bernoulli(0.2), 1),
    ],
)
def test_observations_match_scipy(observation, law, x):
    first = next(iter(observation.start))
    declared = ChangeDynamicModel(
        observation=observation, regimes=(Regime("a", 0), Regime("b", 0, **{first: Drift(1.0)}))
    )
    for filter in ("marginal", "bootstrap"):
        step = cdm_smc.Detector(declared, filter=filter).update(x)
        assert step.log_likelihood == pytest.approx((getattr(law, "logpdf", None) or law.logpmf)(x), abs=1e-8)
        assert step.forecast == pytest.approx((law.mean(), law.std()))
    values = declared.simulate(3000).x
    assert abs(values.mean() - law.mean()) < 4 * law.std() / np.sqrt(3000)


@pytest.mark.parametrize(
    "prior",
    [
        distributions.Normal(2, 0.5),
        distributions.Gamma(16, 8),
        distributions.Mixture([0.5, 0.5], distributions.Normal(1.6, 0.3), distributions.Normal(2.4, 0.3)),
    ],
)
def test_any_particles_distribution_is_a_prior(prior):
    declared = ChangeDynamicModel(observation=Gaussian(), regimes=(Regime("a", 0, mean=Drift(prior)),))
    assert cdm_smc.Detector(declared).update(None).rates["mean"] == pytest.approx((2, 0.5), abs=0.01)


def test_an_observation_may_still_refuse_values_under_the_earlier_name():
    class Positive(cdm_smc.Gaussian):
        def objection(self, values):
            return (int(np.argmax(values < 0)), "positive") if (values < 0).any() else None

    model = cdm_smc.ChangeDynamicModel(observation=Positive(), regimes=(cdm_smc.Regime("steady", 0.0),))
    with pytest.raises(cdm_smc.InputError, match="Position 0: -1 is not positive"):
        cdm_smc.Detector(model).update(-1.0)
