"""Reads the answers of Prometheus's HTTP API to range queries.

`parse_answer` turns one decoded answer into series, wherever it came from. `read_answers` makes a table of saved ones.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.io.cells import Notify, Table, batches_from_slices
from cdm_smc.io.limits import check_width
from cdm_smc.io.table.layout import normalised
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import counted, printable

_INSTANT_TYPES = ("vector", "scalar", "string")
_MAX_MESSAGE_LENGTH = 500


class Series(NamedTuple):
    """One series of an answer. Times are in seconds since 1970, and a missing value is NaN."""

    labels: dict[str, str]
    times: Array
    values: Array


def is_answer(document: Any) -> bool:
    """Return whether decoded JSON is an answer of the query API, or the `data` of one."""
    if not isinstance(document, dict):
        return False
    if document.get("status") == "error" and "errorType" in document:
        return document.keys() <= {"status", "data", "errorType", "error", "warnings", "infos"} or _has_result(document)
    return _has_result(document)


def parse_answer(answer: Any, notify: Notify, wanted: Callable[[dict[str, str]], bool] | None = None) -> list[Series]:
    """Return the series of float samples in a decoded answer. The list is empty if the query matched none.

    The server's error is raised as an `InputError`, and so is an answer that is not that of a range query. Warnings,
    native histograms and infinite values each get a note. Series whose labels are not `wanted` are left out unread.

    >>> result = [{"metric": {"job": "api"}, "values": [[60, "1.5"], [120, "NaN"]]}]
    >>> parse_answer({"status": "success", "data": {"resultType": "matrix", "result": result}}, print)
    [Series(labels={'job': 'api'}, times=array([ 60., 120.]), values=array([1.5, nan]))]
    """
    if not isinstance(answer, dict):
        raise InputError("it is not an answer of Prometheus, which is a JSON object.")
    status = answer.get("status", "success")
    if status not in ("success", "error"):
        raise InputError(f'its "status" is {_message(json.dumps(status))}, but Prometheus writes "success" or "error".')
    if status == "error":  # Any data beside an error may be incomplete.
        kind = f" ({_message(answer['errorType'])})" if answer.get("errorType") else ""
        raise InputError(f"Prometheus answered with an error{kind}: {_message(answer.get('error') or 'no message')}.")
    for field, verb in (("warnings", "warns"), ("infos", "remarks")):
        messages = answer.get(field) or []
        for message in map(_message, messages if isinstance(messages, list) else [messages]):
            notify(f"{field} {message}", f"Prometheus {verb}: {message}.")
    if not _has_result(answer):
        raise InputError('it is not the answer to a query, whose "data" has the "resultType" "matrix".')
    data = answer.get("data", answer)
    if data["resultType"] in _INSTANT_TYPES:
        raise InputError(
            f"it answers an instant query, whose {data['resultType']} has one value for each series. "
            "Ask /api/v1/query_range, with a start, an end and a step."
        )
    result = data.get("result") or []
    if not isinstance(result, list):
        raise InputError('its "result" is not a list of series.')
    labelled = [(item, _labels(item, number)) for number, item in enumerate(result, 1)]
    labelled = [(item, labels) for item, labels in labelled if wanted is None or wanted(labels)]
    all_series = [_parse_series(item, labels) for item, labels in labelled]
    _note_histograms([item for item, _ in labelled], all_series, notify)
    _drop_infinities(all_series, notify)
    return [series for series in all_series if len(series.times)]


def read_answers(answers: Sequence[Any], wanted: Sequence[str], notify: Notify) -> Table:
    """Return a long table of one or more answers, with the columns "time" and "value" and one for each label.

    `wanted` are the column names that the user gave.
    """
    all_series = [series for answer in answers for series in parse_answer(answer, notify)]
    if not all_series:
        raise InputError("no series matched the query. Check its labels, its start and its end.")
    names = list(dict.fromkeys(name for series in all_series for name in series.labels))
    check_width(2 + len(names))
    # Prometheus takes an absent label for an empty one. The labels that tell the series apart come first.
    cells = {name: [series.labels.get(name, "") for series in all_series] for name in names}
    names.sort(key=lambda name: len(set(cells[name])) == 1)
    labels = {_column_name(name, names, wanted): np.array(cells[name], dtype=object) for name in names}
    if len({frozenset(series.labels.items()) for series in all_series}) < len(all_series):
        labels.setdefault("series", np.array([str(i) for i in range(len(all_series))], dtype=object))
    samples = [np.concatenate([s.times for s in all_series]), np.concatenate([s.values for s in all_series])]
    series_of_row = np.repeat(np.arange(len(all_series)), [len(series.times) for series in all_series])
    label_columns = list(labels.values())

    def column(rows: slice, i: int) -> Any:
        return samples[i][rows] if i < 2 else label_columns[i - 2][series_of_row[rows]].tolist()

    return Table(
        ["time", "value", *labels], batches_from_slices(len(series_of_row), column), "row", labels=frozenset(labels)
    )


def _has_result(answer: dict[str, Any]) -> bool:
    data = answer.get("data", answer)
    return isinstance(data, dict) and data.get("resultType") in ("matrix", *_INSTANT_TYPES)


def _message(text: Any) -> str:
    """Return the server's words as part of a sentence that is safe to print."""
    text = " ".join(str(text).split()).rstrip(".")
    return printable(text[:_MAX_MESSAGE_LENGTH]) + ("…" if len(text) > _MAX_MESSAGE_LENGTH else "")


