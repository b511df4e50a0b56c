"""The command as a process: live input, signals and restarts."""

import errno
import json
import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from tests.conftest import alarms_of, command, noise, piped, ramp, records, refusal, slow
from tests.processes import start

LINES = (
    pd.DataFrame({"time": pd.date_range("2025-01-01", periods=600, freq="min"), "v": ramp()})
    .to_csv(index=False)
    .splitlines(True)
)


def send(process, lines):
    process.stdin.writelines(lines)
    process.stdin.flush()


def positions(alarms):
    return [(a["index"], a["time"], a["onset"], a["rate"]) for a in alarms]


@pytest.fixture
def expected(here):
    (here / "log.csv").write_text("".join(LINES))
    return alarms_of("log.csv")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_alarm_is_printed_as_its_row_arrives_and_a_signal_ends_cleanly(expected, number):
    with start("-", "--checkpoint", "state", "--output", "out.csv") as process:
        send(process, LINES[: expected[0]["index"] + 2])
        first = json.loads(process.stdout.readline())
        process.send_signal(number)
        assert process.wait(30) == 0 and "Traceback" not in process.stderr.read()
    # As with tail -f, the restart sees some rows again, and no header.
    rest = records(piped(LINES[expected[0]["index"] - 8 :], "--checkpoint", "state", "--output", "out.csv"))
    assert positions([first, *rest]) == positions(expected)
    assert pd.read_csv("out.csv")["index"].tolist() == list(range(600))


def test_unreadable_lines_count_as_missing(here):
    spoilt, clean = list(LINES), list(LINES)
    for number, line in (
        (50, "2025-01-01 00:49:00,oops\n"),
        (60, "\0\0garbage\n"),
        (70, '"2025,1\n'),
        (80, "x" * 3_000_000 + "\n"),
    ):
        spoilt[number], clean[number] = line, LINES[number].split(",")[0] + ",NaN\n"
    (here / "clean.csv").write_text("".join(clean))
    done = piped(spoilt)
    assert positions(records(done)) == positions(alarms_of("clean.csv"))
    assert all(f"line {number}" in done.stderr for number in (51, 61, 71, 81))


@pytest.mark.parametrize(
    "spoil", [lambda line: line.split(",")[1], lambda line: line.replace("2025-01-01 02:00", "2025-04-01 02:00")]
)
def test_a_replayed_stream_is_not_counted_twice(spoil, here):
    lines = list(map(spoil, LINES))
    first, second = (records(piped(part, "--checkpoint", "state")) for part in (lines[:300], lines))
    assert first and first + second == records(piped(lines))


def test_a_closed_pipe_ends_cleanly_and_loses_no_alarm(expected):
    with start("log.csv", "--checkpoint", "state") as process:
        process.stdout.close()
        assert process.wait(60) == 0 and not process.stderr.read()
    assert alarms_of("log.csv", "--checkpoint", "state") == expected


def test_a_grown_file_goes_on_from_where_it_stopped(expected, here):
    found, whole = [], "".join(LINES)
    for end in (100, 9000, 9001, 20_000, len(whole), len(whole)):
        (here / "log.csv").write_text(whole[:end])
        found += alarms_of("log.csv", "--checkpoint", "state", "--output", "out.csv")
    assert found == expected
    command("detect", "log.csv", "--output", "whole.csv")
    assert (here / "out.csv").read_text() == (here / "whole.csv").read_text()


