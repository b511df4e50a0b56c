"""JSON Lines: an object on each line. Nested keys are joined with dots."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from cdm_smc.io.cells import Batch, Table, check_width
from cdm_smc.io.options import DEEPEST, TOO_DEEP, ReadOptions
from cdm_smc.io.table.layout import key
from cdm_smc.support.errors import InputError

#: What may stand between JSON values: space, comments, and Markdown's fences.
GAP = re.compile(r"(?:\s|(?:#|//|```)[^\n]*(?:\n|$))*")


def read_json_lines(chunks: Iterator[list[str]], options: ReadOptions, live: bool) -> Table:
    """The columns are the keys of the first rows. A stream may show a wanted key only later."""
    batches = _objects(chunks)
    first = next((batch for batch in batches if batch[0]), ([], [], {}))
    names = list(dict.fromkeys(name for row in first[1] for name in row))
    if live:
        names += [name for name in options.columns + options.by if name != "none" and key(name) not in map(key, names)]
    check_width(len(names))

    def batch(lines: list[int], rows: list[dict[str, Any]], faults: dict[int, str]) -> Batch:
        return Batch(lines, lambda i: [row.get(names[i]) for row in rows], faults)

    return Table(names, (batch(*parts) for parts in chain([first], batches)))


def _objects(chunks: Iterator[list[str]]) -> Iterator[tuple[list[int], list[dict[str, Any]], dict[int, str]]]:
    count = 0
    for lines in chunks:
        numbers, rows, faults = [], list[dict[str, Any]](), {}
        for number, line in enumerate(lines, count + 1):
            if line.startswith("{") or not GAP.fullmatch(f"{line}\n"):
                numbers.append(number)
                try:
                    rows.append(flattened(_loaded(line)))
                except (ValueError, AttributeError, RecursionError):
                    faults[len(rows)] = "it is not one whole JSON object."
                    rows.append({})
        count += len(lines)
        yield numbers, rows, faults


def _loaded(line: str) -> Any:
    try:
        return json.loads(line)
    except ValueError:  # People leave a comma after the last member, or after the object.
        return json.loads(re.sub(r",\s*(?=\}[\s},]*$)|,\s*$", "", line))


def flattened(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    if depth > DEEPEST:
        raise InputError(TOO_DEEP)
    if not prefix and {dict, list}.isdisjoint(map(type, record.values())):
        return record
    flat: dict[str, Any] = {}
    for name, value in record.items():
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        flat |= flattened(value, f"{prefix}{name}.", depth + 1) if isinstance(value, dict) else {prefix + name: value}
    return flat
