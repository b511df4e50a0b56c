"""Handles long tables, in which key columns say which series a row belongs to."""

import re
import shlex
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from cdm_smc.io.cells import Batch, Notify
from cdm_smc.io.limits import MAX_KEYS
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import printable, quoted

#: The texts that a row has in the key columns.
Key = tuple[str, ...]
#: The usual names of key columns.
KEY_NAME = re.compile(
    r"(.*[\W_])?(\w*id|site_no|host(name)?|server|node|instance|pod|container|device|sensor|machine|engine|station|site|store|"
    r"entity|series|metric|measurement|field|variable|indicator|channel|tag|topic|symbol|ticker|target|key|name|"
    r"country|region|city|geo|location|room|product|sku|service|unit_?n\w*)(?<![aeiou][a-z]id)_*"
)
#: Such a column follows the value, so its groups of rows differ even within one series.
_STATUS_NAME = re.compile("status|state|level|flag|quality|severity|alarm|alert|day|shift|mode")
#: `LongTableCheck` compares this many groups of each column, on their first rows.
_MAX_GROUPS, _MIN_ROWS, _MAX_ROWS = 6, 3, 200
#: How strongly two groups of rows look like two series.
_ONE_SERIES, _PERHAPS_TWO, _CLEARLY_TWO = 0, 1, 2


def key_text(cell: Any) -> str:
    """Return a cell as the text of a key, so that 7, 7.0 and "7" are the same."""
    if isinstance(cell, float) and not cell % 1:
        return str(int(cell))
    return "" if cell is None or cell != cell else str(cell).strip()


def several_series(examples: Sequence[str], given: Sequence[str], more: Sequence[str], of: str = "") -> InputError:
    """Return the refusal of a table that needs `more` keys than those `given`. The first of them has the `examples`."""
    alternative = "" if given else " If they are one series, pass --by none."
    return InputError(
        f"it holds several series{of}, such as {' and '.join(map(quoted, examples))} in {quoted(more[0])}. "
        f"Pass {_by_flags([*given, *more])}.{alternative}"
    )


def _by_flags(names: Sequence[str]) -> str:
    """Return the flags that name these key columns. Double quotes are preferred, since they work on Windows."""
    words = (f'"{name}"' if " " in name and not set(name) & set('"$`\\!') else shlex.quote(name) for name in names)
    return " ".join(f"--by {printable(word)}" for word in words)


class Keys:
    """Numbers the keys in the order in which they first appear. Without key columns, all rows have the key ()."""

    def __init__(self, names: Sequence[str], columns: Sequence[int], notify: Notify) -> None:
        #: The names of the key columns.
        self.names = [names[i] for i in columns]
        #: The keys so far, by their numbers.
        self.known: list[Key] = [] if columns else [()]
        self._numbers: dict[Key, int] = {} if columns else {(): 0}
        self._columns = columns
        self._notify = notify

    def number(self, key: Key) -> int:
        """Return a key's number. A new key gets the next one."""
        if key not in self._numbers:
            if len(self.known) == MAX_KEYS:
                raise InputError(f"--by gives more than the limit of {MAX_KEYS:,} keys. Is it the right column?")
            self._numbers[key] = len(self.known)
            self.known.append(key)
        return self._numbers[key]

    def of(self, batch: Batch) -> Array:
        """Return the number of each row's key."""
        if not self._columns:
            return np.zeros(len(batch.lines), dtype=np.intp)
        columns = [batch.column(i) for i in self._columns]
        rows = list(zip(*map(_as_texts, columns), strict=True))
        numbers = self._numbers
        if not all(map(numbers.__contains__, rows)):
            numbers = {row: self.number(tuple(map(key_text, row))) for row in dict.fromkeys(rows)}
            for name, cells in zip(self.names, columns, strict=True):
                if _has_rounded_ids(cells):
                    problem = f"{quoted(name)} has keys that are too large to be exact as floats"
                    self._notify(f"rounded {name}", f"{problem}, so some may have merged. Save them as text.")
        return np.fromiter(map(numbers.__getitem__, rows), np.intp, len(rows))

    def label(self, key: Key) -> str:
        """Return a key as it is shown, such as "host=a metric=cpu"."""
        return " ".join(f"{name}={text}" for name, text in zip(self.names, key, strict=True))


def _as_texts(cells: Any) -> list[str]:
    if isinstance(cells, np.ndarray):
        return list(map(key_text, cells.tolist()))
    return cells if set(map(type, cells)) <= {str} else list(map(key_text, cells))


