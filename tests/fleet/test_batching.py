"""Many series: stepping them in batches gives just what a call to each detector for each block gives."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.conftest import alarms_of, command
from tests.fleet.tables import long_table, same_checkpoints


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
def test_batching_changes_neither_an_alarm_nor_a_bit_of_the_state(shape, flags, small_blocks, here):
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
