"""Choosing the columns that hold the time, the keys and the series."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.io import words
from cdm_smc.io.cells import Batch, Notify, Table
from cdm_smc.io.numbers.parsing import is_bare, is_missing, is_number
from cdm_smc.io.numbers.units import undress
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.keys import KEY_NAME
from cdm_smc.io.table.layout import key
from cdm_smc.io.table.time_columns import Cells, find_time, may_be_time, numbers_of, part_of
from cdm_smc.io.time.times import as_text, kind_of
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted

_INDEX = re.compile(r"index|idx|row(_?n\w*|id)?|record|step|sample|seq\w*|_?id|n|no\.?|nr\.?|#|i|\.\.\.1")
_SURELY_INDEX = re.compile(r"unnamed: \d+|__index_level_\d+__")
_PLACE = re.compile(r"table|lat(itude)?|lon(g|gitude)?|elev(ation)?|serial.?n\w*|pid")
_UNIT = re.compile(r"units?|uom|unit_of_measurement|einheit|unité|currency|währung")
_SAMPLE = 200


class Roles(NamedTuple):
    """Positions of columns."""

    time: list[int]
    #: What `part_of` says of each column of the time.
    parts: list[str | None]
    values: list[int]
    keys: list[int]
    #: Those that could part the table into series, and those that were left out for being empty so far.
    labels: list[int]
    blank: list[int]
    #: For a column of values: the one that has its units.
    units: dict[int, int]


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:30])) + (f" and {len(names) - 30:,} more" if len(names) > 30 else "")


def find(name: str, names: Sequence[str], flag: str) -> int:
    if name in names:
        return names.index(name)
    found = [i for i, other in enumerate(names) if key(other) == key(name)]
    # Neither a unit in brackets nor the path to a nested key need be typed.
    found = found or [i for i, other in enumerate(names) if key(re.split(r"[\[(]", other)[0]) == key(name)]
    found = found or [i for i, other in enumerate(names) if key(other).endswith(f".{key(name)}")]
    if len(found) != 1:
        problem = f"{len(found)} columns are called" if found else "there is no column"
        raise InputError(f"{problem} {quoted(name)}. Give {flag} one of {listed(names)}.")
    return found[0]


def _named(given: Sequence[str], names: Sequence[str], flag: str) -> list[int] | None:
    """None if the user said "none"."""
    if tuple(map(key, given)) == ("none",) and "none" not in map(key, names):
        return None
    return list(dict.fromkeys(find(name, names, flag) for name in given))


def choose(table: Table, batch: Batch, options: ReadOptions, notify: Notify) -> Roles:
    names = table.names
    chosen = list(dict.fromkeys(find(name, names, "--column") for name in options.columns))
    keys, given = _named(options.by, names, "--by"), _named(options.time, names, "--time")
    if both := set(keys or ()) & {*chosen, *(given or ())}:
        raise InputError(f"{quoted(names[both.pop()])} is given to --by, and to --column or --time as well.")
    beside = [find(name, names, "--covariate") for name in options.covariates]
    if both := set(beside) & set(chosen):
        raise InputError(f"{quoted(names[both.pop()])} cannot be its own covariate.")
    others = [i for i in range(len(names)) if i not in chosen + beside + (keys or [])]
    cells = {i: list(islice((c for c in batch.column(i) if not is_missing(c)), _SAMPLE)) for i in others}
    found, again = find_time(table, {i: one for i, one in cells.items() if names[i] not in table.labels})
    time = [] if given is None else given or found
    parts = [part_of(names[i], cells.get(i, [])) for i in time]
    if (
        len(time) > 1
        and not any(parts)
        and all(is_bare(c) and len(as_text(c)) < 5 for i in time for c in cells.get(i, [])[:1])
    ):
        parts = list(("year", "month", "day", "hour", "minute", "second")[: len(time)])
    free = {i: cells[i] for i in others if i not in time + ([] if given else found + again)}
    if (
        not (chosen or given)
        and len(time) == 1
        and cells[time[0]]
        and is_bare(cells[time[0]][0])
        and not any(is_number(c) or not one for one in free.values() for c in one[:20] or [None])
    ):
        chosen, time, parts = time, [], []  # The only numbers, such as times of response.
    values = chosen or _numeric(
        table, {i: one for i, one in free.items() if names[i] not in table.labels}, options, notify
    )
    rest = {i: one for i, one in free.items() if i not in values}
    if not time and given is not None and (odd := [i for i in rest if may_be_time(names[i], rest[i])]):
        what = f"{quoted(names[odd[0]])} may be the time, but {quoted(as_text(rest[odd[0]][0]))} is not understood"
        notify("no time", f"{what}. Rows are taken in file order.")
    units = {i: i + 1 for i in values if i + 1 in rest and _holds_units(names[i + 1], i + 1, rest[i + 1])}
    labels = [i for i, one in rest.items() if one and (KEY_NAME.fullmatch(key(names[i])) or not is_bare(one[0]))]
    labels += [i for i in rest if names[i] in table.labels and i not in labels]
    blank = [i for i, one in rest.items() if not one and not chosen]
    return Roles(time, parts, values + beside, keys or [], [] if keys is None else labels, blank, units)


def _numeric(table: Table, cells: Cells, options: ReadOptions, notify: Notify) -> list[int]:
    names, counts = table.names, {i: sum(map(is_number, column)) for i, column in cells.items()}
    numeric = [i for i in cells if 2 * counts[i] > len(cells[i])]
    measured = [i for i in numeric if not _keeps_books(table, i, cells[i])]
    if measured and (books := [names[i] for i in numeric if i not in measured]):
        notify("books", f"left out {listed(books)} as bookkeeping. --column reads any column.")
    numeric = measured or numeric
    if partly := [names[i] for i in cells if numeric and len(cells[i]) >= 2 * counts[i] > 0.3 * len(cells[i])]:
        notify("partly", f"left out {listed(partly)}, where most cells are not numbers. See --column and --missing.")
    if options.all_columns or not numeric:  # A named column may begin with missing values.
        empty = [i for i in cells if not cells[i] and names[i] not in (str(i + 1), "result")]
        numeric = sorted(numeric + empty)
    # Reading the one likely column gives a message about its first bad cell.
    likely = [i for i in cells if len(cells) == 1 or all(re.search(r"\d", str(cell)) for cell in cells[i])]
    if not numeric and len(likely) == 1:
        return likely
    if not numeric:
        raise InputError(
            f"no column holds numbers. The columns are {listed(names)}. If that looks wrong, set --delimiter."
        )
    if len(numeric) > 5 and all(words.month_of(names[i]) or kind_of(names[i]) for i in numeric[1:6]):
        notify(
            "across", "its columns are named after times, yet each is taken as a series. Time has to run down the rows."
        )
    if len(numeric) > 1 and not options.all_columns:
        hint = (
            ""
            if table.has_header or table.delimiter != ","
            else " If the commas are decimal marks, add --delimiter none."
        )
        raise InputError(
            f"there are several numeric columns: {listed([names[i] for i in numeric])}. "
            f"Pick one with --column, or take each with --all-columns.{hint}"
        )
    return numeric


def _keeps_books(table: Table, i: int, cells: list[Any]) -> bool:
    """Whether a column numbers the rows or names their source. Its name and its cells must both say so."""
    name, values = key(table.names[i]).rpartition(".")[2] or "no.", numbers_of(cells)
    steps, whole = np.diff(values), bool((values % 1 == 0).all()) and all(map(is_bare, cells))
    if _SURELY_INDEX.fullmatch(name) or (table.has_header and i == 0 and name == "1"):
        return whole
    counting = whole and (np.abs(steps) == 1).all() and len(set(steps)) < 2
    if (counting and (_INDEX.fullmatch(name) or (len(steps) > 20 and values.min() in (0, 1)))) or "version" in name:
        return True
    if _PLACE.fullmatch(name):
        return not steps.any() or name == "table"
    return bool(whole and KEY_NAME.fullmatch(name) and (name.endswith("id") or 3 * len(set(values)) <= len(values)))


def _holds_units(name: str, position: int, cells: list[Any]) -> bool:
    if not (cells and (name == str(position + 1) or _UNIT.fullmatch(key(name)))):
        return False
    worn = all(isinstance(cell, str) and (found := undress(f"100.5 {cell.strip()}")) and found.unit for cell in cells)
    return worn and (
        name != str(position + 1) or all(re.fullmatch("[kKMGTmµun]?i?(B|s|W|V|A|Hz)(/s)?", c) for c in cells)
    )