def _has_rounded_ids(cells: Any) -> bool:
    """Return whether the file stores keys as floats so large that they cannot tell neighbouring integers apart."""
    if isinstance(cells, np.ndarray):
        return cells.dtype.kind == "f" and bool((np.abs(cells) >= 2.0 ** (np.finfo(cells.dtype).nmant + 1)).any())
    return float in set(map(type, cells)) and any(isinstance(cell, float) and abs(cell) >= 2**53 for cell in cells)


class LongTableCheck:
    """Looks, among the rows of what should be one series, for a column that splits them into several."""

    def __init__(self, names: Sequence[str], columns: Sequence[int], given_keys: Sequence[str]) -> None:
        self._names = names
        self._given_keys = given_keys
        self._rows_seen = 0
        #: By column and by its text: the position, the time and the value of the first rows of that group.
        self._groups: dict[int, dict[str, list[tuple[int, float, float]]]] = {i: {} for i in columns[:50]}

    def observe(self, batch: Batch, rows: Array, times: Array, values: Array) -> bool:
        """Sample these rows of a batch. Return whether any was added to a group."""
        added = False
        for column, groups in self._groups.items() if len(rows) else ():
            cells = _as_texts(batch.column(column))
            full = {cell for cell, group in groups.items() if len(group) == _MAX_ROWS}
            wanted = set(cells if len(groups) < _MAX_GROUPS else groups) - full
            for position, row in enumerate(rows.tolist(), self._rows_seen) if wanted else ():
                cell = cells[row]
                has_room = cell in wanted and (cell in groups or len(groups) < _MAX_GROUPS)
                if has_room and len(group := groups.setdefault(cell, [])) < _MAX_ROWS:
                    group.append((position, times[row], values[row]))
                    added = True
        self._rows_seen += len(rows)
        return added

    def judge(self, notify: Notify) -> None:
        """Refuse a table that clearly holds several series, and give a note on one that may."""
        best_by_split: dict[tuple[int, ...], tuple[int, bool, int]] = {}
        for column, groups in self._groups.items():
            name = self._names[column].casefold()
            samples = [np.array(group).T for group in groups.values() if len(group) >= _MIN_ROWS]
            named_as_key = bool(KEY_NAME.fullmatch(name))
            evidence = max((_compare(a, b, named_as_key) for a, b in combinations(samples, 2)), default=_ONE_SERIES)
            if evidence >= (_CLEARLY_TWO if _STATUS_NAME.search(name) else _PERHAPS_TWO):
                # Of columns that split the rows alike, as a name and its number do, only the best is suggested.
                split = tuple(int(sample[0, 0]) for sample in samples)
                rank = (evidence, named_as_key, -column)
                best_by_split[split] = max(best_by_split.get(split, rank), rank)
        if not best_by_split:
            return
        strongest = max(best_by_split.values())[0]
        columns = sorted(-column for evidence, _, column in best_by_split.values() if evidence == strongest)
        names = [self._names[column] for column in columns]
        examples = [cell.strip() for cell in list(self._groups[columns[0]])[:2]]
        if strongest == _CLEARLY_TWO:
            raise several_series(examples, self._given_keys, names)
        groups_text = f"{' and '.join(map(quoted, examples))} in {quoted(names[0])}"
        flags = _by_flags([*self._given_keys, *names])
        notify("long", f"the rows of {groups_text} differ. If they are several series, pass {flags}.")


def _compare(a: Array, b: Array, named_as_key: bool) -> int:
    """Return how strongly two groups of rows look like two series. Each is an array of positions, times and values."""
    (rows, times, values), (other_rows, other_times, other_values) = a, b
    if np.isnan(times).any() or np.isnan(other_times).any():
        if named_as_key:
            return _CLEARLY_TWO
    else:
        distinct_times = min(len(set(times)), len(set(other_times)))
        if distinct_times >= _MIN_ROWS and len(np.intersect1d(times, other_times)) >= 0.8 * distinct_times:
            return _CLEARLY_TWO
        overlap = min(times.max(), other_times.max()) - max(times.min(), other_times.min())
        one_after_the_other = rows[-1] < other_rows[0] or other_rows[-1] < rows[0]
        if overlap > 0.5 * min(np.ptp(times), np.ptp(other_times)) and (one_after_the_other or named_as_key):
            return _CLEARLY_TWO
    # Groups that alternate may be two series if their levels are much further apart than their own steps.
    length = min(len(rows), len(other_rows))
    alternations = np.diff(np.argsort(np.append(rows, other_rows)) < len(rows)).sum()
    if alternations < 0.5 * length or length < 20:
        return _ONE_SERIES
    steps = [np.median(np.abs(np.diff(np.clip(group, -1e100, 1e100)))) for group in (values, other_values)]
    return _PERHAPS_TWO if abs(np.median(values) - np.median(other_values)) > 5 * max(steps) else _ONE_SERIES
