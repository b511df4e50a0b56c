"""Defines a table found within a JSON document, and tells its times, measurements and names apart."""

import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, pairwise
from typing import Any

from cdm_smc.io.limits import check_width
from cdm_smc.io.numbers.parsing import is_bare, is_number
from cdm_smc.io.table.columns import find_column
from cdm_smc.io.table.keys import KEY_NAME
from cdm_smc.io.time.kinds import is_unix_time, time_kind
from cdm_smc.support.errors import InputError

_TIME_NAME = re.compile(r"(?i).*(time|date|stamp|epoch|year|period).*|(.*[._])?(t|ts|dt|x|at|key|index|start|created)")
#: A year, which may be followed by a month, a day and an hour.
_PACKED_DATE = re.compile(r"(18|19|20)\d\d(\d\d){0,3}")
#: A column is judged by this many of its first cells.
_CELLS = 12


@dataclass
class Fragment:
    """Columns of equal length that hold one series, or one of each column."""

    columns: dict[str, list[Any]]
    #: The keys that lead to it.
    path: tuple[str, ...] = ()
    #: The plain values around it, which hold for all its rows, by their dotted paths.
    labels: dict[str, Any] = field(default_factory=dict)
    #: Why it cannot be read. That matters only if it is the table that is chosen.
    fault: str | None = None

    @property
    def length(self) -> int:
        """The number of rows."""
        return len(next(iter(self.columns.values()), ()))

    @cached_property
    def has_numbers(self) -> bool:
        """Whether any of the first cells is a number."""
        return bool(self.measures) or any(is_number(cell) for cells in self.columns.values() for cell in cells[:1000])

    @cached_property
    def times(self) -> tuple[str, ...]:
        """The names of the columns that hold times."""
        return tuple(name for name, cells in self.columns.items() if _holds_times(name, _first_cells(cells)))

    @cached_property
    def measures(self) -> tuple[str, ...]:
        """The names of the columns that hold numbers, other than times and ids."""
        others = {name: _first_cells(cells) for name, cells in self.columns.items() if name not in self.times}
        numeric = (name for name, cells in others.items() if 2 * sum(map(is_number, cells)) > len(cells))
        return tuple(name for name in numeric if not (is_key_name(name) and name.lower().endswith("id")))

    @property
    def is_timed(self) -> bool:
        """Whether it has both times and measurements."""
        return bool(self.times and self.measures)

    def count_named(self, names: Sequence[str]) -> int:
        """Return how many of the columns that a user has named it has."""
        count = 0
        for name in names:
            with suppress(InputError):
                find_column(name, list(self.columns), "--column")
                count += 1
        return count


def is_time(cell: Any) -> bool:
    """Return whether a cell is a date, a time of day, or a number that could be a Unix time."""
    if isinstance(cell, str) and not re.fullmatch(r"\d+(\.\d+)?", cell):
        return time_kind(cell) is not None
    return is_bare(cell) and is_unix_time(float(str(cell)))


def is_key_name(path: str) -> bool:
    """Return whether a dotted path ends in one of the usual names of a key, such as "host"."""
    return bool(KEY_NAME.fullmatch(path.rpartition(".")[2].lower()))


def concatenated(fragments: Sequence[Fragment]) -> dict[str, list[Any]]:
    """Return the columns of fragments, one below the other. Where one lacks a column, its cells are missing."""
    names = dict.fromkeys(name for part in fragments for name in part.columns)
    check_width(len(names))
    return {
        name: [cell for part in fragments for cell in part.columns.get(name) or [None] * part.length] for name in names
    }


def separating(groups: Sequence[Hashable], columns: Mapping[str, Sequence[Any]]) -> tuple[list[str], bool]:
    """Return the few `columns` that best tell apart the rows within each group, and whether they tell all apart.

    Only names count, and not measurements or times, however well these would do it.

    >>> separating([0, 0], {"mean": [1.5, 2.5], "unit": ["s", "s"], "command": ["old", "new"]})
    (['command'], True)
    """
    names = [name for name, cells in columns.items() if _holds_names(name, cells)]
    names.sort(key=lambda name: (not is_key_name(name), name.count(".")))
    if len(set(groups)) == len(groups):
        return [], True
    for name in names:
        if len(set(zip(groups, map(str, columns[name]), strict=True))) == len(groups):
            return [name], True
    chosen = []
    for name in names:
        finer = list(zip(groups, map(str, columns[name]), strict=True))
        if len(set(finer)) > len(set(groups)):
            chosen.append(name)
            groups = finer
    return chosen, len(set(groups)) == len(groups)


def _first_cells(cells: Sequence[Any]) -> list[Any]:
    return list(islice((cell for cell in cells if cell is not None), _CELLS))


def _holds_names(name: str, cells: Sequence[Any]) -> bool:
    first = _first_cells(cells)
    return is_key_name(name) or not all(not isinstance(cell, str) or time_kind(cell) for cell in first)


def _holds_times(name: str, cells: list[Any]) -> bool:
    """Return whether cells are times. Numbers may be bytes or nanoseconds, so their name and order count too."""
    if not (cells and is_bare(cells[0])):
        return bool(cells) and is_time(cells[0]) and is_time(cells[-1])
    if _TIME_NAME.fullmatch(name) and all(_PACKED_DATE.fullmatch(str(cell)) for cell in cells):
        return True
    if not all(is_bare(cell) and is_time(cell) for cell in cells):
        return False
    steps = [b - a for a, b in pairwise(map(float, cells))]
    ups, downs = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    if _TIME_NAME.fullmatch(name):
        return 4 * min(ups, downs) <= max(ups, downs)
    return max(ups, downs) == _CELLS - 1 and not name.lower().endswith("id")
