"""The gallery by name, covariates, diagnosis, learning, and the tools of `particles`."""

import numpy as np
import pandas as pd
import particles
import pytest
from particles import state_space_models
from particles.collectors import Moments
from scipy import stats
from scipy.signal import lfilter, resample_poly

import cdm_smc
from cdm_smc import (
    ChangeDynamicModel,
    Detector,
    Drift,
    Gaussian,
    Jump,
    ModelError,
    Regime,
    StudentT,
    detect,
    learn,
    load_model,
)
from cdm_smc.fitting.likelihood import log_likelihood
from cdm_smc.support.randomness import Stream
from tests.conftest import FILTERS, alarms_of, command, noise, ramp, refusal
from tests.exact import paper_ramp

T = np.arange(1500)
LOAD = 50 + 30 * (T >= 300) - 45 * (T >= 700) + 3 * noise(1500, 99) * (T >= 500)


def declared(sigma=1.0, hazard=0.004, kind=Gaussian, mean=0.0):
    moving = {"steady": 0.0, "rising": (0.01, 0.06), "falling": (-0.06, -0.01)}
    regimes = [Regime(name, hazard, mean=Drift(rate)) for name, rate in moving.items()]
    return ChangeDynamicModel(observation=kind(mean, sigma), regimes=regimes)


def test_the_gallery_is_listed_and_loads_by_name_with_keywords(here):
    names = [line.split()[0] for line in command("models").stdout.splitlines()]
    assert {"auto", "MeanRamp", "JointSeizure", "ScalpSeizure", "SeasonalRamp", "DriftingGain"} <= set(names)
    assert all(load_model(name, **{"hertz": 64} if name == "ScalpSeizure" else {}).name == name for name in names)
    assert load_model("models/mean_ramp.py:MeanRamp").name == "MeanRamp"
    np.savetxt("x.csv", ramp())
    assert (
        alarms_of("x.csv", "--set", "caution=9")[0]["index"] == detect(ramp(), cdm_smc.Auto(caution=9)).alarms[0].index
    )
    assert "--set hertz" in refusal("detect", "x.csv", "--model", "ScalpSeizure")
    assert "takes period, sigma" in refusal("detect", "x.csv", "--model", "SeasonalRamp", "--set", "perod=3")


@pytest.mark.parametrize("model", [None, declared(mean=20.0), declared(kind=StudentT, mean=(0.0, 40.0))])
def test_a_step_in_the_load_is_no_change_and_a_drift_given_it_is(model):
    quiet = found = 0
    for seed in range(10):
        x = 20 + 0.4 * LOAD + noise(1500, seed)
        alarms = detect(x + 0.03 * np.maximum(T - 1100, 0), model, covariates=LOAD).alarms
        quiet += not [alarm for alarm in alarms if alarm.index < 1100]
        found += any(1100 < alarm.index < 1200 and alarm.regime == "rising" for alarm in alarms)
        assert any(alarm.index < 350 for alarm in detect(x, model).alarms)
    assert quiet >= 8 and found >= 9


def test_covariates_are_the_same_live_after_a_restart_and_in_the_command(here):
    u = np.column_stack([LOAD, 5 * np.sin(T / 40)]).round(3)
    x = (u @ [0.4, -2] + ramp(1500, 1000, 1300)).round(3)
    whole, detector, steps = detect(x, covariates=u), Detector(), []
    for t in T:
        if t % 400 == 3:
            detector.save("state")
            detector = Detector.load("state")
        steps.append(detector.update(x[t], covariates=u[t]))
    assert [step.alarm for step in steps if step.alarm] == whole.alarms
    assert [alarm.regime for alarm in whole.alarms] == ["rising", "steady"]
    assert (whole.to_frame()["forecast"] - x)[350:1000].std() < 1.1 and len(whole.segments()) == 3
    pd.DataFrame({"load": u[:, 0], "v": x, "air": u[:, 1]}).to_csv("x.csv", index=False)
    found = alarms_of("x.csv", "--covariate", "load", "--covariate", "air", "--plot", "x.png")
    assert [alarm["rate"] for alarm in found] == [alarm.rate for alarm in whole.alarms]


def test_an_observation_reads_the_step_and_the_covariates():
    seasonal = 1.2 * np.sin(2 * np.pi * T[:500] / 12 + 1) + ramp(500, 300, 999)
    first = detect(seasonal, "SeasonalRamp").alarms[0]
    assert first.regime == "rising" and 300 < first.index < 370
    load = 20 + 10 * np.sin(T[:500] / 9) + 15 * (T[:500] > 150)
    x = (1.5 - 0.004 * np.maximum(T[:500] - 300, 0)) * load + noise(500)
    first = detect(x, "DriftingGain", covariates=load).alarms[0]
    assert first.regime == "falling" and 300 < first.index < 340
    with pytest.raises(ModelError, match="covariates="):
        detect(x, "DriftingGain")
    with pytest.raises(cdm_smc.InputError, match="takes no covariates"):
        detect(np.ones(9), "models/event_rate.py", covariates=np.ones(9))


