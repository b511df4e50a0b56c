"""Which filter serves which model."""

import pytest

import cdm_smc
from cdm_smc import detect


def test_a_filter_that_cannot_serve_says_which_can():
    with pytest.raises(cdm_smc.ModelError, match=r"Seasonal is written in Python, and 3 parameters .*\. Use guided"):
        detect([1.0], "SeasonalRamp", filter="marginal")


def test_a_gaussian_that_is_declared_discrete_is_still_filtered_as_a_gaussian():
    class Rounded(cdm_smc.Gaussian):
        discrete = True

    ramp, x = cdm_smc.load_model("MeanRamp"), [20.0, 21.0, 19.0, 20.0, 22.0]
    rounded, plain = (detect(x, ramp.replace(observation=kind(20.0, 1.0))) for kind in (Rounded, cdm_smc.Gaussian))
    assert rounded.log_z == pytest.approx(plain.log_z)
