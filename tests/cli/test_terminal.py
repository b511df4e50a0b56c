"""What the command prints fits a terminal and loses nothing there, and a pipe gets whole lines."""

import json
import re
from contextlib import redirect_stderr, redirect_stdout

import pandas as pd
import pytest

from cdm_smc.cli import main
from cdm_smc.cli.alarm_table import AlarmTable
from cdm_smc.cli.terminal import text_width
from tests.conftest import alarms_of, command, ramp
from tests.manual import COMPILING, Screen

TIMES = pd.date_range("2025-01-01", periods=600, freq="h", name="time")
LONG = "東京" * 40 + ".example.org"


def in_terminal(*args, columns=100):
    """Run the command in a pseudo-terminal, and return the lines of both its streams."""
    with Screen(columns) as screen, redirect_stdout(screen.file), redirect_stderr(screen.file):
        main(list(map(str, args)), standalone_mode=False)
    return COMPILING.sub("", screen.text).splitlines()


@pytest.fixture
def files(here):
    log = pd.DataFrame({"v": 50 + ramp()}, TIMES)
    log.to_csv("log.csv")
    log.to_csv("rows.csv", index=False)
    pd.concat([log.assign(host=name) for name in ("a", "東京", "e\u0301e\u0301")]).to_csv("keys.csv")
    wide = log.assign(used=(1e6 * log.v).map("{:.0f} MiB".format)).shift(freq="123456us").tz_localize("Asia/Kolkata")
    pd.concat([wide.assign(host=name) for name in ("a", LONG)]).to_csv("wide.csv")


@pytest.mark.parametrize("columns", [60, 80, 100])
@pytest.mark.parametrize(
    "flags",
    [
        "log.csv --upper-limit 70",
        "log.csv rows.csv",
        "keys.csv --by host",
        "wide.csv --by host --all-columns --upper-limit 70",
    ],
)
def test_the_alarms_fit_and_keep_every_name_and_number(flags, columns, files):
    lines, piped = in_terminal("detect", *flags.split(), columns=columns), command("detect", *flags.split()).stdout
    assert max(map(text_width, lines)) <= columns < max(map(len, piped.splitlines()))
    shown = "".join("".join(lines).split())
    rows = [line for line in piped.splitlines() if re.search(r"\(\d+ to \d+\)", line) and "  " in line]
    words = {re.sub(r"^(\d\d:\d\d):00$", r"\1", word.strip("()±")) for row in rows for word in row.split()}
    assert rows and [word for word in words if word not in shown] == []


def test_a_pipe_gets_the_released_table_whatever_the_variable_columns_says(files, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    header, rising, steady, *_ = command("detect", "log.csv").stdout.splitlines()
    assert header == (
        "row     time                 regime    since                onset row (90%)       level     "
        "change              rate                           probability"
    )
    for line, alarm in zip((rising, steady), alarms_of("log.csv"), strict=True):
        assert line.startswith(f"{alarm['index']}     {alarm['time']}  {alarm['regime']}    {alarm['onset_time']}")
        assert line[header.index("probability") :] == f"{alarm['probability']:.3f}"


def test_wide_and_combining_characters_keep_the_columns_straight(files):
    header, *lines = in_terminal("detect", "keys.csv", "--by", "host")
    names = [line[: line.index("2025")] for line in lines if line.startswith("host=")]
    room = header.index("time")
    assert set(names) == {"host=a".ljust(room), "host=東京".ljust(room - 2), "host=e\u0301e\u0301".ljust(room + 2)}
    assert header.split()[:6] == ["series", "time", "regime", "since", "level", "change"] and "rate" in header


def test_a_narrow_terminal_never_parts_a_value_from_its_name(files):
    lines = in_terminal("detect", "log.csv", columns=60)
    for pattern in (r"onset row \d+ \(90%: \d+ to \d+\)", r"rate (none|\S+ per hour)", r"probability [\d.]+"):
        assert sum(bool(re.search(f"^    .*{pattern}", line)) for line in lines) == 2


def test_a_wide_terminal_has_one_line_an_alarm(files):
    header, rising, steady, *_ = in_terminal("detect", "log.csv", columns=160)
    assert "onset row" in header and " rising " in rising and " steady " in steady


def test_a_longer_key_later_in_a_stream_brings_a_new_header_and_a_long_one_its_own_line(files):
    table, alarm = AlarmTable(["-"]), alarms_of("log.csv")[0]
    table.expect(["v"], [])
    keys = "a", "b", "b" * 12, "a", "c" * 40, "c" * 40
    first, second, longer, short, long, again = (table.lines(alarm | {"key": {"k": key}}, 100) for key in keys)
    assert first[0].index("time") == first[1].index("2025") == second[0].index("2025")
    assert longer[0].index("time") == longer[1].index("2025") == short[0].index("2025") > first[0].index("time")
    assert long[0].startswith("time") and long[1] == f"k={'c' * 40}:" and long[2:] == again


@pytest.mark.parametrize(
    "line", ["segments wide.csv --by host --column used", "detect wide.csv --by host --column v --incidents", "models"]
)
def test_sentences_are_broken_to_fit_and_lose_nothing(line, files):
    lines, piped = in_terminal(*line.split()), command(*line.split()).stdout
    assert max(map(text_width, lines)) <= 100 < max(map(len, piped.splitlines()))
    assert "".join(piped.split()) in "".join("".join(lines).split())


@pytest.mark.parametrize("line", ["detect log.csv", "detect log.csv --incidents", "segments log.csv"])
def test_json_is_never_broken(line, files):
    shown = [json.loads(text) for text in in_terminal(*line.split(), "--json") if text.startswith("{")]
    assert shown and shown == list(map(json.loads, command(*line.split(), "--json").stdout.splitlines()))


def test_a_comparison_continues_below_with_its_names(files):
    lines = in_terminal("compare", "rows.csv", "--model", "auto", "--filter", "marginal", "--seeds", 2, columns=80)
    assert max(map(len, lines)) <= 80 and sum(line.startswith("marginal") for line in lines) == 2
    assert "seconds" in "".join(lines)
