"""Which table of a JSON document is read, how its series are kept apart, and documents within scripts."""

import json
import re
import shlex

import pytest

from cdm_smc import InputError
from cdm_smc.io.formats.choice import _read_start
from tests.conftest import command, ramp, refusal
from tests.io.samples import HOURS, ISO, VALUES, notes

A, B = VALUES.tolist(), (VALUES + 500).tolist()
MILLIS = [int(hour.timestamp()) * 1000 for hour in HOURS]


def readings(values, times=ISO):
    return [{"at": time, "value": value} for time, value in zip(times, values, strict=False)]


def gauge(site, values):
    properties = [{"name": f"code {i}", "value": str(i)} for i in range(100)]
    return {"source": {"siteName": site, "properties": properties}, "values": [{"value": readings(values)}]}


def timings(name, values, **more):
    return {"command": name, "mean": sum(values) / len(values), "times": values, **more}


def commits(**benches):
    return [
        {
            "commit": {"id": f"{i}e5", "author": {"name": "xyz"[i % 3]}},
            "date": time,
            "benches": [{"name": name[0], "value": values[i]} for name, values in benches.items() if values[i]],
        }
        for i, time in enumerate(MILLIS)
    ]


def frame(name, values, **labels):
    fields = [{"name": "Time"}, {"name": name, "labels": labels}]
    return {"schema": {"meta": {"typeVersion": [0, 1]}, "fields": fields}, "data": {"values": [MILLIS, values]}}


#: Documents that hold the series A and B, and the keys that tell these apart.
TWO_SERIES = {
    "commands": ({"results": [timings("old", A), timings("new", B)]}, "command"),
    "the same command": ({"results": [timings("old", A), timings("old", B)]}, "series"),
    "commands with a start": ([timings("old", A, start=ISO[0]), timings("new", B, start=ISO[1])], "command"),
    "no labels": ([{"values": A}, {"values": B}], "series"),
    "bare lists": ([A, B], "series"),
    "sites": ({"timeSeries": [gauge("Creek", A), gauge("River", B)]}, "siteName"),
    "empty sites first": ([*(gauge("Dry", []) for _ in range(6)), gauge("Creek", A), gauge("River", B)], "siteName"),
    "the same site": ([gauge("Creek", A), gauge("Creek", B)], "series"),
    "a field that one lacks": ({"a": readings(A), "b": [row | {"flag": "x"} for row in readings(B)]}, "series"),
    "named in the rows": ([[row | {"host": h} for row in readings(v)] for h, v in (("a", A), ("b", B))], "host"),
    "a label called series": ([{"series": s, "rows": readings(v)} for s, v in (("a", A), ("b", B))], "series"),
    "benchmarks by commit": ({"entries": {"suite": commits(a=A, b=B)}}, "name"),
    "benchmarks of one name": (commits(a1=A, a2=B), "series"),
    "runs without times": ([{"sha": run["commit"]["id"], "of": run["benches"]} for run in commits(a=A, b=B)], "name"),
    "labels of fields": ({"frames": [frame("v", A, instance="a"), frame("v", B, instance="b")]}, "instance"),
    "names of fields": ({"A": {"frames": [frame("cpu", A)]}, "B": {"frames": [frame("disk", B)]}}, "field"),
    "one list of times": ({"labels": ISO, "datasets": [{"label": "a", "data": A}, {"label": "b", "data": B}]}, "label"),
    "numbered runs": (
        [
            {"name": name, "start": start, "runs": [{"id": i, "took": v} for i, v in enumerate(values)]}
            for name, start, values in (("a", ISO[0], A), ("b", ISO[1], B))
        ],
        "name",
    ),
}


def suggested_keys(table, text, **options):
    with pytest.raises(InputError, match="several series") as caught:
        table(text, **options)
    return shlex.split(re.search(r"Pass (--by .*?)\.( |$)", str(caught.value))[1])[1::2]


