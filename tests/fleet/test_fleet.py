"""Many keys: the fleet gives just what a visit to each key for each block gives, and a kill loses nothing."""

import json
import random
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cdm_smc import Detector, detect
from cdm_smc.checkpoint import archive, journal
from cdm_smc.fleet import batching as fleet
from cdm_smc.fleet.resumable import ResumableDetector
from cdm_smc.io.backlog import gathered
from cdm_smc.io.spool import Spool
from cdm_smc.io.table.rows import Block
from tests.conftest import alarms_of, command, noise, ramp, refusal


def long_table(seed, keys=12, length=500, seconds=1.0, rough=False, columns=("v",), scale=1.0, digits=4, stuck=0):
    """Keys that begin at different times, with jumps, ramps and daily cycles. `rough` times have every flaw.

    The last `stuck` values of each key repeat the one before them.
    """
    rng, parts = np.random.default_rng(seed), []
    for key in range(keys):
        steps = np.arange(length) + rng.integers(40)
        if rough and key % 4:
            steps = steps + np.cumsum(rng.random(length) < 0.03) * 2 - np.cumsum(rng.random(length) < 0.01)
            steps = np.sort(steps + rng.uniform(-1, 1, length) * (0.0, 0.05, 0.3, 0.0)[key % 4] + 300 * (steps > 400))
        part = {"time": pd.to_datetime(1.7e9 + seconds * steps, unit="s").round("ms"), "host": f"h{key}"}
        for name in columns:
            start, day = rng.integers(length), 6 * (key % 2) * np.sin(steps * seconds / 86400 * 2 * np.pi)
            x = ramp(length, start, start + 80, -0.1, rng.integers(1e6)) + 8 * (
                np.arange(length) > rng.integers(length)
            )
            part[name] = np.where(rng.random(length) < 0.02 * rough, np.nan, 1 + scale * (x + day)).round(digits)
            part[name][length - stuck :] = part[name][length - stuck - 1]
        parts.append(pd.DataFrame(part))
    return pd.concat(parts).sort_values("time", kind="stable")


@pytest.fixture
def small_blocks(monkeypatch):
    """Cut a file as a stream is cut, and count the rows that the fleet takes."""
    blocks, advance, taken, rng = Spool.blocks, fleet.Fleet.advance, [], random.Random(0)

    def cut(spool):
        for block in blocks(spool):
            first = 0
            while first < len(block.keys):
                yield block.take(slice(first, first := first + rng.choice([3, 20, 60, 400])))

    def counted(*args):
        taken.append((done := advance(*args)).sum())
        return done

    monkeypatch.setattr(Spool, "blocks", cut)
    monkeypatch.setattr(fleet.Fleet, "advance", counted)
    return taken


def same_checkpoints(one, other):
    (header, arrays), (other_header, other_arrays) = archive.read(one), archive.read(other)
    assert header == other_header and arrays.keys() == other_arrays.keys()
    return [name for name in arrays if arrays[name].tobytes() != other_arrays[name].tobytes()] == []


@pytest.mark.parametrize(
    ("shape", "flags"),
    [
        ({}, ["--time", "none", "--column", "v"]),
        ({"rough": True}, ["--limit", -30]),
        ({"rough": True, "seconds": 1800}, []),
        ({"seconds": 1800}, ["--period", "1d"]),
        ({"seconds": 1800, "digits": 0, "stuck": 60}, ["--period", "1d"]),
        ({"seconds": 10 * 86400.0}, []),
        ({"rough": True, "columns": "ab"}, ["--all-columns", "--jobs", 2]),
        ({"rough": True}, ["--min-change", 7, "--only", "down"]),
        ({}, ["--train", 60, "--rule", "multi", "--threshold", 9]),
        ({"rough": True, "scale": 0.05, "keys": 20}, ["--model", "MeanRamp"]),
    ],
)
def test_the_fleet_changes_neither_an_alarm_nor_a_bit_of_the_state(shape, flags, small_blocks, here):
    (table := long_table(len(flags), **shape)).to_csv("long.csv", index=False)
    together = alarms_of("long.csv", "--by", "host", *flags, "--checkpoint", "together")
    assert sum(small_blocks) > len(table) / 5
    small_blocks.clear()
    visited = alarms_of("long.csv", "--by", "host", *flags, "--checkpoint", "visited", "--output", "rows.csv")
    assert not small_blocks and len(visited) > 5 and together == visited
    assert same_checkpoints("together", "visited")


