import json
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import cdm_smc
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.fleet import calibration
from tests.conftest import MEAN_RAMP, alarms_of, command, noise, ramp, refusal

FRAME = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=600, freq="30min"), "temp": ramp()})


@pytest.fixture(autouse=True)
def file(here):
    FRAME.to_csv("data.csv", index=False)


def test_json_has_the_librarys_alarms_with_times_and_rates_per_time():
    found, expected = alarms_of("data.csv"), cdm_smc.detect(FRAME["temp"]).alarms
    assert [(a["index"], a["onset"], a["regime"]) for a in found] == [(a.index, a.onset, a.regime) for a in expected]
    first = found[0]
    assert (first["column"], first["time"], first["onset_time"]) == (
        "temp",
        *(str(FRAME["time"][first[at]]) for at in ("index", "onset")),
    )
    assert first["time_unit"] == "hour" and first["rate_per_time"] == pytest.approx(2 * expected[0].rate)


def test_the_table_the_output_and_the_plot(here):
    done = command("detect", "data.csv", "--output", "out.csv", "--plot", "out.png")
    assert "rising" in done.stdout and "per hour" in done.stdout and "2 alarms in 600 rows" in done.stdout
    assert pd.read_csv("out.csv")["log_z"].to_numpy() == pytest.approx(cdm_smc.detect(FRAME["temp"]).log_z)
    assert (here / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("options", [{}, {"train": 100, "model": MEAN_RAMP}])
def test_gaps_count_as_missing_steps(options):
    kept = FRAME.drop([*range(50, 60), *range(205, 220), 300])
    kept.to_csv("gaps.csv", index=False)
    flags = [part for name, value in options.items() for part in (f"--{name}", value)]
    steps = options | ({"train": 110} if options else {})
    expected = cdm_smc.detect(kept["temp"].reindex(FRAME.index), **steps).alarms[0]
    found = alarms_of("gaps.csv", *flags)[0]
    assert found["time"] == str(FRAME["time"][expected.index]) == str(kept["time"].iloc[found["index"]])
    assert found["rate"] == pytest.approx(expected.rate)


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        (range(599, -1, -1), "newest row comes first"),
        ([*range(300, 600), *range(300)], "sorted by time"),
        ([0, 1, 1, 2, 2, *range(3, 600)], "repeats the time"),
        ([0, 1, 2, 5, 9, *range(10, 600)], "gap"),
    ],
)
def test_faults_of_time_are_reported_once(rows, note):
    table = FRAME.iloc[list(rows)]
    table.to_csv("odd.csv", index=False)
    assert command("detect", "odd.csv").stderr.count(note) == 1
    found = alarms_of("odd.csv")
    assert [a["regime"] for a in found] == ["rising", "steady"]
    assert all(a["time"] == str(table["time"].iloc[a["index"]]) for a in found)


def test_irregular_times_keep_the_rate_per_time():
    seconds = np.cumsum(np.random.default_rng(0).uniform(5, 15, 900))
    pd.DataFrame({"time_s": seconds, "v": noise(900) + 0.002 * np.maximum(seconds - 5000, 0)}).to_csv(
        "odd.csv", index=False
    )
    assert command("detect", "odd.csv").stderr.count("irregular") == 1
    first = alarms_of("odd.csv")[0]
    assert first["time_unit"] == "second" and abs(first["rate_per_time"] - 0.002) < 2.5 * first["rate_per_time_sd"]


def test_a_period_may_be_a_time():
    FRAME.assign(temp=ramp() + 20 * (FRAME["time"].dt.hour > 8)).to_csv("cycle.csv", index=False)
    found = alarms_of("cycle.csv", "--period", "1d")
    assert found == alarms_of("cycle.csv", "--period", 48) and found[0]["regime"] == "rising"


def test_a_rate_of_false_alarms_sets_the_threshold(monkeypatch):
    monkeypatch.setattr(calibration, "calibrate_threshold", roughly := partial(cdm_smc.calibrate_threshold, alarms=20))
    done = command("detect", "data.csv", "--false-alarm-every", 1000)
    assert f"--threshold {roughly(None, 1000):g}" in done.stderr
    assert "if the noise is white and Gaussian" in done.stderr


@pytest.mark.parametrize(
    ("flags", "advised"),
    [
        (("--train", 140, "--false-alarm-every", 100), "1,000"),
        (("--train", 1000, "--false-alarm-every", 5000), "5,000"),
        (("--train", 1000, "--false-alarm-every", 1000, "--downsample", 2), "2,000"),
        (("--train", 1000, "--false-alarm-every", 1000), None),
    ],
)
def test_a_stretch_too_short_to_calibrate_on_gets_a_note(flags, advised, monkeypatch):
    monkeypatch.setattr(calibration, "calibrate_threshold", lambda *_, **__: 50.0)
    pd.DataFrame({"white": ramp(1100, rate=0)}).to_csv("quiet.csv", index=False)
    notes = command("detect", "quiet.csv", *flags).stderr
    assert "takes --threshold 50, if the noise stays as in the first" in notes
    assert f"Train on {advised} complete rows" in notes if advised else "too short" not in notes


