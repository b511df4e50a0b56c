"""A kill loses no row and no alarm."""

import json
import random
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cdm_smc import Detector, InputError, detect
from cdm_smc.checkpoint import journal
from cdm_smc.checkpoint.run import RunCheckpoint
from tests.conftest import ROOT, alarms_of, piped, ramp, records, refusal
from tests.fleet.tables import long_table, same_checkpoints
from tests.processes import start


@pytest.fixture
def killed(small_blocks, here, monkeypatch):
    """A checkpoint with a journal, as a kill leaves it; the alarms so far; and all that there are."""
    table, flags = long_table(0, rough=True), ("long.csv", "--by", "host", "--checkpoint")
    table.to_csv("long.csv", index=False)
    expected = alarms_of(*flags, "unbroken")
    table[:3000].to_csv("long.csv", index=False)
    with monkeypatch.context() as patch:
        patch.setattr(RunCheckpoint, "save", lambda *args: None)
        early = alarms_of(*flags, "state")
    table.to_csv("long.csv", index=False)
    return (*flags, "state"), early, expected


def test_a_journal_that_is_cut_anywhere_loses_no_alarm(killed):
    flags, early, expected = killed
    whole, entries, rng = Path("state").read_bytes(), list(journal.entries("state")), random.Random(0)
    marks, first = [entry.end for entry in entries if "delivered" in entry.metadata], journal.start("state")
    assert len(marks) == len(early) > 3
    for end in (first + 7, marks[2] - 1, marks[2], rng.randrange(first, len(whole)), len(whole)):
        Path("state").write_bytes(whole[:end])
        assert alarms_of(*flags) == expected[sum(mark <= end for mark in marks) :]
        assert not list(journal.entries("state")) and same_checkpoints("state", "unbroken")


def test_a_journal_that_is_damaged_within_is_refused_and_left(killed):
    content = bytearray(Path("state").read_bytes())
    content[journal.start("state") + 80] ^= 1
    Path("state").write_bytes(content)
    assert "damaged" in refusal("detect", *killed[0]) and Path("state").read_bytes() == content


def follow(lines, seconds=None, wait_for=0):
    """The alarms of a stream. It is killed so many seconds after so many alarms, if those are given."""
    with suppress(BrokenPipeError), start("-", "--by", "host", "--column", "v", "--checkpoint", "state") as process:

        def feed():
            with suppress(BrokenPipeError):
                process.stdin.writelines(lines)
                process.stdin.close() if seconds is None else process.stdin.flush()

        (feeder := threading.Thread(target=feed)).start()
        printed = [process.stdout.readline() for _ in range(wait_for)]
        if seconds is not None:
            time.sleep(seconds)
            process.kill()
        printed += process.stdout.readlines()
        feeder.join()
    return [json.loads(line) | {"file": "long.csv"} for line in printed if line.endswith("\n")]


def lines_until(table, alarm):
    """The number of lines, with the header, up to the row that raises an alarm."""
    return 2 + np.flatnonzero(table["host"].to_numpy() == alarm["key"]["host"])[alarm["index"]]


def test_a_killed_stream_needs_no_row_again_and_keeps_its_units(here):
    table = long_table(1, keys=30)
    table["v"] = [f"{v * 1000:.1f} W" if i % 7 == 3 and i > 900 else f"{v} kW" for i, v in enumerate(table["v"])]
    table.to_csv("long.csv", index=False)
    expected, lines = alarms_of("long.csv", "--by", "host"), Path("long.csv").read_text().splitlines(True)
    end = lines_until(table, expected[(half := len(expected) // 2) - 1])
    early = follow(lines[:end], 0.2, half)
    assert list(journal.entries("state"))
    rest = records(piped(lines[:1] + lines[end:], "--by", "host", "--column", "v", "--checkpoint", "state"))
    assert early + [alarm | {"file": "long.csv"} for alarm in rest] == expected


@pytest.mark.slow
def test_twenty_kills_of_a_stream_with_many_keys_lose_no_alarm(here):
    (table := long_table(2, keys=60, length=600, rough=True)).to_csv("long.csv", index=False)
    expected, lines = alarms_of("long.csv", "--by", "host"), Path("long.csv").read_text().splitlines(True)
    found, rng = [], random.Random(0)
    for run in range(1, 22):  # Each gets more of the stream, so that it has alarms left to print when it is killed.
        end = lines_until(table, expected[run * len(expected) // 21 - 1])
        alarms = follow(lines[:end], rng.uniform(0, 0.08), 1) if run < 21 else follow(lines)
        found += alarms[1:] if found[-1:] == alarms[:1] else alarms
    assert found == expected and len(alarms) > 1


@pytest.mark.parametrize("saved_rows", [0, 200])
def test_a_detector_takes_the_rows_of_a_journal(saved_rows, here, monkeypatch, caplog):
    """The times have a zone and cross a change of the clocks, which the daily cycle follows."""
    times = pd.date_range("2025-03-15", periods=600, freq="h", tz="Europe/Berlin", name="time")
    x = pd.Series(ramp() + 9 * (times.hour > 8), times, name="v").round(3)
    flags = "log.csv", "--period", "1d", "--checkpoint", "state"
    if saved_rows:
        x[:saved_rows].to_csv("log.csv")
        alarms_of(*flags)
    x[:450].to_csv("log.csv")
    monkeypatch.setattr(RunCheckpoint, "save", lambda *args: None)
    alarms_of(*flags)
    detector = Detector.load("state")
    steps = [detector.update(value, stamp.isoformat()) for stamp, value in x[450:].items()]
    assert steps[0].index == 450 and not caplog.text
    assert np.array_equal([step.log_z for step in steps], detect(x, time=True, period="1d").log_z[450:])


def test_a_detector_tells_of_the_alarms_in_a_journal_and_refuses_several_series(killed, caplog):
    with pytest.raises(InputError, match="holds 12 series"):
        Detector.load("state")
    detector = Detector.load(ROOT / "tests/fixtures/checkpoint-v2-command-journal.zip")
    assert detector.update(23.0, 60 * 450).index == 450 and "1 alarm that the command has yet to print" in caplog.text
