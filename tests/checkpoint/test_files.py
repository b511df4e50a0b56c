"""Saving and loading, and what is refused."""

import os
import pickle
import stat
import time
from pathlib import Path

import numpy as np
import pytest

import cdm_smc
from cdm_smc import Detector, InputError, detect
from cdm_smc.checkpoint import archive
from cdm_smc.checkpoint.files import Checkpoint, load_checkpoint, save_checkpoint
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.model.loading import load_model
from tests.checkpoint.test_old_formats import rewritten
from tests.conftest import MEAN_RAMP, alarms_of, command, model, noise
from tests.detection.test_detection import SETUPS
from tests.exact import paper_ramp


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


def test_a_revision_survives_a_restart(here):
    lines = (
        f"{60 * (i + 9 * (i > 99))},{v:.3f}\n" for i, v in enumerate(noise(700, 1) + 1.5 * (np.arange(700) >= 300))
    )
    Path("log.csv").write_text(text := "time_s,v\n" + "".join(lines))
    first, second = alarms_of("log.csv")
    assert (
        second["revises"] == first["index"] and f"revises row {first['index']}" in command("detect", "log.csv").stdout
    )
    Path("log.csv").write_text("".join(text.splitlines(keepends=True)[: first["index"] + 3]))
    assert alarms_of("log.csv", "--checkpoint", "state") == [first]
    Path("log.csv").write_text(text)
    assert alarms_of("log.csv", "--checkpoint", "state") == [second]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.write_bytes(p.read_bytes()[:-30]), "damaged"),
        (lambda p: p.write_bytes(p.read_bytes().replace(b"NUMPY", b"NUMPx", 1)), "damaged"),
        (lambda p: p.write_bytes(pickle.dumps(print)), "not a checkpoint"),
        (lambda p: p.write_bytes(b""), "damaged"),
        (lambda p: rewritten(p, lambda _, c: c.replace(b'"version": 5', b'"version": 6')), "Upgrade"),
        (lambda p: rewritten(p, lambda n, c: c[:-4] + b"\xff" * 4 if "order" in n else c), "inconsistent"),
        (lambda p: rewritten(p, lambda n, c: c[:-32] + b"\x7f" * 32 if "counts" in n else c), "inconsistent"),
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
    monkeypatch.setattr(archive.Stack, "write", lambda *args: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        detector.save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_many_states_come_back_as_they_were_whatever_their_shapes(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_LARGEST", 100)  # It guards against packed files only.
    states = [
        {"one": np.array(i or 0.5), "even": noise(12, i).reshape(3, 4).T[::2], "ragged": np.ones((i % 3, 2), bool)}
        | ({"rare": np.arange(i)} if i % 100 == 7 else {})
        for i in range(600)
    ]
    archive.write(tmp_path / "state", {}, archive.stacked("", iter(states)))
    np.testing.assert_equal(archive.unstacked(archive.read(tmp_path / "state")[1], 600), states)


def test_more_series_than_a_group_holds_come_back_in_their_order(tmp_path):
    auto, settings = load_model(), Settings()
    detectors = [SeriesDetector(auto, settings, 1) for _ in range(300)]
    for number, detector in enumerate(detectors):
        detector.advance(noise(1 + number % 7, number)[:, None])
    save_checkpoint(tmp_path / "state", Checkpoint(auto, settings, detectors, {}))
    for loaded, saved in zip(load_checkpoint(tmp_path / "state").detectors, detectors, strict=True):
        assert loaded.rows == saved.rows and loaded.last_summary.tobytes() == saved.last_summary.tobytes()


def test_the_state_does_not_grow(tmp_path):
    detector, sizes = cdm_smc.Detector(), []
    for count in (100, 20_000):
        for value in noise(count):
            detector.update(value)
        sizes.append(len(pickle.dumps(detector)))
    assert sizes[1] < sizes[0] + 1500  # The earlier levels grow as log n.


def test_saving_works_when_the_clock_says_1970(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 100.0)
    Detector(train=7).save(tmp_path / "state")
    assert Detector.load(tmp_path / "state").update(1.0).log_z == -np.inf


def test_the_folder_is_synced_after_the_file_has_its_name(tmp_path, monkeypatch):
    synced, path = [], tmp_path / "state"
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((stat.S_ISDIR(os.fstat(fd).st_mode), path.exists())))
    Detector().save(path)
    assert synced[0] == (False, False) and synced[-1] == (True, True)
