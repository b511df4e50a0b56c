"""Finds every part of a JSON document that is shaped like a table."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from cdm_smc.io.formats.json_fragments import Fragment, concatenated, is_key_name, is_time, separating
from cdm_smc.io.formats.json_text import flatten
from cdm_smc.io.limits import MAX_JSON_DEPTH, TOO_DEEP, check_width
from cdm_smc.io.numbers.parsing import is_number
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.time.kinds import time_kind
from cdm_smc.support.errors import InputError

#: The keys under which APIs list the names of the columns.
_HEADER_KEYS = ("columns", "fields", "column_names", "headers", "header", "meta")
#: The shape of a list is judged by this many of its first items, and as many that are spread over it.
_SAMPLE_SIZE = 5
#: A few lists of at least this many bare values are series, and not the rows of a very wide table.
_LONG_LIST = 20


class _Place(NamedTuple):
    """Where a node is: the keys that lead to it, and the column names seen on the way."""

    options: ReadOptions
    path: tuple[str, ...] = ()
    header: list[str] | None = None
    depth: int = 0

    def down(self, *key: str) -> "_Place":
        if self.depth == MAX_JSON_DEPTH:
            raise InputError(TOO_DEEP)
        return _Place(self.options, self.path + key, self.header, self.depth + 1)


def find_tables(document: Any, options: ReadOptions) -> list[Fragment]:
    """Return the tables in a document that have numbers. The columns that `options` name decide what is in doubt."""
    return _numeric(document, _Place(options))


def _numeric(node: Any, place: _Place) -> list[Fragment]:
    return [fragment for fragment in _fragments(node, place) if fragment.has_numbers]


def _is_scalar(item: Any) -> bool:
    return not isinstance(item, dict | list)


def _fragments(node: Any, place: _Place) -> Iterator[Fragment]:
    if isinstance(node, dict):
        yield from _from_object(node, place._replace(header=_find_header(node) or place.header))
    elif not (isinstance(node, list) and node):
        return
    elif all(map(_is_scalar, node[:_SAMPLE_SIZE])):
        yield Fragment({place.path[-1] if place.path else "value": node}, place.path)
    elif all(isinstance(item, list) and all(map(_is_scalar, item)) for item in node):
        yield from _from_rows(node, place)
    else:
        yield from _from_items(node, place)


def _find_header(node: dict[str, Any]) -> list[str] | None:
    """Return the column names that an object or its schema lists, if any."""
    for place in (node, node.get("schema")):
        for entries in (place.get(key) for key in _HEADER_KEYS if isinstance(place, dict)):
            if isinstance(entries, list) and entries:
                names = [item.get("name", item.get("text")) if isinstance(item, dict) else item for item in entries]
                if all(isinstance(name, str) for name in names):
                    return list(map(str, names))
    return None


def _from_items(items: list[Any], place: _Place) -> list[Fragment]:
    """Read a list of objects. Either each is a row, or the tables are within them."""
    positions = sorted({*range(len(items))[:_SAMPLE_SIZE], *range(len(items))[:: -(len(items) // _SAMPLE_SIZE + 1)]})
    found = {i: _numeric(items[i], place.down()) for i in positions}
    inner = [fragment for fragments in found.values() for fragment in fragments]
    objects = [items[i] for i in positions if isinstance(items[i], dict)]
    outer = _from_records([_plain_values(item, in_lists=False) for item in objects], place)
    are_objects = len(items) > 1 and not any(isinstance(items[i], list) for i in positions)
    if are_objects and _are_rows(len(items), outer, inner, place.options.columns):
        records = _from_records(items, place)
        if records.has_numbers:
            return [records]
    by_path: dict[tuple[str, ...], list[tuple[int, Fragment]]] = {}
    for i, item in enumerate(items):
        for fragment in found[i] if i in found else _numeric(item, place.down()):
            by_path.setdefault(fragment.path, []).append((i, fragment))
    fragments = []
    for parts in by_path.values():
        fragments += (are_objects and _across_items(parts, place)) or [fragment for _, fragment in parts]
    return fragments or [_from_records(items, place)]


def _are_rows(count: int, outer: Fragment, inner: list[Fragment], wanted: tuple[str, ...]) -> bool:
    """Return whether `count` objects are rows, given the plain values of some and the tables within those."""
    lists = [part for part in inner if part.length > 1]
    named_outside, named_inside = outer.count_named(wanted), max((p.count_named(wanted) for p in lists), default=0)
    if named_outside != named_inside:
        return named_outside > named_inside
    if not any(len(set(outer.columns[name])) > 1 for name in outer.times):
        return not any(len(part.columns) > 1 or part.length > 4 for part in lists)
    if not outer.measures:
        return not any(part.measures and len(part.columns) > 1 for part in inner) and not lists
    tables = [part for part in lists if len(part.columns) > 1 or part.length > max(count, _LONG_LIST)]
    return sum(part.length * len(part.measures) for part in tables) <= outer.length * len(outer.measures)


def _across_items(parts: list[tuple[int, Fragment]], place: _Place) -> list[Fragment]:
    """Return the series that run across the items of a list, or none if each item has series of its own.

    `parts` are the tables at one path, each with its item's position. A series runs across the items if these are
    days that hold their hours, or runs that hold one result for each benchmark.
    """
    fragments = [fragment for _, fragment in parts]
    first, longest = fragments[0], max(fragment.length for fragment in fragments)
    if len(parts) < 2 or len(first.columns) < 2 or any(fragment.fault for fragment in fragments):
        return []
    parents = _from_records([fragment.labels for fragment in fragments], place)
    stamps = list(zip(*(parents.columns[name] for name in parents.times), strict=True))
    if any(time_kind(first.columns[name][0]) != "clock" for name in first.times):
        are_periods = any(_are_periods(parents.columns[name], fragments) for name in parents.times)
        return [Fragment(concatenated(fragments), first.path)] if are_periods else []

    columns = concatenated(fragments)
    if longest == 1:  # A list of one object counts as that object, whose keys follow the list's.
        columns = {".".join([*first.path[-1:], name]): cells for name, cells in columns.items()}
    candidates = list(columns)
    for name, cells in parents.columns.items():
        # What lies deep in a parent, as the author of a commit does, describes a row and does not name a series.
        may_name = name not in parents.measures and name.count(".") < 2 and _recurs(cells)
        if may_name or name in parents.times or (name not in columns and name in place.options.names):
            name = f"parent.{name}" if name in columns else name
            columns[name] = [cell for cell, part in zip(cells, fragments, strict=True) for _ in range(part.length)]
            candidates += [name] if is_key_name(name) else []
    if first.times:
        return [Fragment(columns, first.path)] if len(set(stamps)) == len(parts) else []

    items = [i for i, part in parts for _ in range(part.length)]
    moments: list[Any] = items
    if 1 < len(set(stamps)) <= len(set(items)) / 2:  # Several items share each time, as the hosts of a fleet do.
        moments = [stamp for stamp, part in zip(stamps, fragments, strict=True) for _ in range(part.length)]
    recurring = {name: columns[name] for name in candidates if _recurs(columns[name])}
    keys, are_enough = separating(moments, recurring)
    # Any two of these signs will do. With fewer, the items are more likely the series.
    has_names = are_enough and all(isinstance(columns[name][0], str) for name in keys)
    if (len(set(stamps)) > 1) + has_names + (len(set(items)) > longest) < 2:
        return []
    return _split(Fragment(columns, first.path), keys, items)


def _recurs(cells: list[Any]) -> bool:
    return 2 * len(set(map(str, cells))) <= len(cells)


def _are_periods(dates: list[Any], fragments: list[Fragment]) -> bool:
    """Return whether each fragment's times lie within its own date, such as a day or a month."""
    return len(set(dates)) == len(dates) and all(
        any(all(str(cell).startswith(str(date)) for cell in part.columns[name]) for name in part.times)
        for date, part in zip(dates, fragments, strict=True)
    )


