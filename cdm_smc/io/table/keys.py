"""Long tables, in which some columns say which series a row belongs to."""

import re
import shlex
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from cdm_smc.io.cells import Batch, Notify
from cdm_smc.io.options import MOST_KEYS
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import printable, quoted

Key = tuple[str, ...]
KEY_NAME = re.compile(
    r"(.*[\W_])?(\w*id|site_no|host(name)?|server|node|instance|pod|container|device|sensor|machine|engine|station|site|store|"
    r"entity|series|metric|measurement|field|variable|indicator|channel|tag|topic|symbol|ticker|target|key|name|"
    r"country|region|city|geo|location|room|product|sku|service|unit_?n\w*)(?<![aeiou][a-z]id)_*"
)
#: Such a column goes with the value, so that its rows are bound to differ.
_STATE = re.compile("status|state|level|flag|quality|severity|alarm|alert|day|shift|mode")
#: So many keys of each column are compared, on so many of their first rows.
_KEYS, _ROWS, _FEWEST = 6, 200, 3


def key_text(cell: Any) -> str:
    if isinstance(cell, float) and not cell % 1:
        return str(int(cell))
    return "" if cell is None or cell != cell else str(cell).strip()


class Keys:
    """Numbers the keys as they first appear. Without key columns, all rows have the one key ()."""

    def __init__(self, names: Sequence[str], columns: Sequence[int]) -> None:
        self.names, self._columns = [names[i] for i in columns], columns
        self.found: list[Key] = [] if columns else [()]
        self._numbers: dict[Key, int] = {} if columns else {(): 0}

    def number(self, key: Key) -> int:
        if key not in self._numbers:
            if len(self.found) == MOST_KEYS:
                raise InputError(f"--by gives more than the limit of {MOST_KEYS:,} keys. Is it the right column?")
            self._numbers[key] = len(self.found)
            self.found.append(key)
        return self._numbers[key]

    def of(self, batch: Batch) -> Array:
        if not self._columns:
            return np.zeros(len(batch.lines), dtype=np.intp)
        rows = list(zip(*(_hashable(batch.column(i)) for i in self._columns), strict=True))
        numbers = self._numbers
        if not all(map(numbers.__contains__, rows)):
            numbers = {row: self.number(tuple(map(key_text, row))) for row in dict.fromkeys(rows)}
        return np.fromiter(map(numbers.__getitem__, rows), np.intp, len(rows))

    def label(self, key: Key) -> str:
        return " ".join(f"{name}={text}" for name, text in zip(self.names, key, strict=True))


def _hashable(cells: Any) -> list[Any]:
    if isinstance(cells, np.ndarray):
        return list(map(key_text, cells.tolist()))
    return cells if set(map(type, cells)) <= {str} else list(map(key_text, cells))


class LongCheck:
    """Looks among the rows of what should be one series for a column that parts them into several."""

    def __init__(self, names: Sequence[str], columns: Sequence[int], given: Sequence[str]) -> None:
        self._names, self._given, self._rows = names, given, 0
        #: By column and by its cell: the number, time and value of the first rows.
        self._samples: dict[int, dict[str, list[tuple[int, float, float]]]] = {i: {} for i in columns[:50]}

    def observe(self, batch: Batch, rows: Array, times: Array, values: Array) -> bool:
        """Take some rows of a batch. Return whether they added anything."""
        added, listed = False, rows.tolist()
        for column, samples in self._samples.items() if listed else ():
            cells = _hashable(batch.column(column))
            full = {cell for cell, sample in samples.items() if len(sample) == _ROWS}
            wanted = set(cells) - full if len(samples) < _KEYS else set(samples) - full
            for number, row in enumerate(listed, self._rows) if wanted else ():
                room = (cell := cells[row]) in wanted and (cell in samples or len(samples) < _KEYS)
                if room and len(sample := samples.setdefault(cell, [])) < _ROWS:
                    sample.append((number, times[row], values[row]))
                    added = True
        self._rows += len(listed)
        return added

    def judge(self, notify: Notify) -> None:
        """Refuse a table that is plainly long, and tell of one that may be."""
        found: dict[tuple[int, ...], tuple[int, bool, int]] = {}
        for column, samples in self._samples.items():
            tables = [np.array(sample).T for sample in samples.values() if len(sample) >= _FEWEST]
            named = bool(KEY_NAME.fullmatch(self._names[column].casefold()))
            level = max((_apart(a, b, named) for a, b in combinations(tables, 2)), default=0)
            if level > bool(_STATE.search(self._names[column].casefold())):
                # Two columns that part the rows alike, as a name and its number do, are one.
                parting = tuple(int(table[0, 0]) for table in tables)
                found[parting] = max(found.get(parting, (0, False, 0)), (level, named, -column))
        if not found:
            return
        level = max(found.values())[0]
        columns = sorted(-column for strength, _, column in found.values() if strength == level)
        names = [self._names[column] for column in columns]
        flags = " ".join(f"--by {printable(shlex.quote(name))}" for name in [*self._given, *names])
        examples = " and ".join(quoted(cell.strip()) for cell in list(self._samples[columns[0]])[:2])
        if level > 1:
            raise InputError(
                f"it holds several series, such as {examples} in {quoted(names[0])}. Pass {flags}."
                + " If they are one series, pass --by none." * (not self._given)
            )
        notify(
            "long", f"the rows of {examples} in {quoted(names[0])} differ. If they are several series, pass {flags}."
        )


def _apart(a: Array, b: Array, named: bool) -> int:
    """2 if two sets of rows are plainly two series, 1 if they may be. `named` says that their column is a key's."""
    (rows, times, values), (other_rows, other_times, other_values) = a, b
    blocks = rows[-1] < other_rows[0] or other_rows[-1] < rows[0]
    turns = np.diff(np.argsort(np.append(rows, other_rows)) < len(rows)).sum() / min(len(rows), len(other_rows))
    if np.isnan(times).any() or np.isnan(other_times).any():
        if named:
            return 2
    else:
        early, late = max(times.min(), other_times.min()), min(times.max(), other_times.max())
        distinct = min(len(set(times)), len(set(other_times)))
        if distinct >= _FEWEST and len(np.intersect1d(times, other_times)) >= 0.8 * distinct:
            return 2
        if late - early > 0.5 * min(np.ptp(times), np.ptp(other_times)) and (blocks or named):
            return 2
    if turns < 0.5 or min(len(rows), len(other_rows)) < 20:
        return 0
    own = [np.median(np.abs(np.diff(np.clip(one, -1e100, 1e100)))) for one in (values, other_values)]
    return int(abs(np.median(values) - np.median(other_values)) > 5 * max(own))
