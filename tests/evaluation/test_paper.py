"""The paper's models and experiment, against exact results."""

import numpy as np
import pytest
from scipy.special import logsumexp

import cdm_smc
from benchmarks import paper
from tests.conftest import model
from tests.exact import paper_ramp


def test_the_change_point_model_has_its_closed_form():
    x = paper_ramp(0, 90)
    gains = np.cumsum((((x - 1) ** 2 - (x - 0.8) ** 2) / (2 * 0.05**2))[::-1])[::-1]
    log_z = logsumexp(gains + np.log(0.04) + (np.arange(90) - 90) * np.log(0.96))
    assert cdm_smc.detect(x, model("change_point.py:MeanChangePoint"), np.inf).log_z[-1] == pytest.approx(
        log_z, abs=1e-3
    )


def test_the_papers_experiment_agrees_with_a_near_exact_filter():
    series = paper.ramps(500)
    for threshold, expected in ((19, [20.2, 28.9, 0.093, 0.006]), (99, [24.7, 33.2, 0.017, 0.001])):
        scores = cdm_smc.score_alarms([cdm_smc.detect(x, paper.RAMP, threshold).alarms for x in series], paper.REGIMES)
        # The reference has an error of its own, from 2,000 trials and from rounding.
        assert (np.abs(scores["value"] - expected) < 3.5 * scores["se"] + 0.002).all()
