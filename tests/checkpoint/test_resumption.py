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


@pytest.mark.parametrize("rows", [ROWS[400:1100], [*ROWS[:1100], ROWS[7]]], ids=["window", "late row"])
def test_the_outputs_show_a_file_with_other_old_rows_as_it_is_by_itself(rows):
    from_file(ROWS[:500], *STATE)
    done = from_file(rows, *STATE, "--output", "out.csv", "--report", "out.html")
    from_file(rows, "--output", "alone.csv", "--report", "alone.html")
    assert "their alarms may differ" in done.stderr and records(done)[-1]["regime"] == "jump"
    assert all(Path(f"out.{end}").read_text() == Path(f"alone.{end}").read_text() for end in ("csv", "html"))


def test_the_output_of_a_rotated_file_goes_on_counting():
    from_file(ROWS[:500], *STATE)
    done = from_file(ROWS[500:1100], *STATE, "--output", "out.csv", "--report", "out.html")
    table, jump = pd.read_csv("out.csv"), records(done)[-1]
    assert table["index"].tolist() == list(range(500, 1100)) and table["alarm"][jump["index"] - 500] == "jump"
    assert f"At {jump['time'][:16]}: jump" in Path("out.html").read_text()


def test_a_rotated_file_is_read_in_the_units_and_the_order_of_dates_of_the_one_before():
    hours = pd.date_range("2025-01-20", "2025-02-01 23:00", freq="h").strftime("%d/%m/%Y %H:%M")
    megabytes = (900 + 5 * noise(len(hours))).round()
    from_file([f"{hour},{size} MB\n" for hour, size in zip(hours[:-24], megabytes, strict=False)], *STATE)
    done = from_file([f"{t},{size / 1000} GB\n" for t, size in zip(hours[-24:], megabytes[-24:], strict=True)], *STATE)
    assert records(done) == [] and '24 new rows of "v", in MB' in done.stderr


@pytest.mark.parametrize("form", ["%b %d %H:%M:%S", "%H:%M:%S"])
def test_a_file_whose_times_lack_a_year_or_a_date_has_to_begin_as_before(form):
    times = pd.date_range("2025-12-31 21:00", periods=400, freq="min").strftime(form)
    rows = [f"{time},{value}\n" for time, value in zip(times, VALUES, strict=False)]
    from_file(rows[:100], *STATE)
    assert "80 new rows" in from_file(rows[:180], *STATE).stderr
    assert "has no full dates to go by" in from_file(rows[180:], *STATE).stderr


@pytest.mark.parametrize("header", ["", "time,v\n", f"time,v\n{TIMES[300]},\n"])
def test_a_log_that_has_just_been_rotated_waits_for_the_next_run(header):
    assert from_file([], *STATE, header=header).exit_code == 2
    from_file(ROWS[:300], *STATE)
    done = from_file([], *STATE, header=header)
    assert done.exit_code == 0 and "waits for the next run" in done.stderr


@pytest.mark.parametrize("again", [ROWS[:400], ROWS[251:400], ROWS[260:400]])
def test_a_stream_whose_last_row_came_late_is_not_filtered_twice(again):
    from_stream([*ROWS[:300], ROWS[250]], *STATE)
    assert " 100 new rows" in from_stream(again, *STATE).stderr


@pytest.mark.parametrize("start", [0, 290, 300])
def test_a_stream_goes_on_after_its_clock_was_set_back(start):
    rows = [row.replace("2025", "2026") for row in ROWS[:100]] + ROWS[100:400]
    from_stream(rows[:300], *STATE)
    assert " 100 new rows" in from_stream(rows[start:], *STATE).stderr


def test_a_full_replay_after_a_gap_feeds_no_row_again():
    runs = [from_stream(part, *STATE) for part in (ROWS[:400], ROWS[900:1100], ROWS)]
    assert alarms(*runs) == alarms(from_stream(ROWS[:400] + ROWS[900:]))
    assert "100 new rows" in runs[2].stderr and "At least 500 of them came too late" in runs[2].stderr


@pytest.mark.parametrize("run", [from_file, from_stream])
@pytest.mark.parametrize("wrong", [[f"{TIMES[250]},77\n"], ["2025-01-02 00:00:00,0\n", "2025-01-02 00:01:00,0\n"]])
def test_rows_stamped_in_the_future_do_not_make_all_rows_old_until_then(run, wrong):
    rows = [*ROWS[:100], *wrong, *ROWS[100:]]
    runs = [run(rows[: end + len(wrong)], *STATE) for end in (100, 101, 200, 300, 300)]
    assert [done.stderr.partition(" new row")[0].split()[-1] for done in runs[1:]] == ["1", "99", "100", "0"]


