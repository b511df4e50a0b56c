"""One series in each form of file, and the errors that name what cannot be read."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from cdm_smc import InputError
from tests.conftest import alarms_of, command, noise
from tests.io.samples import MONTHS, lines, read_source

TIMES = pd.date_range("2025-03-10 22:00", periods=120, freq="h")
SECONDS = (TIMES - pd.Timestamp(0)).total_seconds().to_numpy()
VALUES = np.round(1000 + 30 * noise(120), 2)
FRAME = pd.DataFrame({"time": TIMES, "temp": VALUES})


def text(header="time,temp", by=",", time="%Y-%m-%d %H:%M:%S", number=str, end="\n"):
    rows = [
        (time(t) if callable(time) else t.strftime(time)) + by + number(v)
        for t, v in zip(TIMES, VALUES.tolist(), strict=True)
    ]
    return end.join([header, *rows] if header else rows) + end


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "plain": text(),
    **{
        code: text("time,température °C").encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "no last newline": text().strip(),
    "semicolon": text("time;temp", ";"),
    "tab": text("time\ttemp", "\t"),
    "bar": text("time|temp", "|"),
    "spaces": text("time   temp", "   "),
    "date and time apart": text("date clock temp", " "),
    "decimal comma": text("time;temp, °C", ";", number=lambda v: str(v).replace(".", ",")),
    "decimal comma and spaces": text("time temp", " ", number=lambda v: str(v).replace(".", ",")),
    "german": text("Zeit;Temp", ";", "%d.%m.%Y %H:%M", german),
    "quoted thousands": text(number='"{:,.2f}"'.format),
    "french": text("t;v", ";", number=lambda v: german(v).replace(".", "\u202f")),
    "swiss": text(number=lambda v: f"{v:,.2f}".replace(",", "'")),
    "exponent": text(number="{:+.6E}".format),
    "title": "Logger export, hall 3\nSerial,12345\n\n" + text(),
    "padded title": "sep=;\nExport;\n;\n" + text("time;temp", ";"),
    "units": text("time,temp\nUTC,°C"),
    "comments": "# made by a logger\n" + text("# time,temp") + "# end\n",
    "no header": text(None),
    "title and no header": "Hall 3\n" + text(None),
    "empty rows": "\n" + text(end="\n\n,\n"),
    "stray spaces": text(" Time , TEMP ", " , "),
    "trailing delimiter": text("time,temp,", number="{},".format),
    "text column": text("time,temp,note", number='{},"a, ""b""\nc"'.format),
    "repeated header": text().replace("\n2025-03-12 00", "\ntime,temp\n2025-03-12 00"),
    "row numbers": FRAME.to_csv(),
    "iso": text(time="%Y-%m-%dT%H:%M:%S.%fZ"),
    "zone": text(time=lambda t: t.tz_localize("UTC").tz_convert("Asia/Kolkata").isoformat()),
    "zone name": text(time=lambda t: f"{t + pd.Timedelta(hours=1)} CET"),
    "american": text(time="%m/%d/%y %I:%M %p"),
    "british": text(time="%d/%m/%Y %H:%M:%S"),
    "worded": text(time='"%a, %d %b %Y %H:%M:%S GMT"'),
    "compact": text(time="%Y%m%d%H%M%S"),
    **{f"epoch {k}": text("timestamp,temp", time=lambda t, k=k: str(t.value // 10**k)) for k in (0, 3, 6, 9)},
    "spreadsheet days": text("Date,temp", time=lambda t: f"{t.value / 864e11 + 25569:.10f}"),
    "newest first": FRAME[::-1].to_csv(index=False),
    "shuffled": FRAME.sample(frac=1, random_state=0).to_csv(index=False),
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "nested json": "\n".join(
        json.dumps({"ts": s, "sensor": {"temp": v}}) for s, v in zip(SECONDS, VALUES, strict=True)
    ),
    "gzip": gzip.compress(text().encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_text_gives_the_same_series(form):
    _, times, values, _ = read_source(FORMS[form])
    assert np.array_equal(values, VALUES)
    np.testing.assert_allclose(times, SECONDS, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "write",
    [
        lambda p: FRAME.to_excel(p, index=False, startrow=2, engine="openpyxl"),
        lambda p: FRAME.to_parquet(p),
        lambda p: FRAME.assign(time=TIMES.tz_localize("UTC").tz_convert("Asia/Tokyo")).set_index("time").to_parquet(p),
        lambda p: np.save(p.open("wb"), np.column_stack([SECONDS, VALUES])),
        lambda p: np.save(p.open("wb"), FRAME.to_records(index=False)),
    ],
)
def test_binary_formats_are_read_and_refused_when_cut_short(write, tmp_path):
    write(path := tmp_path / "data.xlsx")
    _, times, values, _ = read_source(path)
    assert np.array_equal(values, VALUES) and np.array_equal(times, SECONDS)
    with pytest.raises(InputError):
        read_source(path.read_bytes()[:-100])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("v\n1,5\n2\n3,25\n", {}, [1.5, 2, 3.25]),
        ("1.5\n2\n", {}, [1.5, 2]),
        ("Hall 3\nlevel\n1 234,5\n2,5\n", {}, [1234.5, 2.5]),
        ('v\nNA\n1\nn/a\n""\n#N/A\nNULL\n-\n2\n', {}, [np.nan, 1, *[np.nan] * 5, 2]),
        ("v\n1\n-999.0\nERR\n", {"missing": ("-999", "err")}, [1, np.nan, np.nan]),
        ('v\n"1,234"\n"5,678"\n', {"decimal": "."}, [1234, 5678]),
        ("a;b\nx;1,234\ny;5,678\n", {}, [1.234, 5.678]),
        (",0\n0,5.5\n1,6.5\n2,1.5\n", {}, [5.5, 6.5, 1.5]),
        ("a,Temp [°C]\n1,2\n5,4\n", {"columns": ("temp",)}, [2, 4]),
        ("a, Flow Rate \n1,2\n5,4\n", {"columns": ("flow  rate",)}, [2, 4]),
        ("время;давление\n1;2\n3;4\n".encode("cp1251"), {"columns": ("Давление",)}, [2, 4]),
        ("t,v\n01/02/2025,1\n02/01/2025,2\n", {"date_order": "dmy"}, [2, 1]),
        ("t,v\n23:59:00,1\n00:00:00,2\n", {}, [1, 2]),
        ("t,v\n2020-03,2\n2020-02,1\n", {"time": ("none",)}, [2, 1]),
    ],
)
def test_small_files(content, options, expected):
    assert np.array_equal(read_source(content, **options)[2], expected, equal_nan=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("time,temp\n", "no rows"),
        ("v\nNaN\nNaN\n", "missing"),
        ("t,v\n2025-01-01,\n2025-01-02,\n", "missing"),
        ("v\n1\ninf\n", 'line 3, column "v": "inf" is infinite'),
        ("v\n1\n1e999\n", "infinite"),
        ("v\n1.2x\n2\n3\n", 'line 2, column "v": "1.2x"'),
        ("1.2x\n2\n3\n", 'line 1, column "1": "1.2x"'),
        ("v\n1\n2\n1_000\n", "line 4"),
        ("v\n1\n2\nNaM\n3\n", "line 4"),
        ("time;temp\n1;12,5 °C\n2;13 °C\n3;55 °F\n", 'line 4.*have the unit "°C"'),
        ("a,b\n1,2\n7,4\n", 'several numeric columns: "a", "b"'),
        ('v\n"1,234"\n"5,678"\n', "--decimal"),
        ("t;v\n1;987\n2;1.234\n", "--decimal"),
        ("t;v\n1;1,5\n2;2.5\n", "line 3.*decimal comma"),
        ("t,v\n01/02/2025,1\n02/02/2025,2\n", "--date-order"),
        ("t,v\n13/02/2025,1\n14/02/2025,1\n02/15/2025,2\n", "line 4"),
        (text().replace("03-12 05", "03-42 05"), "line 33.*not a time"),
        (text().replace("2025-03-12 05:00:00", ""), "line 33.*no time"),
        (text() + "2025-04-01 00:00:00,1,5\n", "line 122: it has 3 cells"),
        (text() + "2025-04-01 00:0", "line 122: it has 1 cell"),
        (text() + '2025-04-01 00:00:00,"1\n', "never closed"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        ('[{"v": 1},', "not whole JSON"),
        ('{"v": 1}\n{"v": \n', "line 2"),
        pytest.param(gzip.compress(text().encode())[:-20], "cut short", id="cut gzip"),
        pytest.param("1" * 2_000_000, "longer than the limit", id="long line"),
        pytest.param("1," * 20_000, "limit is 10,000", id="wide"),
        pytest.param(gzip.compress(b"0\n" * 30_000_000), "unpacks to more", id="bomb"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read_source(content)


def test_a_late_row_settles_the_decimal_mark_and_the_date_order():
    seconds = range(0, 40_000 * 30, 30)
    stamps = [f"01/{s // 86_400 + 1:02}/2025 {s // 3600 % 24:02}:{s // 60 % 60:02}:{s % 60:02}" for s in seconds]
    _, times, values, _ = read_source(
        "t;v\n" + "".join(f"{stamp};1.234\n" for stamp in stamps[:-1]) + f"{stamps[-1]};1,5\n"
    )
    assert values[0] == 1234 and set(np.diff(times)) == {30}


@pytest.mark.parametrize(
    ("text", "earlier", "later"),
    [
        (lines("", MONTHS.year, MONTHS.month, VALUES[:60]), ["--column", "3", "--time", "none"], ["--column", "3"]),
        (lines("t;v;pace", MONTHS, VALUES[:60], ["5:47", "5:12", "5:30"] * 20), ["--column", "v"], ["--all-columns"]),
    ],
)
def test_a_checkpoint_goes_on_without_a_time_or_durations_that_it_began_without(text, earlier, later, here):
    """An earlier release did not find them, which the `earlier` flags imitate."""
    (here / "a.csv").write_text("".join(text.splitlines(True)[:41]))
    assert alarms_of("a.csv", *earlier, "--checkpoint", "state") == []
    (here / "a.csv").write_text(text)
    assert "20 new rows" in command("detect", "a.csv", *later, "--checkpoint", "state").stdout
