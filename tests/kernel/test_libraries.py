"""Where we lean on how another library behaves."""

import os
import pickle
import subprocess
import sys
import threading
import warnings
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from particles import distributions

import cdm_smc
from cdm_smc import Detector, detect, detect_many
from cdm_smc.model.priors import Prior
from cdm_smc.support import parallel, progress
from tests.conftest import MEAN_RAMP, ROOT, command, model, noise, ramp, refusal

FRAME = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=600, freq="h"), "v": ramp()})


def test_values_in_fortran_order_give_the_same_results(here):
    two, x = cdm_smc.load_model(MEAN_RAMP).replace(channels=2), 1 + 0.05 * ramp(240, 100).reshape(2, -1).T.round(3)
    pd.DataFrame(x, columns=["a", "b"]).to_csv("two.csv", index=False)
    found, expected = detect_many(["two.csv"], two, value=["a", "b"])["two.csv"], detect(x.tolist(), two)
    assert np.allclose(found.forecast(3), expected.forecast(3))
    assert np.allclose(found.smooth(50).to_frame(), expected.smooth(50).to_frame())


def test_no_thread_touches_the_filters_of_warnings(here, monkeypatch):
    FRAME.to_csv("iso.csv", index=False)
    FRAME.to_csv("worded.csv", index=False, date_format="%d %b %Y %H:%M")
    FRAME.to_excel("book.xlsx", index=False)
    FRAME.to_parquet("table.parquet")
    files, touched, enter = sorted(map(str, here.iterdir())), [], warnings.catch_warnings.__enter__
    detect_many(files)  # Imports and compiling come first.
    monkeypatch.setattr(
        warnings.catch_warnings, "__enter__", lambda self: touched.append(threading.current_thread()) or enter(self)
    )
    before = list(warnings.filters)
    assert len(detect_many(files, jobs=4, period=24)) == 4
    assert len(detect_many(FRAME.assign(w=ramp(seed=1)), jobs=4, time=True)) == 2
    assert set(touched) <= {threading.main_thread()} and warnings.filters == before


def test_openpyxls_warnings_stay_out_of_ours_and_stay_its_own(here):
    FRAME.to_excel("plain.xlsx", index=False)
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("book.xlsx", "w") as book:
        for name in plain.namelist():
            book.writestr(
                name, plain.read(name).replace(b"</worksheet>", b'<extLst><ext uri="x"/></extLst></worksheet>')
            )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "rising" in command("detect", "book.xlsx").stdout
    with pytest.warns(UserWarning, match="extension"):
        pd.read_excel("book.xlsx")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_in_numbas_cache_is_compiled_again(suffix, here):
    Path("small.py").write_text("from cdm_smc.kernel.compiler import entry\nprint(entry(lambda x: 6 * x)(7))")

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": "cache", "NUMBA_DEBUG_CACHE": "1"}
        return subprocess.check_output([sys.executable, "small.py"], env=environment, text=True)

    run()
    (path,) = here.rglob(f"*.{suffix}")
    whole = path.read_bytes()
    path.write_bytes(whole[:40] if suffix == "nbi" else whole[:300] + bytes(900) + whole[1200:])
    mended, after = run(), run()
    assert "data saved" in mended and "data loaded" in after and mended.endswith("42\n") and after.endswith("42\n")


def test_a_prior_with_a_negative_factor_is_the_mirrored_prior():
    def declared(rate):
        regimes = cdm_smc.Regime("steady", 0.02), cdm_smc.Regime("falling", 0.01, mean=cdm_smc.Drift(rate=rate))
        return cdm_smc.ChangeDynamicModel(observation=cdm_smc.Gaussian(0.0, 1.0), regimes=regimes)

    mirrored = distributions.LinearD(distributions.Uniform(0.02, 0.1), a=-1.0)
    assert Prior(mirrored, "rate").quantile(np.array([0.25])) == pytest.approx(-0.08)
    found, expected = (detect(-ramp(300), declared(rate)) for rate in (mirrored, (-0.1, -0.02)))
    assert found.log_z == pytest.approx(expected.log_z)
    assert np.allclose(found.posterior().summary(), expected.posterior().summary())


def test_a_process_that_dies_loses_only_its_own_series():
    class Fatal(list):
        def __array__(self, dtype=None, copy=None):
            os._exit(1)

    series = {name: 1 + 0.05 * noise(20, name) for name in range(4)}
    with pytest.warns(UserWarning, match="1 series failed"):
        results = detect_many(series | {1: Fatal()}, MEAN_RAMP, filter="bootstrap", n_particles=50, jobs=2)
    assert list(results) == [0, 2, 3] and "died" in str(results.errors[1])


def test_all_cores_are_those_that_the_container_allows(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert parallel.workers(-1) == joblib.cpu_count() == 1


def test_a_model_from_a_file_can_be_pickled_into_another_process(here):
    detector = Detector(model("waiting_times.py"), n_particles=100)
    detector.update(0.5)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).update(0.7).log_z)"
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(detector))
    assert float(printed) == detector.update(0.7).log_z


def test_an_edited_model_file_is_read_again(here):
    text = (ROOT / "models/mean_ramp.py").read_text()
    for name in ("first", "second"):
        Path("mine.py").write_text(f"{text}\nMeanRamp.name = {name!r}\n")
        assert cdm_smc.load_model("mine.py").name == name


def test_rivers_clone_forgets_the_history():
    from river import drift, naive_bayes

    learner = drift.DriftRetrainingClassifier(naive_bayes.GaussianNB(), Detector(threshold=9))
    for value in noise(30):
        learner.drift_detector.update(value)
    fresh = learner.clone().drift_detector
    assert fresh.update(0.0).index == 0 and fresh._get_params()["threshold"] == 9


def test_running_out_of_memory_gives_a_message(here, monkeypatch):
    FRAME.to_csv("data.csv", index=False)
    monkeypatch.setattr(np, "column_stack", lambda _: np.empty(2**60, "u1"))
    assert "out of memory" in refusal("detect", "data.csv")
    assert "data.csv: out of memory" in refusal("detect", "data.csv", "data.csv")


@pytest.mark.parametrize("terminal", [False, True])
def test_a_progress_bar_goes_to_a_terminal_only(terminal, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", -1.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    detect_many(FRAME, progress=True)
    assert bool(capsys.readouterr().err) == terminal
