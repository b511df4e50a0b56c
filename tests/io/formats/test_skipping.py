"""Lines that are not rows, and the flags that get a user through what is refused."""

import pandas as pd
import pytest

from cdm_smc import InputError, read
from tests.conftest import alarms_of, command, piped, ramp, records, refusal
from tests.io.samples import HOURS, ISO, MONTHS, VALUES, as_spreadsheet_saves, as_windows_saves, lines, notes

PLAIN = lines("time,v", ISO, VALUES, by=",").splitlines()
BANNER = "Linux 6.1.0 (box) \t12/31/24 \t_x86_64_\t(4 CPU)"


def log(above, row, every, top=""):
    """Return a log in which the lines `above` come again after `every` rows. They are formats for strftime."""
    parts = [top]
    for i, (time, value) in enumerate(zip(HOURS, VALUES, strict=True)):
        parts += [time.strftime(above.replace("{}", "x" * i))] * (i % every == 0) + [time.strftime(row).format(value)]
    return "\n".join(parts) + "\n"


VMSTAT = "%a %b %e %H:%M:%S UTC %Y\nprocs ---memory--- --cpu--\n r  b     v  buff us sy"
DSTAT = '"Dstat 0.7.3 CSV output"\n"Cmdline:","dstat {}",,"Date:","%d %b %Y %H:%M:%S"\n"sys","cpu",\n"time","v","sys"'
TOP = """top - %H:%M:%S up  1:04,  0 user,  load average: 2.74, 3.48, 3.34
Tasks:   1 total,   0 running,   1 sleeping,   0 stopped,   0 zombie
%%Cpu(s):  0.0 us,  0.0 sy,  0.0 ni,100.0 id,  0.0 wa,  0.0 hi,  0.0 si,  0.0 st
MiB Mem :  24102.7 total,  21867.9 free,   1539.7 used,    982.2 buff/cache
MiB Swap:      0.0 total,      0.0 free,      0.0 used.  22563.0 avail Mem

  PID USER      PR  NI    VIRT       v    SHR S  %%CPU  %%MEM     TIME+ COMMAND"""
#: By name: the text, the lines that are skipped, and whether it has times.
LOGS = {
    "vmstat": (log(VMSTAT, " 0  0 {:7} 9000 19  3", 10), 15, False),
    "vmstat, a row at a time": (log(VMSTAT, " 0  0 {:7} 9000 19  3", 1), 177, False),
    "dstat": (log(DSTAT, "%d-%m %H:%M:%S,{},1.5", 25), 8, True),
    "pidstat": (log("\n#      Time   PID       v  Command", " %s   101 {:7}  app", 1, BANNER), 59, True),
    "pidstat, 12 hours": (log("\n# Time   PID   v  Command", "%I:%M:%S %p   101 {:7}  app", 1, BANNER), 59, True),
    "sar": (log("\n%I:%M:%S %p   CPU   v   idle", "%I:%M:%S %p   all   {}   3.00", 22, BANNER), 2, True),
    "ps": (log("--- %Y-%m-%dT%H:%M:%SZ ---\n    PID   v COMMAND", "    101 {} python app.py", 1), 118, False),
    "top": (log(TOP, "12128 root      20   0 1411744 {:7}  30776 S   0.0   0.2   0:00.45 app\n", 1), 354, False),
    "units": (log("time,v,w\n,kPa,mA", "%Y-%m-%d %H:%M,{},1", 20), 4, True),
}


@pytest.mark.parametrize("save", [str, as_windows_saves])
@pytest.mark.parametrize("name", LOGS)
def test_what_stood_above_the_table_is_skipped_when_it_comes_again(name, save, table):
    text, count, has_times = LOGS[name]
    frame = table(save(text), column="v")
    assert frame["v"].tolist() == list(VALUES)
    assert notes(frame).count("repeats the header") == 1 and f"Skipped {count} such lines" in notes(frame)
    assert set(frame.index.diff()[1:]) == {pd.Timedelta("1h") if has_times else 1}


@pytest.mark.parametrize("delimiter", ",;\t")
def test_it_is_so_after_a_spreadsheet_has_saved_it(delimiter, table):
    assert table(as_spreadsheet_saves(LOGS["dstat"][0], delimiter), column="v")["v"].tolist() == list(VALUES)


@pytest.mark.parametrize("name", ["vmstat", "pidstat"])
def test_it_is_so_after_a_spreadsheet_has_split_it_at_the_spaces(name, table):
    rows = [line.split() for line in LOGS[name][0].splitlines()]
    pd.DataFrame(rows).to_excel("a.xlsx", header=False, index=False)
    text = as_spreadsheet_saves("\n".join(map(",".join, rows)))
    for frame in (table(text, column="v"), read("a.xlsx", column="v")):
        assert frame["v"].tolist() == list(VALUES) and f"Skipped {LOGS[name][1]} such" in notes(frame)


def test_a_stream_has_one_note_for_all_repeats():
    done = piped(LOGS["vmstat"][0], "--column", "v")
    assert records(done) == [] and "60 rows" in done.stderr and done.stderr.count("skipped") == 2


@pytest.mark.parametrize(
    ("title", "line"),
    [
        ("Exported", "2025-01-02 00:0"),
        ("2024-12-31 03:00:00", "2025-01-02 00:00:00"),
        ("Exported", "2025-01-02 00:00:00,1,5"),
        ("Exported", "2025-01-02 00:00:00,1,kB"),
        ("Exported", "2025-01-02 00:00:00,1,and,2025-01-02 01:00:00,2"),
        ("Exported", "v,time"),
        ("Exported", "Imported"),
    ],
)
def test_a_line_that_may_be_a_damaged_row_is_still_an_error(title, line, table):
    with pytest.raises(InputError, match=r"line 48.*--skip-bad-rows"):
        table("\n".join([title, *PLAIN[:46], line, *PLAIN[46:]]))


