"""`--incidents` gives what Python does, however the series come."""

import json

import numpy as np
import pandas as pd
import pytest

from cdm_smc import detect_many
from tests.conftest import alarms_of, command, noise, piped, records

T = np.arange(900)
STEPS = {"small": (400, 6), "large": (402, -25), "other": (700, 9), "calm": (0, 0)}
WIDE = pd.DataFrame(
    {name: 50 + noise(900, seed) + size * (at <= T) for seed, (name, (at, size)) in enumerate(STEPS.items())},
    pd.date_range("2025-01-01", periods=900, freq="min", name="time"),
).round(3)
LONG = WIDE.melt(ignore_index=False, var_name="host").sort_index(kind="stable")


def incidents(lines):
    return [line for line in lines if "incident" in line]


def names(incident):
    return [one["key"]["host"] if one["key"] else one["column"] for one in incident["series"]]


@pytest.mark.parametrize("layout", ["columns", "reversed", "keys", "files", "stream"])
def test_each_layout_gives_the_incidents_of_python(layout, here, small_blocks):
    if layout == "stream":
        lines = records(piped(LONG.to_csv().splitlines(True), "--by", "host", "--incidents"))
        assert [line["index"] for line in lines if "index" in line]  # The alarms have not waited for the end.
        found = incidents(lines)
    elif layout == "files":
        for name in WIDE:
            WIDE[name].to_csv(f"{name}.csv")
        found = alarms_of(*(f"{name}.csv" for name in WIDE), "--incidents", "--jobs", 2)
    else:
        {"columns": WIDE, "reversed": WIDE[::-1], "keys": LONG}[layout].to_csv("x.csv")
        found = alarms_of("x.csv", *(["--by", "host"] if layout == "keys" else ["--all-columns"]), "--incidents")
    expected = detect_many(WIDE[::-1] if layout == "reversed" else WIDE, time=True).incidents()
    assert list(map(names, found)) == [one.series for one in expected] == [["large", "small"], ["other"]]
    for line, one in zip(found, expected, strict=True):
        assert (line["onset"], line["onset_time"]) == (one.onset, str(one.onset_time))
        assert [series["size"] for series in line["series"]] == pytest.approx(one.sizes)
        assert [alarm["index"] for alarm in line["alarms"]] == [alarm.index for alarm in one.alarms]


def test_sentences_take_the_place_of_the_alarms(here):
    WIDE.rename(columns={"large": "la\x1b[2Jrge"}).to_csv("x.csv")
    done = command("detect", "x.csv", "--all-columns", "--incidents", "--fail-on-alarm")
    first, second, count, *_ = done.stdout.splitlines()
    assert first.startswith("Incident 1. At 2025-01-01 06:4") and r"la\x1b[2Jrge moved most: it fell by 2" in first
    assert "other rose by" in second and count.startswith("2 incidents.") and done.exit_code == 1


@pytest.mark.parametrize("flags", [[], ["--report", "out.html"]])
def test_after_a_checkpoint_the_new_alarms_are_measured_against_the_old_rows(flags, here):
    found = []
    for rows in (395, 600, 900):
        WIDE[:rows].to_csv("x.csv")
        found.append(incidents(alarms_of("x.csv", "--all-columns", "--incidents", "--checkpoint", "state", *flags)))
    assert [list(map(names, run)) for run in found] == [[], [["large", "small"]], [["other"]]]
    assert [series["size"] for series in found[1][0]["series"]] == pytest.approx([25, 6], rel=0.25)


def test_a_series_that_fails_is_left_out(here):
    long = LONG.astype({"value": str})
    long.iloc[-3, 1] = "oops"
    long.to_csv("x.csv")
    done = command("detect", "x.csv", "--by", "host", "--incidents", "--json")
    assert done.exit_code == 2 and "host=large" in done.stderr
    assert [names(json.loads(line)) for line in done.stdout.splitlines()] == [["small"], ["other"]]