def _split(table: Fragment, keys: list[str], items: list[int]) -> list[Fragment]:
    """Return a series for each value of the `keys`. Rows of one item that have the same value go to different ones."""
    rows_by_series: dict[tuple[Any, ...], list[int]] = {}
    seen = Counter[tuple[Any, ...]]()
    for row, item in enumerate(items):
        key = tuple(str(table.columns[name][row]) for name in keys)
        seen[item, key] += 1
        rows_by_series.setdefault((key, seen[item, key]), []).append(row)
    return [
        Fragment(
            {name: [cells[row] for row in rows] for name, cells in table.columns.items() if name not in keys},
            table.path,
            {name: table.columns[name][rows[0]] for name in keys},
        )
        for rows in rows_by_series.values()
    ]


def _from_records(items: list[Any], place: _Place) -> Fragment:
    """Read a list of objects, each of which is a row."""
    other = next((i for i, item in enumerate(items) if not isinstance(item, dict | None)), None)
    fault = None if other is None else f"item {other + 1} of its list is not an object like the others."
    records = [flatten(item) if isinstance(item, dict) else {} for item in items]
    names = dict.fromkeys(name for record in records for name in record)
    check_width(len(names))
    columns = {name: [record.get(name) for record in records] for name in names}
    # Where some rows have a list of several objects, the rows whose list has only one do not make columns of it.
    parents = {name[:dot] for name in names for dot, mark in enumerate(name) if mark == "."} & names.keys()
    lists = tuple(f"{name}." for name in parents if any(cell and isinstance(cell, list) for cell in columns[name]))
    return Fragment({name: columns[name] for name in names if not name.startswith(lists)}, place.path, fault=fault)


