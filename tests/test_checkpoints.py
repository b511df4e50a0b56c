import json
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import cdm_smc
from cdm_smc import Detector, InputError, detect
from tests.conftest import MEAN_RAMP, ROOT, alarms_of, model, noise
from tests.exact import paper_ramp
from tests.test_detection import SETUPS


@pytest.mark.parametrize("options", SETUPS)
def test_a_restart_anywhere_changes_nothing(options, tmp_path):
    x, detector, steps = paper_ramp(0), Detector(**options), []
    whole = detect(x, **options)
    for t, value in enumerate(x):
        if t in (0, 3, 11, 19, 20, 50, 51, whole.alarms[0].index + 1, 200):
            detector.save(tmp_path / "state")
            detector = Detector.load(tmp_path / "state")
        steps.append(detector.update(value))
    assert np.array_equal([list(step.to_dict().values()) for step in steps], whole.to_frame().iloc[:, 1:-1])
    assert [step.alarm for step in steps if step.alarm] == whole.alarms
    assert pickle.loads(pickle.dumps(detector)).update(1.0).log_z == detector.update(1.0).log_z


@pytest.mark.parametrize(
    ("name", "x"), [("waiting_times.py", np.abs(noise(20))), ("seizure.py:JointSeizure", noise(40).reshape(20, 2))]
)
def test_a_model_with_code_is_passed_again(name, x, tmp_path):
    detector = Detector(model(name))
    for value in x[:-1]:
        detector.update(value)
    detector.save(tmp_path / "state")
    with pytest.raises(InputError, match="Pass the model again"):
        Detector.load(tmp_path / "state")
    with pytest.raises(InputError, match="differs from this one"):
        Detector.load(tmp_path / "state", MEAN_RAMP)
    assert Detector.load(tmp_path / "state", model(name)).update(x[-1]).log_z == detect(x, model(name)).log_z[-1]


@pytest.mark.parametrize("name", ["auto", "marginal", "guided"])
def test_the_stored_checkpoints_of_version_1_go_on_as_they_did(name):
    expected = json.loads((ROOT / "tests/fixtures/checkpoint-v1.json").read_text())
    detector = Detector.load(ROOT / f"tests/fixtures/checkpoint-v1-{name}.zip")
    steps = [detector.update(value) for value in expected["values"]]
    assert [step.log_z for step in steps] == pytest.approx(expected[name], abs=1e-6)


def write_log(rows):
    values = (f"{60 * t},{1 - 0.002 * max(t - 50, 0) + (t * 37 % 11 - 5) / 100:.3f}\n" for t in range(rows) if t != 30)
    Path("log.csv").write_text("time_s,v\n" + "".join(values))


def test_the_commands_stored_checkpoint_of_version_1_goes_on_as_it_did(here):
    shutil.copy(ROOT / "tests/fixtures/checkpoint-v1-command.zip", "state")
    write_log(120)
    (resumed,), (unbroken,) = (
        alarms_of("log.csv", "--model", MEAN_RAMP, *more) for more in (["--checkpoint", "state"], [])
    )
    assert [resumed[key] for key in ("index", "onset_time")] == [unbroken[key] for key in ("index", "onset_time")]
    assert resumed["probability"] == pytest.approx(unbroken["probability"])


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(name, content))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.write_bytes(p.read_bytes()[:-30]), "damaged"),
        (lambda p: p.write_bytes(p.read_bytes()[:9000] + b"x" + p.read_bytes()[9001:]), "damaged"),
        (lambda p: p.write_bytes(pickle.dumps(print)), "not a checkpoint"),
        (lambda p: p.write_bytes(b""), "damaged"),
        (lambda p: rewritten(p, lambda _, c: c.replace(b'"version": 1', b'"version": 2')), "Upgrade"),
        (lambda p: rewritten(p, lambda n, c: c[:-4] + b"\xff" * 4 if "order" in n else c), "inconsistent"),
    ],
)
def test_a_spoilt_checkpoint_is_refused_and_left(spoil, message, tmp_path):
    Detector().save(path := tmp_path / "state")
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        Detector.load(path)
    assert path.read_bytes() == before


def test_a_failed_save_leaves_the_earlier_checkpoint(tmp_path, monkeypatch):
    detector = Detector()
    detector.save(path := tmp_path / "state")
    before = path.read_bytes()
    monkeypatch.setattr(np, "save", lambda *args, **kwargs: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        detector.save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_the_state_does_not_grow(tmp_path):
    detector, sizes = cdm_smc.Detector(), []
    for count in (100, 20_000):
        for value in noise(count):
            detector.update(value)
        sizes.append(len(pickle.dumps(detector)))
    assert sizes[1] < 1.01 * sizes[0]
