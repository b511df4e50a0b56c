"""An observation reads the number and the covariates of the step at hand, and never those of another."""

import numpy as np
import particles
import pytest
from particles import state_space_models
from scipy import stats

import cdm_smc
from cdm_smc import ChangeDynamicModel, Detector, Gaussian, ModelError, Regime, detect
from tests.conftest import FILTERS, noise, ramp

T = np.arange(1500)


def test_an_observation_reads_the_step_and_the_covariates():
    seasonal = 1.2 * np.sin(2 * np.pi * T[:500] / 12 + 1) + ramp(500, 300, 999)
    first = detect(seasonal, "SeasonalRamp", n_particles=500).alarms[0]
    assert first.regime == "rising" and 300 < first.index < 370
    load = 20 + 10 * np.sin(T[:500] / 9) + 15 * (T[:500] > 150)
    x = (1.5 - 0.004 * np.maximum(T[:500] - 300, 0)) * load + noise(500)
    first = detect(x, "DriftingGain", covariates=load, n_particles=500).alarms[0]
    assert first.regime == "falling" and 300 < first.index < 340
    with pytest.raises(ModelError, match="covariates="):
        detect(x, "DriftingGain")
    with pytest.raises(cdm_smc.InputError, match="takes no covariates"):
        detect(np.ones(9), "models/event_rate.py", covariates=np.ones(9))


class Echo(Gaussian):
    """Its mean is the step's number plus the covariate."""

    def location(self, theta, past):
        return theta["mean"] + theta["step"] + theta["covariates"][0]


ECHO = ChangeDynamicModel(observation=Echo(), regimes=[Regime("steady", 0.0)])
LOAD = 10.0 * np.array([3, 1, 4, 1, 5, 9])
MEANS = np.arange(6) + LOAD


@pytest.mark.parametrize("filter", [*FILTERS[1:], state_space_models.Bootstrap])
def test_each_sampling_filter_passes_the_step_and_its_covariates(filter):
    result = detect(MEANS, ECHO, filter=filter, n_particles=8, covariates=LOAD)
    assert result.to_frame()["forecast"].tolist() == pytest.approx(MEANS)
    assert result.log_likelihood == pytest.approx(6 * stats.norm.logpdf(0))


@pytest.mark.parametrize("filter", ["guided", state_space_models.Bootstrap])
def test_the_steps_of_training_count(filter):
    class Counting(Gaussian):
        def location(self, theta, past):
            return theta["mean"] + theta["step"]

        def estimate(self, values):
            return {}

    result = detect(np.arange(30.0), ECHO.replace(observation=Counting()), filter=filter, n_particles=8, train=20)
    assert result.log_likelihood == pytest.approx(10 * stats.norm.logpdf(0))


def test_an_earlier_simulation_leaves_nothing_behind():
    for needs_covariates in (
        lambda: ECHO.simulate(6),
        lambda: particles.SMC(fk=cdm_smc.Guided(ECHO, MEANS), N=8).run(),
        lambda: cdm_smc.calibrate_threshold(ECHO, 10),
    ):
        assert ECHO.simulate(6, covariates=LOAD).x == pytest.approx(MEANS, abs=4)
        with pytest.raises(ModelError, match="there are none"):
            needs_covariates()
    with pytest.raises(cdm_smc.InputError, match="a row for each of the 5 values"):
        ECHO.simulate(5, covariates=LOAD)


def test_a_filter_that_does_not_name_the_step_is_refused():
    class Careless(cdm_smc.Bootstrap):
        def logG(self, t, xp, x):
            return self.process.log_density(x, self.values(t))

    with pytest.raises(ModelError, match=r"not said which step.*model\.PY"):
        detect(MEANS, ECHO, filter=Careless, n_particles=8, covariates=LOAD)


def test_a_forecast_holds_the_last_covariates_also_after_a_restart(tmp_path):
    detector = Detector(ECHO, n_particles=8)
    for value, load in zip(MEANS, LOAD, strict=True):
        detector.update(value, covariates=[load])
    detector.save(tmp_path / "state")
    forecast = detector.forecast(2)
    assert forecast["value"].tolist() == pytest.approx([96, 97], abs=0.2)
    assert Detector.load(tmp_path / "state", ECHO).forecast(2).equals(forecast)
