"""Chooses the columns that hold the time, the keys and the values."""

import re
from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.io.cells import Batch, Notify, Table
from cdm_smc.io.numbers.parsing import is_bare, is_duration, is_missing, is_number
from cdm_smc.io.numbers.units import COMMON_UNIT, split_unit
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.keys import KEY_NAME
from cdm_smc.io.table.layout import normalised
from cdm_smc.io.table.time_columns import (
    Samples,
    date_parts,
    find_formatted_time,
    find_time_columns,
    holds_durations,
    may_be_time,
    numbers_in,
)
from cdm_smc.io.time.kinds import as_text
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted

_INDEX_NAME = re.compile(r"index|idx|row(_?n\w*|id)?|record|step|sample|seq\w*|_?id|n|no\.?|nr\.?|#|i|\.\.\.1")
_PANDAS_INDEX_NAME = re.compile(r"unnamed: \d+|__index_level_\d+__")
#: Columns that say where the rows come from.
_ORIGIN_NAME = re.compile(r"table|lat(itude)?|lon(g|gitude)?|elev(ation)?|serial.?n\w*|pid")
_UNIT_NAME = re.compile(r"units?|uom|unit_of_measurement|einheit|unité|currency|währung")
_SAMPLE_SIZE = 200


class Roles(NamedTuple):
    """The positions of a table's columns, by what they are used for."""

    time: list[int]
    #: For each column of the time: the part of a date that it holds, such as "month", or None.
    time_parts: list[str | None]
    #: The columns to watch, and then the covariates.
    values: list[int]
    keys: list[int]
    #: The other columns that could split the table into series.
    labels: list[int]
    #: The columns that were left out for being empty so far.
    empty: list[int]
    #: The columns of values that were taken although they are empty so far.
    unproven: list[int]
    #: For a column of values: the column that has its units.
    units: dict[int, int]


def find_column(name: str, names: Sequence[str], flag: str) -> int:
    """Return the position of the column that a user means by `name`, which was given to `flag`."""
    if name in names:
        return names.index(name)
    wanted = normalised(name)
    matches = [i for i, other in enumerate(names) if normalised(other) == wanted]
    # Neither a unit in brackets nor the path to a nested key need be typed.
    matches = matches or [i for i, other in enumerate(names) if normalised(re.split(r"[\[(]", other)[0]) == wanted]
    matches = matches or [i for i, other in enumerate(names) if normalised(other).endswith(f".{wanted}")]
    if len(matches) != 1:
        problem = f"{len(matches)} columns are called" if matches else "there is no column"
        raise InputError(f"{problem} {quoted(name)}. Give {flag} one of {listed(names)}.")
    return matches[0]


def choose_roles(table: Table, first: Batch, options: ReadOptions, notify: Notify) -> Roles:
    """Give each column its role: as the options say, and otherwise from its name and its first cells."""
    names = table.names
    given_values = list(dict.fromkeys(find_column(name, names, "--column") for name in options.columns))
    keys = _find_all(options.by, names, "--by")
    given_time = _find_all(options.time, names, "--time")
    if both := set(keys or ()) & {*given_values, *(given_time or ())}:
        raise InputError(f"{quoted(names[both.pop()])} is given to --by, and to --column or --time as well.")
    covariates = [find_column(name, names, "--covariate") for name in options.covariates]
    if both := set(covariates) & set(given_values):
        raise InputError(f"{quoted(names[both.pop()])} cannot be its own covariate.")

    taken = {*given_values, *covariates, *(keys or ())}
    label_columns = {i for i, name in enumerate(names) if name in table.labels}
    samples = {
        i: list(islice((cell for cell in first.column(i) if not is_missing(cell)), _SAMPLE_SIZE))
        for i in range(len(names))
        if i not in taken
    }
    if options.date_format and given_time == []:
        given_time = find_formatted_time(samples, options.date_format)
    if given_time:
        time, unused = given_time, _without(samples, given_time)
    else:
        time, duplicates = find_time_columns(table, _without(samples, label_columns))
        unused = _without(samples, time + duplicates)
        if given_time is None:
            time = []

    values = given_values
    if not (values or given_time) and _is_only_numeric_column(time, samples, unused):
        values, time = time[-1:], time[:-1]  # It is named like a time but is the series, as response times are.
    values = values or _choose_values(table, _without(unused, label_columns), options, notify)
    unused = _without(unused, values)
    if not time and given_time is not None:
        _note_unread_time(names, unused, notify)

    units = {i: i + 1 for i in values if i + 1 in unused and _holds_units(names[i + 1], i + 1, unused[i + 1])}
    labels = [i for i, cells in unused.items() if cells and (_is_key_name(names[i]) or not _is_measured(cells))]
    labels += [i for i in unused if i in label_columns and i not in labels]
    return Roles(
        time=time,
        time_parts=date_parts([names[i] for i in time], [samples.get(i, []) for i in time]),
        values=values + covariates,
        keys=keys or [],
        labels=[] if keys is None else labels,
        empty=[] if given_values else [i for i, cells in unused.items() if not cells],
        unproven=[i for i in values if not samples.get(i, True)],
        units=units,
    )


