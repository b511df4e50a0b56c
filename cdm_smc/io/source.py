"""A file or stream as blocks of times and values, in the order of time and in constant memory."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import NamedTuple

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.errors import Error, InputError
from cdm_smc.io import formats
from cdm_smc.io.columns import choose
from cdm_smc.io.numbers import Numbers
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.order import time_order
from cdm_smc.io.table import BATCH, Batch, Notify, Table
from cdm_smc.io.times import TimeFormat, Times, as_text
from cdm_smc.text import printable, quoted


class Block(NamedTuple):
    """Rows, with their line numbers. A time is NaN where there is none."""

    lines: Array
    times: Array
    values: Array


class _Placed(InputError):
    """An error whose message already names the file."""


class Source:
    """The chosen columns of a source. A file is read and checked in full before its first block is given out."""

    def __init__(
        self, source: str, options: ReadOptions, notify: Notify, stack: ExitStack, name: str = "", whole: bool = False
    ) -> None:
        """`name` is what the user calls it, if that is not `source`.

        If it is wanted `whole`, a pipe is read to its end like a file, and the rows keep their order.
        """
        self.name = "standard input" if source == "-" else printable(name or source)
        self.live = formats.is_live(source) and not whole
        self._options, self._tell = options, notify
        #: For a file: its number of rows, and where it had to be sorted, each row's position in it.
        self.length: int | None = None
        self.positions: Array | None = None
        #: For a file: its earliest and its latest time.
        self.extent = np.array([np.inf, -np.inf])
        with self._naming():
            if self.live:
                self._table = self._begin(formats.open_stream(source, options, self.notify, stack))
                return
            path = formats.unpacked(source, stack)
            for batch in self._begin(formats.open_file(path, options, self.notify, stack)).batches:
                self._observe(batch)
                if all(n.decimal for n in self._numbers) and (self._times is None or self._times.settled):
                    break
            self._settle()
            self._table = formats.open_file(path, options, self.notify, stack)
            self._spool = stack.enter_context(tempfile.TemporaryFile())
            if not self._read_all() and not whole:
                self._sort()

    @property
    def timed(self) -> bool:
        return self._times is not None

    @property
    def line(self) -> str:
        """What a message calls a row's place."""
        return self._table.place

    @property
    def time_format(self) -> TimeFormat | None:
        return self._times.format if self._times else None

    def notify(self, kind: str | None, message: str) -> None:
        self._tell(kind and f"{self.name} {kind}", f"{self.name}: {message}")

    def blocks(self) -> Iterator[Block]:
        with self._naming():
            if self.live:
                for batch in self._table.batches:
                    self._observe(batch)
                    self._settle()
                    yield self._parse(batch)
                return
            self._spool.seek(0)
            width = 2 + len(self.columns)
            while data := self._spool.read(8 * width * max(4 * BATCH // width, 1)):
                rows = np.frombuffer(data).reshape(-1, width)
                yield Block(rows[:, 0], rows[:, 1], rows[:, 2:].copy())

    def refuse(self, line: float, column: str | None, fault: str) -> None:
        """A fault ends a file. In a stream it is reported, and the value counts as missing."""
        where = f"{self.name}, {self._table.place} {line:.0f}" + (f", column {quoted(column)}" if column else "")
        if not self.live:
            raise _Placed(f"{where}: {fault}")
        self._tell(None, f"{where}: {fault.split('. ')[0].rstrip('.')}. It counts as missing.")

    @contextmanager
    def _naming(self) -> Iterator[None]:
        try:
            yield
        except _Placed:
            raise
        except (Error, OSError, UnicodeError) as error:
            raise _Placed(f"{self.name}: {getattr(error, 'strerror', None) or error}") from None

    def _begin(self, table: Table) -> Table:
        """Choose the columns from the first rows."""
        first = next((batch for batch in table.batches if len(batch.lines)), None)
        if first is None:
            raise InputError("it has a header but no rows of data." if table.names else "it is empty.")
        if not self.live and first.faults:
            self._table = table
            self.refuse(first.lines[min(first.faults)], None, first.faults[min(first.faults)])
        options = self._options
        self._time_columns, self._columns = choose(table, first, options)
        self.columns = [table.names[i] for i in self._columns]
        self.headed = table.headed
        self.time_name = " ".join(table.names[i] for i in self._time_columns)
        self._numbers = [Numbers(options.decimal, table.delimiter, options.missing) for _ in self._columns]
        self._time_numbers = Numbers(options.decimal, table.delimiter)
        self._times = Times(self.time_name, self._time_numbers, options.date_order) if self._time_columns else None
        return table._replace(batches=chain([first], table.batches))

    def _time_cells(self, batch: Batch) -> object:
        if len(self._time_columns) == 1:
            return batch.column(self._time_columns[0])
        days, clocks = (map(as_text, batch.column(i)) for i in self._time_columns[:2])
        return [f"{day.removesuffix(' 00:00:00')} {clock}".strip() for day, clock in zip(days, clocks, strict=True)]

    def _observe(self, batch: Batch) -> None:
        for numbers, i in zip(self._numbers, self._columns, strict=True):
            if not numbers.decimal:
                numbers.observe(batch.column(i))
        if self._times and not self._times.settled:
            self._times.observe(self._time_cells(batch))

    def _settle(self) -> None:
        """A column that leaves the decimal mark open follows the others, if they agree."""
        everyone = [*self._numbers, self._time_numbers]
        if len(marks := {numbers.decimal for numbers in everyone if numbers.decimal}) == 1:
            (mark,) = marks
            for numbers in everyone:
                numbers.decimal = mark
        for reader, name in [*zip(self._numbers, self.columns, strict=True), (self._times, self.time_name)]:
            try:
                if reader:
                    reader.settle()
            except InputError as error:
                raise _Placed(f"{self.name}, column {quoted(name)}: {error}") from None

    def _parse(self, batch: Batch) -> Block:
        faults: list[tuple[int, str | None, str]] = [(row, None, fault) for row, fault in batch.faults.items()]
        values, times = np.empty((len(batch.lines), len(self.columns))), np.full(len(batch.lines), np.nan)
        for c, (numbers, i) in enumerate(zip(self._numbers, self._columns, strict=True)):
            values[:, c], found = numbers.parse(batch.column(i))
            faults += [(row, self.columns[c], fault) for row, fault in found.items()]
        kept = np.ones(len(times), dtype=bool)
        if self._times and len(times):
            times, found = self._times.parse(self._time_cells(batch))
            for row in np.flatnonzero(np.isnan(times) & ~np.isnan(values).all(axis=1)).tolist():
                found.setdefault(row, "the value has no time. Fill it in, or use --time none.")
            faults += [(row, self.time_name, fault) for row, fault in found.items()]
            values[list(found)] = np.nan
            kept = ~np.isnan(times)  # A row with neither time nor value is an empty one.
            kept[[row for row, _, _ in faults]] = True
        for row, (_, column, fault) in sorted({fault[0]: fault for fault in reversed(faults)}.items()):
            self.refuse(batch.lines[row], column, fault)
        return Block(np.array(batch.lines, dtype=float)[kept], times[kept], values[kept])

    def _read_all(self) -> bool:
        """Check and keep the rows. Return whether they are in the order of time."""
        self.length, last, ordered, seen = 0, -np.inf, True, np.zeros(len(self.columns), dtype=bool)
        for block in map(self._parse, self._table.batches):
            if len(block.times):
                self._spool.write(np.column_stack(block).tobytes())
                ordered = ordered and not (block.times[0] < last or (np.diff(block.times) < 0).any())
                self.length, last = self.length + len(block.times), block.times[-1]
                self.extent = np.array([min(block.times.min(), self.extent[0]), max(block.times.max(), self.extent[1])])
                seen |= ~np.isnan(block.values).all(axis=0)
        if not seen.any():
            raise InputError(f"all values of {', '.join(map(quoted, self.columns[:5]))} are missing.")
        for name in np.array(self.columns)[~seen].tolist():
            self.notify(f"void {name}", f"all values of {quoted(name)} are missing.")
        return ordered

    def _sort(self) -> None:
        self._spool.seek(0)
        rows = np.frombuffer(self._spool.read()).reshape(self.length or 0, -1)
        self.positions = time_order(rows[:, 1], self.notify, lambda row: f"{self.line} {rows[row, 0]:.0f}")
        self._spool.seek(0)
        self._spool.write(rows[self.positions].tobytes())