@pytest.mark.parametrize("run", [from_file, from_stream])
@pytest.mark.parametrize("end", [170, 180, 200, 240])
@pytest.mark.parametrize("rotated", [False, True])
def test_a_restart_in_the_hour_that_comes_twice(run, end, rotated):
    local = pd.date_range("2025-10-26", periods=400, freq="min", tz="Europe/Berlin").tz_localize(None)
    rows = [f"{time},{value}\n" for time, value in zip(local, VALUES, strict=False)]
    run(rows[:end], *STATE)
    assert f"{400 - end} new rows" in run(rows[end * rotated :], *STATE).stderr


@given(st.lists(st.integers(0, 2), min_size=2, max_size=60), st.data())
def test_rows_that_share_their_times_are_told_apart_in_any_blocks(moves, data):
    rows = np.column_stack([np.cumsum(moves), noise(len(moves))])
    count, size = data.draw(st.integers(1, len(rows))), data.draw(st.integers(1, 9))
    start, seen = data.draw(st.sampled_from([0, *range(max(count - 20, 0), count + 1)])), SeenRows(1)
    for first in range(0, count, size):
        seen.add(rows[first : min(first + size, count)])
    matcher = ByTime(seen, 1.0)
    old = [old for first in range(start, len(rows), size) for old in matcher.old_rows(rows[first : first + size])]
    assert old == [row < count for row in range(start, len(rows))] and not matcher.why_other_series()


@pytest.mark.parametrize("run", [from_file, from_stream])
@pytest.mark.parametrize("window", [slice(0, 900), slice(590, 900), slice(0, 100)])
def test_another_series_is_refused_and_the_checkpoint_is_left(run, window):
    run(ROWS[:600], *STATE)
    before = Path("state").read_bytes()
    done = run([f"{time},{value:.3f}\n" for time, value in zip(TIMES, ramp(1200, seed=1), strict=True)][window], *STATE)
    assert done.exit_code == 2 and "other values than state has seen" in done.stderr and not done.stdout
    assert Path("state").read_bytes() == before


def test_a_series_from_before_the_first_time_is_refused():
    from_file(ROWS[300:600], *STATE)
    done = from_file(ROWS[:200], *STATE)
    assert done.exit_code == 2 and "all its times lie before" in done.stderr


def test_other_options_and_a_changed_file_without_times_are_refused():
    rows = [f"{value}\n" for value in VALUES]
    from_file(rows[:600], *STATE, header="v\n")
    before = Path("state").read_bytes()
    assert "threshold 99.0" in refusal("detect", "log.csv", *STATE, "--threshold", 9)
    for done, message in (
        (from_file(rows[:100], *STATE, header="v\n"), "has fewer"),
        (from_file(["7\n", *rows[1:]], *STATE, header="v\n"), "does not begin with"),
        (from_file(ROWS, *STATE, "--time", "time"), "was saved with no times"),
    ):
        assert done.exit_code == 2 and message in done.stderr
    assert Path("state").read_bytes() == before
    assert 'read "v" with no time' in from_file(ROWS, *STATE).stderr  # Unasked, it goes on as it began.


def test_each_key_goes_by_its_own_last_time():
    def table(ends, start=0):
        return [f"{host},{ROWS[row]}" for row in range(start, 1200) for host, end in ends.items() if row < end]

    flags, header = ("--by", "host", *STATE), "host,time,v\n"
    first = from_file(table({"a": 600, "b": 220}), *flags, header=header)
    second = from_file(table({"a": 1200, "b": 1200}, start=200), *flags, header=header)
    from_file(table({"a": 1200, "b": 1200}), header=header)
    assert "skipped 420 rows" in second.stderr
    assert sorted(map(str, alarms(first, second))) == sorted(map(str, alarms_of("log.csv", "--by", "host")))


@pytest.mark.parametrize(("keys", "length"), [(20, 3), (400, 20)])
def test_a_replayed_stream_of_many_keys_without_times_is_not_filtered_twice(keys, length):
    values = noise(keys * 2 * length).reshape(-1, keys).round(2) * (np.arange(keys) % 10 > 0)  # Some keys stay at 0.
    rows = [f"h{key},{value}\n" for row in values for key, value in enumerate(row)]
    flags, half = ("--by", "host", *STATE), len(rows) // 2
    runs = [from_stream(part, *flags, header="host,v\n") for part in (rows[:half], rows[:half], rows[half:], rows)]
    assert all(" 0 new rows" in run.stderr for run in runs[1::2]) and f" {half:,} new rows" in runs[2].stderr


@pytest.mark.parametrize("zeros", [40, 5000])
def test_a_stream_that_starts_with_zeros_is_told_from_its_replay(zeros):
    rows = ["0\n"] * zeros + [f"{value}\n" for value in VALUES]
    for part, new in ((rows[:-900], None), (rows[:-500], 400), (rows[:30], 30), ([*rows[:zeros], "1\n"], zeros + 1)):
        done = from_stream(part, *STATE, header="v\n")
        assert ("count as new" in done.stderr) == (new in (30, zeros + 1))
        assert done.exit_code == 0 and (new is None or f" {new:,} new rows" in done.stderr)
