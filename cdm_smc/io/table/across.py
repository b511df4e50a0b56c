"""Turns a table whose time runs across its header into one with a row for each value.

Under a header of years or dates, each row is a series. Under a header of months, quarters or times of day, each row is
the year or the day that another of its cells names. Months may also run down, under a header of years.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cdm_smc.io.cells import BATCH, Batch, Notify, Table, batch_from_rows
from cdm_smc.io.numbers.parsing import is_missing, is_number
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.columns import find_column, listed
from cdm_smc.io.table.keys import Key, key_text, several_series
from cdm_smc.io.table.layout import normalised
from cdm_smc.io.table.non_data import TOTAL, is_total_label
from cdm_smc.io.table.time_columns import find_time_columns, is_year_name
from cdm_smc.io.time.headings import Headings, month_headings, time_headings, year_in
from cdm_smc.io.time.kinds import as_text, is_fiscal_year, time_kind
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted

#: The name of the new column of values.
VALUE = "value"
#: The name under which each row's line number can be given to --by.
_LINE = "line"
_SAMPLE_SIZE = 50


class Across:
    """How the time runs across one table. `turn` gives the table's long form, which is read with `options`."""

    def __init__(
        self, table: Table, first: Batch, headings: Headings, completing: int | None, given: ReadOptions, notify: Notify
    ) -> None:
        """`completing` is the column that has the rest of each time, such as the year of a row of months."""
        self._names, self._headings, self._completing = [*table.names, _LINE], headings, completing
        self._notify, self._row_noun = notify, table.row_noun
        self._is_one_series = given.by == ("none",)
        by = () if self._is_one_series else given.by
        self._keys = list(dict.fromkeys(self._find_key(name) for name in by))
        others = [i for i in range(len(table.names)) if i not in (*headings.times, completing)]
        numeric = [i for i in others if _mostly(is_number, first.column(i))]
        totals = [i for i in numeric if i > min(headings.times) or TOTAL.search(table.names[i])]
        #: The columns that may tell rows apart, the likeliest first.
        self._labels = sorted((i for i in others if i not in totals), key=numeric.__contains__)
        if left_out := [table.names[i] for i in totals if i not in self._keys]:
            notify("across totals", f"left out {listed(left_out)}, beside the times. --column reads any column.")
        self._months_down = _months_down(first, completing) if headings.kind == "year" else None
        months = list((self._months_down or headings).times.values())
        #: If a row's months go on past December: the first of them. Those with lower numbers are of the next year.
        self._first_month = int(months[0]) if self._months_down or headings.kind == "month" else 0
        if self._first_month and completing is not None and int(months[-1]) < self._first_month:
            notify("across years", "each year is taken to be that of its first month, and to go on into the next.")
        time = {"year": "year", "month": "month"}.get(headings.kind, "date") if completing is None else "date"
        #: The names of the long form's columns. A key may have taken the usual name of the time or of the values.
        key_names = [self._names[i] for i in self._keys]
        time, value = (f"{name} (across)" if name in key_names else name for name in (time, VALUE))
        self._long_names = [*key_names, time, value]
        self.options = replace(given, columns=given.columns or (value,), time=(time,), by=(*key_names,) or ("none",))

    @classmethod
    def of(cls, table: Table, first: Batch, options: ReadOptions, notify: Notify) -> "Across | None":
        """Return how a table's time runs across, or None if it does not or if the user has said how to read it."""
        if not table.has_header or len(table.names) < 3 or options.time or options.covariates or options.date_format:
            return None
        if options.earlier_columns and not options.earlier_columns[0].startswith(VALUE):
            return None  # A checkpoint goes on with the columns that it has.
        for name in options.columns:
            with suppress(InputError):
                find_column(name, table.names, "")
                return None
        headings, year = time_headings(table.names), _year_column(table, first)
        if headings is None:
            headings = month_headings(table.names, any_form=year is not None)
            if headings and year is not None:
                return cls(table, first, headings, year, options, notify)
        if headings is None or not any(_mostly(is_number, first.column(i)) for i in headings.times):
            return None
        if headings.kind == "year" and _months_down(first, 0):
            return cls(table, first, headings, 0, options, notify)
        leading = {i: _sample(first.column(i)) for i in range(min(headings.times))}
        if headings.kind == "clock":
            day = next((i for i, cells in leading.items() if _mostly(lambda c: time_kind(c) == "date", cells)), None)
            return None if day is None else cls(table, first, headings, day, options, notify)
        time_runs_down = 0 in leading and find_time_columns(table, {0: leading[0]})[0]
        if time_runs_down and len(set(map(as_text, leading[0]))) == len(leading[0]):
            return None
        return cls(table, first, headings, None, options, notify)

    def turn(self, table: Table) -> Table:
        """Return the table's long form. Its rows keep the line numbers of those that they come from."""
        return table._replace(names=self._long_names, batches=self._batches(table.batches), labels=frozenset())

    def _find_key(self, name: str) -> int:
        has_own = _LINE in map(normalised, self._names[:-1])
        return find_column(name, self._names[:-1] if has_own else self._names, "--by")

    def _batches(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        seen: dict[Key, Key] = {}
        for batch in batches:
            if not len(batch.lines):
                yield batch
                continue
            columns = [*map(batch.column, range(len(self._names) - 1)), batch.lines]
            rows = list(zip(*columns, strict=True))
            filled = [r for r, row in enumerate(rows) if not all(is_missing(row[i]) for i in self._headings.times)]
            if len(filled) + len(batch.faults) < len(rows) and self._completing is None:
                self._notify("across empty", f"{self._row_noun}s without any value are left out.")
            faults = dict(batch.faults)
            for r in filled:
                if self._time(rows[r], r, min(self._headings.times)) is None:
                    faults[r] = f"{quoted(as_text(rows[r][self._completing or 0]))} does not complete the times above."
            data = [r for r in filled if r not in faults]
            self._check_distinct([rows[r] for r in data], seen)
            long_rows = self._long_rows(rows, data)
            for start in range(0, len(long_rows), BATCH):
                part = long_rows[start : start + BATCH]
                yield batch_from_rows([row[-1] for row in part], part, {})
            if faults:
                yield self._bad_rows(batch, rows, faults)

    def _long_rows(self, rows: Sequence[Sequence[Any]], data: list[int]) -> list[tuple[Any, ...]]:
        """Return the key, the time, the value and the line of each cell in the rows at the positions `data`."""
        by_key: dict[Key, list[tuple[Any, ...]]] = {}
        for r in data:
            row, key = rows[r], self._key(rows[r], self._keys)
            by_key.setdefault(key, []).extend(
                (*key, self._time(row, r, i), row[i], row[-1]) for i in self._headings.times
            )
        times_sort_as_text = self._headings.kind == "year" or (self._first_month and self._completing is not None)
        for own in by_key.values():
            if times_sort_as_text:
                own.sort(key=lambda long_row: long_row[-3])
            while is_missing(own[-1][-2]):  # The last times may not have come yet.
                own.pop()
        return [long_row for own in by_key.values() for long_row in own]

    def _bad_rows(self, batch: Batch, rows: Sequence[Sequence[Any]], faults: dict[int, str]) -> Batch:
        """Return a batch of the rows that have these faults. They may yet turn out to be totals or a footer."""
        bad = sorted(faults)
        texts = [batch.texts.get(r) or " ".join(map(as_text, rows[r][:-1][:8])) for r in bad]
        reasons, blank = dict(enumerate(faults[r] for r in bad)), [""] * len(bad)
        return Batch([batch.lines[r] for r in bad], lambda column: blank, reasons, dict(enumerate(texts)))

    def _time(self, row: Sequence[Any], position: int, column: int) -> str | None:
        """Return the time of a cell as text, or None if its row does not have its part of it."""
        heading = self._headings.times[column]
        if self._completing is None:
            return heading
        cell = row[self._completing]
        if self._headings.kind == "clock":
            return f"{as_text(cell).removesuffix(' 00:00:00')} {heading}" if time_kind(cell) == "date" else None
        year, month = (heading, self._months_down.times.get(position)) if self._months_down else (_year(cell), heading)
        return year and month and f"{int(year) + (int(month) < self._first_month)}-{int(month):02}-01"

    def _key(self, row: Sequence[Any], columns: Sequence[int]) -> Key:
        return tuple(key_text(row[i]) for i in columns)

    def _check_distinct(self, rows: list[Sequence[Any]], seen: dict[Key, Key]) -> None:
        """Refuse rows that have the same key and the same times, and name the columns that tell them apart."""
        if self._is_one_series:
            return
        given = self._keys if self._completing is None else [*self._keys, self._completing]
        labels = [*self._labels, len(self._names) - 1] if self._completing is None else self._labels
        table = [(self._key(row, given), self._key(row, labels)) for row in rows]
        if all(seen.setdefault(key, texts) == texts for key, texts in table):
            return
        needed: list[int] = []
        examples: list[str] = []
        while pair := _first_clash([*seen.items(), *table], needed):
            needed.append(next(k for k, (a, b) in enumerate(zip(*pair, strict=True)) if a != b))
            examples = examples or [texts[needed[0]] for texts in pair]
        raise several_series(examples, self._long_names[:-2], [self._names[labels[k]] for k in needed])


def _first_clash(rows: list[tuple[Key, Key]], used: list[int]) -> tuple[Key, Key] | None:
    """Return the labels of two rows that differ, though they agree in their keys and in the labels that are `used`."""
    seen: dict[Key, Key] = {}
    for key, labels in rows:
        if (earlier := seen.setdefault((*key, *(labels[k] for k in used)), labels)) != labels:
            return earlier, labels
    return None


def _sample(cells: Any) -> list[Any]:
    return [cell for cell in cells[:_SAMPLE_SIZE] if not is_missing(cell)]


def _mostly(test: Any, cells: Any) -> bool:
    sample = _sample(cells)
    return 2 * sum(map(bool, map(test, sample))) > len(sample)


def _year(cell: Any) -> str | None:
    """Return a year, or the first of two such as 2024/25."""
    return as_text(cell)[:4] if is_fiscal_year(as_text(cell)) else year_in(cell)


def _year_column(table: Table, first: Batch) -> int | None:
    """Return the column of years: one that is named so, or else the first, if it holds years."""
    column = next((i for i, name in enumerate(table.names) if is_year_name(name)), 0)
    return column if _mostly(_year, first.column(column)) else None


def _months_down(first: Batch, column: int | None) -> Headings | None:
    """Return the months that a column has in its rows, if it has nothing else but totals."""
    if column is None or len(first.lines) > _SAMPLE_SIZE:
        return None
    cells = list(first.column(column))
    months = month_headings(cells, any_form=True)
    others = (cell for r, cell in enumerate(cells) if months and r not in months.times)
    is_rest = all(is_missing(cell) or is_total_label(cell) or re.match("(?i)ann|year", str(cell)) for cell in others)
    return months if is_rest else None
