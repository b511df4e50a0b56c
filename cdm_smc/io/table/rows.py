"""A table's cells to rows of numbers: a time, a key and values."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.io.cells import Batch, Notify, Table
from cdm_smc.io.numbers.missing_codes import MissingCodes
from cdm_smc.io.numbers.parsing import Numbers, is_missing, is_number
from cdm_smc.io.numbers.units import Units
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.columns import choose
from cdm_smc.io.table.keys import Keys, LongCheck, key_text
from cdm_smc.io.table.non_data import TOTAL, Asides, Fault
from cdm_smc.io.table.time_columns import joined
from cdm_smc.io.time.times import Times
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted


class Block(NamedTuple):
    """Rows, with their line numbers and the numbers of their keys. A time is NaN where there is none."""

    lines: Array
    times: Array
    values: Array
    keys: Array

    def take(self, rows: Any) -> "Block":
        return Block(*(part[rows] for part in self))

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        return cls(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


class ColumnError(InputError):
    def __init__(self, column: str, error: Exception) -> None:
        super().__init__(f"column {quoted(column)}: {error}")


class _Column:
    """The readers of one column of values."""

    def __init__(self, name: str, table: Table, options: ReadOptions, notify: Notify) -> None:
        self.tell: Notify = lambda kind, message: notify(kind, f"in {quoted(name)}, {message}")
        self.numbers, self.units = Numbers(options.decimal, table.delimiter, options.missing), Units(self.tell)
        self.codes = None if "none" in map(str.lower, options.missing) else MissingCodes(self.tell)

    def parse(self, cells: Any, units: Any, keys: Array) -> tuple[Array, dict[int, str]]:
        values, worn, faults = self.numbers.parse(cells)
        if units is not None:
            worn = ["" if is_missing(unit) else str(unit).strip() for unit in units]
        if self.codes:
            self.codes.remove(values, keys)
        if worn or any(self.units.units.values()):
            for row, why in self.units.convert(values, worn or [""] * len(values), keys).items():
                faults[row] = f"{quoted(f'{cells[row]} {units[row]}' if units else str(cells[row]).strip())} {why}"
        else:
            self.units.units |= dict.fromkeys(np.unique(keys[np.abs(values) > 0]).tolist(), "")
        return values, faults


class RowParser:
    """Chooses the columns from the `first` rows. Then `observe` and `settle` prepare for `parse`."""

    def __init__(self, table: Table, first: Batch, options: ReadOptions, live: bool, notify: Notify) -> None:
        self._table, self._live, self._notify = table, live, notify
        self._roles = roles = choose(table, first, options, notify)
        self.columns = [table.names[i] for i in roles.values]
        self.time_name = " ".join(table.names[i] for i in roles.time)
        self.keys, self.asides = Keys(table.names, roles.keys), Asides(table.place, notify)
        self.long = LongCheck(table.names, roles.labels, self.keys.names)
        self._readers = [_Column(name, table, options, notify) for name in self.columns]
        self._time_numbers = Numbers(options.decimal, table.delimiter)
        zone = table.zones.get(self.time_name)
        self.times = Times(self.time_name, self._time_numbers, options.date_order, zone) if roles.time else None
        # Without times, only its label can tell a row of totals.
        self._label = next((i for i in roles.labels if not roles.time and _is_rarely_total(first.column(i))), None)
        self._blank, self._first_key = list(roles.blank), -1

    @property
    def settled(self) -> bool:
        return all(one.numbers.decimal for one in self._readers) and (self.times is None or self.times.settled)

    def unit(self, column: int, key: int) -> str | None:
        return self._readers[column].units.units.get(key) or None

    def observe(self, batch: Batch) -> None:
        for reader, i in zip(self._readers, self._roles.values, strict=True):
            if not reader.numbers.decimal:
                reader.numbers.observe(batch.column(i))
        if self.times and not self.times.settled:
            self.times.observe(joined(batch, self._roles.time, self._roles.parts))

    def settle(self) -> None:
        """A column that leaves the decimal mark open follows the others, if they agree."""
        everyone = [*(reader.numbers for reader in self._readers), self._time_numbers]
        if len(marks := {numbers.decimal for numbers in everyone if numbers.decimal}) == 1:
            (mark,) = marks
            for numbers in everyone:
                numbers.decimal = mark
        name = self.time_name
        try:
            for assumed in self.times.settle() if self.times else ():
                self._notify(assumed, assumed)
            continental = self._table.delimiter != "," and bool(self.times and self.times.calendar.continental)
            for name, reader in zip(self.columns, self._readers, strict=True):  # noqa: B007 - it names the error
                if doubt := reader.numbers.settle(continental):
                    reader.tell("decimal", doubt)
        except InputError as error:
            raise ColumnError(name, error) from None

    def parse(self, batch: Batch, refuse: Callable[[Fault, int | None], None]) -> Block:
        """`refuse` gets each fault, with the key of its row if that can be trusted. The value is then missing."""
        roles, lines, keys = self._roles, np.array(batch.lines, dtype=float), self.keys.of(batch)
        values, times = np.empty((len(lines), len(self.columns))), np.full(len(lines), np.nan)
        faults = {row: Fault(lines[row], None, why) for row, why in batch.faults.items()}
        for c, (reader, i) in enumerate(zip(self._readers, roles.values, strict=True)):
            units = batch.column(roles.units[i]) if i in roles.units else None
            values[:, c], found = reader.parse(batch.column(i), units, keys)
            faults = {row: Fault(lines[row], self.columns[c], why) for row, why in found.items()} | faults
        kept = np.ones(len(lines), dtype=bool)
        if self.times and len(lines):
            times, found = self.times.parse(joined(batch, roles.time, roles.parts))
            for row in np.flatnonzero(np.isnan(times) & ~np.isnan(values).all(axis=1)).tolist():
                found.setdefault(row, "the value has no time. Fill it in, or use --time none.")
            faults = {row: Fault(lines[row], self.time_name, why) for row, why in found.items()} | faults
            kept = ~np.isnan(times)  # A row with neither time nor value is an empty one.
        for row, cell in enumerate(batch.column(self._label)) if self._label is not None else ():
            if isinstance(cell, str) and TOTAL.fullmatch(cell.strip(" *:")):
                self.asides.total(lines[row], self._text(batch, row))
                kept[row], _ = False, faults.pop(row, None)
        for row, fault in sorted(faults.items()):
            unplaced = np.isnan(times[row]) if self.times else np.isnan(values[row]).all()
            if unplaced and self.asides.skips(
                fault, self._text(batch, row), values[row].copy(), self._live, bool(self.times)
            ):
                kept[row] = False
                continue
            known = row not in batch.faults or not roles.keys
            refuse(fault, int(keys[row]) if known else None)
            kept[row], values[row] = known, np.nan if unplaced else values[row]
        if interrupting := self.asides.passed(lines[kept], values[kept]):
            refuse(interrupting, None)
        self._look_around(batch, Block(lines, times, values, keys), kept)
        return Block(lines, times, values, keys).take(kept)

    def finish(self, refuse: Callable[[Fault, int | None], None]) -> None:
        """Make the checks that need the whole file."""
        if fault := self.asides.end():
            refuse(fault, None)
        self.long.judge(self._notify)

    def state(self, ranges: bool = True) -> dict[str, Any]:
        """What a stream has shown so far, which must hold when it is joined again. `recall` can renew the `ranges`."""
        columns = [
            {
                "units": [[key, unit] for key, unit in one.units.units.items() if unit],
                "codes": sorted(one.codes.found) if one.codes else [],
            }
            | ({"ranges": one.codes.ranges.tolist() if one.codes else []} if ranges else {})
            for one in self._readers
        ]
        return {"keys": self.keys.found, "columns": columns, "times": self.times and self.times.state()}

    def restore(self, stored: Mapping[str, Any]) -> None:
        """What is not stored stays as it is."""
        for key in stored["keys"]:
            self.keys.number(tuple(key))
        for reader, column in zip(self._readers, stored["columns"], strict=True) if "columns" in stored else ():
            reader.units.units = dict(column["units"])
            if reader.codes:
                reader.codes.found = {(key, code) for key, code in column["codes"]}
            if reader.codes and "ranges" in column:
                reader.codes.ranges = np.array(column["ranges"], dtype=float).reshape(-1, 3)
        if self.times and stored["times"]:
            self.times.restore(stored["times"])

    def recall(self, block: Block) -> None:
        """Take note of rows that an earlier run has parsed."""
        for reader, values in zip(self._readers, block.values.T, strict=True):
            if reader.codes:
                reader.codes.widen(values, block.keys)

    def _look_around(self, batch: Batch, block: Block, kept: Array) -> None:
        """See whether the other columns show that these are the wrong ones."""
        if self._first_key < 0 and kept.any():
            self._first_key = block.keys[kept][0]
        rows = np.flatnonzero(kept & (block.keys == self._first_key))
        if self.long.observe(batch, rows, block.times, block.values[:, 0]) and self._live:
            self.long.judge(self._notify)
        for i in [i for i in self._blank if any(map(is_number, set(map(key_text, batch.column(i)))))]:
            self._notify(f"late {i}", f"left out {quoted(self._table.names[i])}, which begins empty. See --column.")
            self._blank.remove(i)

    def _text(self, batch: Batch, row: int) -> str:
        if row in batch.texts:
            return batch.texts[row].strip()
        shown = dict.fromkeys([*self._roles.time, *range(min(len(self._table.names), 8))])
        return " ".join(filter(None, (key_text(batch.column(i)[row]) for i in shown)))


def _is_rarely_total(cells: Any) -> bool:
    totals = sum(isinstance(cell, str) and bool(TOTAL.fullmatch(cell.strip(" *:"))) for cell in cells)
    return totals <= len(cells) / 4
