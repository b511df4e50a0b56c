"""A declared model in which changes recur is the one that `simulate` draws from, under every filter."""

from functools import cache

import numpy as np
import pandas as pd
import particles
import pytest
from particles import state_space_models
from particles.collectors import Moments
from particles.distributions import Normal

import cdm_smc
from benchmarks.recurring import MODELS, build, claims
from cdm_smc import ChangeDynamicModel, Detector, Drift, Gaussian, InputError, ModelError, Regime, detect
from cdm_smc.support.randomness import Stream
from tests.conftest import FILTERS, alarms_of, noise, refusal
from tests.recurring import exact_smoother, recurring_filter

UP = build(*MODELS["steady and up"])
#: Changes come so often that 120 values hold several. The second model's hazards depend on the age.
BUSY = {
    "constant": [(0.05, (0, 0), (0.1, 0.1)), (0.05, (0.1, 0.4), (0.1, 0.1))],
    "ageing": [
        (lambda age: 0.004 * age, (0, 0), (0.1, 0.1)),
        (lambda age: np.where(age < 15, 0.0, 0.3), (0.1, 0.4), (0.1, 0.1)),
    ],
}


@cache
def busy(name):
    model = build(0.0, 1.0, BUSY[name])
    truth = model.simulate(120, seed=1)
    assert len(truth.changes) >= 4
    return model, truth.x, *recurring_filter(truth.x, BUSY[name], count=50_000)


def test_the_evidence_is_that_of_an_independent_filter_at_any_threshold():
    x = UP.simulate(700, seed=4).x
    exact = recurring_filter(x, MODELS["steady and up"][2], count=50_000)[0][-1]
    results = [detect(x, UP, threshold, recurring=True) for threshold in (9, 99, 999, np.inf)]
    assert [result.log_likelihood for result in results] == pytest.approx([exact] * 4, abs=1)
    frames = np.array([result.to_frame()[["p_moving", "forecast"]] for result in results])
    assert np.ptp(frames, axis=0).max() < 0.05
    assert detect(x, UP, 999).log_likelihood < exact - 10


@pytest.mark.parametrize("name", BUSY)
@pytest.mark.parametrize("filter", FILTERS)
def test_every_filter_runs_the_recurring_model(filter, name):
    model, x, evidence, moving = busy(name)
    result = detect(x, model, 19, filter, None if filter == "marginal" else 4096, recurring=True)
    # Over seeds, a sampling filter's log evidence has an sd of about 0.25 here.
    assert result.log_likelihood == pytest.approx(evidence[-1], abs=0.3 if filter == "marginal" else 0.9)
    assert np.abs(result.to_frame()["p_moving"] - moving).mean() < 0.02


@pytest.mark.parametrize("kind", [state_space_models.Bootstrap, state_space_models.GuidedPF, cdm_smc.Marginal])
def test_changes_recur_under_particles_unless_shiryaev_is_attached(kind):
    model, x, evidence, _ = busy("constant")
    collectors = {
        "none": [],
        "recurring": [cdm_smc.Shiryaev(np.inf, recurring=True)],
        "paper": [cdm_smc.Shiryaev(np.inf)],
    }
    found = {}
    for name, collect in collectors.items():
        with Stream(0).as_global():
            smc = particles.SMC(fk=kind(model, x), N=16 if kind is cdm_smc.Marginal else 4000, collect=collect)
            smc.run()
        found[name] = smc.logLt
    assert found["none"] == pytest.approx(found["recurring"], rel=1e-13)
    assert found["recurring"] == pytest.approx(evidence[-1], abs=0.9)
    assert found["paper"] < evidence[-1] - 5


def test_moments_say_steady_deep_in_a_steady_stretch_after_a_ramp():
    x = noise(400) + 0.04 * np.clip(np.arange(400) - 50, 0, 100)
    smc = particles.SMC(fk=cdm_smc.Marginal(UP, x), N=16, collect=[Moments()])
    smc.run()
    exact = recurring_filter(x, MODELS["steady and up"][2], count=20_000)[1][-1]
    assert exact < 0.4
    assert smc.summaries.moments[-1]["regimes"]["moving"]["probability"] == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("filter", FILTERS)
def test_z_is_the_odds_of_at_least_one_change(filter):
    """Without values that is known: each step has no change with the probability 0.9, whatever came before."""
    model = build(0.0, 1.0, [(0.1, (0, 0), (0, 0)), (0.1, (0.1, 0.2), (0, 0))])
    result = detect(np.full(40, np.nan), model, 5.2, filter, None if filter == "marginal" else 8192, recurring=True)
    first, second = (alarm.index for alarm in result.alarms)
    since = np.r_[1 : first + 2, 1 : second - first + 1]
    assert result.log_z[: second + 1] == pytest.approx(
        np.log(0.9**-since - 1), abs=1e-9 if filter == "marginal" else 0.15
    )
    assert result.to_frame()["p_moving"].to_numpy() == pytest.approx((1 - 0.8 ** np.arange(1, 41)) / 2, abs=0.04)


