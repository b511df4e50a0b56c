"""Answers of Prometheus's query API, as its specification allows them."""

import json
import os
import sys
from contextlib import ExitStack

import pandas as pd
import pytest

from cdm_smc import InputError
from cdm_smc.io.formats.prometheus import parse_answer
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source
from tests.io.samples import VALUES, notes

SAMPLES = [[1735689600 + 60 * i, str(value)] for i, value in enumerate(VALUES.tolist())]
HISTOGRAMS = [[time, {"count": "10", "sum": "3.5", "buckets": [[0, "0.1", "0.2", "4"]]}] for time, _ in SAMPLES]


def series(values=SAMPLES, **labels):
    return {"metric": {"__name__": "x", **labels}, "values": values}


def answer(result, kind="matrix", **fields):
    return {"status": "success", "data": {"resultType": kind, "result": result}, **fields}


@pytest.mark.parametrize("document", [answer([series()]), answer([series()])["data"], [answer([series()])]])
def test_a_range_query_gives_its_series(document, table):
    frame = table(json.dumps(document) + "\n")
    assert frame.to_dict("list") == {"value": VALUES.tolist()} and not notes(frame)
    assert frame.index.name == "time" and frame.index[1] == pd.Timestamp("2025-01-01 00:01Z")


REFUSED = {
    "error": ({"status": "error", "errorType": "bad_data", "error": "bad\x1b step"}, r"\(bad_data\): bad\\x1b step"),
    "error beside data": (answer([series()], status="error", errorType="timeout", error="timed out"), "timed out"),
    "unknown status": (answer([series()], status="OK"), '"status" is "OK"'),
    "empty": (answer([]), "no series matched"),
    "vector": (answer([{"metric": {}, "value": SAMPLES[0]}], "vector"), "instant query"),
    "scalar": (answer(SAMPLES[0], "scalar"), "instant query"),
    "string": (answer([1735689600, "a"], "string"), "instant query"),
    "only histograms": (answer([{"metric": {}, "histograms": HISTOGRAMS}]), "only the native histograms"),
    "bad value": (answer([series([*SAMPLES, [1, "abc"]], job="a")]), r'x\{job="a"\} has .*abc'),
    "short pair": (answer([series([[1]])]), "not a pair"),
    "no time": (answer([series([[None, "1"]])]), "not a pair"),
    "no list of samples": (answer([series(7)]), "not a pair"),
    "no object": (answer([series(), 7]), "series 2 is not an object"),
    "no list": (answer({"a": 1}), "not a list of series"),
}


@pytest.mark.parametrize("name", REFUSED)
@pytest.mark.parametrize(("indent", "end"), [(None, ""), (None, "\n"), (2, "\n")])
def test_what_has_no_series_is_refused_with_its_cause(name, indent, end, table):
    document, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        table(json.dumps(document, indent=indent) + end)


def test_an_error_in_a_pipe_is_not_taken_for_json_lines(monkeypatch):
    read_end, write_end = os.pipe()
    with open(write_end, "w") as writer:
        print(json.dumps(REFUSED["error"][0]), file=writer)
    with open(read_end) as reader:
        monkeypatch.setattr(sys, "stdin", reader)
        with ExitStack() as stack, pytest.raises(InputError, match="bad_data"):
            Source("-", ReadOptions(), pytest.fail, stack)


def test_a_log_with_a_status_is_not_taken_for_an_answer(table):
    rows = [{"status": "error", "errorType": "timeout", "error": "slow", "ms": value} for value in VALUES.tolist()]
    assert table("\n".join(map(json.dumps, rows)))["ms"].tolist() == VALUES.tolist()


def test_warnings_and_infos_become_notes(table):
    frame = table(json.dumps(answer([series()], warnings=["partial response", "b"], infos=["not a counter"])))
    assert len(frame.attrs["notes"]) == 4 and "partial response" in notes(frame) and "not a counter" in notes(frame)


def test_infinities_are_missing_with_a_note(table):
    odd = [[time, text] for (time, _), text in zip(SAMPLES, ["+Inf", "-Inf", "NaN"], strict=False)] + SAMPLES[3:]
    frame = table(json.dumps(answer([series(job="a"), series(odd, job="b")])), by="job")
    assert frame.groupby("job")["value"].count().to_dict() == {"a": 60, "b": 57}
    assert '2 infinite values as missing, first in x{job="b"}' in notes(frame)


def test_native_histograms_are_left_out_with_a_note(table):
    result = [
        {"metric": {"__name__": "h"}, "histograms": HISTOGRAMS},
        series(SAMPLES[:9]) | {"histograms": HISTOGRAMS[9:]},
    ]
    frame = table(json.dumps(answer(result)))
    assert frame["value"].tolist() == VALUES[:9].tolist() and "native histograms of 2 series" in notes(frame)


@pytest.mark.parametrize(
    ("label", "by"),
    [
        ("code", "code"),
        ("code", "metric.code"),
        ("status", "status"),
        ("status", "metric.status"),
        ("value", "metric.value"),
        ("service.name", "service.name"),
        ("service.name", "name"),
    ],
)
def test_labels_are_keys(label, by, table):
    text = json.dumps(answer([series(**{label: "200"}), series(**{label: "500"}), series()]))
    assert table(text, by=by).groupby(by).size().to_dict() == {"": 60, "200": 60, "500": 60}
    with pytest.raises(InputError, match="holds several series"):
        table(text)


def test_several_answers_in_one_file_continue_each_other(table):
    pages = [json.dumps(answer([series(samples)])) for samples in (SAMPLES[:30], SAMPLES[30:])]
    assert table("\n".join(pages))["value"].tolist() == VALUES.tolist()


def test_an_answer_is_parsed_without_a_file():
    (parsed,) = parse_answer(answer([series([[1.5, "2e3"]], job="a")]), pytest.fail)
    assert parsed.labels == {"__name__": "x", "job": "a"}
    assert (parsed.times.tolist(), parsed.values.tolist()) == ([1.5], [2000])
    assert parse_answer(answer([]), pytest.fail) == []
    for other in ([], {"status": "success", "data": ["job"]}):
        with pytest.raises(InputError, match="it is not"):
            parse_answer(other, pytest.fail)
