"""Reads a JSON document of any shape.

Every part of the document that is shaped like a table becomes a `_Fragment`, with the plain values around it as its
labels. Fragments with the same columns are stacked into one long table, and the largest such table is read.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from cdm_smc.io.cells import Notify, Table, table_from_columns
from cdm_smc.io.formats import prometheus
from cdm_smc.io.formats.json_text import flatten, parse_document
from cdm_smc.io.limits import MAX_JSON_DEPTH, TOO_DEEP, check_width
from cdm_smc.io.numbers.parsing import is_bare, is_number
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.time.kinds import is_unix_time, time_kind
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import counted, quoted

#: The keys under which APIs list the names of the columns.
_HEADER_KEYS = ("columns", "fields", "column_names", "headers", "header", "meta")
#: The shape of a list is judged by this many of its first items.
_SAMPLE_SIZE = 5
_MAX_LABELS = 30


class _Fragment(NamedTuple):
    """Columns of equal length, and the labels that hold for all their rows, by their dotted paths."""

    columns: dict[str, list[Any]]
    labels: dict[str, Any]

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    @property
    def has_numbers(self) -> bool:
        return any(is_number(cell) for column in self.columns.values() for cell in column[:1000])


def is_document(start: str, is_complete: bool) -> bool:
    """Return whether text is one JSON document, and not JSON Lines. `is_complete` says that `start` is all of it."""
    line, line_end, rest = start.lstrip().partition("\n")
    if not line.startswith("{"):
        return bool(re.match(r'\s*\[\s*([\[{"\]]|$|(null|[-\d.eE+]+)\s*(,|\]\s*$))', start))
    try:
        first = json.loads(line)
        record = flatten(first)
    except (ValueError, RecursionError):  # The object goes on, unless it is a damaged row before whole ones.
        return not re.match(r"\{.*\},?\s*$", rest.partition("\n")[0]) or line.rstrip().endswith("[")
    if prometheus.is_answer(first):
        return True
    longest_list = max((len(value) for value in record.values() if isinstance(value, list)), default=0)
    if is_complete and not rest.strip():
        return longest_list > 0 or len(record) > 32 or not line_end
    if not longest_list or _has_time(record):
        return False
    return longest_list > 32 or not any(map(is_number, record.values()))


def read_document(text: str, options: ReadOptions, notify: Notify) -> Table:
    """Read the largest table in a document. Answers of Prometheus go to their own reader."""
    document = parse_document(text)
    items = document if isinstance(document, list) else [document]
    if items and all(map(prometheus.is_answer, items)):
        return prometheus.read_answers(items, options.names, notify)
    by_columns: dict[frozenset[str], list[_Fragment]] = {}
    for fragment in _fragments(document, "value", None, 0):
        if fragment.has_numbers:
            by_columns.setdefault(frozenset(fragment.columns), []).append(fragment)
    if not by_columns:
        raise InputError("it is a JSON document with no records, columns or pairs of time and value.")
    *smaller, largest = sorted(by_columns.values(), key=lambda group: sum(fragment.length for fragment in group))
    for other, *_ in smaller:
        if other.length >= 10:
            size = counted(other.length, "row")
            notify("smaller", f"left out a smaller table, of {size} with {quoted(min(other.columns))}.")
    return _stack(largest)


def _stack(fragments: list[_Fragment]) -> Table:
    """Make one long table of fragments that have the same columns. Their labels become further columns."""
    columns = {name: [cell for part in fragments for cell in part.columns[name]] for name in fragments[0].columns}
    check_width(len(columns))
    if len({repr(part.labels) for part in fragments}) < len(fragments):
        fragments = [part._replace(labels=part.labels | {"series": i}) for i, part in enumerate(fragments)]
    paths = list(dict.fromkeys(path for part in fragments for path in part.labels if path not in columns))
    # The labels that tell the fragments apart come first.
    paths = sorted(paths, key=lambda path: len({repr(part.labels.get(path)) for part in fragments}) == 1)[:_MAX_LABELS]
    short_names = [path.rpartition(".")[2] for path in paths]
    labels = {}
    for path, short in zip(paths, short_names, strict=True):
        name = short if short_names.count(short) == 1 and short not in columns else path
        labels[name] = [cell for part in fragments for cell in [str(part.labels.get(path, ""))] * part.length]
    return table_from_columns(columns | labels)._replace(labels=frozenset(labels))


def _is_time(cell: Any) -> bool:
    if isinstance(cell, str) and not re.fullmatch(r"\d+(\.\d+)?", cell):
        return time_kind(cell) is not None
    return is_bare(cell) and is_unix_time(float(str(cell)))


def _has_time(record: dict[str, Any]) -> bool:
    """Return whether an object has a time of its own. A large id only looks like a Unix time."""
    return any(_is_time(value) for name, value in record.items() if not name.lower().endswith("id"))


def _is_scalar(item: Any) -> bool:
    return not isinstance(item, dict | list)


def _fragments(node: Any, name: str, header: list[str] | None, depth: int) -> Iterator[_Fragment]:
    """Yield the tables in a node. `name` is the key that leads to it, and `header` the column names seen on the way."""
    if depth > MAX_JSON_DEPTH:
        raise InputError(TOO_DEEP)
    if isinstance(node, dict):
        yield from _from_object(node, _find_header(node) or header, depth)
    elif not (isinstance(node, list) and node):
        return
    elif all(map(_is_scalar, node[:_SAMPLE_SIZE])):
        yield _Fragment({name: node}, {})
    elif all(isinstance(item, list) and all(map(_is_scalar, item)) for item in node):
        yield _from_rows(node, header)
    elif len(node) > 1 and not any(_holds_series(item, header, depth) for item in node[:_SAMPLE_SIZE]):
        yield _from_records(node)
    else:
        nested = [fragment for item in node for fragment in _fragments(item, name, header, depth + 1)]
        yield from nested if any(fragment.has_numbers for fragment in nested) else [_from_records(node)]


def _holds_series(item: Any, header: list[str] | None, depth: int) -> bool:
    """Return whether an item of a list holds a whole series, instead of being one record."""
    nested = [fragment for fragment in _fragments(item, "", header, depth + 1) if fragment.has_numbers]
    has_time = isinstance(item, dict) and _has_time(item)
    return isinstance(item, list) or any(len(part.columns) > 1 or (part.length > 4 and not has_time) for part in nested)


def _find_header(node: dict[str, Any]) -> list[str] | None:
    """Return the column names that an object or its schema lists, if any."""
    for place in (node, node.get("schema")):
        for entries in (place.get(key) for key in _HEADER_KEYS if isinstance(place, dict)):
            if isinstance(entries, list) and entries:
                names = [item.get("name", item.get("text")) if isinstance(item, dict) else item for item in entries]
                if all(isinstance(name, str) for name in names):
                    return list(map(str, names))
    return None


def _from_records(items: list[Any]) -> _Fragment:
    """Read a list of objects, each of which is a row."""
    if others := [i for i, item in enumerate(items) if not isinstance(item, dict | None)]:
        raise InputError(f"item {others[0] + 1} of its list is not an object like the others.")
    records = [flatten(item or {}) for item in items]
    names = dict.fromkeys(name for record in records for name in record)
    check_width(len(names))
    return _Fragment({name: [record.get(name) for record in records] for name in names}, {})


def _from_rows(rows: list[list[Any]], header: list[str] | None) -> _Fragment:
    """Read a list of lists, which are rows as a rule, but may be columns."""
    if ragged := [i for i, row in enumerate(rows) if len(row) != len(rows[0])]:
        raise InputError(f"item {ragged[0] + 1} of a list has {len(rows[ragged[0]])} values instead of {len(rows[0])}.")
    if len(rows) > 1 and all(isinstance(cell, str) and not (is_number(cell) or time_kind(cell)) for cell in rows[0]):
        header, rows = rows[0], rows[1:]
    is_wide = len(rows[0]) > max(len(rows), 2)
    are_columns = is_wide and (len(header or ()) == len(rows) or all(map(_is_time, rows[0][:_SAMPLE_SIZE])))
    check_width(len(rows) if are_columns else len(rows[0]))
    columns = rows if are_columns else list(map(list, zip(*rows, strict=True)))
    if not header or len(set(header)) != len(columns):
        time = next((i for i, column in enumerate(columns) if all(map(_is_time, column[:_SAMPLE_SIZE]))), None)
        if len(columns) == 2:
            header = ["value", "time"] if time == 1 else ["time", "value"]
        else:
            header = ["time" if i == time else str(i + 1) for i in range(len(columns))]
    return _Fragment(dict(zip(header, columns, strict=True)), {})


def _from_object(node: dict[str, Any], header: list[str] | None, depth: int) -> Iterator[_Fragment]:
    """Read an object: as rows if its keys are times or row numbers, and otherwise as tables among labels."""
    keys = list(node)
    has_lists = any(
        list in map(type, child.values() if isinstance(child, dict) else [child]) for child in node.values()
    )
    if not has_lists and len(keys) > 1 and all(key.isdecimal() or _is_time(key) for key in keys[:_SAMPLE_SIZE]):
        records = _from_records([child if isinstance(child, dict) else {"value": child} for child in node.values()])
        yield _Fragment({"time" if _is_time(keys[0]) else "index": keys} | records.columns, {})
        return
    nested = {key: list(_fragments(child, key, header, depth + 1)) for key, child in node.items()}
    metadata = {key: node[key] for key in node if not any(part.has_numbers or part.length > 9 for part in nested[key])}
    labels = {path: value for path, value in flatten(metadata).items() if not isinstance(value, list)}
    tables = [(key, part) for key in node if key not in metadata for part in nested[key]]
    # A short list of text is a column too, if it is as long as one of the tables.
    lengths = {part.length for _, part in tables}
    short_lists = [(key, part) for key in metadata if key not in _HEADER_KEYS for part in nested[key]]
    for fragment in _join_columns(tables + [(key, part) for key, part in short_lists if part.length in lengths]):
        yield fragment._replace(labels=labels | fragment.labels)


def _join_columns(keyed: list[tuple[str, _Fragment]]) -> Iterator[_Fragment]:
    """Join those fragments under an object's keys that are columns of one table. Label the others with their keys."""
    by_key = dict(keyed)
    if len(by_key) < 2:
        yield from (fragment for _, fragment in keyed)
        return
    shapes = [tuple(fragment.columns) for _, fragment in keyed]
    if shapes[0][1:] == ("value",) and len(set(shapes)) == 1 and len(keyed) == len(by_key):
        index = shapes[0][0]  # Series over the same times or row numbers make one wide table.
        cells = keyed[0][1].columns[index]
        if index not in by_key and all(fragment.columns[index] == cells for _, fragment in keyed):
            yield _Fragment({index: cells} | {key: fragment.columns["value"] for key, fragment in keyed}, {})
            return
    keys_by_shape: dict[tuple[str, ...], set[str]] = {}
    for (key, _), shape in zip(keyed, shapes, strict=True):
        keys_by_shape.setdefault(shape, set()).add(key)
    by_length: dict[int, _Fragment] = {}
    for (key, fragment), shape in zip(keyed, shapes, strict=True):
        if len(keys_by_shape[shape]) > 1:
            label = "name" if "series" in fragment.labels else "series"
            yield fragment._replace(labels=fragment.labels | {label: key})
            continue
        table = by_length.setdefault(fragment.length, _Fragment({}, {}))
        if set(table.columns) & set(shape):
            yield fragment
        else:
            table.columns.update(fragment.columns)
            table.labels.update(fragment.labels)
    yield from by_length.values()
