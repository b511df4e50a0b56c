"""Calibrating a threshold by simulation."""

import numpy as np
import pytest

import cdm_smc
from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime
from cdm_smc.model.simulation import quiet_values
from tests.conftest import MEAN_RAMP, model, slow


@pytest.mark.parametrize(
    ("name", "every"),
    [slow(None, 1000), (MEAN_RAMP, 300), slow(MEAN_RAMP, 3000), slow(model("event_rate.py"), 1000)],
    ids=["auto", "ramp-300", "ramp-3000", "events"],
)
def test_a_calibrated_threshold_gives_its_rate_on_fresh_data(name, every):
    threshold, loaded = cdm_smc.calibrate_threshold(name, every), cdm_smc.load_model(name)
    fresh = quiet_values(loaded.process, 30, 10 * every, seed=99)
    assert 300 / 1.5 < sum(len(cdm_smc.detect(x, loaded, threshold).alarms) for x in fresh) < 300 * 1.5


def test_short_stretches_do_not_give_too_many_alarms_on_what_follows():
    regimes = [
        Regime("steady", 1 / 500, mean=Drift(noise=0.002)),
        Regime("rising", 1 / 100, mean=Drift(rate=(0.01, 0.05))),
        Regime("falling", 1 / 100, mean=Drift(rate=(-0.05, -0.01))),
    ]
    declared, ratios = ChangeDynamicModel(observation=Gaussian(mean=0.0, sigma=1.0), regimes=regimes), []
    for x in np.random.default_rng(0).normal(size=(6, 20_300)):
        threshold = cdm_smc.calibrate_threshold(declared, 1000, quiet=x[:300], train=300, alarms=30)
        ratios.append(len(cdm_smc.detect(x, declared, threshold, train=300).alarms) / 20)
    # The aim for 300 steps is 0.75. Stretches differ with an sd of about 0.4, so this allows three standard errors.
    assert np.mean(ratios) == pytest.approx(0.75, abs=3 * 0.4 / 6**0.5)
