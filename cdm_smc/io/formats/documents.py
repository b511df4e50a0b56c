"""JSON documents. Whatever in one is shaped like a table is gathered, with the labels that stand around it."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from cdm_smc.io.cells import Notify, Table, check_width, from_columns
from cdm_smc.io.formats.jsonlines import GAP, flattened
from cdm_smc.io.numbers.parsing import is_bare, is_number
from cdm_smc.io.options import DEEPEST, TOO_DEEP
from cdm_smc.io.time.times import kind_of
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import counted, quoted

_HEADERS = ("columns", "fields", "column_names", "headers", "header", "meta")
_SAMPLE = 5


class _Piece(NamedTuple):
    columns: dict[str, list[Any]]
    labels: dict[str, Any]

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    @property
    def numeric(self) -> bool:
        return any(is_number(cell) for column in self.columns.values() for cell in column[:1000])


def is_document(start: str, alone: bool) -> bool:
    """Whether text that begins so is one, and not JSON Lines. `alone` says that `start` is all of it."""
    line, ended, rest = start.lstrip().partition("\n")
    if not line.startswith("{"):
        return bool(re.match(r'\s*\[\s*([\[{"\]]|$|(null|[-\d.eE+]+)\s*(,|\]\s*$))', start))
    try:
        record = flattened(json.loads(line))
    except (ValueError, RecursionError):  # It goes on, unless it is a damaged row before whole ones.
        return not re.match(r"\{.*\},?\s*$", rest.partition("\n")[0]) or line.rstrip().endswith("[")
    longest = max((len(value) for value in record.values() if isinstance(value, list)), default=0)
    if alone and not rest.strip():
        return longest > 0 or len(record) > 32 or not ended
    stamped = any(_is_time(value) for value in record.values())
    return longest > 0 and not stamped and (longest > 32 or not any(map(is_number, record.values())))


def read_document(text: str, notify: Notify) -> Table:
    pieces = [piece for piece in _pieces(_parsed(text), "value", None, 0) if piece.numeric]
    if not pieces:
        raise InputError("it is a JSON document with no records, columns or pairs of time and value.")
    alike: dict[frozenset[str], list[_Piece]] = {}
    for piece in pieces:
        alike.setdefault(frozenset(piece.columns), []).append(piece)
    *others, pieces = sorted(alike.values(), key=lambda group: sum(piece.length for piece in group))
    for other in (group[0] for group in others if group[0].length >= 10):
        notify(
            "smaller", f"left out a smaller table, of {counted(other.length, 'row')} with {quoted(min(other.columns))}."
        )
    columns = {name: [cell for piece in pieces for cell in piece.columns[name]] for name in pieces[0].columns}
    if len({repr(piece.labels) for piece in pieces}) < len(pieces):
        pieces = [piece._replace(labels=piece.labels | {"series": i}) for i, piece in enumerate(pieces)]
    paths = list(dict.fromkeys(path for piece in pieces for path in piece.labels if path not in columns))
    paths = sorted(paths, key=lambda path: len({repr(piece.labels.get(path)) for piece in pieces}) == 1)[:30]
    leaves, labels = [path.rpartition(".")[2] for path in paths], {}
    for path, leaf in zip(paths, leaves, strict=True):
        cells = [cell for piece in pieces for cell in [str(piece.labels.get(path, ""))] * piece.length]
        labels[leaf if leaves.count(leaf) == 1 and leaf not in columns else path] = cells
    check_width(len(columns))
    return from_columns(columns | labels)._replace(labels=frozenset(labels))


def _parsed(text: str) -> Any:
    """Several documents in a row are a list of them."""
    decoder, documents, end = json.JSONDecoder(), [], 0
    try:
        while (gap := GAP.match(text, end)) and gap.end() < len(text):
            document, end = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, character {error.colno}: {error.msg}. It is not whole JSON.") from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"it is not JSON that can be read ({error}).") from None
    return documents[0] if len(documents) == 1 else documents


def _is_time(cell: Any) -> bool:
    if isinstance(cell, str) and not re.fullmatch(r"\d+(\.\d+)?", cell):
        return kind_of(cell) is not None
    return is_bare(cell) and any(9e8 < float(str(cell)) / 1000**power < 4e9 for power in range(4))


def _pieces(node: Any, name: str, header: list[str] | None, depth: int) -> Iterator[_Piece]:
    """`name` is the key that leads here, and `header` the names of columns that were seen on the way."""
    if depth > DEEPEST:
        raise InputError(TOO_DEEP)
    if isinstance(node, dict):
        yield from _of_object(node, _header(node) or header, depth)
    elif not (isinstance(node, list) and node):
        return
    elif not any(isinstance(item, dict | list) for item in node[:_SAMPLE]):
        yield _Piece({name: node}, {})
    elif all(isinstance(item, list) and not any(isinstance(c, dict | list) for c in item) for item in node):
        yield _of_rows(node, header)
    elif len(node) > 1 and not any(_holds_series(item, header, depth) for item in node[:_SAMPLE]):
        yield _of_records(node)
    else:
        found = [piece for item in node for piece in _pieces(item, name, header, depth + 1)]
        yield from found if any(piece.numeric for piece in found) else [_of_records(node)]


def _holds_series(item: Any, header: list[str] | None, depth: int) -> bool:
    found = [piece for piece in _pieces(item, "", header, depth + 1) if piece.numeric]
    stamped = isinstance(item, dict) and any(map(_is_time, item.values()))
    return isinstance(item, list) or any(len(p.columns) > 1 or (p.length > 4 and not stamped) for p in found)


def _header(node: dict[str, Any]) -> list[str] | None:
    for place in (node, node.get("schema")):
        for found in (place.get(name) for name in _HEADERS if isinstance(place, dict)):
            if isinstance(found, list) and found:
                names = [one.get("name", one.get("text")) if isinstance(one, dict) else one for one in found]
                if all(isinstance(name, str) for name in names):
                    return list(map(str, names))
    return None


def _of_records(items: list[Any]) -> _Piece:
    if odd := [i for i, item in enumerate(items) if not isinstance(item, dict | None)]:
        raise InputError(f"item {odd[0] + 1} of its list is not an object like the others.")
    records = [flattened(item or {}) for item in items]
    check_width(len(names := dict.fromkeys(name for record in records for name in record)))
    return _Piece({name: [record.get(name) for record in records] for name in names}, {})


def _of_rows(rows: list[list[Any]], header: list[str] | None) -> _Piece:
    if odd := [i for i, row in enumerate(rows) if len(row) != len(rows[0])]:
        raise InputError(f"item {odd[0] + 1} of a list has {len(rows[odd[0]])} values instead of {len(rows[0])}.")
    if len(rows) > 1 and all(isinstance(cell, str) and not (is_number(cell) or kind_of(cell)) for cell in rows[0]):
        header, rows = rows[0], rows[1:]
    across = len(rows[0]) > max(len(rows), 2) and (
        len(header or ()) == len(rows) or all(map(_is_time, rows[0][:_SAMPLE]))
    )
    check_width(len(rows) if across else len(rows[0]))
    columns = rows if across else list(map(list, zip(*rows, strict=True)))
    if not header or len(set(header)) != len(columns):
        time = next((i for i, column in enumerate(columns) if all(map(_is_time, column[:_SAMPLE]))), None)
        time = 0 if time is None and len(columns) == 2 else time
        header = ["time" if i == time else "value" if len(columns) == 2 else str(i + 1) for i in range(len(columns))]
    return _Piece(dict(zip(header, columns, strict=True)), {})


def _of_object(node: dict[str, Any], header: list[str] | None, depth: int) -> Iterator[_Piece]:
    keys = list(node)
    rows = all(
        not isinstance(v, list) and not (isinstance(v, dict) and list in map(type, v.values())) for v in node.values()
    )
    if rows and len(keys) > 1 and all(key.isdecimal() or _is_time(key) for key in keys[:_SAMPLE]):
        records = _of_records([cell if isinstance(cell, dict) else {"value": cell} for cell in node.values()])
        yield _Piece({"time" if _is_time(keys[0]) else "index": keys} | records.columns, {})
        return
    found = {key: list(_pieces(child, key, header, depth + 1)) for key, child in node.items()}
    plain = {
        key: child for key, child in node.items() if not any(piece.numeric or piece.length > 9 for piece in found[key])
    }
    labels = {path: value for path, value in flattened(plain).items() if not isinstance(value, list)}
    pieces = [(key, piece) for key in node if key not in plain for piece in found[key]]
    lengths = {piece.length for _, piece in pieces}
    pieces += [(key, piece) for key in plain if key not in _HEADERS for piece in found[key] if piece.length in lengths]
    for piece in _side_by_side(pieces):
        yield piece._replace(labels=labels | piece.labels)


def _side_by_side(pieces: list[tuple[str, _Piece]]) -> Iterator[_Piece]:
    """Join the pieces under an object's keys that are columns of one table. Others are series, named by their keys."""
    if len({key for key, _ in pieces}) < 2:
        yield from (piece for _, piece in pieces)
        return
    shapes = [list(piece.columns) for _, piece in pieces]
    if shapes[0][1:] == ["value"] and shapes.count(shapes[0]) == len(pieces) == len(dict(pieces)):
        index, first = shapes[0][0], pieces[0][1]
        if index not in dict(pieces) and all(piece.columns[index] == first.columns[index] for _, piece in pieces):
            yield _Piece({index: first.columns[index]} | {key: piece.columns["value"] for key, piece in pieces}, {})
            return
    tables: dict[int, _Piece] = {}
    for (key, piece), shape in zip(pieces, shapes, strict=True):
        if (
            shapes.count(shape) > 1
            and len({key for (key, _), one in zip(pieces, shapes, strict=True) if one == shape}) > 1
        ):
            yield piece._replace(labels=piece.labels | {"name" if "series" in piece.labels else "series": key})
        elif set((table := tables.setdefault(piece.length, _Piece({}, {}))).columns) & set(shape):
            yield piece
        else:
            table.columns.update(piece.columns)
            table.labels.update(piece.labels)
    yield from tables.values()
