"""`--by`: each series of a long table gets what it would get alone."""

import json
import re
import sys
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cdm_smc import detect_many, read
from cdm_smc.fleet import capacity
from cdm_smc.fleet.runner import Runner
from cdm_smc.io.table import keys
from tests.conftest import ROOT, alarms_of, command, noise, piped, ramp, records, refusal

TIMES = pd.date_range("2025-01-01", periods=600, freq="min")
PARTS = {
    host: pd.DataFrame(
        {"time": TIMES + pd.Timedelta(minutes=late), "host": host, "v": (level + ramp(seed=late)).round(3)}
    )
    for host, level, late in (("a", 10, 0), ("b", 50, 1), ("=late", 90, 300))
}
BLOCKS = pd.concat(PARTS.values())
MIXED = BLOCKS.sort_values("time", kind="stable")


def by_host(alarms):
    kept = ("index", "time", "regime", "onset", "rate_per_time")
    return {host: [[a[name] for name in kept] for a in alarms if a["key"] == {"host": host}] for host in PARTS}


def alone(direction=1):
    alarms = []
    for host, part in PARTS.items():
        part[::direction].to_csv("one.csv", index=False)
        alarms += [alarm | {"key": {"host": host}} for alarm in alarms_of("one.csv")]
    assert all(by_host(alarms).values())
    return by_host(alarms)


@pytest.mark.parametrize("table", [BLOCKS, MIXED])
@pytest.mark.parametrize("direction", [1, -1])
def test_each_key_gets_what_it_would_get_alone(table, direction, here):
    table[::direction].to_csv("long.csv", index=False)
    assert "--by host." in refusal("detect", "long.csv")
    expected = alone(direction)
    assert by_host(alarms_of("long.csv", "--by", "host", "--jobs", 2)) == expected
    results = detect_many(read("long.csv", by="host"), by="host", time=True)
    assert {host: [a.index for a in results[host].alarms] for host in PARTS} == {
        host: [alarm[0] for alarm in alarms] for host, alarms in expected.items()
    }


def test_the_table_the_output_and_the_plot_name_the_keys(here):
    MIXED.to_csv("long.csv", index=False)
    done = command("detect", "long.csv", "--by", "host", "--output", "out.csv", "--plot", "out.svg")
    assert "host=b " in done.stdout and "3 series" in done.stdout and "host==late" in (here / "out.svg").read_text()
    written = pd.read_csv("out.csv")
    assert written["host"].tolist() == MIXED["host"].replace("=late", "'=late").tolist()
    assert written["value"].tolist() == MIXED["v"].tolist()


def test_two_key_columns_are_both_asked_for(here):
    pd.concat([MIXED.assign(metric=name) for name in ("cpu", "mem")]).to_csv("long.csv", index=False)
    assert "--by host --by metric" in refusal("detect", "long.csv", "--by", "host")
    found = alarms_of("long.csv", "--by", "host", "--by", "metric")
    assert len({tuple(alarm["key"].items()) for alarm in found}) == 6


@pytest.mark.parametrize(
    "table",
    [
        BLOCKS.drop(columns="time"),
        MIXED.assign(host=MIXED["host"].map({"a": 1, "b": 2, "=late": 3})).rename(columns={"host": "sensor_id"}),
        BLOCKS.assign(time=BLOCKS["time"] + pd.to_timedelta(np.arange(1800), "ms")).rename(columns={"host": "what"}),
    ],
)
def test_other_long_tables_are_refused(table, here):
    table.to_csv("long.csv", index=False)
    assert f"--by {table.columns[-2]}" in refusal("detect", "long.csv")
    assert command("detect", "long.csv", "--by", "none", "--column", "v").exit_code == 0


@pytest.mark.parametrize(
    "label",
    [np.where(noise(600) > 1, "warn", "ok"), TIMES.minute.map("m{}".format), np.where(np.arange(600) < 300, "x", "y")],
)
def test_a_column_of_labels_does_not_make_a_table_long(label, here):
    PARTS["a"].assign(status=label).to_csv("one.csv", index=False)
    done = command("detect", "one.csv")
    assert done.exit_code == 0 and "--by" not in done.stderr


def test_a_bad_series_does_not_stop_the_rest(here):
    short = PARTS["a"][:30].assign(host="short")
    text = pd.concat([MIXED, short]).to_csv(index=False).replace("02:00:00,b,", "02:00:00,b,x")
    (here / "long.csv").write_text(text)
    done = command("detect", "long.csv", "--by", "host", "--train", 50, "--json")
    assert (
        done.exit_code == 2 and 'host=b, line 242, column "v"' in done.stderr and "host=short: Training" in done.stderr
    )
    assert {json.loads(line)["key"]["host"] for line in done.stdout.splitlines()} == {"a", "=late"}
    assert set(read("long.csv", by="host")["host"]) == {"a", "=late", "short"}


