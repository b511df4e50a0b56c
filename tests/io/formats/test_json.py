"""JSON documents and JSON Lines."""

import json

import numpy as np
import pandas as pd
import pytest

from cdm_smc import InputError
from cdm_smc.io.formats import choice
from tests.conftest import command, ramp, refusal
from tests.io.samples import FRAME, HOURS, ISO, VALUES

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
    frame = table(json.dumps(document, indent=indent) + "\n")
    assert frame.to_numpy().T.tolist() == [VALUES.tolist()] and list(frame.index.tz_localize(None)) == list(HOURS)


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
    monkeypatch.setattr(choice, "read_document", pytest.fail)
    assert "limit of 200 MB" in refusal("detect", "large.json")


#: Lone surrogates, and valid strings that their escapes could be confused with.
ODD_NAMES = ["a\ud800", "a\ud801", "a\udc80", "a\\ud800", "a\ufffd", "a\ufffdd800", "a\ufffdfffdd800", "a?", "a😀"]


@pytest.mark.parametrize("form", ["lines", "records", "labels", "npy"])
def test_lone_surrogates_in_keys_are_escaped_and_stay_distinct(form, table, here):
    records = [{"host": host, "v": v} for v in (1.5, 2.5, 0.5) for host in ODD_NAMES]
    texts = {
        "lines": "\n".join(map(json.dumps, records)),
        "records": json.dumps(records),
        "labels": json.dumps([{"host": host, "points": PAIRS} for host in ODD_NAMES]),
    }
    np.save("a.npy", np.array([tuple(record.values()) for record in records], [("host", "U12"), ("v", float)]))
    hosts = set(table(texts.get(form) or (here / "a.npy").read_bytes(), by="host")["host"])
    assert len({host.encode() for host in hosts}) == len(ODD_NAMES)
    assert {"a\\ud800", "a\ufffd", "a?", "a😀"} < hosts


def test_lone_surrogates_in_keys_names_and_units_do_not_crash_the_command(here):
    rows = ({"host": "a\ud800", "v\udfff": v} for v in ramp().tolist())
    (here / "a.json").write_text("\n".join(map(json.dumps, rows)))
    done = command("detect", "a.json", "--by", "host", "--output", "out.csv", "--checkpoint", "state")
    assert done.exit_code == 0 and "a\ufffdd800" in done.stdout
    assert "a\ufffdd800,v\ufffddfff" in (here / "out.csv").read_text(encoding="utf-8")
    (here / "a.json").write_text("\n".join(json.dumps({"v": f"{v} m\ud800"}) for v in range(9)))
    assert "m\ufffdd800" in refusal("detect", "a.json")
