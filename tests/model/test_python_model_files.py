"""Models that are loaded from a Python file."""

import pickle
import subprocess
import sys
from pathlib import Path

import cdm_smc
from cdm_smc import Detector
from tests.conftest import ROOT, model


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
