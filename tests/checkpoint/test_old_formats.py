"""A checkpoint of each format goes on as it did."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

from cdm_smc import Detector, detect
from tests.conftest import MEAN_RAMP, ROOT, alarms_of, noise

FIXTURES = ROOT / "tests/fixtures"
#: The series behind the fixtures "steady" and "ramp", which were saved after 250 and 450 rows.
LOG = 20 + 0.5 * noise(900, 7) + 0.02 * np.clip(np.arange(900) - 300, 0, 300)


@pytest.mark.parametrize(
    "name", ["v1-marginal", "v1-guided", "v2-auto", "v2-marginal", "v2-guided", "v3-auto", "v4-auto", "v5-auto"]
)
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


@pytest.mark.parametrize("version", [3, 4, 5])
def test_the_stored_trend_of_a_version_goes_on_as_it_did(version):
    expected = json.loads((FIXTURES / f"checkpoint-v{version}.json").read_text())
    detector = Detector.load(FIXTURES / f"checkpoint-v{version}-auto.zip")
    assert [detector.update(value).rates["mean"].mean for value in expected["values"]] == pytest.approx(
        expected["rates"]
    )


def with_a_cycle():
    """Twelve days of a value each five minutes, with many gaps. The fixtures were saved after 2,500 rows."""
    steps = np.flatnonzero(noise(3456, 1) < 1.4)
    values = 50 + 5 * np.sin(2 * np.pi * steps / 288) + noise(len(steps)) + 6 * (steps > 3300)
    return list(zip(values.tolist(), (1_736_121_600.0 + 300 * steps).tolist(), strict=True))


@pytest.mark.parametrize(("version", "slack"), [(4, 0.1), (5, 1e-6)])
def test_a_stored_cycle_goes_on_as_it_did(version, slack, tmp_path):
    """The means of version 4 are rounded as they are loaded, which moves the next shape by a little of the noise."""
    expected = json.loads((FIXTURES / f"checkpoint-v{version}-cycle.json").read_text())
    Detector.load(stored := FIXTURES / f"checkpoint-v{version}-cycle.zip").save(saved := tmp_path / "state")
    if version == 4:
        assert saved.stat().st_size < stored.stat().st_size - 30_000
    detector = Detector.load(saved)
    steps = [detector.update(value, time=time) for value, time in with_a_cycle()[2500:]]
    levels = [step.parameters["mean"].mean for step in steps[::20]]
    assert levels[:5] == pytest.approx(expected["levels"][:5], abs=1e-6)
    assert levels == pytest.approx(expected["levels"], abs=slack)
    assert [[a.index, a.onset, a.regime] for step in steps for a in step.alarms] == expected["alarms"] != []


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
        ("v4-command", ["steady"]),
        ("v5-command", ["steady"]),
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


def write_wide(rows):
    hours, values = np.arange(600), 1 + 0.05 * noise(1800).reshape(-1, 3)
    values[:, :2] += np.outer(np.maximum(hours - 300, 0), [-0.003, -0.004]) + np.outer(hours % 24 > 8, [0.5, -0.2])
    values[:, :2] = (values[:, :2] + 0.5 * values[:, 2:]).cumsum(axis=0)
    lines = (f"{3600 * t},{a:.3f},{b:.3f},{u:.3f}\n" for t, (a, b, u) in enumerate(values[:rows]) if t % 70 != 50)
    Path("log.csv").write_text("time_s,a,b,u\n" + "".join(lines))


WIDE = "--column a --column b --covariate u --counter --hold --period 1d --downsample 2 --model MeanRamp --train 120"


@pytest.mark.parametrize("version", [2, 3])
def test_columns_that_shared_their_stages_in_an_earlier_version_go_on_as_they_did(version, here):
    """The fixtures were saved after 250 hours, with every stage in use."""
    shutil.copy(FIXTURES / f"checkpoint-v{version}-command-wide.zip", "state")
    write_wide(600)
    resumed, unbroken = (alarms_of("log.csv", *WIDE.split(), *more) for more in (["--checkpoint", "state"], []))
    assert {alarm["column"] for alarm in resumed} == {"a", "b"}
    for key in ("index", "onset_time", "rate_per_time", "change"):
        assert [a[key] for a in resumed] == pytest.approx([a[key] for a in unbroken if a["index"] > 246], rel=1e-6)


def rewritten(path, change):
    with zipfile.ZipFile(path) as packed:
        members = {name: packed.read(name) for name in packed.namelist()}
    with zipfile.ZipFile(path, "w") as packed:
        for name, content in members.items():
            packed.writestr(name, change(name, content))
