"""The gallery's model of a raw EEG signal."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter, resample_poly

from cdm_smc import Detector, InputError, detect, load_model
from tests.conftest import ROOT, alarms_of, noise


def eeg(seed=0, frequency=5):
    """Five minutes at 64 Hz: a short artefact at 100 s, and a rhythm from 200 s on."""
    seconds, background = np.arange(300 * 64) / 64, lfilter([1], [1, -0.8], noise(300 * 64, seed))
    rhythm = np.clip((seconds - 200) / 5, 0, 1) * 5 * np.sin(2 * np.pi * frequency * seconds)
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


@pytest.mark.parametrize("frequency", [3, 10, 20])
def test_slow_and_fast_rhythms_are_found_and_a_short_artefact_is_not(frequency):
    first = detect(eeg(1, frequency), load_model("ScalpSeizure", hertz=64)).alarms[0]
    assert first.regime == "rising" and 200 < first.index / 64 < 212


def test_the_hazard_is_real_and_the_forecast_errors_are_white():
    model = load_model("ScalpSeizure", hertz=64)
    length, stride = model.window
    assert 600 <= stride / 64 / model.regimes[0].hazard <= 4 * 3600
    background = lfilter([1], [1, -0.8], noise(1500 * 64))
    values = model.measure(sliding_window_view(background, length)[::stride])
    result = detect(values, model.replace(window=None))
    frame = result.to_frame()
    errors = ((values - frame["forecast"]) / frame["forecast_sd"])[20:]
    assert not result.alarms and errors.std() == pytest.approx(1, abs=0.1)
    assert all(abs(errors.autocorr(lag)) < 0.15 for lag in (1, 2, 3))


def test_a_flat_or_missing_stretch_raises_no_alarm():
    x = eeg()
    x[30 * 64 : 60 * 64], x[130 * 64 : 150 * 64] = 0, np.nan
    assert 200 < detect(x, load_model("ScalpSeizure", hertz=64)).alarms[0].index / 64 < 212


def test_a_checkpoint_of_the_earlier_model_goes_on_with_it(here, caplog):
    """The fixture has the first 150 s, and the alarms are those of an unbroken run of the release that saved it."""
    shutil.copy(ROOT / "tests/fixtures/checkpoint-v4-scalp-seizure.zip", "state")
    with pytest.raises(InputError, match="differs"):
        Detector.load("state", load_model("ScalpSeizure", hertz=128))
    assert Detector.load("state", load_model("ScalpSeizure", hertz=64)).model.window == (224, 32)
    assert "an earlier ScalpSeizure" in caplog.text
    alarms = []
    for seconds in (203, 300):
        pd.DataFrame({"F8": eeg().round(3)[: seconds * 64]}).to_csv("a.csv", index=False)
        alarms += alarms_of(
            "a.csv", "--model", "ScalpSeizure", "--set", "hertz=64", "--checkpoint", "state", "--output", "o.csv"
        )
    assert [(alarm["index"], alarm["regime"]) for alarm in alarms] == [(13151, "rising"), (13375, "steady")]
    assert alarms[0]["rate"] == pytest.approx(0.30639365)
