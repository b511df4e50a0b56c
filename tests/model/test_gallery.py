"""Each variant of the gallery finds the change that it was made for."""

import numpy as np
import pandas as pd
import pytest

import cdm_smc
from tests.conftest import ROOT, alarms_of, model, noise, slow

T = np.arange(1000)
SINCE = np.maximum(T - 399, 0)


def slowing(rng):
    x = rng.normal(size=1000)
    for t in T[1:]:
        x[t] += (0.9 - 0.8 * 0.997 ** SINCE[t]) * x[t - 1]
    return x


@pytest.mark.parametrize(
    ("name", "make", "regime"),
    [
        ("event_rate.py", lambda rng: rng.poisson(5 * np.exp(0.005 * SINCE)), "rising"),
        ("error_rate.py", lambda rng: rng.random(1000) < 1 / (1 + 9 * np.exp(-0.006 * SINCE)), "rising"),
        ("ar_drift.py", slowing, "slowing"),
        ("volatility.py", lambda rng: rng.standard_t(5, 1000) * np.exp(0.005 * SINCE), "growing"),
        ("saturation.py", lambda rng: rng.normal(4 - 4 * 0.99**SINCE), "saturating"),
        slow("waiting_times.py", lambda rng: rng.exponential(np.exp(-0.015 * SINCE))[:540], "wearing"),
    ],
)
def test_each_variant_recovers_a_change(name, make, regime):
    variant = model(name)
    n_particles = 300 if variant.runs_user_code() else None
    series = [make(np.random.default_rng(seed)) for seed in range(12)]
    firsts = [cdm_smc.detect(x, variant, n_particles=n_particles).alarms[0] for x in series]
    assert (
        sum(a.regime == regime and a.index >= 400 and a.onset_interval[0] <= 400 <= a.onset_interval[1] for a in firsts)
        >= 8
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["event_rate.py", "error_rate.py", "ar_drift.py", "volatility.py", "saturation.py"])
def test_each_compiled_variant_is_calibrated(name):
    assert cdm_smc.check_model(model(name), runs=300, recurring=True).passed


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Accelerating", "Sigmoid", "GammaWear", "Ageing", "Correlation"])
def test_each_variant_with_one_change_is_calibrated(name):
    sampled = cdm_smc.Detector(name).filter == "guided"
    assert cdm_smc.check_model(name, runs=80, n_particles=400 if sampled else None).passed


@pytest.mark.slow
def test_the_check_finds_a_density_that_does_not_match_its_sampler():
    good = model("waiting_times.py")

    class TooSure(type(good.observation)):
        def log_density(self, x, theta, past):
            return 5 * super().log_density(x, theta, past)

    assert cdm_smc.check_model(good, runs=60, recurring=True).passed
    assert not cdm_smc.check_model(
        good.replace(observation=TooSure(log_wait=(-0.3, 0.3))), runs=60, recurring=True
    ).passed


@pytest.mark.parametrize("channels", [1, 3])
def test_joint_seizure_takes_any_channels_with_gaps(channels):
    t = np.arange(5000)
    x = noise(5000 * channels).reshape(-1, channels) * np.exp(4e-4 * np.maximum(t - 3000, 0))[:, None]
    x[2000:2500, 0] = np.nan
    first = cdm_smc.detect(x, model("seizure.py:JointSeizure"), train=1500).alarms[0]
    assert first.regime == "rising" and first.index > 3000 and len(first.rates) == 2 * channels


def test_the_papers_model_on_the_recording(data, tmp_path):
    options = ["--column", "T5", "--downsample", 10, "--train", 30_000, "--plot", tmp_path / "s.png"]
    alarms = alarms_of(data / "eeg/seizure.csv", "--model", ROOT / "models/seizure.py:Seizure", *options)
    assert any(a["regime"] == "rising" and 350 < a["time"] < 370 for a in alarms)


@pytest.mark.slow
def test_the_robust_models_on_the_recording(data):
    eeg = pd.read_csv(data / "eeg/seizure.csv", index_col=0)
    results = cdm_smc.detect_many(eeg.iloc[:37_000], model("seizure.py:RobustSeizure"), train=10_000).values()
    assert sum(result.alarms[0].time > 350 for result in results) >= 7
    assert np.median([next(a.time for a in r.alarms if a.time > 350 and a.regime == "rising") for r in results]) < 359
    first, *later = cdm_smc.detect(eeg, model("seizure.py:JointSeizure"), train=10_000).alarms
    assert first.regime == "rising" and 350 < first.time < 358.5 and later[0].regime == "falling"