def listed(names: Sequence[str]) -> str:
    """Return the names of columns for a message."""
    return ", ".join(map(quoted, names[:30])) + (f" and {len(names) - 30:,} more" if len(names) > 30 else "")


def _find_all(given: Sequence[str], names: Sequence[str], flag: str) -> list[int] | None:
    """Return the positions of the columns given to a flag, or None if the user said "none"."""
    if tuple(map(normalised, given)) == ("none",) and "none" not in map(normalised, names):
        return None
    return list(dict.fromkeys(find_column(name, names, flag) for name in given))


def _without(samples: Samples, columns: Collection[int]) -> Samples:
    excluded = set(columns)
    return {i: cells for i, cells in samples.items() if i not in excluded}


def _is_key_name(name: str) -> bool:
    return bool(KEY_NAME.fullmatch(normalised(name)))


def _is_measured(cells: list[Any]) -> bool:
    """Return whether cells are numbers, and no labels. A few numbers with units, such as doses, may be labels."""
    return is_bare(cells[0]) or (all(map(is_number, cells)) and len(set(cells)) > 10)


def _is_only_numeric_column(time: list[int], samples: Samples, others: Samples) -> bool:
    """Return whether the time's last column has bare numbers or durations, and no other has or may yet get any."""
    cells = samples[time[-1]] if time else []
    # A stream's first rows are too few to show that durations go up and down.
    too_few_to_tell = len(time) > 1 and not others and len(cells) < 10 and all(map(is_duration, cells))
    if not (cells and ((len(time) == 1 and is_bare(cells[0])) or holds_durations(cells) or too_few_to_tell)):
        return False
    return all(cells and not (any(map(is_number, cells[:20])) or holds_durations(cells)) for cells in others.values())


def _note_unread_time(names: Sequence[str], samples: Samples, notify: Notify) -> None:
    for i, cells in samples.items():
        if may_be_time(names[i], cells):
            problem = f"{quoted(names[i])} may be the time, but {quoted(as_text(cells[0]))} is not understood"
            notify("no time", f"{problem}. Rows are taken in file order, unless --date-format gives its form.")
            return


