import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cdm_smc
from cdm_smc import ChangeDynamicModel, Detector, Drift, Gaussian, InputError, Regime, detect
from cdm_smc.model.simulation import simulate_many
from tests.conftest import FILTERS, MEAN_RAMP, model, noise, ramp, slow
from tests.exact import exact_filter, paper_ramp

SETUPS = [{"model": MEAN_RAMP, "filter": f, "n_particles": 16 if f == "marginal" else 300} for f in FILTERS] + [
    {},
    {"train": 20},
    {"filter": "guided", "n_particles": 100, "train": 20},
    {"period": 7},
    {"model": MEAN_RAMP, "train": 20, "downsample": 2},
]

_STEADY, _FALLING = model("mean_ramp.py").regimes
#: `MeanRamp` with a fall that never ends, so that the paper's rule leaves nothing out.
ONE_CHANGE = model("mean_ramp.py").replace(regimes=(_STEADY, Regime("falling", 0.0, **_FALLING.dynamics)))


@pytest.mark.parametrize("options", SETUPS)
def test_update_equals_detect_and_is_causal(options):
    x = paper_ramp(0)
    x[[3, 70]] = np.nan
    whole, state = detect(x, **options), np.random.get_state()[1].copy()
    one, other = Detector(**options), Detector(**options, seed=1)
    steps = [(other.update(value), one.update(value))[1] for value in x]
    assert whole.alarms and [step.alarm for step in steps if step.alarm] == whole.alarms
    assert np.array_equal([list(step.to_dict().values()) for step in steps], whole.to_frame().iloc[:, 1:-1])
    assert detect(x[:101], **options).to_frame().equals(whole.to_frame()[:101])
    assert np.array_equal(np.random.get_state()[1], state)


@pytest.mark.parametrize("filter", FILTERS)
@pytest.mark.parametrize("outlier", [1e6, -1e300])
def test_an_outlier_gives_no_nan(filter, outlier):
    for name in ("mean_ramp.py", "seizure.py:Seizure"):
        x = np.where(np.arange(40) == 20, outlier, paper_ramp(0, 40))
        frame = detect(x, model(name), filter=filter, n_particles=30).to_frame()
        assert not frame.isna().any(axis=None)


def test_missing_values_advance_time_without_evidence():
    result = detect([None] * 30, MEAN_RAMP)
    assert result.log_z == pytest.approx(np.log(0.96 ** -np.arange(1.0, 31) - 1))
    assert result.log_likelihood == pytest.approx(0, abs=1e-9)


def test_an_alarm_has_the_exact_onset_and_odds():
    x = paper_ramp(3)
    result = detect(x, MEAN_RAMP)
    alarm = result.alarms[0]
    exact = exact_filter(x[: alarm.index + 1])
    assert np.flatnonzero(exact["log_z"] > np.log(99)).tolist() == [alarm.index]
    quantiles = np.searchsorted(np.cumsum(exact["onset"]), [0.05, 0.5, 0.95])
    assert (alarm.onset_interval[0], alarm.onset, alarm.onset_interval[1]) == pytest.approx(quantiles, abs=1)
    assert alarm.probability == pytest.approx(1 / (1 + np.exp(-exact["log_z"][-1])), abs=1e-3)
    assert result.log_z[alarm.index + 1] < -3


@pytest.mark.parametrize("threshold", [4, 19])
def test_alarms_are_calibrated_under_the_prior(threshold):
    table = cdm_smc.check_model(ONE_CHANGE, runs=2000, threshold=threshold).table
    assert table["ok"].all()
    # Whole steps make the onset interval a little wider than 90%.
    assert table.loc["onset is in its 90% interval", "measured"] < 0.95
    assert table.loc["first alarm is false", "measured"] > 0.5 / (1 + threshold)


