"""Calibrating a threshold by simulation."""

import pytest

import cdm_smc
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