def _choose_values(table: Table, samples: Samples, options: ReadOptions, notify: Notify) -> list[int]:
    """Return the columns to watch, when the user has named none."""
    names = table.names
    counts = {i: sum(map(is_number, cells)) for i, cells in samples.items()}
    numeric = [i for i in samples if 2 * counts[i] > len(samples[i])]
    measured = [i for i in numeric if not _is_bookkeeping(table, i, samples[i])]
    durations = [i for i in samples if i not in numeric and holds_durations(samples[i])]
    if durations and all((np.diff(numbers_in(samples[i])) == 1).all() for i in measured):
        measured = []  # They only count the laps or the builds.
    if measured:  # Beside plain numbers, they are taken only if all columns are wanted and they are no times of day.
        earlier = options.earlier_columns or names
        wanted = [i for i in durations if options.all_columns and names[i] in earlier and not _span_a_day(samples[i])]
        if left_out := [names[i] for i in durations if i not in wanted]:
            notify("durations", f"left out {listed(left_out)}, written as times. --column reads any column.")
        durations = wanted
    measured = sorted(measured + durations)
    if measured and (left_out := [names[i] for i in numeric if i not in measured]):
        notify("bookkeeping", f"left out {listed(left_out)} as bookkeeping. --column reads any column.")
    numeric = measured or numeric
    partly_numeric = [names[i] for i in samples if len(samples[i]) >= 2 * counts[i] > 0.3 * len(samples[i])]
    if numeric and partly_numeric:
        left_out_text = listed(partly_numeric)
        notify("partly", f"left out {left_out_text}, where most cells are not numbers. See --column and --missing.")
    if options.all_columns or not numeric:  # A named column may begin with missing values.
        numeric = sorted(numeric + [i for i in samples if not samples[i] and names[i] not in (str(i + 1), "result")])
    if not numeric:
        # Reading the one likely column gives a message about its first bad cell.
        likely = [i for i in samples if len(samples) == 1 or all(re.search(r"\d", str(cell)) for cell in samples[i])]
        if len(likely) == 1:
            return likely
        raise InputError(
            f"no column holds numbers. The columns are {listed(names)}. "
            "If that looks wrong, set --column or --delimiter, or leave out lines with --skip-lines PATTERN."
        )
    if len(numeric) > 1 and not options.all_columns:
        may_be_decimal_commas = table.delimiter == "," and not table.has_header
        hint = " If the commas are decimal marks, add --delimiter none." if may_be_decimal_commas else ""
        raise InputError(
            f"there are several numeric columns: {listed([names[i] for i in numeric])}. "
            f"Pick one with --column, or take each with --all-columns.{hint}"
        )
    return numeric


def _span_a_day(cells: list[Any]) -> bool:
    """Return whether cells such as 07:15 and 18:40 look like times from all over the day."""
    hours = [int(match[1]) for cell in cells if (match := re.match(r"([01]\d|2[0-3]):", as_text(cell)))]
    return len(hours) == len(cells) and max(hours) - min(hours) >= 10


def _is_bookkeeping(table: Table, i: int, cells: list[Any]) -> bool:
    """Return whether a column numbers the rows or names their origin. Its name and its cells must both say so."""
    name = normalised(table.names[i]).rpartition(".")[2] or "no."
    values = numbers_in(cells)
    steps = np.diff(values)
    integers = bool((values % 1 == 0).all()) and all(map(is_bare, cells))
    if _PANDAS_INDEX_NAME.fullmatch(name) or (table.has_header and i == 0 and name == "1"):
        return integers
    counts_rows = integers and (np.abs(steps) == 1).all() and len(set(steps)) < 2
    if counts_rows and (_INDEX_NAME.fullmatch(name) or (len(steps) > 20 and values.min() in (0, 1))):
        return True
    if "version" in name:
        return True
    if _ORIGIN_NAME.fullmatch(name):
        return not steps.any() or name == "table"
    return integers and _is_key_name(name) and (name.endswith("id") or 3 * len(set(values)) <= len(values))


def _holds_units(name: str, position: int, cells: list[Any]) -> bool:
    """Return whether a column has the units of the one before. Without a name, they must be common ones."""
    unnamed = name == str(position + 1)
    if not (cells and (unnamed or _UNIT_NAME.fullmatch(normalised(name)))):
        return False
    quantities = (split_unit(f"100.5 {cell.strip()}") if isinstance(cell, str) else None for cell in cells)
    if not all(quantity and quantity.unit for quantity in quantities):
        return False
    return not unnamed or all(map(COMMON_UNIT.fullmatch, cells))
