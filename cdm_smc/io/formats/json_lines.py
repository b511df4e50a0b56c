"""Reads JSON Lines, which has an object on each line. Nested keys are joined with dots."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

from cdm_smc.io.cells import Batch, Table
from cdm_smc.io.formats.json_text import FILLER, flatten, parse_line
from cdm_smc.io.limits import check_width
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.layout import normalised

Record = dict[str, Any]


def read_json_lines(chunks: Iterator[list[str]], options: ReadOptions, live: bool) -> Table:
    """Read chunks of lines. The columns are the keys of the first rows, and in a stream also those that were named."""
    parsed = _parse_chunks(chunks)
    first = next((chunk for chunk in parsed if chunk[0]), ([], [], {}))
    names = list(dict.fromkeys(name for record in first[1] for name in record))
    if live:
        present = set(map(normalised, names))
        names += [name for name in options.columns + options.by if name != "none" and normalised(name) not in present]
    check_width(len(names))

    def batch(lines: list[int], records: list[Record], faults: dict[int, str]) -> Batch:
        return Batch(lines, lambda i: [record.get(names[i]) for record in records], faults)

    return Table(names, (batch(*chunk) for chunk in chain([first], parsed)))


def _parse_chunks(chunks: Iterator[list[str]]) -> Iterator[tuple[list[int], list[Record], dict[int, str]]]:
    """Yield each chunk's line numbers, its records, and by position why a line is bad."""
    lines_before = 0
    for lines in chunks:
        numbers, records, faults = [], list[Record](), {}
        for number, line in enumerate(lines, lines_before + 1):
            if line.startswith("{") or not FILLER.fullmatch(f"{line}\n"):
                numbers.append(number)
                try:
                    records.append(flatten(parse_line(line)))
                except (ValueError, AttributeError, RecursionError):
                    faults[len(records)] = "it is not one whole JSON object."
                    records.append({})
        lines_before += len(lines)
        yield numbers, records, faults