@pytest.mark.slow
def test_a_right_model_seldom_gets_a_complaint():
    model = declared()
    assert sum(bool(detect(model.simulate(400, seed).x, model).diagnose().problems) for seed in range(60)) <= 3


@pytest.mark.parametrize(
    ("x", "word"),
    [
        (4 * noise(800), "Raise sigma"),
        (0.5 * noise(800), "Lower sigma"),
        (lfilter([0.8], [1, -0.6], noise(800)), "ar term"),
        (0.8 * np.random.default_rng(0).standard_t(3, 800), "StudentT"),
    ],
)
def test_a_wrong_model_is_told_what_to_change(x, word):
    diagnosis = detect(x, declared()).diagnose()
    assert word in " ".join(diagnosis.problems) and len(diagnosis.plot().axes) == 3


@pytest.mark.parametrize(
    ("name", "x", "word"),
    [
        ("EventRate", np.full(500, 5), "suit Binomial"),
        ("EventRate", np.random.default_rng(0).negative_binomial(2, 0.1, 800), "Use NegativeBinomial"),
        ("WaitingTimes", np.random.default_rng(0).uniform(0.8, 1.2, 60), "narrower density"),
    ],
)
def test_advice_names_only_what_the_observation_has(name, x, word):
    said = " ".join(detect(x, name, n_particles=64).diagnose().problems)
    assert word in said and not any(other in said for other in ("sigma", "StudentT", "ar term"))


def test_too_small_a_sigma_is_not_taken_for_a_bias():
    assert not any(
        "forecasts" in " ".join(detect(8 * noise(400, seed), declared()).diagnose().problems) for seed in range(4)
    )


def test_the_command_notes_a_clear_misfit(here):
    for scale, noted in ((4, True), (1, False)):
        np.savetxt("x.csv", 1 + 0.05 * scale * noise(500))
        assert ("Raise sigma" in command("detect", "x.csv", "--model", "MeanRamp").stderr) == noted


def test_the_likelihood_is_that_of_changes_that_recur():
    """The truth is a forward recursion over the last change of a level that jumps to a fresh normal value."""
    hazard, x = 0.05, np.repeat(2 * noise(6, 1), 15) + noise(90)
    regimes = [Regime(name, hazard, mean=Jump(to=particles.distributions.Normal(0.0, 2.0))) for name in "ab"]
    weights, means, variances, exact = np.ones(1), np.zeros(1), np.full(1, 4.0), 0.0
    for value in x:
        weights, means, variances = (
            np.append((1 - hazard) * weights, hazard),
            np.append(means, 0),
            np.append(variances, 4),
        )
        weights = weights * stats.norm.pdf(value, means, np.sqrt(variances + 1))
        exact, weights = exact + np.log(weights.sum()), weights / weights.sum()
        means, variances = means + variances / (variances + 1) * (value - means), variances / (variances + 1)
    model = ChangeDynamicModel(observation=Gaussian(0.0, 1.0), regimes=regimes)
    assert log_likelihood(model, x[:, None], 64) == pytest.approx(exact, abs=0.1)
    assert log_likelihood(model, x[:, None]) == pytest.approx(exact, abs=0.6)
    assert detect(x, model, threshold=np.inf).log_likelihood < exact - 5


@pytest.mark.slow
def test_learning_agrees_with_a_grid():
    x = declared(0.7, 0.01).simulate(400, 1).x
    found = learn(declared, {"sigma": (0.3, 2.0), "hazard": cdm_smc.LogUniform(1e-3, 0.1)}, x, seed=0)
    sigmas, hazards = np.linspace(0.55, 0.9, 25), np.geomspace(1.1e-3, 0.09, 20)
    logs = np.array([[log_likelihood(declared(s, h), x[:, None]) for h in hazards] for s in sigmas])
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    drawn = found.samples.assign(hazard=np.log(found.samples["hazard"]))
    for name, grid, mass in (("sigma", sigmas, weights.sum(1)), ("hazard", np.log(hazards), weights.sum(0))):
        sd = np.sqrt(mass @ (grid - mass @ grid) ** 2)
        assert drawn[name].mean() == pytest.approx(mass @ grid, abs=4 * sd / np.sqrt(found.ess[name]))
        assert drawn[name].std() == pytest.approx(sd, rel=0.25)
    assert (found.r_hat < 1.06).all() and (found.ess > 80).all() and len(found.plot().axes) == 4
    assert not detect(x, found.model).diagnose().problems


@pytest.mark.slow
def test_learning_is_calibrated_on_draws_from_the_prior():
    ranks = []
    for seed, sigma in enumerate(np.random.default_rng(0).uniform(0.3, 2.0, 24)):
        found = learn(
            declared, {"sigma": (0.3, 2.0)}, declared(sigma).simulate(30, seed).x, seed=seed, draws=80, chains=2
        )
        ranks.append((found.samples["sigma"] < sigma).mean())
    assert stats.kstest(ranks, "uniform").pvalue > 0.01