@pytest.mark.slow
def test_with_training_the_threshold_suits_each_series_own_noise(here):
    wandering = np.convolve(ramp(40_009, rate=0), np.ones(10), "valid")
    pd.DataFrame({"white": ramp(40_000, rate=0), "wandering": wandering}).to_csv("two.csv", index=False)
    flags = "two.csv", "--all-columns", "--train", 2000, "--false-alarm-every", 400
    counts = pd.DataFrame(alarms_of(*flags, "--checkpoint", "state"))["column"].value_counts()
    assert counts.between(95 / 2, 95 * 2).all() and len(counts) == 2
    assert "takes --threshold" not in command("detect", *flags, "--checkpoint", "state").stderr
    assert "--false-alarm-every 400" in refusal("detect", *flags[:-1], 900, "--checkpoint", "state")


def test_columns_and_files_do_not_depend_on_the_workers(here):
    FRAME.assign(flow=-ramp(seed=1)).to_csv("two.csv", index=False)
    assert '"temp", "flow"' in refusal("detect", "two.csv")
    both = alarms_of("two.csv", "--all-columns", "--jobs", 2)
    assert [a for a in both if a["column"] == "flow"] == alarms_of("two.csv", "--column", "flow")
    (here / "bad.csv").write_text("v\n1\n2\nx\n")
    one, two = (
        command("detect", "data.csv", "bad.csv", "two.csv", "--all-columns", "--jobs", n, "--output", "o.csv")
        for n in (1, 2)
    )
    assert one.exit_code == 2 and "bad.csv, line 4" in one.stderr and one.stdout == two.stdout
    assert pd.read_csv("o.csv").groupby(["file", "column"]).size().tolist() == [600] * 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--output", "./data.csv"], "would replace an input"),
        (["--checkpoint", "link.csv"], "would replace an input"),
        (["--output", "a.png", "--plot", "a.png"], "would replace the file of --output"),
        (["--plot", "nowhere/a.png"], "no folder"),
        (["--plot", "a.doc"], ".png"),
        (["--column", "tmep"], '"time", "temp"'),
        (["--model", "best"], 'no model "best"'),
        (["--threshold", "nan"], "threshold"),
        (["--particles", "1000000000"], "particles"),
        (["--train", "600"], "Train on fewer"),
        (["--period", "soon"], "--period"),
        (["--jobs", "0"], "jobs"),
    ],
)
def test_bad_flags_are_refused_and_the_input_is_kept(flags, message, here):
    os.link("data.csv", "link.csv")
    before = (here / "data.csv").read_bytes()
    assert message in refusal("detect", "data.csv", *flags)
    assert (here / "data.csv").read_bytes() == before


def test_a_failed_run_leaves_an_earlier_output_whole(here):
    (here / "out.csv").write_text("earlier")
    (here / "bad.csv").write_text("v\n1\n2\nx\n")
    refusal("detect", "bad.csv", "--output", "out.csv")
    assert (here / "out.csv").read_text() == "earlier" and len(list(here.iterdir())) == 3


def test_one_row_gets_an_answer(here):
    (here / "one.csv").write_text("v\n1\n")
    assert "too few" in command("detect", "one.csv", "--plot", "one.png").stdout


def test_names_stay_text(here):
    name = "=$\\nope{$ \x1b[31m[b]"
    FRAME.rename(columns={"temp": name}).to_csv("odd.csv", index=False)
    done = command("detect", "odd.csv", "--plot", "out.svg", "--output", "out.csv")
    assert done.exit_code == 0 and "\x1b" not in done.output and "\\x1b[31m[b]" in done.stdout
    assert pd.read_csv("out.csv")["column"][0] == "'" + name.replace("\x1b", "\\x1b")


def test_help_imports_nothing_heavy():
    code = "import sys; from cdm_smc.cli import main; main(['detect', '--help'], standalone_mode=False)"
    code += "; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("False\n")


@pytest.mark.parametrize("files", [["data.csv"], ["data.csv", "data.csv"]])
def test_a_crash_has_a_status_of_its_own(files, monkeypatch):
    monkeypatch.setattr(SeriesDetector, "advance", lambda *args: 1 / 0)
    done = command("detect", *files, "--fail-on-alarm")
    assert done.exit_code == 70 and "ZeroDivisionError" in done.stderr and "crashed" in done.stderr


def test_a_lone_surrogate_in_a_key_reaches_every_output(here):
    rows = (json.dumps({"host": host, "v": value}) for value in ramp().tolist() for host in ("a\ud800", "a\ud801"))
    (here / "odd.jsonl").write_text("\n".join(rows))
    flags = "--by", "host", "--output", "out.csv", "--report", "out.html", "--plot", "out.svg", "--checkpoint", "state"
    assert command("detect", "odd.jsonl", *flags).exit_code == 0
    assert set(pd.read_csv("out.csv")["host"]) == {"a\ufffdd800", "a\ufffdd801"}
