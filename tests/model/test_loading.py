"""Finding a model by its name, and model files."""

import json

import numpy as np
import pytest

import cdm_smc
from cdm_smc import ModelError, detect, load_model
from tests.conftest import ROOT, alarms_of, command, model, ramp, refusal
from tests.exact import exact_filter, paper_ramp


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


@pytest.mark.parametrize("name", ["mean_ramp.py", "seizure.py:RobustSeizure", "error_rate.py", "saturation.py", None])
def test_a_model_file_gives_the_same_results(name, tmp_path):
    original = model(name) if name else cdm_smc.load_model()
    original.save(tmp_path / "model.json")
    x = original.simulate(60).x
    assert np.array_equal(cdm_smc.detect(x, tmp_path / "model.json").log_z, cdm_smc.detect(x, original).log_z)


def test_the_stored_model_file_of_version_1_opens():
    stored = cdm_smc.load_model(ROOT / "tests/fixtures/model-v1.json")
    x = paper_ramp(0, 60)
    assert cdm_smc.detect(x, stored, np.inf).log_z == pytest.approx(exact_filter(x)["log_z"], abs=0.05)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"version": 2}, "version 2"),
        ({"regimes": [{"type": "eval"}]}, 'no type "eval"'),
        ({"regime": 1}, "no setting 'regime'"),
        ({"format": 0}, "not a model file"),
    ],
)
def test_a_wrong_model_file_is_refused(edit, message, tmp_path):
    content = json.loads((ROOT / "tests/fixtures/model-v1.json").read_text())
    (tmp_path / "m.json").write_text(json.dumps(content | edit))
    with pytest.raises(ModelError, match=message):
        cdm_smc.load_model(tmp_path / "m.json")


def test_a_model_with_a_users_code_is_not_saved(tmp_path):
    class Windowed(cdm_smc.Auto):
        def measure(self, windows):
            return windows.max(axis=1)

    for declared, part in ((load_model("WaitingTimes"), "Exponential"), (Windowed(), "measure")):
        with pytest.raises(ModelError, match=f"has its own: {part}[.]"):
            declared.save(tmp_path / "model.json")