def test_learning_serves_parts_of_ones_own_and_refuses_auto():
    own = load_model("WaitingTimes")
    build = lambda start: own.replace(observation=own.observation.starting_at(log_wait=start))  # noqa: E731
    x = np.random.default_rng(0).exponential(3, 25)
    found = learn(build, {"start": (-3, 3)}, x, draws=40, chains=2, n_particles=30)
    assert found.samples["start"].mean() == pytest.approx(np.log(x.mean()), abs=0.3)
    with pytest.raises(ModelError, match="no likelihood"):
        learn(cdm_smc.Auto, {"caution": (1, 5)}, x)


@pytest.mark.parametrize("name", FILTERS)
def test_moments_have_names_under_every_filter(name):
    model, x, kind = load_model("MeanRamp"), paper_ramp(0, 45), cdm_smc.filters.FILTERS[name]
    with Stream(0).as_global():
        smc = getattr(kind, "algorithm", particles.SMC)(
            fk=kind(model, x), N=32 if name == "marginal" else 4000, collect=[Moments()]
        )
        smc.run()
    last, expected = smc.summaries.moments[-1], detect(x, model, threshold=np.inf).to_frame().iloc[-1]
    assert last["mean"]["mean"] == pytest.approx(expected["mean"], abs=0.003)
    assert np.sqrt(last["var"]["mean_rate"]) == pytest.approx(expected["mean_rate_sd"], rel=0.3)
    falling = last["regimes"]["falling"]
    assert falling["probability"] == pytest.approx(expected["p_falling"], abs=0.05)
    assert -0.0022 < falling["mean"]["mean_rate"] < -0.0018 and 1e-4 < falling["mean"]["mean_noise"] < 1e-3


def test_the_guided_filter_and_backward_sampling_of_particles():
    model, x = load_model("MeanRamp"), paper_ramp(0, 60)
    exact = detect(x, model, threshold=np.inf)
    with Stream(0).as_global():
        smc = particles.SMC(fk=state_space_models.GuidedPF(model, x), N=2000, store_history=True)
        smc.run()
        paths = np.array((getattr(smc.hist, "backward_sampling_ON2", None) or smc.hist.backward_sampling)(60))
    assert smc.logLt == pytest.approx(exact.log_likelihood, abs=0.3)
    assert paths[[10, 25, 55], :, 0].mean(axis=1) == pytest.approx(
        exact.smooth().to_frame()["p_falling"][[10, 25, 55]], abs=0.2
    )


def test_what_has_no_density_says_why_and_what_to_use():
    with pytest.raises(NotImplementedError, match=r"since auto learns.*cdm_smc\.Guided"):
        particles.SMC(fk=state_space_models.GuidedPF(load_model(), noise(5)), N=9).run()
    smc = particles.SMC(fk=cdm_smc.Marginal(load_model("MeanRamp"), paper_ramp(0, 9)), N=16, store_history=True)
    smc.run()
    with pytest.raises(NotImplementedError, match="smooth"):
        (getattr(smc.hist, "backward_sampling_ON2", None) or smc.hist.backward_sampling)(3)


def eeg(seed=0):
    """Five minutes at 64 Hz: a short artefact at 100 s, and a rhythm from 200 s on."""
    seconds, background = np.arange(300 * 64) / 64, lfilter([1], [1, -0.8], noise(300 * 64, seed))
    rhythm = np.clip((seconds - 200) / 5, 0, 1) * 5 * np.sin(2 * np.pi * 5 * seconds)
    return background * (1 + 9 * (abs(seconds - 100) < 1)) + rhythm


def test_a_seizure_is_found_alike_at_any_rate_and_amplitude(here):
    import edfio

    found = []
    for up, amplitude in ((1, 1e-6), (4, 1.0), (8, 1e4)):
        result = detect(amplitude * resample_poly(eeg(), up, 1), load_model("ScalpSeizure", hertz=64 * up))
        found.append(next(alarm.index for alarm in result.alarms if alarm.regime == "rising") / (64 * up))
    assert min(found) > 200 and max(found) < 214 and np.ptp(found) <= 0.6
    edfio.Edf([edfio.EdfSignal(resample_poly(eeg(), 4, 1), 256, label="F8")]).write("a.edf")
    pd.DataFrame({"time_s": (np.arange(300 * 64) / 64).round(3), "F8": eeg()}).to_csv("a.csv", index=False)
    for file in ("a.edf", "a.csv"):
        alarms = alarms_of(file, "--model", "ScalpSeizure", "--checkpoint", f"{file}.state", "--plot", "a.png")
        assert alarms[0]["time"] == pytest.approx(found[0], abs=0.6) and alarms[0]["regime"] == "rising"
