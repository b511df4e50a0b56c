"""Models and filters under the tools of `particles` itself."""

import numpy as np
import particles
import pytest
from particles import state_space_models
from particles.collectors import Moments

import cdm_smc
from cdm_smc import detect, load_model
from cdm_smc.support.randomness import Stream
from tests import samplers
from tests.conftest import FILTERS, MEAN_RAMP, model, noise
from tests.exact import exact_filter, paper_ramp


def test_it_is_a_particles_state_space_model():
    np.random.seed(0)
    x = paper_ramp(0, 50)
    smc = particles.SMC(
        fk=state_space_models.Bootstrap(model("mean_ramp.py"), x), N=20_000, collect=[cdm_smc.Shiryaev(np.inf)]
    )
    smc.run()
    exact = exact_filter(x)
    assert smc.logLt == pytest.approx(exact["log_likelihood"][-1], abs=0.15)
    assert smc.summaries.shiryaev[-1].log_z == pytest.approx(exact["log_z"][-1], abs=0.2)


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


@pytest.mark.parametrize("name", FILTERS)
def test_moments_have_names_under_every_filter(name):
    model, x, kind = load_model("MeanRamp"), paper_ramp(0, 45), cdm_smc.filters.FILTERS[name]
    with Stream(0).as_global():
        smc = getattr(kind, "algorithm", particles.SMC)(
            fk=kind(model, x), N=32 if name == "marginal" else 4000, collect=[Moments()]
        )
        smc.run()
    last, expected = smc.summaries.moments[-1], detect(x, model, recurring=True).to_frame().iloc[-1]
    assert last["mean"]["mean"] == pytest.approx(expected["mean"], abs=0.003)
    assert np.sqrt(last["var"]["mean_rate"]) == pytest.approx(expected["mean_rate_sd"], rel=0.3)
    falling = last["regimes"]["falling"]
    assert falling["probability"] == pytest.approx(expected["p_falling"], abs=0.05)
    assert -0.0022 < falling["mean"]["mean_rate"] < -0.0018 and 1e-4 < falling["mean"]["mean_noise"] < 1e-3


def test_the_guided_filter_and_backward_sampling_of_particles():
    model, x = load_model("MeanRamp"), paper_ramp(0, 60)
    exact = detect(x, model, recurring=True)
    with Stream(0).as_global():
        smc = particles.SMC(fk=state_space_models.GuidedPF(model, x), N=2000, store_history=True)
        smc.run()
        paths = np.array((getattr(smc.hist, "backward_sampling_ON2", None) or smc.hist.backward_sampling)(60))
    assert smc.logLt == pytest.approx(exact.log_likelihood, abs=0.3)
    assert paths[[10, 25, 55], :, 0].mean(axis=1) == pytest.approx(
        exact.smooth().to_frame()["p_falling"][[10, 25, 55]], abs=0.2
    )


def test_what_has_no_density_says_why_and_what_to_use():
    with pytest.raises(NotImplementedError, match=r"since auto learns.*cdm_smc\.Guided"):
        particles.SMC(fk=state_space_models.GuidedPF(load_model(), noise(5)), N=9).run()
    smc = particles.SMC(fk=cdm_smc.Marginal(load_model("MeanRamp"), paper_ramp(0, 9)), N=16, store_history=True)
    smc.run()
    with pytest.raises(NotImplementedError, match="smooth"):
        (getattr(smc.hist, "backward_sampling_ON2", None) or smc.hist.backward_sampling)(3)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [samplers.pmmh, samplers.smc_squared])
def test_pmmh_and_smc_squared_find_sigma(sampler):
    assert len(samplers.TRUTH.changes) >= 2
    assert samplers.finds_sigma(sampler()) and samplers.finds_sigma(sampler(cdm_smc.Marginal, 12))
