import json
import os
import pickle
import shutil
import stat
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

import cdm_smc
from cdm_smc import Detector, InputError, detect
from cdm_smc.checkpoint import archive
from tests.conftest import MEAN_RAMP, ROOT, alarms_of, command, model, noise
from tests.detection.test_detection import SETUPS
from tests.exact import paper_ramp

FIXTURES = ROOT / "tests/fixtures"
#: The series behind the fixtures "steady" and "ramp", which were saved after 250 and 450 rows.
LOG = 20 + 0.5 * noise(900, 7) + 0.02 * np.clip(np.arange(900) - 300, 0, 300)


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


@pytest.mark.parametrize("name", ["v1-marginal", "v1-guided", "v2-auto", "v2-marginal", "v2-guided", "v3-auto"])
def test_stored_checkpoints_go_on_as_they_did(name):
    version, name = name.split("-")
    expected = json.loads((FIXTURES / f"checkpoint-{version}.json").read_text())
    detector = Detector.load(FIXTURES / f"checkpoint-{version}-{name}.zip")
    steps = [detector.update(value) for value in expected["values"]]
    # Since format 2, two constants of the noise of `auto` have changed a little.
    slack = 0.02 if (version, name) == ("v2", "auto") else 1e-6
    assert [step.log_z for step in steps] == pytest.approx(expected[name], abs=slack)


@pytest.mark.parametrize(("name", "rows", "said"), [("steady", 250, ["rising", "steady"]), ("ramp", 450, ["steady"])])
def test_auto_of_version_1_carries_on_without_a_false_alarm(name, rows, said, tmp_path):
    detector = Detector.load(FIXTURES / f"checkpoint-v1-auto-{name}.zip")
    detector.save(tmp_path / "state")
    detector = Detector.load(tmp_path / "state", "auto")
    steps, ramping = [detector.update(value) for value in LOG[rows:]], name == "ramp"
    assert steps[0].index == rows and steps[0].probabilities["rising" if ramping else "steady"] > 0.95
    assert steps[0].parameters["mean"].mean == pytest.approx(23 if ramping else 20, abs=0.25)
    assert steps[0].rates["mean"].mean == pytest.approx(0.02 * ramping, abs=0.003)
    assert steps[0].parameters["log_sigma"].mean == pytest.approx(np.log(0.5), abs=0.25)
    alarms = [step.alarm for step in steps if step.alarm]
    assert [alarm.regime for alarm in alarms] == said and 560 < alarms[-1].onset < 640


@pytest.mark.parametrize(
    ("name", "rows", "said"),
    [
        ("steady", 250, ["rising", "steady"]),
        ("ramp", 450, ["steady"]),
        ("ramp-guided", 450, ["steady"]),
        ("ramp-min-change", 450, ["rising", "steady"]),
    ],
)
def test_auto_of_version_2_gets_a_trend_estimate_at_once(name, rows, said, tmp_path):
    Detector.load(FIXTURES / f"checkpoint-v2-auto-{name}.zip").save(tmp_path / "state")
    detector, ramping = Detector.load(tmp_path / "state"), rows > 300
    now = detector.status()
    assert (now.regime, now.condition) == ("rising" if ramping else "steady", "ok") and now.probability > 0.9
    assert now.rate == pytest.approx(0.02 * ramping, abs=0.003) and now.onset == pytest.approx(300 * ramping, abs=25)
    alarms = [alarm for value in LOG[rows:] for alarm in detector.update(value).alarms if not alarm.noise]
    assert [alarm.regime for alarm in alarms] == said and 560 < alarms[-1].onset < 640


def test_the_trend_of_version_3_goes_on_as_it_did():
    expected = json.loads((FIXTURES / "checkpoint-v3.json").read_text())
    detector = Detector.load(FIXTURES / "checkpoint-v3-auto.zip")
    assert [detector.update(value).rates["mean"].mean for value in expected["values"]] == pytest.approx(
        expected["rates"]
    )