@pytest.mark.parametrize("kills", [3, slow(20)])
def test_kills_lose_no_alarm(here, kills):
    t = np.arange(100_000 + 20_000 * kills)
    np.savetxt("long.csv", noise(len(t)) + 10 * (t // 4000 % 2), "%.3f")
    expected, found, rng = alarms_of("long.csv"), [], random.Random(0)
    for _ in range(kills):
        with start("long.csv", "--checkpoint", "state") as process:
            lines = [process.stdout.readline()]
            time.sleep(rng.uniform(0, 0.12))
            process.kill()
            lines += process.stdout.readlines()
            assert process.wait() == -signal.SIGKILL
        alarms = [json.loads(line) for line in lines if line.endswith("\n")]
        found += alarms[1:] if found[-1:] == alarms[:1] else alarms
    rest = alarms_of("long.csv", "--checkpoint", "state")
    assert found + rest[found[-1] == rest[0] :] == expected
    assert sorted(path.name for path in here.iterdir()) == ["long.csv", "state"]


def test_a_second_run_on_a_checkpoint_is_refused_until_the_first_is_killed(expected, here):
    with start("-", "--checkpoint", "state", "--output", "out.csv") as process:
        send(process, LINES[: expected[0]["index"] + 2])
        process.stdout.readline()
        assert "in use by another run" in refusal("detect", "log.csv", "--checkpoint", "state")
        process.kill()
    assert positions(alarms_of("log.csv", "--checkpoint", "state"))[-1] == positions(expected)[-1]
    assert sorted(path.name for path in here.iterdir()) == ["log.csv", "out.csv", "state"]


def test_a_kill_leaves_no_part_of_an_output_behind(expected, here):
    with start("-", "--output", "out.csv") as process:
        send(process, LINES[: expected[0]["index"] + 2])
        process.stdout.readline()
        process.kill()
    alarms_of("log.csv", "--output", "out.csv")
    assert sorted(path.name for path in here.iterdir()) == ["log.csv", "out.csv"]


def test_the_output_of_a_command_may_stand_for_any_file(expected, here):
    (here / "marks.csv").write_text("start,end,regime\n200,400,rising\n")
    script = """set -e
        "$0" -m cdm_smc detect <(cat log.csv) --json --output >(cat > out.csv)
        "$0" -m cdm_smc detect <(gzip < log.csv) <(cat log.csv) --json --jobs 2
        "$0" -m cdm_smc fit <(cat log.csv) --marks <(cat marks.csv) --output model.json >&2"""
    out = subprocess.check_output(["bash", "-c", script, sys.executable], text=True)
    assert positions(map(json.loads, out.splitlines())) == 3 * positions(expected)
    assert len(pd.read_csv("out.csv")) == 600 and "rising" in (here / "model.json").read_text()


def test_a_closed_pipe_changes_neither_the_status_nor_the_files(expected, here):
    (here / "out.html").write_text("old")
    line = '"$0" -m cdm_smc detect log.csv --fail-on-alarm --report out.html --output out.csv 2>&1 | true'
    assert subprocess.run(["bash", "-o", "pipefail", "-c", line, sys.executable]).returncode == 1
    assert "it rises by" in (here / "out.html").read_text() and len(pd.read_csv("out.csv")) == 600


def test_a_stream_ends_when_its_reader_has_gone_and_tells_of_its_alarm(expected):
    with start("-", "--fail-on-alarm") as process:
        process.stdout.close()
        send(process, LINES[: expected[0]["index"] + 2])
        assert process.wait(60) == 1


def test_a_full_disk_leaves_no_torn_line_in_the_output_of_a_stream(here, monkeypatch):
    flags, write = ("--checkpoint", "state", "--output", "out.csv"), os.write
    records(piped(LINES[:101], *flags))

    def fill_disk(descriptor, content):
        if os.fstat(descriptor).st_size > 50_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, content[:1001])

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", fill_disk)
        done = piped(LINES, *flags)
    assert done.exit_code == 2 and "No space left" in done.stderr and (here / "out.csv").read_text().endswith("\n")
    with open("out.csv", "a") as torn:  # A kill may tear it too.
        torn.write("v,123,2025-01")
    assert "part of a line" in piped(LINES, *flags).stderr
    records(piped(LINES, "--output", "whole.csv"))
    assert (here / "out.csv").read_text() == (here / "whole.csv").read_text()


def test_a_stream_does_not_add_to_a_file_with_other_columns(here):
    (here / "out.csv").write_text("mine\n1\n")
    done = piped(LINES, "--checkpoint", "state", "--output", "out.csv")
    assert done.exit_code == 2 and "other columns" in done.stderr and (here / "out.csv").read_text() == "mine\n1\n"


@pytest.mark.parametrize("line", ["--bogus 2>&-", "--bogus 2>/dev/full", "--set x 2>/dev/full"])
def test_bad_input_keeps_its_status_when_the_message_cannot_be_printed(line):
    assert subprocess.run(["bash", "-c", f'"$0" -m cdm_smc detect none.csv {line}', sys.executable]).returncode == 2
