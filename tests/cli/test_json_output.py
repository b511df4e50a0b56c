"""Times in JSON, as they were released and as RFC 3339 writes them."""

import json
import re

import pandas as pd
import pytest

from tests.conftest import alarms_of, command, ramp, records, refusal

TIMES = pd.date_range("2025-03-20", periods=600, freq="h")


def write(times=TIMES):
    pd.DataFrame({"at": times, "time": "2025-01-01 00:00:00", "v": ramp()}).to_csv("a.csv", index=False)
    return ["a.csv", "--time", "at", "--by", "time", "--json"]


@pytest.mark.parametrize("run", [["detect", "--limit", 30], ["detect", "--incidents"], ["segments"]])
def test_each_time_gets_a_t_and_its_offset_and_nothing_else_changes(run, here):
    def standard(match):
        return json.dumps(pd.Timestamp(match[1], tz="Europe/Oslo").isoformat())

    released = command(*run, *write()).stdout
    expected = re.sub(r'(?<!"key": \{"time": )"(2025-\d\d-\d\d \d\d:00:00)"', standard, released)
    assert expected != released
    assert command(*run, *write(), "--rfc3339", "--time-zone", "Europe/Oslo").stdout == expected


def test_no_zone_is_made_up_and_none_is_replaced(here):
    done = command("detect", *write(), "--rfc3339")
    index = (alarm := records(done)[0])["index"]
    assert alarm["time"] == TIMES[index].isoformat() and done.stderr.count("--time-zone") == 1
    zoned = TIMES.tz_localize("Asia/Tokyo")
    assert alarms_of(*write(zoned), "--rfc3339", "--time-zone", "UTC")[0]["time"] == zoned[index].isoformat()
    days = pd.date_range("2020", periods=600)
    assert alarms_of(*write(days), "--rfc3339", "--time-zone", "UTC")[0]["time"] == f"{days[index]:%F}T00:00:00+00:00"
    assert alarms_of(*write(range(600)), "--rfc3339")[0]["time"] == index


def test_flags_that_would_do_nothing_are_refused(here):
    assert "needs --json" in refusal("detect", *write()[:-1], "--rfc3339")
    assert "needs that flag" in refusal("detect", *write(), "--time-zone", "UTC")
    assert '"../Mars"' in refusal("detect", *write(), "--rfc3339", "--time-zone", "../Mars")
