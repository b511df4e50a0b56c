"""The habits of real exports: each gives the series that was written, or a note or a question."""

import json
import random

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from babel.numbers import format_currency

from cdm_smc import InputError, detect, read
from cdm_smc.io import formats
from tests.conftest import alarms_of, command, noise, ramp, refusal

VALUES = np.round(1000 + 30 * noise(60), 2)
DAYS = pd.date_range("2024-12-20", periods=60)
MONTHS = pd.date_range("1997-03-01", periods=60, freq="MS")
QUARTERS = pd.date_range("1995-04-01", periods=60, freq="QS")
WEEKS = pd.date_range("2020-06-01", periods=60, freq="7D")
HOURS = pd.date_range("2024-12-31 03:00", periods=60, freq="h")
ISO = [str(hour) for hour in HOURS]


@pytest.fixture
def table(here):
    def written(content, **options):
        (here / "export").write_bytes(content.encode() if isinstance(content, str) else content)
        return read("export", **options)

    return written


def lines(header, *columns, by=";"):
    return "\n".join([header, *(by.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def notes(frame):
    return " ".join(frame.attrs["notes"])


@pytest.mark.parametrize(
    ("spell", "unit", "factor"),
    [
        ("${:,.2f}".format, "$", 1),
        ("-${:,.2f}".format, "$", -1),
        ("({:,.2f})".format, None, -1),
        (" $({:,.2f}) ".format, "$", -1),
        (lambda v: f"{v} p" if v > 1010 else f"{v}*", None, 1),
        ("{:.2f}-".format, None, -1),
        ("USD {:.2f}".format, "USD", 1),
        ("{:.2f} CHF".format, "CHF", 1),
        ("{:.2f} %".format, "%", 1),
        ("{:.2f}°C".format, "°C", 1),
        ("{:.2f} µg/m³".format, "µg/m³", 1),
        ("{:.2f} req/s".format, "req/s", 1),
        (lambda v: f"${v / 1000:.5f}K" if v > 1000 else f"${v}", "$", 1),
        (lambda v: f"{v / 1000:.5f}k" if v > 1000 else f"{v}", None, 1),
        (lambda v: f"{v / 1024:.9f} GiB" if v > 1010 else f"{v} MiB", "MiB", 1),
        (lambda v: f"{v / 1000:.5f} s" if v > 1010 else f"{v} ms", "ms", 1),
        (lambda v: f"{v / 60:.9f} min" if v > 1010 else f"{v} s", "s", 1),
        (lambda v: f"{v / 1000:.5f} MWh" if v > 1010 else f"{v} kWh", "kWh", 1),
        (lambda v: f"{v / 1000:.5f}B" if v > 1010 else f"{v}M", "M", 1),
        (lambda v: f"{v / 1000:.5f} K ops/s" if v > 1010 else f"{v} ops/s", "ops/s", 1),
        (lambda v: f"{v // 60:.0f}m{v % 60:.2f}s", "s", 1),
        (lambda v: str(v).translate({48 + i: 0xFF10 + i for i in range(10)}), None, 1),
        *((lambda v, at=at: format_currency(v, "EUR", locale=at), "€", 1) for at in ("de", "fr", "nl", "en_IE")),
        (lambda v: format_currency(v, "SEK", locale="sv"), "kr", 1),
        (lambda v: format_currency(v, "BRL", locale="pt_BR"), "R$", 1),
    ],
)
def test_a_number_is_read_whatever_it_wears(spell, unit, factor, table):
    found = table(lines("time;v;other", ISO, map(spell, VALUES.tolist()), VALUES))
    assert found["v"].to_numpy() == pytest.approx(factor * VALUES) and found.attrs["units"].get("v") == unit


def test_units_in_a_column_of_their_own_are_converted(table):
    large = VALUES > 1010
    found = table(lines("time;v;unit", ISO, np.where(large, VALUES / 1000, VALUES), np.where(large, "kW", "W")))
    assert found["v"].to_numpy() == pytest.approx(VALUES) and "multiplied by 1000" in notes(found)


def test_the_unit_is_shown_with_the_rate(table):
    found = table(
        lines("time;used", pd.date_range("2025", periods=600, freq="h"), map("{:.2f} MiB".format, 50 + ramp()))
    )
    assert "MiB per hour" in command("detect", "export").stdout
    assert detect(found["used"], time=True).alarms[0].unit == alarms_of("export")[0]["unit"] == "MiB"


@pytest.mark.parametrize("code", [-999, -9999, -99.9, -999.9, 9999.9, 99999, -32768])
def test_a_missing_code_is_assumed_with_a_note_and_can_be_kept(code, table):
    text = lines("time;v", ISO, np.where(np.arange(60) % 30 == 25, code, VALUES / 100))
    assert table(text)["v"].isna().sum() == 2 and "--missing none" in notes(table(text))
    assert (table(text, missing="none")["v"] == code).sum() == 2


@pytest.mark.parametrize("values", [[-80, -91, -99, -85], [-950, -1020, -999, -970], [9000, 9500, 9999, 10_400]])
def test_a_value_that_only_looks_like_a_code_is_kept(values, table):
    assert table(lines("time;v", ISO[:4], values))["v"].tolist() == values


SPELLINGS = [
    *((WEEKS, form) for form in ("%G-W%V", "%GW%V", "%G-W%V-1", "KW %V %G", "Week %V, %G", "W%V/%G", "%G%V")),
    *((MONTHS, form) for form in ("%YM%m", "%Y%m", "%Y %b", "%b %y", "%b-%y", "%m/%Y", "%m.%Y", "%B %Y", "%y-%b")),
    *((MONTHS, form) for form in ("%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%m/%y", "%Y年%m月")),
    *((DAYS, form) for form in ("%y-%m-%d", "%d.%m.%y", "%Y-%j", "%A, %B %d, %Y", "%d%b%Y", "%Y年%m月%d日")),
    *((HOURS, form) for form in ("%Y%m%d%H", "%Y-%m-%d %H", "%b %d, %Y @ %H:%M:%S.000", "%d.%m.%Y %H.%M")),
    *((HOURS, form) for form in ("%d/%b/%Y:%H:%M:%S", "%a %b %d %H:%M:%S %Y", "%H:%M %d.%m.%Y", "%B %d, %Y at %I %p")),
    *((HOURS, form) for form in ("%Y-%m-%d_%H-%M-%S", "%Y%m%dT%H%M%S", "%d.%m.%Y, %H:%M Uhr")),
    *(
        (QUARTERS, form)
        for form in ("%Y-Q{}", "%Y Q{}", "Q{} %Y", "{}Q%y", "%Y-T{}", "{}. Quartal %Y", "%YK{}", "%Y{}")
    ),
]


@pytest.mark.parametrize(("times", "form"), SPELLINGS, ids=[form for _, form in SPELLINGS])
@pytest.mark.parametrize("direction", [1, -1])
def test_each_spelling_of_time(times, form, direction, table):
    written = [one.strftime(form).format(one.quarter) for one in times[::direction]]
    assert list(table(lines("period;v", written, VALUES)).index) == list(times[::direction])


@pytest.mark.parametrize("language", ["de", "fr", "es", "it", "pt", "nl", "sv", "da", "pl", "cs", "ru", "tr", "fi"])
@pytest.mark.parametrize("form", ["d MMM y", "EEEE d MMMM y", "LLLL y", "LLL yy"])
def test_months_in_the_languages_of_europe(language, form, table):
    written = [format_date(month, form, language) for month in MONTHS]
    assert list(table(lines("x;v", written, VALUES)).index) == list(MONTHS)


@pytest.mark.parametrize(
    ("header", "times", "form"),
    [
        ("year;month;day", DAYS, "%Y;%m;%d"),
        ("Tag;Monat;Jahr", DAYS, "%d;%m;%Y"),
        ("#YY;MM;DD;hh", HOURS, "%Y;%m;%d;%H"),
        ("Year;Month", MONTHS, "%Y;%B"),
        ("Year;Period", MONTHS, "%Y;M%m"),
        ("year;week", WEEKS, "%G;%V"),
        ("YEAR;DOY", DAYS, "%Y;%j"),
        ("Year;Quarter", QUARTERS, "%Y;Q{}"),
        ("<DATE>;<TIME>", HOURS, "%Y%m%d;%H%M%S"),
        ("date;sunrise", DAYS, "%Y-%m-%d;07:%d"),
        ("due;date", DAYS, "2025-0{}-1%w;%Y-%m-%d"),
        ("MESS_DATUM", HOURS, "%Y%m%d%H"),
        ("span", HOURS, "%d.%m.%Y %H:%M - %d.%m.%Y %H:59"),
        ("order;date", DAYS, "#1%jx;%Y-%m-%d"),
        ("date;hour", HOURS, "%Y-%m-%d;%H"),
        ("date;year;month;weekday", DAYS, "%Y-%m-%d;%Y;%m;%A"),
        ("_start;_stop;_time", HOURS, "2024-01-01 00:00;2025-02-02 00:00;%Y-%m-%d %H:%M"),
    ],
)
def test_time_in_several_columns(header, times, form, table):
    found = table(lines(f"{header};v", [one.strftime(form).format(one.quarter) for one in times], VALUES))
    assert list(found.index) == list(times) and list(found) == ["v"]


@pytest.mark.parametrize("start", ["2022-12-30", "2023-02-27", "2023-12-30"])
@pytest.mark.parametrize("form", ["%b %d %H:%M:%S", "%d.%m. %H:%M", "%d %b"])
def test_times_without_a_year_stay_even(start, form, table):
    found = table(lines("when;v", pd.date_range(start, periods=120).strftime(form), range(120)))
    assert (np.diff(found.index) == np.timedelta64(1, "D")).all() and "no year" in notes(found)


def test_years_of_two_digits_run_through_any_pivot(table):
    years = pd.date_range("1955", periods=60, freq="YS")
    assert list(table(lines("date;v", years.strftime("%d-%b-%y"), VALUES)).index) == list(years)


@pytest.mark.parametrize(("zone", "start"), [("Europe/Berlin", "2025-10-25 02:00"), ("US/Eastern", "2024-11-02 01:00")])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_comes_twice_stays_two_hours(zone, start, direction, table):
    x = pd.Series(ramp(), pd.date_range(start, periods=600, freq="5min", tz=zone))[::direction]
    local = table(x.tz_localize(None).rename("v").to_csv(index_label="time"))["v"]
    found, expected = ([(a.index, a.onset, a.rate_per_time) for a in detect(y, time=True).alarms] for y in (local, x))
    assert np.allclose(found, expected) and [a["index"] for a in alarms_of("export")] == [a[0] for a in expected]


def test_a_time_that_is_not_understood_gets_a_note(table):
    assert "file order" in notes(table(lines("season;v", [f"Spring of {1950 + i}" for i in range(60)], VALUES)))


def test_a_log_of_changes_is_held(here):
    x = pd.Series(np.round(0.2 * noise(3000) + np.clip(np.arange(3000) - 1500, 0, 300) / 10), name="v")
    x.index = pd.date_range("2025-01-01", periods=3000, freq="min", name="time")
    (log := x[x.diff() != 0]).to_csv("log.csv")
    assert "--hold" in command("detect", "log.csv").stderr
    held, whole = detect(log, time=True, hold=True).alarms, detect(x, time=True).alarms
    assert [a.regime for a in held] == [a.regime for a in whole] and held[-1].regime == "steady"
    assert [a["onset_time"] for a in alarms_of("log.csv", "--hold")] == [str(a.onset_time) for a in held]
    assert all(abs(a.onset_time - b.onset_time) < pd.Timedelta(minutes=15) for a, b in zip(held, whole, strict=True))


FRAME = pd.DataFrame({"time": HOURS, "flow rate": VALUES})
BODY = lines("time;flow rate", ISO, VALUES)
ROWS = [f"{t} | {v:9}" for t, v in zip(ISO, VALUES, strict=True)]
LAYOUTS = {
    "total below": (f"{BODY}Total;{VALUES.sum()}\n", "total"),
    "totals above and within": (
        BODY.replace("\n", "\nSumme;5\n", 1).replace("\n2025-01-02 00", "\nSubtotal;7\n2025-01-02 00"),
        "total",
    ),
    "a sum without a label": (f"{BODY};{VALUES.sum():.2f}\n", "sum"),
    "closing lines": (f"{BODY}\nSource: the office;\n(c) 2025;all;rights\n60 rows selected.\n", "3 closing"),
    "several headers": (BODY.replace("\n", "\nUTC;l/min\n;Avg\n", 1), "2 lines"),
    "notes under the header": (BODY.replace("\n", "\nDecimals;4\nReleased;17-01-2024\n", 1), "2 lines"),
    "numbers that are dates": (lines("created;flow rate", HOURS.strftime("%Y%m%d%H%M"), VALUES), ""),
    "psql": ("\n".join(["  time | flow rate ", "-------+------", *ROWS, "(60 rows)", ""]), "closing"),
    "mysql": (
        "\n".join(["+---+---+", "| time | flow rate |", "+---+---+", *map("| {} |".format, ROWS), "+---+---+"]),
        "",
    ),
    "markdown": ("\n".join(["| time | flow rate |", "|:--|--:|", *map("| {} |".format, ROWS)]), ""),
    "boxes": (
        "\n".join(
            ["┌──┬──┐", "│ time ┆ flow rate │", "│ ts ┆ f64 │", "╞══╪══╡", *map("│ {} │".format, ROWS), "└──┴──┘"]
        ),
        "1 line",
    ),
    "aligned": ("\n".join(["time     flow rate", "----  ----", *(row.replace("|", "") for row in ROWS)]), ""),
    "pandas": (FRAME.set_index("time").to_string(), "1 line"),
    "pandas, numbered": (FRAME.to_string(), "bookkeeping"),
    "fenced": (f"```csv\n{BODY}```\n", ""),
    "bookkeeping": (
        lines("id;station_id;lat;time;flow rate", range(7, 67), [12] * 60, [5.5] * 60, ISO, VALUES),
        "left out",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout(name, table):
    found = table(LAYOUTS[name][0])
    assert found.to_dict("list") == {"flow rate": VALUES.tolist()} and list(found.index) == list(HOURS)
    assert LAYOUTS[name][1] in notes(found) if LAYOUTS[name][1] else not notes(found)


def test_a_total_is_seen_without_times(table):
    found = table(lines("item;v", [f"lot {i}" for i in range(60)], VALUES) + "Total;9\n")
    assert found["v"].tolist() == VALUES.tolist() and "total" in notes(found)


def test_names_from_two_header_rows(table):
    columns = pd.MultiIndex.from_product([["Close", "Open"], ["A", "B"]], names=["Price", "Ticker"])
    found = table(pd.DataFrame(noise(240).reshape(60, 4), DAYS.rename("Date"), columns).to_csv())
    assert list(found) == ["Close A", "Close B", "Open A", "Open B"] and found.index.name == "Date"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BODY.replace("\n2025-01-02 00", "\nsensor was moved\n2025-01-02 00"), "line 47"),
        (f"{BODY};12.5\n", "no time"),
        (lines("Datum;n", DAYS.strftime("%d.%m.%Y"), map("{:.3f}".format, VALUES / 200)), "--decimal"),
        (lines("time;a;b", ISO, map("{} %".format, VALUES), VALUES), '"a", "b"'),
        ("[" * 100_000, "limit of 32 levels"),
        ('{"a":' * 40 + "[1, 2]" + "}" * 40, "limit of 32 levels"),
        ('{"status": "error", "data": []}', "no records"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_is_in_doubt_is_refused(text, message, here):
    (here / "export").write_text(text)
    assert message in refusal("detect", "export")


EPOCH = ((HOURS - pd.Timestamp(0)) // pd.Timedelta(seconds=1)).tolist()
PAIRS = list(zip(EPOCH, VALUES.tolist(), strict=True))
DOCUMENTS = {
    **{
        o: FRAME.to_json(orient=o, date_format="iso")
        for o in ("records", "columns", "split", "table", "index", "values")
    },
    "series": FRAME.set_index("time")["flow rate"].to_json(date_format="iso"),
    "wrapped": {
        "count": 60,
        "data": {"items": [{"at": t, "m": {"v": v}, "tags": ["a"]} for t, v in zip(ISO, VALUES, strict=True)]},
    },
    "columns apart": {"lat": 5.2, "units": {"v": "C"}, "hourly": {"time": ISO, "v": VALUES.tolist()}},
    "prometheus": {"data": {"result": [{"metric": {"code": "200"}, "values": [[t, str(v)] for t, v in PAIRS]}]}},
    "graphite": [{"target": "a.b", "datapoints": [[v, t] for t, v in PAIRS]}],
    "influx": {"results": [{"statement_id": 0, "series": [{"columns": ["time", "mean"], "values": PAIRS}]}]},
    "opentsdb": [{"metric": "m", "tags": {}, "dps": {str(t): v for t, v in PAIRS}}],
    "grafana": {
        "frames": [
            {"schema": {"fields": [{"name": "Time"}, {"name": "v"}]}, "data": {"values": [EPOCH, VALUES.tolist()]}}
        ]
    },
    "by date": {"Meta": {"Symbol": "A"}, "Series": {t: {"4. close": str(v)} for t, v in zip(ISO, VALUES, strict=True)}},
    "chart": {
        "chart": {
            "result": [{"meta": {"ranges": ["1d", "5d"]}, "timestamp": EPOCH, "quote": [{"close": VALUES.tolist()}]}]
        }
    },
    "rows under a header": [["time", "v"], *PAIRS],
}


@pytest.mark.parametrize("name", DOCUMENTS)
@pytest.mark.parametrize("indent", [None, 2])
def test_each_shape_of_json(name, indent, table):
    document = json.loads(DOCUMENTS[name]) if isinstance(DOCUMENTS[name], str) else DOCUMENTS[name]
    found = table(json.dumps(document, indent=indent) + "\n")
    assert found.to_numpy().T.tolist() == [VALUES.tolist()] and list(found.index.tz_localize(None)) == list(HOURS)


def test_json_with_several_series_is_wide_or_long(table):
    assert list(table(json.dumps({"cpu": PAIRS, "mem": PAIRS}))) == ["cpu", "mem"]
    text = json.dumps({"result": [{"metric": {"job": "j", "code": code}, "values": PAIRS} for code in ("200", "500")]})
    with pytest.raises(InputError, match=r"--by code\."):
        table(text)
    assert table(text, by="code").groupby("code").size().to_dict() == {"200": 60, "500": 60}


def test_a_document_over_the_limit_is_refused_unread(here, monkeypatch):
    with open("large.json", "w") as file:
        file.write("[" + "1," * 1_000_000)
        file.truncate(300_000_000)
    monkeypatch.setattr(formats, "read_document", pytest.fail)
    assert "limit of 200 MB" in refusal("detect", "large.json")


@pytest.mark.parametrize(
    ("page", "headers"),
    [
        ("gbk", ["时间;温度", "日期;销售额", "时间;值", "时间;压力(kPa)"]),
        (
            "cp1250",
            ["Czas;Wartość", "Data;Ciśnienie", "Dátum;Hőmérséklet", "Datum;Spotřeba", "Čas;Průtok", "Data;Zużycie"],
        ),
        (
            "cp1252",
            ["Zeit;Größe", "Date;Coût", "Fecha;Año", "Data;Pressão", "Dato;Strøm", "time;µg/m³", "t;Quantité élevée"],
        ),
        ("cp1251", ["Дата;Цена"]),
        ("cp932", ["日時;温度", "時刻;データ"]),
        ("cp949", ["시간;온도"]),
    ],
)
def test_code_pages(page, headers, table):
    for header in headers:
        found = table(lines(header, ISO, VALUES).encode(page))
        assert f"{found.index.name};{found.columns[0]}" == header


def test_parquet_keeps_zones_periods_and_narrow_codes(here):
    zoned = pd.date_range("2025-03-01", periods=60, tz="Europe/Paris", name="time")
    for index, expected in ((zoned, zoned), (MONTHS.to_period().rename("month"), MONTHS)):
        pd.DataFrame({"v": np.r_[-12.3, VALUES[1:]].astype("f4")}, index).to_parquet("a.parquet")
        found = read("a.parquet", missing=-12.3)
        assert list(map(str, found.index)) == list(map(str, expected)) and found["v"].isna().sum() == 1
    pd.DataFrame({"day": HOURS.normalize(), "clock": HOURS.time, "v": VALUES}, 3 * np.arange(60) ** 2).to_parquet(
        "a.parquet"
    )
    assert read("a.parquet").to_dict() == {"v": dict(zip(HOURS, VALUES, strict=True))}


def test_a_workbook_with_long_durations_and_formulas(here):
    import openpyxl

    book = openpyxl.Workbook()
    for row in [("elapsed", "v"), *zip((HOURS - HOURS[0]).to_pytimedelta(), VALUES.tolist(), strict=True)]:
        book.active.append(row)
    book.save("a.xlsx")
    assert list(read("a.xlsx").index) == list(HOURS - HOURS[0])
    book.active["B9"] = "=B8*2"
    book.save("a.xlsx")
    assert "formula in cell B9" in refusal("detect", "a.xlsx")


def test_edf_with_one_label_twice_and_short_records(here):
    import edfio

    signals = [edfio.EdfSignal(sign * noise(400), 100, label="T8") for sign in (1, -1)]
    edfio.Edf(signals, data_record_duration=0.1, annotations=()).write("a.edf")
    assert read("a.edf", "T8 (2)")["T8 (2)"].to_numpy() == pytest.approx(-noise(400), abs=1e-3)


@pytest.mark.parametrize("seed", range(150))
def test_a_series_comes_back_through_any_mix_of_habits(seed, table):
    pick = random.Random(seed).choice
    (times, form), by, comma = pick(SPELLINGS), pick([",", ";", "\t", "|"]), pick([False, True])
    direction, dress = pick([1, -1]), pick(["{}", "${}", "{} €", "{}%", "{} kWh", "EUR {}"])
    number, missing = pick(["{:.2f}", "{:,.2f}"]), pick(["", "NA", "n/a", "-999", "null"])
    values = np.where(np.arange(60) == 31, np.nan, VALUES)

    def spelt(value):
        return dress.format(number.format(value).translate(str.maketrans(",.", ".,") if comma else {}))

    head, rows = [["period", "Wert ä"], *pick([[], [["ts", "avg"]]])], []
    rows += [
        [t.strftime(form).format(t.quarter), missing if v != v else spelt(v)]
        for t, v in zip(times, values, strict=True)
    ][::direction]
    rows += pick([[], [["Total", spelt(9e4)]]])
    if pick([False, True]):
        head, rows = [["id", *row] for row in head], [[i, *row] for i, row in enumerate(rows)]
    body = [by.join(f'"{cell}"' if by in str(cell) else str(cell) for cell in row) for row in head + rows]
    text = pick(["\n", "\r\n"]).join(
        [*pick([[], ["Monthly report", ""], ["# exported"]]), *body, *pick([[], ["", "End of report"]])]
    )
    found = table(text.encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"][: 4 - ("年" in form)])))
    assert list(found) == ["Wert ä"] and list(found.index) == list(times[::direction])
    np.testing.assert_allclose(found["Wert ä"], values[::direction])
