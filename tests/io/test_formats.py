"""JSON, code pages, Parquet, workbooks and EDF."""

import json

import numpy as np
import pandas as pd
import pytest

from cdm_smc import InputError, read
from cdm_smc.io.formats import choice as formats
from tests.conftest import noise, refusal
from tests.io.samples import FRAME, HOURS, ISO, MONTHS, VALUES, lines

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
