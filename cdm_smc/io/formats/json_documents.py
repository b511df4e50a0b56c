"""Reads a JSON document of any shape.

`json_search` finds every part of the document that is shaped like a table. Those of one kind are stacked into one long
table, each as a series of its own, and the best such table is read.
"""

import json
import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from cdm_smc.io.cells import Notify, Table, table_from_columns
from cdm_smc.io.formats import prometheus
from cdm_smc.io.formats.json_fragments import Fragment, concatenated, is_key_name, is_time, separating
from cdm_smc.io.formats.json_search import find_tables
from cdm_smc.io.formats.json_text import flatten, is_script, parse_document
from cdm_smc.io.numbers.parsing import is_number
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.columns import find_column
from cdm_smc.io.table.keys import key_text, several_series
from cdm_smc.io.table.layout import normalised
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import counted, quoted

_MAX_LABELS = 30


def is_document(start: str, is_complete: bool) -> bool:
    """Return whether text is one JSON document, and not JSON Lines. `is_complete` says that `start` is all of it."""
    if not start.startswith(("[", "{")):
        return is_script(start)
    line, line_end, rest = start.partition("\n")
    if not line.startswith("{"):
        return bool(re.match(r'\[\s*([\[{"\]]|$|(null|[-\d.eE+]+)\s*(,|\]\s*$))', start))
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


def _has_time(record: dict[str, Any]) -> bool:
    """Return whether an object has a time of its own. A large id only looks like a Unix time."""
    return any(is_time(value) for name, value in record.items() if not name.lower().endswith("id"))


def read_document(text: str, options: ReadOptions, notify: Notify) -> Table:
    """Read the best table in a document. Answers of Prometheus go to their own reader."""
    document = parse_document(text)
    items = document if isinstance(document, list) else [document]
    if items and all(map(prometheus.is_answer, items)):
        return prometheus.read_answers(items, options.names, notify)
    fragments = _choose(find_tables(document, options), options, notify)
    if fault := next((part.fault for part in fragments if part.fault), None):
        raise InputError(fault)
    if len({part.measures for part in fragments}) > 1 and all(len(part.measures) == 1 for part in fragments):
        fragments = list(map(_named_by_label, fragments))
    columns = concatenated(fragments)
    labels, position = _label_columns(fragments, columns, options.names)
    for name, cells in labels.items():
        texts = ("" if cell is None else str(cell) for cell in cells)
        columns[name] = [text for cell, part in zip(texts, fragments, strict=True) for text in [cell] * part.length]
    if position and tuple(map(normalised, options.by)) != ("none",):
        _check_kept_apart(fragments, columns, labels, position, options.by)
    return table_from_columns(columns)._replace(labels=frozenset(labels))


def _choose(fragments: list[Fragment], options: ReadOptions, notify: Notify) -> list[Fragment]:
    """Return the fragments of the table that has the named columns, or else times, or else the most rows."""
    if not fragments:
        raise InputError("it is a JSON document with no records, columns or pairs of time and value.")
    named = [part.count_named(options.columns + options.time) for part in fragments]
    most = max(named)
    tables = _grouped([part for part, count in zip(fragments, named, strict=True) if count == most])

    def rows(table: list[Fragment]) -> int:
        return sum(part.length for part in table)

    def rank(table: list[Fragment]) -> tuple[bool, int]:
        return options.time != ("none",) and rows(table) > 1 and any(part.is_timed for part in table), rows(table)

    best, *others = sorted(tables, key=rank)[::-1]
    for other in others:
        if other[0].measures and (other[0].length >= 10 or rows(other) > rows(best)):
            own = [name for name in other[0].measures if name not in best[0].columns]
            what = f"left out a table of {counted(rows(other), 'row')} with {quoted((own or other[0].measures)[0])}"
            if own:
                notify("other table", f"{what}. --column reads it.")
            elif rows(other) > rows(best):
                notify("other table", f"{what}, which has no times. --time none reads it.")
            elif rank(other)[0] == rank(best)[0]:
                notify("other table", f"{what}.")
    return best