def _from_rows(rows: list[list[Any]], place: _Place) -> Iterator[Fragment]:
    """Read a list of lists, which are rows as a rule, but may be columns or whole series."""
    header, fault = place.header, None
    if len(rows) > 1 and rows[0] and all(isinstance(c, str) and not (is_number(c) or time_kind(c)) for c in rows[0]):
        header, rows = rows[0], rows[1:]
    width = len(rows[0])
    is_wide = width > max(len(rows), 2)
    are_columns = is_wide and (len(header or ()) == len(rows) or all(map(is_time, rows[0][:_SAMPLE_SIZE])))
    are_labelled = bool(header) or (is_wide and (isinstance(rows[0][0], str) or is_time(rows[0][0])))
    if is_wide and width >= _LONG_LIST and not are_labelled:
        yield from (fragment for row in rows for fragment in _fragments(row, place))
        return
    if ragged := [i for i, row in enumerate(rows) if len(row) != width]:
        item = ragged[0] + 1 + (header is not place.header)
        fault = f"item {item} of a list has {len(rows[ragged[0]])} values instead of {width}."
        rows = [row if len(row) == width else rows[0] for row in rows]  # It is only weighed against other tables.
    check_width(len(rows) if are_columns else width)
    columns = rows if are_columns else list(map(list, zip(*rows, strict=True)))
    if not header or not len(header) == len(set(header)) == len(columns):
        time = next((i for i, column in enumerate(columns) if all(map(is_time, column[:_SAMPLE_SIZE]))), None)
        if len(columns) == 2:
            header = ["value", "time"] if time == 1 else ["time", "value"]
        else:
            header = ["time" if i == time else str(i + 1) for i in range(len(columns))]
    yield Fragment(dict(zip(header, columns, strict=True)), place.path, fault=fault)


def _row_key(node: dict[str, Any]) -> str | None:
    """Return a name for an object's keys if they are times or row numbers, and otherwise None."""
    keys = list(islice(node, _SAMPLE_SIZE))
    if len(keys) < 2 or not all(key.isdecimal() or is_time(key) for key in keys):
        return None
    if is_time(keys[0]):
        return "time"
    return "year" if all(re.fullmatch(r"(1[6-9]|20)\d\d", key) for key in node) else "index"


def _plain_values(node: dict[str, Any], in_lists: bool, prefix: str = "") -> dict[str, Any]:
    """Return the values in an object that are in no table, by their dotted paths.

    `in_lists` adds those in a list of one object, and in the descriptions of columns, where Grafana has its labels.
    """
    values: dict[str, Any] = {}
    for key, child in node.items():
        if isinstance(child, list) and len(child) == 1 and (in_lists or _is_scalar(child[0])):
            child = child[0]
        if _is_scalar(child):
            values[prefix + key] = child
        elif isinstance(child, dict) and not _row_key(child):
            values |= _plain_values(child, in_lists, f"{prefix}{key}.")
        elif isinstance(child, list) and in_lists and key in _HEADER_KEYS:
            for i, column in enumerate(child[:_SAMPLE_SIZE]):
                values |= _plain_values(column, in_lists, f"{prefix}{key}.{i}.") if isinstance(column, dict) else {}
    return values


