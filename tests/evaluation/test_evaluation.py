import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln, logsumexp

import cdm_smc
from benchmarks import paper
from tests.conftest import FILTERS, MEAN_RAMP, command, model, noise
from tests.exact import exact_filter, paper_ramp


def segment_evidence(x, mean, strength, shape, rate):
    n = len(x)
    if np.isinf(strength):
        squares, shrink = np.sum((x - mean) ** 2), 1.0
    else:
        shrink = strength / (strength + n)
        squares = np.sum((x - x.mean()) ** 2) + n * shrink * (x.mean() - mean) ** 2
    return (
        gammaln(shape + n / 2)
        - gammaln(shape)
        + shape * np.log(rate)
        - (shape + n / 2) * np.log(rate + squares / 2)
        + 0.5 * np.log(shrink)
        - n / 2 * np.log(2 * np.pi)
    )


@pytest.mark.parametrize("strength", [0.5, np.inf])
def test_bocd_equals_the_sum_over_all_segmentations(strength):
    x, prior = noise(9) + 2 * (np.arange(9) > 4), {"mean": 0.3, "strength": strength, "shape": 2.0, "rate": 1.5}
    terms = [
        sum(segment_evidence(part, **prior) for part in np.split(x, np.flatnonzero(cuts) + 1))
        + np.log(np.where(cuts, 0.1, 0.9)).sum()
        for cuts in itertools.product((False, True), repeat=8)
    ]
    assert cdm_smc.bocd(x, 0.1, np.inf, **prior).log_z[-1] == pytest.approx(logsumexp(terms[1:]) - terms[0])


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
        scores = cdm_smc.score_alarms([cdm_smc.detect(x, MEAN_RAMP, threshold).alarms for x in series], paper.REGIMES)
        # The reference has an error of its own, from 2,000 trials and from rounding.
        assert (np.abs(scores["value"] - expected) < 3.5 * scores["se"] + 0.002).all()


def test_standard_errors_are_those_of_a_mean():
    from types import SimpleNamespace

    delays = [1, 2, 6]
    scores = cdm_smc.score_alarms(
        [[SimpleNamespace(index=d + 1, regime="b")] for d in delays] + [[]], ["a"] * 2 + ["b"] * 8
    )
    assert scores.loc["PMA"].tolist() == pytest.approx([0.25, pd.Series([0, 0, 0, 1]).sem()])
    assert scores.loc["ADD1", "value"] == 3


def test_compare_measures_the_error_and_ignores_the_workers():
    x = paper_ramp(0, 70)
    options = {"filters": ["bootstrap"], "n_particles": [30, 3000], "seeds": 3, "reference": exact_filter(x)["log_z"]}
    one, two = (cdm_smc.compare(x, MEAN_RAMP, **options, jobs=jobs) for jobs in (1, 2))
    assert one.runs.drop(columns="seconds").equals(two.runs.drop(columns="seconds"))
    few, many = one.summary()["log_z_rmse"]
    assert few > 3 * many


def test_the_compare_and_check_commands(here):
    np.savetxt("x.csv", paper_ramp(0, 70))
    done = command("compare", "x.csv", "--model", MEAN_RAMP, "--seeds", 2, "--plot", "p.png", "--output", "runs.csv")
    assert done.exit_code == 0 and "log_z_rmse" in done.stdout
    assert set(pd.read_csv("runs.csv")["filter"]) == set(FILTERS) and (here / "p.png").stat().st_size > 10_000
    assert "Calibrated" in command("check", MEAN_RAMP).stdout