def test_auto_of_version_1_opens_in_its_first_rows():
    detector = Detector.load(FIXTURES / "checkpoint-v1-auto.zip")
    values = json.loads((FIXTURES / "checkpoint-v1.json").read_text())["values"]
    assert np.isfinite([detector.update(value).log_z for value in values]).all()


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("v1-command-steady", ["rising", "steady"]),
        ("v1-command-ramp", ["steady"]),
        ("v2-command", ["steady"]),
        ("v3-command", ["steady"]),
        # Saved after 250 rows. Its journal has 200 more and their alarm, and ends within the mark of its delivery.
        ("v2-command-journal", ["rising", "steady"]),
    ],
)
def test_the_commands_checkpoints_of_auto_carry_on(name, said, here):
    shutil.copy(FIXTURES / f"checkpoint-{name}.zip", "state")
    Path("log.csv").write_text("time_s,v\n" + "".join(f"{60 * i},{v:.4f}\n" for i, v in enumerate(LOG)))
    alarms = alarms_of("log.csv", "--checkpoint", "state")
    assert [alarm["regime"] for alarm in alarms] == said
    assert all((a["time"], a["onset_time"]) == (60 * a["index"], 60 * a["onset"]) for a in alarms)


def test_a_pending_alarm_of_version_1_is_delivered(here):
    shutil.copy(FIXTURES / "checkpoint-v1-command-ramp.zip", "state")
    Path("log.csv").write_text("time_s,v\n" + "".join(f"{60 * i},{v:.4f}\n" for i, v in enumerate(LOG[:450])))
    (record,) = alarms_of("log.csv")
    old = json.dumps([{key: value for key, value in record.items() if key != "revises"}])
    rewritten("state", lambda _, content: content.replace(b'"pending": []', f'"pending": {old}'.encode()))
    assert alarms_of("log.csv", "--checkpoint", "state") == [record]


def test_a_model_file_of_the_first_auto_is_the_built_in_model():
    assert detect(LOG, FIXTURES / "model-v1-auto.json").alarms == detect(LOG).alarms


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


def write_two(rows):
    values = 1 + 0.05 * noise(1200).reshape(-1, 2) + np.outer(np.maximum(np.arange(600) - 300, 0), [-0.003, -0.002])
    lines = (f"{3600 * t},{a:.3f},{b:.3f}\n" for t, (a, b) in enumerate(values[:rows]) if t % 70 > 2)
    Path("log.csv").write_text("time_s,a,b\n" + "".join(lines))


STAGED = "--all-columns", "--model", MEAN_RAMP, "--period", "1d", "--downsample", 2, "--train", 120


@pytest.mark.parametrize("name", ["training", "staged"])
def test_every_stage_of_version_1_goes_on_as_it_did(name, here):
    """The fixtures were saved after 100 and 250 rows."""
    shutil.copy(FIXTURES / f"checkpoint-v1-command-{name}.zip", "state")
    write_two(600)
    resumed, unbroken = alarms_of("log.csv", *STAGED, "--checkpoint", "state"), alarms_of("log.csv", *STAGED)
    for key in ("index", "onset_time", "rate_per_time"):
        assert [a[key] for a in resumed] == pytest.approx([a[key] for a in unbroken], rel=1e-3)
    assert {alarm["column"] for alarm in resumed} == {"a", "b"}


def rewritten(path, change):
    with zipfile.ZipFile(path) as packed:
        members = {name: packed.read(name) for name in packed.namelist()}
    with zipfile.ZipFile(path, "w") as packed:
        for name, content in members.items():
            packed.writestr(name, change(name, content))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.write_bytes(p.read_bytes()[:-30]), "damaged"),
        (lambda p: p.write_bytes(p.read_bytes()[:3000] + b"x" + p.read_bytes()[3001:]), "damaged"),
        (lambda p: p.write_bytes(pickle.dumps(print)), "not a checkpoint"),
        (lambda p: p.write_bytes(b""), "damaged"),
        (lambda p: rewritten(p, lambda _, c: c.replace(b'"version": 3', b'"version": 4')), "Upgrade"),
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