def _selector(labels: dict[str, str]) -> str:
    """Return a series' name as Prometheus writes it, such as up{job="api"}."""
    others = ", ".join(f'{name}="{value}"' for name, value in labels.items() if name != "__name__")
    return _message(f"{labels.get('__name__', '')}{{{others}}}")


def _labels(item: Any, number: int) -> dict[str, str]:
    metric = (item.get("metric") or {}) if isinstance(item, dict) else None
    if not isinstance(metric, dict) or not item.keys() & {"values", "histograms"}:
        raise InputError(f'series {number} is not an object with "metric" and "values".')
    return {name: "" if value is None else str(value) for name, value in metric.items()}


def _parse_series(item: dict[str, Any], labels: dict[str, str]) -> Series:
    pairs = item.get("values") or []
    samples = _as_samples(pairs)
    if samples is None:
        bad = next((pair for pair in pairs if _as_samples([pair]) is None), pairs) if isinstance(pairs, list) else pairs
        raise InputError(f"{_selector(labels)} has {_message(bad)}, which is not a pair of a Unix time and a number.")
    return Series(labels, samples[:, 0], samples[:, 1])


def _as_samples(pairs: Any) -> Array | None:
    """Return pairs of a time and a value as an array of shape (samples, 2), or None if they are anything else."""
    try:
        samples = np.array(pairs, dtype=float) if pairs else np.empty((0, 2))
    except (TypeError, ValueError, OverflowError):
        return None
    return samples if samples.shape[1:] == (2,) and np.isfinite(samples[:, 0]).all() else None


def _note_histograms(result: list[Any], all_series: list[Series], notify: Notify) -> None:
    """Give a note on the native histograms, which are left out, or refuse an answer that has nothing else."""
    histograms = [series for item, series in zip(result, all_series, strict=True) if item.get("histograms")]
    if not histograms:
        return
    what = f"native histograms of {len(histograms):,} series, such as {_selector(histograms[0].labels)}"
    advice = "Query histogram_quantile, histogram_avg or histogram_count of them."
    if not any(len(series.times) for series in all_series):
        raise InputError(f"it has only the {what}. {advice}")
    notify("histograms", f"left out the {what}. {advice}")


def _drop_infinities(all_series: list[Series], notify: Notify) -> None:
    """Replace +Inf and -Inf, which a division by zero gives, with NaN."""
    affected = [series for series in all_series if np.isinf(series.values).any()]
    if affected:
        count = counted(sum(int(np.isinf(series.values).sum()) for series in affected), "infinite value")
        notify("infinite", f"took {count} as missing, first in {_selector(affected[0].labels)}.")
    for series in affected:
        series.values[np.isinf(series.values)] = np.nan


def _column_name(label: str, labels: Sequence[str], wanted: Sequence[str]) -> str:
    """Name a label's column. As in any JSON document, its path or its last part will do, if the user wrote that."""
    path, last_part = f"metric.{label}", label.rpartition(".")[2]
    asked_for = set(map(normalised, wanted))
    if label in ("time", "value") or normalised(path) in asked_for:
        return path
    is_unique = [other.rpartition(".")[2] for other in (*labels, "time", "value")].count(last_part) == 1
    return last_part if normalised(last_part) in asked_for and is_unique else label