def test_a_value_that_cannot_be_observed_ends_its_own_key_only(small_blocks, here):
    table = pd.DataFrame({"host": np.tile(np.arange(12), 300), "n": np.random.default_rng(0).poisson(5, 3600) * 1.0})
    table.loc[2400:, "n"] *= 3
    flags = "--by", "host", "--model", "EventRate", "--checkpoint", "state"
    table.to_csv("long.csv", index=False)
    expected = alarms_of("long.csv", *flags[:-2])
    table.assign(n=table["n"].mask(table.index == 1210, 0.5)).to_csv("long.csv", index=False)
    done = command("detect", "long.csv", *flags, "--json")
    assert done.exit_code == 2 and "host=10" in done.stderr
    assert list(map(json.loads, done.stdout.splitlines())) == [a for a in expected if a["key"]["host"] != "10"]
    table.to_csv("long.csv", index=False)
    assert alarms_of("long.csv", *flags) == [a for a in expected if a["key"]["host"] == "10"] != []


@pytest.fixture
def killed(small_blocks, here, monkeypatch):
    """A checkpoint with a journal, as a kill leaves it; the alarms so far; and all that there are."""
    table, flags = long_table(0, rough=True), ("long.csv", "--by", "host", "--checkpoint")
    table.to_csv("long.csv", index=False)
    expected = alarms_of(*flags, "unbroken")
    table[:3000].to_csv("long.csv", index=False)
    with monkeypatch.context() as patch:
        patch.setattr(ResumableDetector, "close", lambda self: None)
        early = alarms_of(*flags, "state")
    table.to_csv("long.csv", index=False)
    return (*flags, "state"), early, expected


def test_a_journal_that_is_cut_anywhere_loses_no_alarm(killed):
    flags, early, expected = killed
    whole, entries, rng = Path("state").read_bytes(), list(journal.entries("state")), random.Random(0)
    marks, start = [entry.end for entry in entries if "delivered" in entry.facts], journal.start("state")
    assert len(marks) == len(early) > 3
    for end in (start + 7, marks[2] - 1, marks[2], rng.randrange(start, len(whole)), len(whole)):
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
    flags = "detect", "-", "--by", "host", "--column", "v", "--json", "--checkpoint", "state"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with suppress(BrokenPipeError), subprocess.Popen([sys.executable, "-m", "cdm_smc", *flags], **pipes) as process:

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


def test_a_killed_stream_needs_no_row_again_and_keeps_its_units(here):
    table = long_table(1, keys=30)
    table["v"] = [f"{v * 1000:.1f} W" if i % 7 == 3 and i > 900 else f"{v} kW" for i, v in enumerate(table["v"])]
    table.to_csv("long.csv", index=False)
    expected, lines = alarms_of("long.csv", "--by", "host"), Path("long.csv").read_text().splitlines(True)
    hosts, half = table["host"].to_numpy(), len(expected) // 2
    end = 2 + np.flatnonzero(hosts == expected[half - 1]["key"]["host"])[expected[half - 1]["index"]]
    early = follow(lines[:end], 0.2, half)
    assert list(journal.entries("state")) and early + follow(lines[:1] + lines[end:]) == expected


@pytest.mark.slow
def test_twenty_kills_of_a_stream_with_many_keys_lose_no_alarm(here):
    long_table(2, keys=400, length=600, rough=True).to_csv("long.csv", index=False)
    expected, lines = alarms_of("long.csv", "--by", "host"), Path("long.csv").read_text().splitlines(True)
    found, rng = [], random.Random(0)
    for run in range(21):
        alarms = follow(lines, *((rng.uniform(0, 0.08), 1) if run < 20 else ()))
        found += alarms[1:] if found[-1:] == alarms[:1] else alarms
    assert found == expected and len(alarms) > 1


def test_rows_are_gathered_only_for_many_costly_keys():
    blocks = [
        Block(np.arange(1000.0) + 1000 * i, np.zeros(1000), np.zeros((1000, 1)), np.zeros(1000)) for i in range(9)
    ]
    for keys, sizes in ((99, [1000] * 9), (100, [1000, 7000, 1000])):
        found = []
        for block in gathered(iter(blocks), lambda keys=keys: keys):
            found.append(block.lines)
            time.sleep(0.03)
        assert list(map(len, found)) == sizes and np.array_equal(np.concatenate(found), np.arange(9000))


def test_streams_that_take_turns_in_threads_do_not_disturb_each_other():
    series = [ramp(seed=seed) * 10.0**seed for seed in range(6)]

    def in_turns(some):
        detectors = [Detector() for _ in some]
        return np.array(
            [[d.update(x).log_z for d, x in zip(detectors, row, strict=True)] for row in np.transpose(some)]
        )

    with ThreadPoolExecutor(2) as pool:
        found = np.hstack(list(pool.map(in_turns, [series[:3], series[3:]])))
    assert np.array_equal(found.T, [detect(x).log_z for x in series])


def test_a_live_stream_takes_under_25_kb():
    Detector().update(0.0)
    tracemalloc.start()
    detectors = [Detector() for _ in range(40)]
    for value in noise(300).tolist():
        for detector in detectors:
            detector.update(value)
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size / len(detectors) < 25_000
