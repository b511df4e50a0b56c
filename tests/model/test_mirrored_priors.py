"""A distribution of `particles` whose quantile function decreases can still be a prior."""

import numpy as np
import pytest
from particles import distributions

import cdm_smc
from cdm_smc import detect
from cdm_smc.model.priors import Prior
from tests.conftest import ramp


def test_a_prior_with_a_negative_factor_is_the_mirrored_prior():
    def declared(rate):
        regimes = cdm_smc.Regime("steady", 0.02), cdm_smc.Regime("falling", 0.01, mean=cdm_smc.Drift(rate=rate))
        return cdm_smc.ChangeDynamicModel(observation=cdm_smc.Gaussian(0.0, 1.0), regimes=regimes)

    mirrored = distributions.LinearD(distributions.Uniform(0.02, 0.1), a=-1.0)
    assert Prior(mirrored, "rate").quantile(np.array([0.25])) == pytest.approx(-0.08)
    found, expected = (detect(-ramp(300), declared(rate)) for rate in (mirrored, (-0.1, -0.02)))
    assert found.log_z == pytest.approx(expected.log_z)
    assert np.allclose(found.posterior().summary(), expected.posterior().summary())