def test_rows_are_not_taken_for_titles_of_a_later_line_that_looks_like_a_table(table):
    with pytest.raises(InputError, match='line 3, column "time"'):
        table("\n".join([*PLAIN[:2], "soon,5", ",6", *PLAIN[2:]]))


def test_a_header_that_comes_again_in_another_order_is_an_error(table):
    with pytest.raises(InputError, match="line 33"):
        table("Log\n" + lines("t;s1;s2", ISO[:30], VALUES[:30], VALUES[:30]) + lines("t;s2;s1", ISO, VALUES, VALUES))


@pytest.mark.parametrize("by", ["   ", " ", ",", "\t"])
@pytest.mark.parametrize("remarks", [3, 40])
def test_words_after_the_last_cell_are_a_remark(by, remarks, table):
    sun = [f"{hours}#{by}Provisional" if i >= 60 - remarks else hours for i, hours in enumerate(VALUES + 1)]
    frame = table(lines(by.join(["yyyy", "mm", "v", "sun"]), MONTHS.year, MONTHS.month, VALUES, sun, by=by))
    assert frame.to_dict("list") == {"v": list(VALUES), "sun": list(VALUES + 1)} and list(frame.index) == list(MONTHS)
    assert remarks > 3 or 'line 59 has "Provisional" after its last cell' in notes(frame)


def test_a_decimal_comma_that_shifts_a_word_is_no_remark(table):
    with pytest.raises(InputError, match="line 32: it has 4 cells"):
        table(lines("t,v,state", ISO, [*VALUES[:30], "1000,5", *VALUES[31:]], ["ok"] * 60, by=","))


def test_lines_are_skipped_by_a_pattern_in_text_and_in_a_workbook(table):
    text = "\n".join(["ready 1,2", *PLAIN[:9], "reboot 7", *PLAIN[9:], "ready 3,4"])
    pd.DataFrame([line.split(",") for line in text.split("\n")]).to_excel("a.xlsx", header=False, index=False)
    objects = "\n".join(["ready", *(f'{{"v": {value}}}\nreboot {value}' for value in VALUES)])
    options = {"skip_lines": ["^ready", r"boot \d"]}
    for frame, count in ((table(text, **options), 3), (read("a.xlsx", **options), 3), (table(objects, **options), 61)):
        assert frame["v"].tolist() == list(VALUES) and f"1 matches --skip-lines. Skipped {count} such" in notes(frame)


def test_bad_rows_are_counted_and_the_others_are_all_read(table):
    rows = [*PLAIN[:9], "rebooted", *PLAIN[9:20], "2025-01-0", f"{ISO[19]},oops. Sorry", "soon,5", ",6", *PLAIN[21:]]
    frame = table("\n".join(rows), skip_bad_rows=True)
    assert list(frame.index) == list(HOURS) and frame["v"].dropna().tolist() == [*VALUES[:19], *VALUES[20:]]
    assert 'skipped 5 bad rows. The first is line 10: it has 1 cell instead of 2: "rebooted".' in notes(frame)


@pytest.mark.parametrize(
    ("form", "by", "time"),
    [
        ("%Y|%j|%Hh%M", ",", None),
        ("%H%d%m%y", ",", None),
        ("day %j of %Y, %I%p", ";", "t"),
        ("%Y.%d.%m %Hh", " ", "tu"),
    ],
)
def test_a_date_format_reads_times_that_are_not_understood(form, by, time, table):
    text = lines(by.join([*(time or "t"), "v"]), HOURS.strftime(form), VALUES, by=by)
    frame = table(text, date_format=form, time=time and list(time))
    assert frame["v"].to_dict() == dict(zip(HOURS, VALUES, strict=True))


def test_a_date_format_keeps_zones_and_goes_without_a_year(table):
    zoned = HOURS.tz_localize("Asia/Tokyo")
    assert list(table(lines("t;v", zoned.strftime("%z_%y%m%d%H"), VALUES), date_format="%z_%y%m%d%H").index) == [*zoned]
    frame = table(lines("t;v", HOURS.strftime("%m_%d_%H"), VALUES), date_format="%m_%d_%H")
    assert set(frame.index.diff()[1:]) == {pd.Timedelta("1h")} and "has no year" in notes(frame)


def test_each_refusal_names_a_flag_that_works(here):
    odd = pd.date_range("2025", periods=600, freq="h").strftime("%Y|%j|%H")
    (here / "a.csv").write_text(lines("when,v", odd, ramp(), by=",").replace("\n2025|009|00", "\nreboot\n2025|009|00"))
    assert "--skip-lines" in refusal("detect", "a.csv") and "--skip-bad-rows" in refusal("detect", "a.csv")
    flags = ["a.csv", "--skip-lines", "reboot"]
    assert "--date-format" in command("detect", *flags).stderr
    assert "--date-format" in refusal("detect", *flags, "--time", "when")
    assert "no column fits" in refusal("detect", *flags, "--date-format", "%d.%m.%Y")
    assert "does not fit --date-format" in refusal("detect", *flags, "--time", "when", "--date-format", "%d.%m.%Y")
    assert alarms_of(*flags, "--date-format", "%Y|%j|%H")[0]["time_unit"] == "hour"


@pytest.mark.parametrize(
    "options", [{"skip_lines": "("}, {"skip_lines": ".*"}, {"date_format": "YYYY"}, {"date_format": "%Q"}]
)
def test_a_bad_pattern_or_format_is_refused(options, table):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        table("\n".join(PLAIN), **options)