def _grouped(fragments: list[Fragment]) -> list[list[Fragment]]:
    """Group fragments into tables: those with the same columns, and those with times that stand in like places."""
    tables: list[list[Fragment]] = []
    by_trait: dict[Hashable, list[Fragment]] = {}
    for part in fragments:
        traits: list[Hashable] = [frozenset(part.columns)]
        if part.measures:
            traits.append((part.times, frozenset(part.measures), len(part.path)))
        if part.is_timed:
            traits.append((part.times, part.path))
        if part.is_timed and len(part.measures) == 1:
            traits.append((part.times, part.path[-1:], len(part.path)))
        table = next((by_trait[trait] for trait in traits if trait in by_trait), None)
        if table is None:
            tables.append(table := [])
        table.append(part)
        for trait in traits:
            by_trait.setdefault(trait, table)
    return tables


def _named_by_label(part: Fragment) -> Fragment:
    """Call a fragment's one measurement "value", and keep its name as a label, so that it can be stacked."""
    (measure,) = part.measures
    columns = {name: cells for name, cells in part.columns.items() if name != measure}
    return replace(part, columns=columns | {"value": part.columns[measure]}, labels={"field": measure} | part.labels)


def _label_columns(
    fragments: list[Fragment], columns: dict[str, list[Any]], wanted: tuple[str, ...]
) -> tuple[dict[str, list[Any]], str | None]:
    """Return each label's value for each fragment, and the name of the label that numbers the fragments, if several.

    A label is called by the last part of its path, unless that is ambiguous or the user wrote the path.
    """
    paths = list(dict.fromkeys(path for part in fragments for path in part.labels if path not in columns))
    cells = {path: [part.labels.get(path) for part in fragments] for path in paths}
    varies = {path: len(set(map(str, cells[path]))) > 1 for path in paths}
    short = {path: path.rpartition(".")[2] for path in paths}
    asked_for = set(map(normalised, wanted))
    is_asked = {path: not asked_for.isdisjoint(map(normalised, (path, short[path]))) for path in paths}
    paths = sorted(paths, key=lambda path: (not is_asked[path], not varies[path], not is_key_name(path)))[:_MAX_LABELS]
    labels = {}
    for path in paths:
        has_rival = any(short[other] == short[path] and varies[other] >= varies[path] for other in {*paths} - {path})
        keeps_path = has_rival or short[path] in (*columns, *paths) or normalised(path) in asked_for
        labels[path if keeps_path else short[path]] = cells[path]
    if len(fragments) == 1:
        return labels, None
    position = "series"
    while position in columns or len(set(map(str, labels.get(position, ())))) > 1:
        position = "position" if position == "series" else f"{position}_"
    return labels | {position: list(range(len(fragments)))}, position


def _check_kept_apart(
    fragments: list[Fragment],
    columns: dict[str, list[Any]],
    labels: dict[str, list[Any]],
    position: str,
    by: tuple[str, ...],
) -> None:
    """Refuse keys under which the rows of two fragments would be one series, and name better ones."""
    names = list(columns)
    given = [names[find_column(name, names, "--by")] for name in by]
    keys: list[set[tuple[str, ...]]] = []
    start = 0
    for part in fragments:
        cells = [columns[name][start : start + (1 if name in labels else part.length)] for name in given]
        rows = (map(key_text, column * part.length if len(column) == 1 else column) for column in cells)
        keys.append(set(zip(*rows, strict=True)) or {()})
        start += part.length
    if sum(map(len, keys)) == len(set().union(*keys)):
        return
    # A column that is the same in all rows of each fragment names it as well as a label does.
    constant = {
        name: [part.columns[name][0] for part in fragments]
        for name in fragments[0].columns
        if all(len(set(map(str, part.columns.get(name, ())))) == 1 for part in fragments) and is_key_name(name)
    }
    candidates = constant | {name: cells for name, cells in labels.items() if name != position}
    groups = [
        tuple(str(cells[i]) for name, cells in candidates.items() if name in given) for i in range(len(fragments))
    ]
    more, are_enough = separating(groups, candidates)
    more += [] if are_enough and more else [position]
    examples = list(dict.fromkeys(map(key_text, (constant | labels)[more[0]])))[:2]
    first = fragments[0]
    of = f" of {quoted(first.measures[0])} with times in {quoted(first.times[0])}" if first.is_timed else ""
    raise several_series(examples, given, more, of)