def _from_object(node: dict[str, Any], place: _Place) -> Iterator[Fragment]:
    """Read an object: as rows if its keys are times or row numbers, and otherwise as tables among labels."""
    if row_key := _row_key(node):
        children = [child if isinstance(child, dict) else {"value": child} for child in node.values()]
        if not any(list in map(type, child.values()) for child in children):
            yield Fragment({row_key: list(node)} | _from_records(children, place).columns, place.path)
            return
        if row_key == "time":
            yield from _from_items([{"time": key} | child for key, child in zip(node, children, strict=True)], place)
            return
    nested = {key: list(_fragments(child, place.down(key))) for key, child in node.items() if not _is_scalar(child)}
    tables = {key: parts for key, parts in nested.items() if any(part.has_numbers or part.length > 9 for part in parts)}
    if not tables:
        return
    # Beside a table with times, one without describes it, as the properties of a site do.
    timed = {key for key, parts in tables.items() if any(part.is_timed for part in parts)}
    labels = _plain_values({key: child for key, child in node.items() if key not in (timed or tables)}, in_lists=True)
    # A short list of text is a column too, if it is as long as one of the tables.
    lengths = {part.length for parts in tables.values() for part in parts}
    keyed = [(key, part) for key, parts in tables.items() for part in parts]
    others = (key for key in nested if key not in tables and key not in _HEADER_KEYS)
    keyed += [(key, part) for key in others for part in nested[key] if part.length in lengths]
    for fragment in _join_columns(keyed, timed, place.path):
        fragment.labels = labels | fragment.labels
        yield fragment


def _are_halves(table: Fragment, part: Fragment) -> bool:
    """Return whether two fragments of the same length are columns of one table, and not two whole tables."""
    return table.columns.keys().isdisjoint(part.columns) and not (table.is_timed and part.is_timed)


def _join_columns(keyed: list[tuple[str, Fragment]], timed_keys: set[str], path: tuple[str, ...]) -> Iterator[Fragment]:
    """Join those fragments under an object's keys that are columns of one table. Label the others with their keys."""
    by_key = dict(keyed)
    if len(by_key) < 2:
        yield from (fragment for _, fragment in keyed)
        return
    shapes = [tuple(fragment.columns) for _, fragment in keyed]
    if shapes[0][1:] == ("value",) and len(set(shapes)) == 1 and len(keyed) == len(by_key):
        index = shapes[0][0]  # Series over the same times or row numbers make one wide table.
        cells = keyed[0][1].columns[index]
        if index not in by_key and all(part.columns[index] == cells and not part.fault for _, part in keyed):
            yield Fragment({index: cells} | {key: part.columns["value"] for key, part in keyed}, path)
            return
    keys_by_shape: dict[tuple[str, ...], list[str]] = {}
    for (key, _), shape in zip(keyed, shapes, strict=True):
        keys_by_shape.setdefault(shape, []).append(key)
    by_length: dict[int, Fragment] = {}
    apart = []
    for (key, part), shape in zip(keyed, shapes, strict=True):
        namesakes, table = keys_by_shape[shape], by_length.get(part.length)
        if namesakes[0] != namesakes[-1] or (len(timed_keys) > 1 and part.is_timed):
            part.labels = part.labels | {"name" if "series" in part.labels else "series": key}
        if len(namesakes) > 1 or part.fault or (table and not _are_halves(table, part)):
            apart.append(part)
        elif table:
            by_length[part.length] = Fragment(table.columns | part.columns, path, table.labels | part.labels)
        else:
            by_length[part.length] = part
    yield from by_length.values()
    for part in apart:  # Several series may share one list of times, as those of a chart do.
        axis = by_length.get(part.length)
        shares_times = axis and axis.times and not (axis.measures or part.times)
        yield replace(part, columns=axis.columns | part.columns) if axis and shares_times else part