def test_the_multi_hypothesis_rule_waits_for_one_regime():
    regimes = (Regime("a", 0.02), Regime("slow", 0, mean=Drift(0.08)), Regime("fast", 0, mean=Drift(0.1)))
    declared, x = ChangeDynamicModel(observation=Gaussian(), regimes=regimes), ramp(120, 30, 120, 0.1)
    frame = detect(x, declared, np.inf).to_frame()
    expected = np.argmax(frame[["p_slow", "p_fast"]].max(axis=1) > 99 * frame["p_a"])
    assert detect(x, declared, rule="multi").alarms[0].index == expected >= detect(x, declared).alarms[0].index
    assert cdm_smc.threshold_from_alpha(0.01) == pytest.approx(99)


@pytest.mark.parametrize("filter", ["marginal", slow("guided")])
def test_forecast_intervals_cover(filter):
    declared = model("mean_ramp.py").replace(observation=Gaussian(1.0, 0.002, ar=[0.5]))
    covered = []
    for truth in simulate_many(declared.process, 250, 25, 0, 0):
        ahead = detect(truth.x[:15], declared, np.inf, filter, 12 if filter == "marginal" else 1000).forecast(
            10, size=2000
        )
        pairs = (("value", truth.x), ("mean", truth.theta["mean"]))
        covered.append(
            [ahead[f"{name}_low"][k] < true[14 + k] < ahead[f"{name}_high"][k] for name, true in pairs for k in (1, 10)]
        )
    assert np.mean(covered, axis=0) == pytest.approx([0.9] * 4, abs=3.5 * np.sqrt(0.09 / 250))


@pytest.mark.parametrize("name", [MEAN_RAMP, None])
def test_one_step_forecasts_are_standardised(name):
    quiet = model("mean_ramp.py").simulate(3000, max_changes=0).x if name else 5 + noise(3000)
    frame = detect(quiet, name).to_frame()[50:]
    assert ((frame["value"] - frame["forecast"]) / frame["forecast_sd"]).std() == pytest.approx(1, abs=0.06)


