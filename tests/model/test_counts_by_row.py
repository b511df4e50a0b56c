"""Trials and exposures that differ from row to row."""

import numpy as np
import pandas as pd
import particles
import pytest
from scipy import stats

import cdm_smc
from cdm_smc import Binomial, ChangeDynamicModel, Detector, InputError, NegativeBinomial, Poisson, Regime, detect
from tests.conftest import FILTERS, alarms_of, command, refusal

SIZES, COUNTS = np.array([10, 0, 200, 3, np.nan, 50]), np.array([2, 0, 31, 0, 4, np.nan])


def still(observation):
    return ChangeDynamicModel(observation=observation, regimes=[Regime("steady", 0.0)])


@pytest.mark.parametrize("filter", FILTERS)
@pytest.mark.parametrize(
    ("declare", "law"),
    [
        (lambda size: Binomial(0.2, size), lambda size: stats.binom(size, 0.2)),
        (lambda size: Poisson(0.2, size), lambda size: stats.poisson(0.2 * size)),
        (lambda size: NegativeBinomial(0.2, 3.0, size), lambda size: stats.nbinom(3, 3 / (3 + 0.2 * size))),
    ],
    ids=["binomial", "poisson", "negative binomial"],
)
def test_the_likelihood_is_that_of_each_rows_size(declare, law, filter):
    exact = law(SIZES[:4]).logpmf(COUNTS[:4]).sum()
    named = detect(COUNTS, still(declare("n")), filter=filter, n_particles=8, covariates=SIZES)
    given = detect(COUNTS, still(declare(SIZES)), filter=filter, n_particles=8)
    assert named.log_likelihood == given.log_likelihood == pytest.approx(exact)
    assert given.to_frame()["forecast"][:4].tolist() == pytest.approx(0.2 * SIZES[:4])
    assert detect([3], still(declare(7)), filter=filter, n_particles=8).log_likelihood == pytest.approx(
        law(7).logpmf(3)
    )
    kind = cdm_smc.filters.FILTERS[filter]
    smc = getattr(kind, "algorithm", particles.SMC)(fk=kind(still(declare(SIZES[:4])), COUNTS[:4]), N=8)
    smc.run()
    assert smc.logLt == pytest.approx(exact)


def traffic(rise):
    """Requests that all but stop by night, and errors whose odds grow by `rise` an hour after 400 hours."""
    rng, hours = np.random.default_rng(0), np.arange(600)
    requests = rng.poisson(np.where(hours % 24 < 8, 2, 500))
    errors = rng.binomial(requests, 1 / (1 + 49 * np.exp(-rise * np.maximum(hours - 400, 0))))
    return pd.DataFrame({"requests": requests, "errors": errors}, pd.date_range("2025-01-01", periods=600, freq="h"))


def test_an_error_share_at_night_raises_no_alarm_and_a_rise_does(here):
    quiet, table = traffic(0.0), traffic(0.006).drop(traffic(0).index[100:110]).rename_axis("time")
    assert not detect(quiet["errors"], "ErrorShare", covariates=quiet["requests"]).alarms
    (alarm,) = detect(table["errors"], "ErrorShare", covariates=table["requests"], time=True).alarms
    assert alarm.regime == "rising" and alarm.rate_interval[0] < 0.006 < alarm.rate_interval[1]
    backwards = table[::-1]
    declared = cdm_smc.load_model(
        "ErrorShare", observation=Binomial(cdm_smc.LogUniform(5e-4, 0.3), backwards["requests"])
    )
    assert [a.time for a in detect(backwards["errors"], declared, time=True).alarms] == [alarm.time]
    table.to_csv("log.csv")
    table.rename(columns={"requests": "hits"}).to_csv("hits.csv")
    for file, *flags in (["log.csv"], ["hits.csv", "--covariate", "hits"], ["log.csv", "--checkpoint", "state"]):
        assert [a["index"] for a in alarms_of(file, "--model", "ErrorShare", *flags)] == [alarm.index]
    assert '"requests"' in refusal("detect", "hits.csv", "--column", "errors", "--model", "ErrorShare")
    assert (
        "marginal"
        in command("compare", "log.csv", "--model", "ErrorShare", "--filter", "marginal", "--seeds", 1).stdout
    )


def test_training_a_stream_and_a_forecast_use_the_sizes(tmp_path):
    table = traffic(0.0)[:60]
    detector = Detector("ErrorShare", train=50)
    for i, row in enumerate(table.itertuples()):
        if i in (20, 55):
            detector.save(tmp_path / "state")
            detector = Detector.load(tmp_path / "state")
        detector.update(row.errors, covariates=row.requests)
    share = (table["errors"][:50].sum() + 0.5) / (table["requests"][:50].sum() + 1)
    assert detector.status().level == pytest.approx(share, rel=0.01)
    assert detector.forecast()["value"][1] == pytest.approx(share * table["requests"].iloc[-1], rel=0.03)


def test_learn_simulate_and_check_take_the_sizes():
    exposure = np.tile([0.1, 30.0], 100)
    x = still(Poisson(2.0, "hours")).simulate(200, covariates=exposure).x
    learnt = cdm_smc.learn(
        lambda mean: still(Poisson(mean, "hours")), {"mean": (0.1, 20)}, x, covariates=exposure, draws=60
    )
    assert x.sum() / exposure.sum() == pytest.approx(2, abs=0.08)
    assert learnt.samples["mean"].mean() == pytest.approx(x.sum() / exposure.sum(), abs=0.02)
    model = cdm_smc.load_model("EventRate", observation=Poisson((1, 3), "hours"))
    assert cdm_smc.check_model(model, 100, covariates=np.tile(exposure, 3), recurring=True).passed


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (
            lambda: detect([1, 5], "ErrorShare", covariates=[3, 4]),
            "Position 1: a count of 5 cannot come from trials of 4",
        ),
        (lambda: detect([1], "ErrorShare", covariates=[2.5]), "trials must be a whole number"),
        (lambda: detect([1], still(Poisson(1, "t")), covariates=[0]), "cannot come from exposure of 0"),
        (lambda: detect([1], "ErrorShare"), "takes its trials by row.*covariates="),
        (lambda: Detector("ErrorShare").update(1), "takes its trials by row"),
        (lambda: detect([1, 1, 1], still(Binomial(0.5, [2, 2]))), "array for 2 rows, and 3 are needed"),
        (lambda: Binomial(0.5, [2, -1]), "row 1: the trials must be"),
        (lambda: Poisson(1.0, 0), "exposure must be a number above 0"),
        (lambda: detect([1], "EventRate", covariates=[2]), 'declare exposure="NAME"'),
    ],
)
def test_an_impossible_size_is_refused(run, message):
    with pytest.raises((InputError, cdm_smc.ModelError), match=message):
        run()
