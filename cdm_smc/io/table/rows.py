"""Parses a table's cells into rows of numbers: a time, a key and values."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.io.cells import Batch, Notify, Table
from cdm_smc.io.numbers.missing_codes import MissingCodes
from cdm_smc.io.numbers.parsing import Numbers, is_duration, is_missing, is_number
from cdm_smc.io.numbers.units import UnitConverter
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.columns import choose_roles
from cdm_smc.io.table.keys import Keys, LongTableCheck, key_text
from cdm_smc.io.table.non_data import Fault, NonDataLines, is_total_label
from cdm_smc.io.table.time_columns import join_time_columns
from cdm_smc.io.time.kinds import as_text
from cdm_smc.io.time.times import Times
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted

#: Handles a bad row. It gets the fault, and the number of the row's key if that can be trusted.
Refuse = Callable[[Fault, int | None], None]
#: In a column with such a name, 7:30 has hours and minutes.
_NAMED_HOURS = re.compile(r"h:mm(?!:)|(?<![a-z])(hours?|hrs?)(?![a-z])|[(\[]h[)\]]", re.IGNORECASE)


class Block(NamedTuple):
    """Parsed rows, with their line numbers and the numbers of their keys. A time is NaN where there is none."""

    lines: Array
    times: Array
    values: Array
    keys: Array

    def take(self, rows: Any) -> "Block":
        """Return the rows that an index, a slice or a mask selects."""
        return Block(*(part[rows] for part in self))

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        """Concatenate blocks."""
        return cls(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


class ColumnError(InputError):
    """An error whose message begins by naming a column."""


class _ValueColumn:
    """Parses one column of values: first its numbers, then its codes for missing values, and last its units."""

    def __init__(self, name: str, table: Table, options: ReadOptions, notify: Notify) -> None:
        self.name = name
        self.notify: Notify = lambda kind, message: notify(kind, f"in {quoted(name)}, {message}")
        self.numbers = Numbers(options.decimal, table.delimiter, options.missing)
        self.numbers.hours_first = bool(_NAMED_HOURS.search(name))
        self.codes = None if "none" in map(str.lower, options.missing) else MissingCodes(self.notify)
        self.units = UnitConverter(self.notify)

    def parse(self, cells: Any, unit_cells: Any, keys: Array) -> tuple[Array, dict[int, str]]:
        """Return the values, and by position why a cell is bad. `unit_cells` is the column of units, or None."""
        values, units, faults = self.numbers.parse(cells)
        if units and not self.units.targets:
            self._note_short_durations(cells)
        if unit_cells is not None:
            units = ["" if is_missing(cell) else str(cell).strip() for cell in unit_cells]
        if self.codes:
            self.codes.remove(values, keys)
        for row, why in self.units.convert(values, units, keys).items():
            text = f"{cells[row]} {unit_cells[row]}" if unit_cells else str(cells[row]).strip()
            faults[row] = f"{quoted(text)} {why}"
        return values, faults

    def _note_short_durations(self, cells: Any) -> None:
        """Say how a duration of two parts was understood, unless its decimals or a longer one leave no doubt."""
        texts = [as_text(cell) for cell in cells[:200] if is_duration(cell)]
        if texts and all(re.fullmatch(r"[-+]?\d+:\d\d", text) for text in texts):
            if self.numbers.hours_first:
                self.notify("duration", f"{quoted(texts[0])} is read as hours and minutes, and given in seconds.")
            else:
                doubt = 'If it has hours and minutes, each "s" in the results stands for a minute'
                self.notify("duration", f"{quoted(texts[0])} is read as minutes and seconds. {doubt}.")

    def state(self, ranges: bool) -> dict[str, Any]:
        state: dict[str, Any] = {
            "units": [[key, unit] for key, unit in self.units.targets.items() if unit],
            "codes": sorted(self.codes.in_use) if self.codes else [],
        }
        if ranges:
            state["ranges"] = self.codes.ranges.tolist() if self.codes else []
        return state

    def restore(self, stored: Mapping[str, Any]) -> None:
        self.units.targets = dict(stored["units"])
        if self.codes:
            self.codes.in_use = {(key, code) for key, code in stored["codes"]}
            if "ranges" in stored:
                self.codes.ranges = np.array(stored["ranges"], dtype=float).reshape(-1, 3)


class RowParser:
    """Parses batches into blocks. It chooses the columns from the `first` batch.

    Call `observe` and `settle` before `parse`, so that it learns the decimal mark and the form of the dates.
    """

    def __init__(self, table: Table, first: Batch, options: ReadOptions, live: bool, notify: Notify) -> None:
        self._names = table.names
        self._delimiter = table.delimiter
        self._live = live
        self._notify = notify
        self._roles = roles = choose_roles(table, first, options, notify)
        #: The names of the columns of values.
        self.columns = [table.names[i] for i in roles.values]
        self.time_names = [table.names[i] for i in roles.time]
        self.time_name = " ".join(self.time_names)
        self.keys = Keys(table.names, roles.keys, notify)
        self._non_data = NonDataLines(table.row_noun, live, bool(roles.time), notify)
        self._long_check = LongTableCheck(table.names, roles.labels, self.keys.names)
        self._values = [_ValueColumn(name, table, options, notify) for name in self.columns]
        self._time_numbers = Numbers(options.decimal, table.delimiter)
        self.times: Times | None = None
        #: In a table without times, only its label in this column can mark a row of totals.
        self._total_column: int | None = None
        if roles.time:
            zone = table.zones.get(self.time_name)
            order, language = options.date_order, options.date_language
            self.times = Times(self.time_name, self._time_numbers, order, language, zone, options.date_format)
        else:
            self._total_column = next((i for i in roles.labels if _has_few_totals(first.column(i))), None)
        self._empty_columns = list(roles.empty)
        self._first_key = -1
        self._has_date_format = bool(options.date_format)
        #: For each column of a file that was taken although it has had no number yet: whether it has had text.
        self._unproven = {} if live else dict.fromkeys(roles.unproven, False)

    @property
    def settled(self) -> bool:
        """Whether more rows could not change how the cells are read."""
        numbers_settled = all(column.numbers.decimal for column in self._values) and not self._unproven
        return numbers_settled and (self.times is None or self.times.settled)

    def unit(self, column: int, key: int) -> str | None:
        """Return the unit of one key's series in one of the `columns`, if it has one."""
        return self._values[column].units.targets.get(key) or None

    def observe(self, batch: Batch) -> None:
        """Learn from more rows how the numbers and the times are written."""
        for column, i in zip(self._values, self._roles.values, strict=True):
            if not column.numbers.decimal:
                column.numbers.observe(batch.column(i))
        for i in list(self._unproven):
            texts = set(map(as_text, batch.column(i))) - {""}
            self._unproven[i] |= bool(texts)
            if any(is_number(text) or is_duration(text) for text in texts):
                del self._unproven[i]
        if self.times and not self.times.settled:
            self.times.observe(self._time_cells(batch, self.times))

    def settle(self) -> None:
        """Decide what the rows so far have left open. A column takes the others' decimal mark, if they agree on one."""
        self._leave_out_text_columns()
        parsers = [*(column.numbers for column in self._values), self._time_numbers]
        if len(marks := {parser.decimal for parser in parsers if parser.decimal}) == 1:
            (mark,) = marks
            for parser in parsers:
                parser.decimal = mark
        current_name = self.time_name
        try:
            for note in self.times.settle() if self.times else ():
                self._notify(note, note)
            dotted_dates = self._delimiter != "," and bool(self.times and self.times.calendar.dotted)
            for column in self._values:
                current_name = column.name
                if assumption := column.numbers.settle(dotted_dates):
                    column.notify("decimal", assumption)
        except InputError as error:
            raise ColumnError(f"column {quoted(current_name)}: {error}") from None

    def parse(self, batch: Batch, refuse: Refuse) -> Block:
        """Return a batch's rows of data. Each fault goes to `refuse`; if that returns, the value counts as missing."""
        block, faults = self._parse_cells(batch)
        # A row with neither a time nor a value is an empty one.
        keep = ~np.isnan(block.times) if self.times else np.ones(len(block.lines), dtype=bool)
        if self._total_column is not None:
            for row, cell in enumerate(batch.column(self._total_column)):
                if is_total_label(cell):
                    self._non_data.note_total(block.lines[row], self._row_text(batch, row))
                    keep[row] = False
                    faults.pop(row, None)
        for row, fault in sorted(faults.items()):
            unreadable = np.isnan(block.times[row]) if self.times else np.isnan(block.values[row]).all()
            if unreadable and self._non_data.set_aside(fault, self._row_text(batch, row), block.values[row]):
                keep[row] = False
                continue
            key_is_known = row not in batch.faults or not self._roles.keys
            refuse(fault, int(block.keys[row]) if key_is_known else None)
            keep[row] = key_is_known and (self._live or not (self.times and unreadable))
            if unreadable:
                block.values[row] = np.nan
        data = block.take(keep)
        for not_a_footer in self._non_data.add_data(data.lines, data.values):
            refuse(not_a_footer, None)
        self._check_other_columns(batch, block, keep)
        return data

    def finish(self, refuse: Refuse) -> None:
        """Make the checks that need the whole file."""
        for fault in self._non_data.finish():
            refuse(fault, None)
        self._long_check.judge(self._notify)

    def state(self, ranges: bool = True) -> dict[str, Any]:
        """Return what a restart needs to read a stream on in the same way.

        The `ranges` of the values can be left out, if `update_ranges` is going to renew them.
        """
        columns = [column.state(ranges) for column in self._values]
        return {"keys": self.keys.known, "columns": columns, "times": self.times and self.times.state()}

    def restore(self, stored: Mapping[str, Any]) -> None:
        """Take up a `state`. The parts that it lacks stay as they are."""
        for key in stored["keys"]:
            self.keys.number(tuple(key))
        if "columns" in stored:
            for column, state in zip(self._values, stored["columns"], strict=True):
                column.restore(state)
        if self.times and stored["times"]:
            self.times.restore(stored["times"])

    def restore_conventions(self, stored: Mapping[str, Any]) -> None:
        """Take up only the units, and the order and language of dates, from the `state` of an earlier file."""
        self.restore({"keys": stored["keys"], "times": None})
        for column, state in zip(self._values, stored["columns"], strict=False):
            column.units.targets = dict(state["units"])
        if self.times and stored["times"]:
            _, order, _, _, *languages = stored["times"]
            self.times.restore([np.nan, order, None, None, *languages])

    def update_ranges(self, block: Block) -> None:
        """Add rows that an earlier run has parsed to the ranges by which missing-value codes are recognised."""
        for column, values in zip(self._values, block.values.T, strict=True):
            if column.codes:
                column.codes.update_ranges(values, block.keys)

    def _leave_out_text_columns(self) -> None:
        """Drop the columns that began empty and have turned out to hold only text, unless no other would be left."""
        texts = [i for i, has_text in self._unproven.items() if has_text]
        for i in texts if len(texts) < len(self.columns) else ():
            position = self._roles.values.index(i)
            del self._roles.values[position], self.columns[position], self._values[position], self._unproven[i]
            self._notify(f"text {i}", f"left out {quoted(self._names[i])}, which holds only text.")

    def _time_cells(self, batch: Batch, times: Times) -> Any:
        if self._has_date_format and len(self._roles.time) > 1:
            return [" ".join(map(as_text, row)) for row in zip(*map(batch.column, self._roles.time), strict=True)]
        return join_time_columns(batch, self._roles.time, self._roles.time_parts, times.calendar.language)

    def _parse_cells(self, batch: Batch) -> tuple[Block, dict[int, Fault]]:
        """Parse all rows, and return the first fault of each bad row."""
        roles = self._roles
        numbers, keys = batch.lines, self.keys.of(batch)
        lines = np.array(np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else numbers, dtype=float)
        values, times = np.empty((len(lines), len(self.columns))), np.full(len(lines), np.nan)
        faults = {row: Fault(lines[row], None, why) for row, why in batch.faults.items()}
        for position, (column, i) in enumerate(zip(self._values, roles.values, strict=True)):
            unit_cells = batch.column(roles.units[i]) if i in roles.units else None
            values[:, position], reasons = column.parse(batch.column(i), unit_cells, keys)
            faults = {row: Fault(lines[row], column.name, why) for row, why in reasons.items()} | faults
        if self.times and len(lines):
            times, reasons = self.times.parse(self._time_cells(batch, self.times))
            for row in np.flatnonzero(np.isnan(times) & ~np.isnan(values).all(axis=1)).tolist():
                reasons.setdefault(row, "the value has no time. --time none takes the rows in their order.")
            faults = {row: Fault(lines[row], self.time_name, why) for row, why in reasons.items()} | faults
        return Block(lines, times, values, keys), faults

    def _check_other_columns(self, batch: Batch, block: Block, keep: Array) -> None:
        """Look in the columns that were not chosen for a key that was overlooked, or for numbers that begin late."""
        if self._first_key < 0 and keep.any():
            self._first_key = block.keys[keep][0]
        rows = np.flatnonzero(keep & (block.keys == self._first_key))
        if self._long_check.observe(batch, rows, block.times, block.values[:, 0]) and self._live:
            self._long_check.judge(self._notify)
        for i in list(self._empty_columns):
            if any(map(is_number, set(map(key_text, batch.column(i))))):
                self._notify(f"late {i}", f"left out {quoted(self._names[i])}, which begins empty. See --column.")
                self._empty_columns.remove(i)

    def _row_text(self, batch: Batch, row: int) -> str:
        """Return a row's line, or else its time and first cells as text."""
        if row in batch.texts:
            return batch.texts[row].strip()
        columns = dict.fromkeys([*self._roles.time, *range(min(len(self._names), 8))])
        return " ".join(filter(None, (key_text(batch.column(i)[row]) for i in columns)))


def _has_few_totals(cells: Any) -> bool:
    return sum(map(is_total_label, cells)) <= len(cells) / 4