@pytest.mark.parametrize("name", TWO_SERIES)
def test_two_series_are_refused_with_the_key_that_reads_them(name, table):
    document, key = TWO_SERIES[name]
    assert suggested_keys(table, json.dumps(document)) == [key]
    found = table(json.dumps(document), by=key)
    assert [rows.iloc[:, 1].tolist() for _, rows in found.groupby(key, sort=False)] == [A, B]


def test_a_key_that_joins_two_lists_is_refused_but_by_none_is_obeyed(table):
    text = json.dumps([timings("old", A), timings("new", A), timings("new", B)])
    assert suggested_keys(table, text, by="command") == suggested_keys(table, text) == ["command", "series"]
    assert table(text, by=["command", "series"])["series"].nunique() == 3
    assert table(text, by="none")["times"].tolist() == A + A + B


def test_lists_that_follow_one_another_in_time_are_two_series_too(table):
    text = json.dumps([{"page": 1, "rows": readings(A[:30])}, {"page": 2, "rows": readings(A[30:], ISO[30:])}])
    assert suggested_keys(table, text) == ["series"]
    assert table(text, by="none")["value"].tolist() == A


def test_hosts_that_report_their_disks_need_both_keys(table):
    disks = [[{"mount": "/", "used": a}, {"mount": "/var", "used": b}] for a, b in zip(A, B, strict=True)]
    text = json.dumps([{"at": t, "host": h, "disks": d} for t, d in zip(ISO, disks, strict=True) for h in "ab"])
    assert suggested_keys(table, text) == ["host", "mount"]
    found = table(text, by=["host", "mount"]).query("host == 'b' and mount == '/var'")
    assert found["used"].tolist() == B and list(found.index) == list(HOURS)


def test_a_benchmark_that_is_added_later_has_the_times_of_its_commits(table):
    found = table(json.dumps(commits(a=A, b=[None] * 40 + B[40:])), by="name").query("name == 'b'")
    assert found["value"].tolist() == B[40:] and list(found.index.tz_localize(None)) == list(HOURS[40:])


def days():
    by_day = {}
    for row in readings(A):
        by_day.setdefault(row["at"][:10], []).append(row)
    return by_day


ONE_SERIES = {
    "more properties than readings": gauge("Creek", A),
    "one benchmark by several authors": commits(a=A),
    "days with their hours": [{"date": day, "max": len(rows), "hours": rows} for day, rows in days().items()],
    "hours by day": days(),
    "hours without their day": [
        {"date": day, "hours": [row | {"at": row["at"][11:]} for row in rows]} for day, rows in days().items()
    ],
    "rows with a few remarks": [
        row | {"weather": [{"id": 500 + k, "text": "rain"} for k in range(1 + i % 2)]}
        for i, row in enumerate(readings(A))
    ],
    "odd lists beside it": {"ragged": [[1, 2], [3]], "mixed": [{"a": 1}, 3], "rows": readings(A)},
}


@pytest.mark.parametrize("name", ONE_SERIES)
def test_one_series_needs_no_flag(name, table):
    found = table(json.dumps(ONE_SERIES[name]))
    assert found.to_numpy().T.tolist() == [A] and list(found.index.tz_localize(None)) == list(HOURS)


def test_the_note_on_another_table_names_the_flag_that_reads_it(table):
    text = json.dumps({"rows": readings(A), "samples": B * 2})
    assert '120 rows with "samples". --column reads it' in notes(table(text))
    assert table(text, column="samples")["samples"].tolist() == B * 2
    text = json.dumps(gauge("Creek", A))
    assert "--time none reads it" in notes(table(text))
    assert table(text, time="none", by="none")["value"].tolist() == list(range(100))


def test_a_named_column_may_be_that_of_the_parents(table):
    text = json.dumps([timings(name, [i] * 9) for i, name in enumerate("abc")])
    assert table(text, column="mean")["mean"].tolist() == [0, 1, 2]