def test_a_value_that_the_model_refuses_ends_only_its_series(here):
    MIXED.assign(v=np.where(MIXED["host"] == "b", 0.5, 3)).to_csv("long.csv", index=False)
    done = command("detect", "long.csv", "--by", "host", "--model", ROOT / "models/event_rate.py")
    errors = "".join(line for line in done.stderr.splitlines() if line.startswith("Error"))
    assert done.exit_code == 2 and errors.count("host=") == 1 and "1,200 rows of 2 series" in done.stdout


def test_each_key_has_its_own_unit(here):
    MIXED.assign(v=MIXED["v"].astype(str) + np.where(MIXED["host"] == "a", " °C", "%")).to_csv("long.csv", index=False)
    assert {(a["key"]["host"], a["unit"]) for a in alarms_of("long.csv", "--by", "host")} == {
        ("a", "°C"),
        ("b", "%"),
        ("=late", "%"),
    }


def test_too_many_keys_are_refused(here, monkeypatch):
    monkeypatch.setattr(keys, "MAX_KEYS", 2)
    MIXED.to_csv("long.csv", index=False)
    assert "limit of 2 keys" in refusal("detect", "long.csv", "--by", "host")


@pytest.mark.parametrize("table", [BLOCKS, MIXED])
def test_an_export_that_grows_goes_on_from_its_checkpoint(table, here):
    found = []
    for minutes in (100, 260, 500, 999):
        table[table["time"] < TIMES[0] + pd.Timedelta(minutes=minutes)].to_csv("long.csv", index=False)
        found += alarms_of("long.csv", "--by", "host", "--checkpoint", "state", "--output", "out.csv")
    assert by_host(found) == alone()
    command("detect", "long.csv", "--by", "host", "--output", "whole.csv")
    assert (here / "out.csv").read_text() == (here / "whole.csv").read_text()


def test_a_stream_is_joined_again_with_its_keys_and_units(here):
    header, *rows = MIXED.assign(v=MIXED["v"].astype(str) + " kW").to_csv(index=False).splitlines(True)
    later = [f"{row.rpartition(',')[0]},{1000 * float(row.rpartition(',')[2][:-3]):.0f} W\n" for row in rows[450:]]
    later = [row if "=late" in row else watts for row, watts in zip(rows[450:], later, strict=True)]
    runs = [piped([header, *part], "--by", "host", "--checkpoint", "state") for part in (rows[:500], later)]
    found, expected = by_host([*records(runs[0]), *records(runs[1])]), alone()
    for host in PARTS:
        assert list(chain(*found[host])) == pytest.approx(list(chain(*expected[host])))
    assert "--by host" in piped([header, *rows]).stderr


def test_a_stream_with_keys_is_joined_again_without_its_header(here):
    header, *rows = MIXED.assign(other=1.0).to_csv(index=False).splitlines(True)
    runs = [
        piped(part, "--by", "host", "--column", "v", "--checkpoint", "state")
        for part in ([header, *rows[:300]], rows[280:600], rows[600:])
    ]
    found = by_host([alarm for run in runs for alarm in records(run)])
    for host, expected in alone().items():
        assert list(chain(*found[host])) == pytest.approx(list(chain(*expected)))
    assert "going on from where each series was" in runs[1].stderr


def test_a_json_document_may_come_through_a_pipe(here):
    done = piped([MIXED.to_json(orient="records", date_format="iso", indent=1)], "--by", "host")
    assert [len(one) for one in by_host(records(done)).values()] == [len(one) for one in alone().values()]


def test_keys_are_refused_before_the_memory_runs_out(here, monkeypatch):
    monkeypatch.setattr(capacity, "free_memory", lambda: 280e6)
    done = piped(["host,v\n", *(f"h{key},1\n" for key in range(3000))], "--by", "host")
    (room,) = re.findall(r"the memory has room for 1,(\d+) series. Is --by the right column\?", done.stderr)
    assert done.exit_code == 2 and 100 < int(room) < 700


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_free_memory_follows_a_limit_on_the_process(monkeypatch):
    import resource

    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    limits = {resource.RLIMIT_AS: (mapped + 10**8,), resource.RLIMIT_DATA: (resource.RLIM_INFINITY,)}
    monkeypatch.setattr(resource, "getrlimit", limits.get)
    assert capacity.free_memory() == pytest.approx(1e8, rel=0.1)


def test_running_out_of_memory_with_keys_names_the_keys(here, monkeypatch):
    def fail(*args):
        raise MemoryError

    monkeypatch.setattr(Runner, "deliver", fail)
    MIXED.to_csv("long.csv", index=False)
    message = refusal("detect", "long.csv", "--by", "host")
    assert "out of memory with 3 series. Is --by the right column?" in message and "particles" not in message