@pytest.mark.parametrize("filter", ["marginal", "bootstrap"])
def test_a_hazard_is_read_at_the_run_length_from_0(filter):
    regimes = [Regime("a", lambda age: 1.0 * (age == 3)), Regime("b", lambda age: 1.0 * (age == 1), mean=Drift(0.1))]
    model = ChangeDynamicModel(observation=Gaussian(), regimes=regimes)
    truth = model.simulate(14)
    assert truth.changes == [3, 5, 9, 11]
    frame = detect(truth.x, model, filter=filter, recurring=True).to_frame()
    assert frame["p_b"].to_numpy() == pytest.approx(1.0 * (truth.regime == "b"), abs=1e-6)


@pytest.mark.parametrize(
    ("hazard", "message"),
    [
        (lambda age: 0.3 * age, "is 1.2 at the age 4"),
        (lambda age: 0.01 - 0.001 * age, "is -0.001 at the age 11"),
        (lambda age: age / age, "is nan at the age 0"),
        (lambda age: 0.1 if age > 5 else 0.0, "use np.where"),
        (lambda age: [0.1, 0.2], "array of probabilities"),
    ],
)
def test_a_function_that_is_no_hazard_is_refused(hazard, message):
    with pytest.raises(ModelError, match=f'Regime "new": hazard.*{message}'):
        Regime("new", hazard)


@pytest.mark.parametrize("filter", ["marginal", "guided"])
def test_a_checkpoint_keeps_the_option_and_knows_the_hazard_again(filter, tmp_path):
    model, x, _, _ = busy("ageing")
    options = {"filter": filter, "n_particles": None if filter == "marginal" else 200, "recurring": True}
    detector = Detector(model, **options)
    for value in x[:60]:
        detector.update(value)
    detector.save(tmp_path / "state")
    resumed = Detector.load(tmp_path / "state", model)
    assert [resumed.update(value).log_z for value in x[60:]] == list(detect(x, model, **options).log_z[60:])
    with pytest.raises(InputError, match="differs from this one in regimes"):
        Detector.load(
            tmp_path / "state", build(0.0, 1.0, [(lambda age: 0.005 * age, *BUSY["ageing"][0][1:]), BUSY["ageing"][1]])
        )
    with pytest.raises(ModelError, match=r"holds no code.*hazard"):
        model.save(tmp_path / "model.json")


def test_the_command_takes_the_option_and_auto_refuses_it(here):
    x = UP.simulate(1000, seed=4).x
    pd.DataFrame({"x": x}).to_csv("x.csv", index=False)
    UP.save("up.json")
    recurring, paper = ([a.index for a in detect(x, UP, recurring=flag).alarms] for flag in (True, False))
    assert [a["index"] for a in alarms_of("x.csv", "--model", "up.json", "--recurring")] == recurring != paper
    assert "for declared models" in refusal("detect", "x.csv", "--recurring")
    runs = cdm_smc.compare(x, UP, ["marginal"], seeds=1, recurring=True).runs
    assert runs["log_likelihood"][0] == pytest.approx(detect(x, UP, recurring=True).log_likelihood)


@pytest.mark.parametrize("filter", ["marginal", "guided"])
def test_smooth_finds_the_changes_that_no_alarm_told(filter):
    model, x, _, _ = busy("constant")
    paths = detect(x, model, np.inf, filter).smooth(300).to_frame()
    assert np.mean((paths["p_moving"] > 0.5) == (model.simulate(120, seed=1).regime == "moving")) > 0.8


@pytest.mark.parametrize(("filter", "count"), [("marginal", 60), ("bootstrap", 20_000)])
def test_smooth_gives_the_exact_probabilities_over_several_changes(filter, count):
    """Without what the later values say about the level, it is off by 0.08 here. Its Monte Carlo error is 0.008."""
    regimes = [Regime("steady", 0.15, mean=Drift(noise=0.1)), Regime("moving", 0.15, mean=Drift(Normal(0.8, 0.3), 0.1))]
    model = ChangeDynamicModel(observation=Gaussian(), regimes=regimes)
    x = model.simulate(14, seed=5).x
    found = detect(x, model, filter=filter, n_particles=count).smooth(8000).to_frame()["p_moving"]
    assert found.to_numpy() == pytest.approx(exact_smoother(x, 0.15, 0.8, 0.3, 0.1), abs=0.035)


@pytest.mark.slow
def test_whole_series_are_calibrated():
    """With 60 series, each coverage has a standard error of about 0.025, and a bin's share of about 0.02."""
    figures = claims(build(*MODELS["MeanRamp"]), 60, recurring=True)
    assert figures["error of p"] < 0.07 and figures["error of smooth's p"] < 0.09
    assert [figures[name] for name in ("onsets", "ν", "smooth's band")] == pytest.approx([0.9] * 3, abs=0.075)