def test_large_numbers_are_no_times(table):
    sizes = [{"bytes": 2_000_000_000 + (-1) ** i * i, "n": 0.5} for i in range(99)]
    assert table(json.dumps({"sizes": sizes, "rows": readings(A)}))["value"].tolist() == A


def test_years_as_keys_are_the_time(table):
    found = table(json.dumps({"data": {1950 + i: {"anomaly": value} for i, value in enumerate(A)}}))
    assert found["anomaly"].to_dict() == dict(enumerate(A, 1950))


@pytest.mark.parametrize(
    ("rows", "message"),
    [([[1, 2], [3, 4], [5]], "item 3 of a list has 1 values"), ([{"v": 1}, {"v": 2}, 3], "item 3 of its list")],
)
def test_damage_in_the_chosen_table_is_an_error(rows, message, table):
    with pytest.raises(InputError, match=message):
        table(json.dumps(rows))


SCRIPTS = [
    "var x={};",
    "window.A.b = {}",
    'window.A = window.A || {{}};\nwindow.A["b c"] = {};\n',
    "export default {}\n",
    "// a\n/* b\n * c */\n'use strict';\nexport const rows: Row[] =\n{};\n// d\n",
    "const rows = {};\nexport default rows;\n",
    "let rows = {};\ndraw(rows);\n",
    "jQuery1_2({})",
    "/**/ typeof cb === 'function' && cb({});",
    "rows = {}\n",
]


@pytest.mark.parametrize("script", SCRIPTS)
@pytest.mark.parametrize(("indent", "encoding"), [(None, "utf-8"), (1, "utf-8-sig"), (1, "utf-16")])
def test_the_script_around_a_document_is_taken_off(script, indent, encoding, table):
    text = script.format(json.dumps(readings(A), indent=indent))
    assert _read_start(iter(text.splitlines(keepends=True)), live=True)[1]
    found = table((text if encoding == "utf-8" else text.replace("\n", "\r\n")).encode(encoding))
    assert found["value"].tolist() == A and list(found.index) == list(HOURS)


def test_the_variables_of_a_script_are_columns(table):
    found = table(f"var time = {json.dumps(ISO)};\nvar flow = {A};\n")
    assert found["flow"].tolist() == A and list(found.index) == list(HOURS)


@pytest.mark.parametrize("title", ["axes = [1, 2]", "axes = [1, 2];;", 'setup = {"gain": 2}', "range = [0 to 5]"])
def test_a_title_above_a_table_is_no_script(title, table):
    rows = "".join(f"{time},{value}\n" for time, value in zip(ISO, A, strict=True))
    assert table(f"{title}\ntime,flow\n{rows}")["flow"].tolist() == A


def test_a_script_that_is_not_json_is_refused_with_the_place(table):
    with pytest.raises(InputError, match="line 4, character"):
        table("// a\nvar d = [ /* b\n */ {v: 1},\n {v: 2 + 3}];\n")


def test_the_looser_spellings_of_javascript_are_read(table):
    rows = "".join(
        f"""  {{at: '{t}', "value": {v}, who: 'O\\'N "a", ] // b: c',}}, // d\n""" for t, v in zip(ISO, A, strict=True)
    )
    found = table(f"const rows = [\n{rows}];\nconst more: Row[] = [1,];", by="who")
    assert found["value"].tolist() == A and list(found.index) == list(HOURS)
    assert set(found["who"]) == {"""O'N "a", ] // b: c"""}


def test_the_command_names_the_key_and_then_finds_the_ramp(here):
    values = ramp().tolist()
    (here / "a.js").write_text(f"var a = {json.dumps([timings('old', [1.0] * 9), timings('new', values)])};")
    assert "Pass --by command." in refusal("detect", "a.js")
    alarm = json.loads(command("detect", "a.js", "--by", "command", "--json").stdout.splitlines()[0])
    assert alarm["regime"] == "rising" and "new" in str(alarm["key"])
