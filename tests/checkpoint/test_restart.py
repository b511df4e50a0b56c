"""After a restart, each row is filtered once, however the input has changed; and another series is refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdm_smc.checkpoint.matching import ByTime
from cdm_smc.checkpoint.seen import SeenRows
from tests.conftest import alarms_of, command, noise, piped, ramp, records, refusal

TIMES = pd.date_range("2025-01-01", periods=1200, freq="min")
VALUES = (ramp(1200) - 8 * (np.arange(1200) > 1000)).round(3)
ROWS = [f"{time},{value}\n" for time, value in zip(TIMES, VALUES, strict=True)]
STATE = "--checkpoint", "state"
pytestmark = pytest.mark.usefixtures("here")


def from_file(rows, *flags, header="time,v\n"):
    Path("log.csv").write_text(header + "".join(rows))
    return command("detect", "log.csv", "--json", *flags)


def from_stream(rows, *flags, header="time,v\n"):
    return piped([header, *rows], *flags)


def alarms(*runs):
    return [alarm for run in runs for alarm in records(run)]


@pytest.mark.parametrize("run", [from_file, from_stream])
@pytest.mark.parametrize(
    "windows",
    [
        pytest.param([(0, 230), (230, 700), (700, 1200)], id="rotated"),
        pytest.param([(0, 230), (100, 430), (429, 800), (600, 1200)], id="sliding"),
        pytest.param([(0, 500), (0, 100), (300, 400), (0, 1200)], id="stale copies"),
    ],
)
def test_any_windows_of_a_log_give_the_alarms_of_one_run(run, windows):
    runs = [run(ROWS[start:end], *STATE) for start, end in windows]
    assert alarms(*runs) == alarms(run(ROWS)) != []
    assert ("skipped" in runs[1].stderr) == (windows[1][0] < windows[0][1])


def test_a_late_row_is_skipped_with_a_note_in_every_later_run():
    on_time = ROWS[:150] + ROWS[151:]
    runs = [from_file(on_time[:220], *STATE)]
    runs += [from_file([*on_time[:220], ROWS[150], *on_time[220:end]], *STATE) for end in (220, 500, 1200)]
    assert alarms(*runs) == alarms(from_file(on_time))
    assert "skipped 221 rows up to the last time in state, which is 2025-01-01 03:40:00. At least 1" in runs[1].stderr


def test_a_file_that_has_only_grown_gets_no_note_and_a_corrected_value_is_no_other_series():
    from_file(ROWS[:300], *STATE)
    assert "Note" not in from_file(ROWS[:400], *STATE).stderr
    done = from_file([f"{TIMES[0]},7\n", *ROWS[1:399], f"{TIMES[399]},7\n", *ROWS[400:500]], *STATE)
    assert done.exit_code == 0 and "100 new rows" in done.stderr and "skipped 400 rows" in done.stderr


def test_the_outputs_cover_a_window_with_its_old_rows():
    from_file(ROWS[:500], *STATE)
    done = from_file(ROWS[400:1100], *STATE, "--output", "out.csv", "--report", "out.html", "--plot", "out.png")
    table = pd.read_csv("out.csv")
    assert table["index"].tolist() == list(range(400, 1100)) and table["value"].tolist() == VALUES[400:1100].tolist()
    assert table["index"][table["alarm"] == "jump"].tolist() == [records(done)[-1]["index"]]
    assert f"At {records(done)[-1]['time'][:16]}: jump" in Path("out.html").read_text()


def test_a_full_replay_after_a_gap_feeds_no_row_again():
    runs = [from_stream(part, *STATE) for part in (ROWS[:400], ROWS[900:1100], ROWS)]
    assert alarms(*runs) == alarms(from_stream(ROWS[:400] + ROWS[900:]))
    assert "100 new rows" in runs[2].stderr and "At least 500 of them came too late" in runs[2].stderr


@pytest.mark.parametrize("run", [from_file, from_stream])
def test_a_wrong_year_in_the_last_row_does_not_make_all_later_rows_old(run):
    rows = [*ROWS[:100], "2062-01-01 00:00:00,0\n", *ROWS[100:]]
    counts = [run(rows[:end], *STATE).stderr.partition(" new row")[0].split()[-1] for end in (101, 200, 300, 300)]
    assert counts[1:] == ["99", "100", "0"]


@pytest.mark.parametrize("run", [from_file, from_stream])
@pytest.mark.parametrize("end", [170, 180, 200, 240])
def test_a_restart_in_the_hour_that_comes_twice(run, end):
    local = pd.date_range("2025-10-26", periods=400, freq="min", tz="Europe/Berlin").tz_localize(None)
    rows = [f"{time},{value}\n" for time, value in zip(local, VALUES, strict=False)]
    run(rows[:end], *STATE)
    assert f"{400 - end} new rows" in run(rows, *STATE).stderr


@given(st.lists(st.integers(0, 2), min_size=2, max_size=60), st.data())
def test_rows_that_share_their_times_are_told_apart_in_any_blocks(moves, data):
    rows = np.column_stack([np.cumsum(moves), noise(len(moves))])
    count, size = data.draw(st.integers(1, len(rows))), data.draw(st.integers(1, 9))
    seen = SeenRows(1)
    for first in range(0, count, size):
        seen.add(rows[first : min(first + size, count)])
    matcher = ByTime(seen, 1.0)
    old = np.concatenate([matcher.old_rows(rows[first : first + size]) for first in range(0, len(rows), size)])
    assert old.tolist() == [row < count for row in range(len(rows))] and matcher.exact and not matcher.is_other_series


@pytest.mark.parametrize("run", [from_file, from_stream])
@pytest.mark.parametrize("window", [slice(0, 900), slice(590, 900), slice(0, 100)])
def test_another_series_is_refused_and_the_checkpoint_is_left(run, window):
    run(ROWS[:600], *STATE)
    before = Path("state").read_bytes()
    done = run([f"{time},{value:.3f}\n" for time, value in zip(TIMES, ramp(1200, seed=1), strict=True)][window], *STATE)
    assert done.exit_code == 2 and "other values than state has seen" in done.stderr and not done.stdout
    assert Path("state").read_bytes() == before


def test_other_options_and_a_changed_file_without_times_are_refused():
    rows = [f"{value}\n" for value in VALUES]
    from_file(rows[:600], *STATE, header="v\n")
    before = Path("state").read_bytes()
    assert "threshold 99.0" in refusal("detect", "log.csv", *STATE, "--threshold", 9)
    for done, message in (
        (from_file(rows[:100], *STATE, header="v\n"), "has fewer"),
        (from_file(["7\n", *rows[1:]], *STATE, header="v\n"), "does not begin with"),
        (from_file(ROWS, *STATE), "was saved with no times"),
    ):
        assert done.exit_code == 2 and message in done.stderr
    assert Path("state").read_bytes() == before


def test_each_key_goes_by_its_own_last_time():
    def table(ends, start=0):
        return [f"{host},{ROWS[row]}" for row in range(start, 1200) for host, end in ends.items() if row < end]

    flags, header = ("--by", "host", *STATE), "host,time,v\n"
    first = from_file(table({"a": 600, "b": 220}), *flags, header=header)
    second = from_file(table({"a": 1200, "b": 1200}, start=200), *flags, header=header)
    from_file(table({"a": 1200, "b": 1200}), header=header)
    assert "skipped 420 rows" in second.stderr
    assert sorted(map(str, alarms(first, second))) == sorted(map(str, alarms_of("log.csv", "--by", "host")))


@pytest.mark.parametrize("length", [3, 20, 60])
def test_a_replayed_stream_of_many_keys_without_times_is_not_filtered_twice(length):
    values = noise(400 * 2 * length).reshape(-1, 400).round(2) * (np.arange(400) % 10 > 0)  # Some keys stay at 0.
    rows = [f"h{key},{value}\n" for row in values for key, value in enumerate(row)]
    flags, half = ("--by", "host", *STATE), len(rows) // 2
    runs = [from_stream(part, *flags, header="host,v\n") for part in (rows[:half], rows[:half], rows[half:], rows)]
    assert all(" 0 new rows" in run.stderr for run in runs[1::2]) and f" {half:,} new rows" in runs[2].stderr


@pytest.mark.parametrize("zeros", [40, 5000])
def test_a_stream_that_starts_with_zeros_is_told_from_its_replay(zeros):
    rows = ["0\n"] * zeros + [f"{value}\n" for value in VALUES]
    for part, new in ((rows[:-900], None), (rows[:-500], 400), (rows[:30], 30), ([*rows[:zeros], "1\n"], zeros + 1)):
        done = from_stream(part, *STATE, header="v\n")
        assert done.exit_code == 0 and (new is None or f" {new:,} new rows" in done.stderr)
