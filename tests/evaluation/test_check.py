"""The check of a model's calibration."""

import numpy as np

import cdm_smc
from tests.conftest import MEAN_RAMP, command


def test_later_alarms_are_judged_and_the_cure_is_named():
    paper, recurring = command("check", MEAN_RAMP), command("check", MEAN_RAMP, "--recurring")
    assert paper.exit_code == 1 and "With recurring=True" in paper.stdout
    assert recurring.exit_code == 0 and "later onset" in recurring.stdout and "Calibrated" in recurring.stdout


def test_recurring_is_not_named_where_it_is_no_cure():
    class TooNoisy(cdm_smc.Gaussian):
        def sample(self, theta, past, rng):
            return rng.normal(theta["mean"], 0.15)

    check = cdm_smc.check_model(cdm_smc.load_model(MEAN_RAMP, observation=TooNoisy(1.0, 0.05)), runs=100)
    assert not check.passed and "recurring" not in repr(check)


def test_learn_compare_and_check_take_covariates():
    load = 20 + 10 * np.sin(np.arange(300) / 9)
    x = cdm_smc.load_model("DriftingGain", gain=2.0).simulate(300, seed=1, covariates=load).x
    learnt = cdm_smc.learn(
        lambda gain: cdm_smc.load_model("DriftingGain", gain=gain),
        {"gain": (0, 20)},
        x[:30],
        covariates=load[:30],
        draws=20,
    )
    assert abs(learnt.samples["gain"].mean() - 2) < 0.1
    runs = cdm_smc.compare(x, "DriftingGain", ["marginal"], seeds=1, covariates=load).runs
    assert runs["log_likelihood"][0] == cdm_smc.detect(x, "DriftingGain", covariates=load).log_likelihood
    assert cdm_smc.check_model("DriftingGain", 60, covariates=load, recurring=True).passed