def test_auto_forecasts_a_trend():
    ahead = detect(ramp(400, 0, 400, 0.1)).forecast(50).loc[50]
    assert ahead["value"] == pytest.approx(45, abs=0.5) and ahead["value_sd"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("filter", ["marginal", "guided"])
def test_the_posterior_of_the_rate_is_the_conjugate_one(filter):
    from particles.distributions import Normal

    declared = ChangeDynamicModel(observation=Gaussian(), regimes=(Regime("a", 0, mean=Drift(Normal(0, 0.1))),))
    t, x = np.arange(1, 21), ramp(20, 0, 20, 0.1)
    law = stats.norm(t @ x / (t @ t + 100), (t @ t + 100) ** -0.5)
    found = (
        detect(x, declared, filter=filter, n_particles=20_000 if filter == "guided" else None)
        .posterior()
        .given("a")
        .summary()
    )
    assert found.loc["mean_rate"].tolist() == pytest.approx(
        [law.mean(), law.std(), *law.ppf([0.05, 0.5, 0.95])], abs=0.003
    )


@pytest.mark.parametrize(("filter", "count"), [("marginal", None), ("guided", 20_000)])
def test_smoothing_gives_the_exact_law_of_the_onset(filter, count):
    x = paper_ramp(0, 70)
    exact = exact_filter(x)
    changed = np.cumsum(exact["onset"]) / (1 + np.exp(-exact["log_z"][-1]))
    smoothed = detect(x, ONE_CHANGE, np.inf, filter, count).smooth(4000)
    assert smoothed.to_frame()["p_falling"].to_numpy() == pytest.approx(changed, abs=0.05)
    assert smoothed.at(35).probabilities["falling"] == pytest.approx(changed[35], abs=0.05)
    assert smoothed.to_frame("falling")["mean_rate"].iloc[-1] == pytest.approx(exact["rate"][-1], abs=3e-5)


@pytest.mark.slow
def test_both_smoothers_agree_over_several_changes():
    x = paper_ramp(0)
    marginal, sampled = (
        detect(x, MEAN_RAMP, 99, *filter).smooth(3000).to_frame() for filter in ((), ("guided", 20_000))
    )
    assert marginal["p_falling"].to_numpy() == pytest.approx(sampled["p_falling"].to_numpy(), abs=0.12)
    assert marginal["mean_noise"].to_numpy() == pytest.approx(sampled["mean_noise"].to_numpy(), abs=1e-4)


def test_downsampling_filters_out_what_would_alias_and_keeps_positions():
    t = np.arange(4000)
    clean = ramp(4000, 2000, 4000, 0.005)
    declared = ChangeDynamicModel(
        observation=Gaussian(0.0, 10**-0.5), regimes=(Regime("a", 0.002), Regime("b", 0, mean=Drift((0.02, 0.1))))
    )
    # Keeping every tenth value would turn this tone into a slow wave of the same height.
    (plain,), (toned,) = (
        detect(x, declared, downsample=10).alarms for x in (clean, clean + 3 * np.sin(2 * np.pi * 0.1002 * t))
    )
    assert plain.onset_interval[0] <= 2000 <= plain.onset_interval[1] < plain.index
    assert abs(toned.index - plain.index) <= 10 and plain.index % 10 == 9


def test_training_fits_the_baseline():
    truth = model("seizure.py:Seizure").replace(observation=Gaussian(2.0, 3.0, (0.6, -0.2)), regimes=(Regime("a", 0),))
    result = detect(truth.simulate(5001).x, model("seizure.py:Seizure"), train=5000)
    start = {name: prior.median for name, prior in result.model.process.observations[0].start.items()}
    assert (start["ar1"], start["ar2"], start["log_sigma"]) == pytest.approx((0.6, -0.2, np.log(3)), abs=0.05)
    assert np.isneginf(result.log_z[:5000]).all()


def test_labels_come_along_and_results_print():
    series = pd.Series(ramp(), pd.date_range("2025-01-01", periods=600, freq="h"), name="$a_$")
    result = detect(series)
    assert result.alarms[0].time == series.index[result.alarms[0].index]
    assert result.to_frame().index.equals(series.index)
    assert "rising" in repr(result) and "<table" in result._repr_html_()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    assert pickle.loads(pickle.dumps(result)).alarms == result.alarms
    assert detect([]).to_frame().empty and len(detect([]).plot().axes) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [1, "2"]}, "Position 1: '2' is not a number"),
        ({"x": [1, np.inf]}, "Position 1: inf"),
        ({"x": "data.csv"}, "Read the file first"),
        ({"x": np.ones((5, 2))}, "takes 1 value"),
        ({"x": pd.date_range("2020", periods=3)}, "not a number"),
        ({"x": [1.5], "model": model("event_rate.py")}, "whole number"),
        ({"x": [1], "threshold": 0}, "threshold"),
        ({"x": [1], "filter": "best"}, "no filter 'best'"),
        ({"x": [1], "n_particles": 10**9}, "particles"),
        ({"x": [1], "seed": -1}, "seed"),
        ({"x": [1], "train": 5}, "Train on fewer"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        detect(**arguments)


def test_a_refused_value_leaves_the_detector_as_it_was():
    x, detector = ramp(), Detector()
    for value in x:
        with pytest.raises(InputError):
            detector.update(np.inf)
        step = detector.update(value)
    assert (step.index, step.log_z) == (599, detect(x).log_z[-1])


def test_it_serves_river_as_a_drift_detector():
    from river import drift, naive_bayes

    def accuracy(classifier):
        rng, hits = np.random.default_rng(0), []
        for t in range(2000):
            x = {"a": rng.normal()}
            y = bool((x["a"] + 0.2 * rng.normal() > 0) == (t < 1000))
            hits.append(classifier.predict_one(x) == y)
            classifier.learn_one(x, y)
        return np.mean(hits[1200:])

    retraining = drift.DriftRetrainingClassifier(naive_bayes.GaussianNB(), Detector(), train_in_background=False)
    assert accuracy(retraining.clone()) > 0.85 > 0.5 > accuracy(naive_bayes.GaussianNB())
    assert accuracy(drift.DriftRetrainingClassifier(naive_bayes.GaussianNB(), Detector())) > 0.85
