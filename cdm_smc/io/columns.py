"""Choosing the columns that hold the time and the series."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cdm_smc.errors import InputError
from cdm_smc.io.layout import key
from cdm_smc.io.numbers import Numbers, is_missing, is_number
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table import Batch, Table
from cdm_smc.io.times import as_text, kind_of
from cdm_smc.text import quoted

_STAMP = re.compile(r"@?(date ?_?time|time ?_?stamp|date|datum|ts|epoch|unix\w*|\w+_at)([\W_].*)?")
_TIME = re.compile(r"(time|t|zeit|elapsed|seconds?|secs?|millis|year|month|day|hour|minute)([\W_].*)?")
_INDEX = re.compile(r"index|idx|row|step|sample|id|n|no\.?|nr\.?|#|i|unnamed: 0|__index_level_0__")
_SAMPLE = 200


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:30])) + (f" and {len(names) - 30:,} more" if len(names) > 30 else "")


def find(name: str, names: Sequence[str], flag: str) -> int:
    if name in names:
        return names.index(name)
    found = [i for i, other in enumerate(names) if key(other) == key(name)]
    # A unit in brackets need not be typed.
    found = found or [i for i, other in enumerate(names) if key(re.split(r"[\[(]", other)[0]) == key(name)]
    if len(found) != 1:
        problem = f"{len(found)} columns are called" if found else "there is no column"
        raise InputError(f"{problem} {quoted(name)}. Give {flag} one of {listed(names)}.")
    return found[0]


def choose(table: Table, batch: Batch, options: ReadOptions) -> tuple[list[int], list[int]]:
    """The positions of the time's columns (a date and a time of day may stand apart) and of the series."""
    names = table.names
    chosen = list(dict.fromkeys(find(name, names, "--column") for name in options.columns))
    cells = {
        i: [c for c in batch.column(i) if not is_missing(c)][:_SAMPLE] for i in range(len(names)) if i not in chosen
    }
    if tuple(map(key, options.time)) == ("none",) and "none" not in map(key, names):
        time, ignored = [], _find_time(table, cells)
    else:
        time, ignored = [find(name, names, "--time") for name in options.time] or _find_time(table, cells), []
    if chosen:
        return time, chosen
    free = [i for i in cells if i not in time + ignored]
    numeric = [i for i in free if 2 * sum(map(is_number, cells[i])) > len(cells[i])]
    if len(numeric) > 1:
        numeric = [i for i in numeric if not _counts_rows(table, i, cells[i])] or numeric
    if options.all_columns or not numeric:  # A named column may begin with missing values.
        numeric = sorted(numeric + [i for i in free if not cells[i] and names[i] != str(i + 1)])
    # ReadOptions the one likely column gives a message about its first bad cell, such as one with a unit.
    likely = [i for i in free if len(free) == 1 or all(re.search(r"\d", str(cell)) for cell in cells[i])]
    if not numeric and len(likely) == 1:
        return time, likely
    if not numeric:
        raise InputError(
            f"no column holds numbers. The columns are {listed(names)}. If that looks wrong, set --delimiter."
        )
    if len(numeric) > 1 and not options.all_columns:
        hint = (
            "" if table.headed or table.delimiter != "," else " If the commas are decimal marks, add --delimiter none."
        )
        raise InputError(
            f"there are several numeric columns: {listed([names[i] for i in numeric])}. "
            f"Pick one with --column, or take each with --all-columns.{hint}"
        )
    return time, numeric


def _find_time(table: Table, cells: dict[int, list[Any]]) -> list[int]:
    if len(table.names) < 2:
        return []
    kinds = {i: [kind_of(cell) for cell in column[:20]] for i, column in cells.items()}
    dates, clocks = (
        [i for i, found in kinds.items() if 2 * found.count(kind) > len(found)] for kind in ("date", "clock")
    )
    if dates and clocks and all(as_text(c).endswith(" 00:00:00") or ":" not in as_text(c) for c in cells[dates[0]]):
        return [dates[0], clocks[0]]
    if dates or clocks:
        return (dates or clocks)[:1]
    for i, column in cells.items():
        name, values = key(table.names[i]), _values(column)
        steps = np.diff(values)
        ordered = max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * len(steps)
        if len(values) and (_STAMP.fullmatch(name) or name == "time" or (_TIME.fullmatch(name) and ordered)):
            return [i]
    # Without a header, a first column that rises evenly, or like seconds since 1970, is the time.
    values = _values(cells.get(0, []))
    steps = np.diff(values)
    if not table.headed and len(values) and (steps > 0).all():
        even = len(steps) > 1 and np.allclose(steps, steps[0], rtol=0.02, atol=0)
        return [0] if even or any(9e8 < values[0] / 1000**power < 4e9 for power in range(4)) else []
    return []


def _values(cells: list[Any]) -> Any:
    numbers = Numbers(None, None)
    numbers.observe(cells)
    values = numbers.parse(cells)[0]
    return values[np.abs(values) < 1e100]


def _counts_rows(table: Table, i: int, cells: list[Any]) -> bool:
    nameless = table.headed and i == 0 and table.names[0] == "1"
    return bool((nameless or _INDEX.fullmatch(key(table.names[i]))) and (np.abs(np.diff(_values(cells))) == 1).all())
