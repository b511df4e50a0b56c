"""Reads a file or a stream as blocks of rows, in constant memory. This is the entry point of the package."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain

import numpy as np

from cdm_smc.io.cells import Batch, Notify, Table
from cdm_smc.io.formats.choice import open_source
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.spool import Spool
from cdm_smc.io.table.across import Across
from cdm_smc.io.table.non_data import Fault
from cdm_smc.io.table.rows import Block, ColumnError, RowParser
from cdm_smc.io.time.time_format import TimeFormat
from cdm_smc.support.errors import Error, InputError
from cdm_smc.support.text import counted, printable, quoted

#: The sampling rate is estimated from at least this many rows, if there are as many.
_ROWS_FOR_SAMPLING_RATE = 256


class _NamedError(InputError):
    """An error whose message already names the file."""


class NoDataError(_NamedError):
    """A source has no value yet, as a log has just after it was rotated."""


def _first_sentence(fault: Fault) -> str:
    """Return why a row is bad, without the advice that follows. Quoted text may have full stops of its own."""
    return re.split(r'\. (?=[^"]*$)', fault.why)[0].rstrip(".")


class Source:
    """The chosen columns of a file or a stream, given out as blocks of rows.

    A file is read and checked in full before its first block, and each of its series is sorted by time. A stream is
    `live`: its rows are given out as they arrive.
    """

    def __init__(
        self, source: str, options: ReadOptions, notify: Notify, stack: ExitStack, name: str = "", whole: bool = False
    ) -> None:
        """Open `source`, which is a path or "-" for standard input. `stack` closes it.

        Messages call it `name`, if that is given. With `whole`, a pipe is read to its end like a file, and the rows
        keep their order.
        """
        self.name = "standard input" if source == "-" else printable(name or source)
        #: By key: why its series was given up.
        self.failures: dict[int, str] = {}
        #: The parsed rows of a file; None for a stream.
        self.spool: Spool | None = None
        #: How the time runs across the table, if it stands in the header.
        self.across: Across | None = None
        self._notify = notify
        self._read_ahead: list[Block] = []
        with self._naming_errors():
            opened = open_source(source, options, self.notify, stack, whole)
            self.live = isinstance(opened, Table)
            if isinstance(opened, Table):
                self._choose_columns(opened, options)
                return
            # A first pass goes as far as it takes to learn the decimal mark and the form of the dates.
            self._choose_columns(opened(), options)
            if options.earlier_parser:
                self.parser.restore_conventions(options.earlier_parser)
            for batch in self._batches:
                self.parser.observe(batch)
                if self.parser.settled:
                    break
            self.parser.settle()
            self.spool = self._parse_file(opened(), options.skip_bad_rows, stack)
            if not whole:
                self.spool.sort(self.notify, self.row_noun)

    @property
    def time_format(self) -> TimeFormat | None:
        """How the source writes its times, or None if it has none."""
        return self.parser.times.format if self.parser.times else None

    def notify(self, kind: str | None, message: str) -> None:
        """Pass on a note, with the source's name in front."""
        self._notify(kind and f"{self.name} {kind}", f"{self.name}: {message}")

    @contextmanager
    def silenced(self) -> Iterator[None]:
        """Drop all notes within this context."""
        notify = self._notify
        self._notify = lambda kind, message: None
        try:
            yield
        finally:
            self._notify = notify

    def blocks(self) -> Iterator[Block]:
        """Yield the rows. A stream also yields an empty block after each second of silence."""
        with self._naming_errors():
            if self.spool:
                yield from self.spool.blocks()
                return
            yield from self._read_ahead
            for batch in self._batches:
                self.parser.observe(batch)
                self.parser.settle()
                yield self.parser.parse(batch, self.refuse)

    def hertz(self) -> float:
        """Estimate the rows per second from the first times of the first series. No row is consumed."""
        first_blocks = []
        for block in self.blocks():
            first_blocks.append(block)
            if sum(len(block.times) for block in first_blocks) >= _ROWS_FOR_SAMPLING_RATE:
                break
        self._read_ahead = [] if self.spool else first_blocks
        rows = Block.joined(first_blocks)
        intervals = np.diff(rows.times[rows.keys == rows.keys[0]])
        if not (self.time_format and self.time_format.in_seconds and (intervals > 0).any()):
            raise InputError(f"{self.name} has no times in seconds to give the sampling rate. Pass --set hertz=….")
        without_gaps = intervals[intervals < 3 * np.median(intervals[intervals > 0])]
        rate = 1 / without_gaps.mean()
        return float(round(rate) if abs(rate - round(rate)) < 0.002 * rate else round(rate, 2))

    def refuse(self, fault: Fault, key: int | None) -> None:
        """Handle a bad row. It ends a file, or in a long table its series. In a stream it only gets a note."""
        where = self._place(fault)
        if not self.live:
            self.give_up(key, f"{where}: {fault.why}", ", ")
            return
        outcome = "It is skipped" if key is None else "It counts as missing"
        self._notify(None, f"{self.name}, {where}: {_first_sentence(fault)}. {outcome}.")
        if "--skip-lines" in fault.why:
            self.notify("no row", "if such lines are no rows, leave them out with --skip-lines PATTERN.")

    def give_up(self, key: int | None, why: str, separator: str = ": ") -> None:
        """Record the failure of one series of a long table. For any other source, or without a key, raise it."""
        if key is None or not self.keys.names:
            raise _NamedError(f"{self.name}{separator}{why}")
        label = printable(self.keys.label(self.keys.known[key]))
        self.failures.setdefault(key, f"{self.name}, {label}{separator}{why}")

    def _place(self, fault: Fault) -> str:
        return f"{self.row_noun} {fault.line:.0f}" + (f", column {quoted(fault.column)}" if fault.column else "")

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        """Put the source's name in front of any error in reading it."""
        try:
            yield
        except _NamedError:
            raise
        except (Error, OSError, UnicodeError) as error:
            separator = ", " if isinstance(error, ColumnError) else ": "
            raise _NamedError(f"{self.name}{separator}{getattr(error, 'strerror', None) or error}") from None

    def _choose_columns(self, table: Table, options: ReadOptions) -> None:
        """Set up the parser from the table's first rows."""
        first = self._first_batch(table)
        if self.live and not table.has_header and len(table.names) == len(options.header):
            table = table._replace(names=list(options.header), has_header=True)
        #: What messages call a row: "line", "row" or "sample".
        self.row_noun = table.row_noun
        #: Whether the source has a header, and the names of all its columns.
        self.has_header, self.header = table.has_header, table.names
        self.across = Across.of(table, first, options, self.notify)
        if self.across:
            table, options = (
                self.across.turn(table._replace(batches=chain([first], table.batches))),
                self.across.options,
            )
            first = self._first_batch(table)
        try:
            self.parser = RowParser(table, first, options, self.live, self.notify)
        except InputError:
            if 2 * len(first.faults) >= len(first.lines) and not self.live:  # The bad rows explain it better.
                row = min(first.faults)
                self.refuse(Fault(first.lines[row], None, first.faults[row]), None)
            raise
        self.columns = self.parser.columns
        self.keys = self.parser.keys
        self._batches = chain([first], table.batches)

    def _first_batch(self, table: Table) -> Batch:
        first = next((batch for batch in table.batches if len(batch.lines)), None)
        if first is None:
            why = "it has a header but no rows of data." if table.names else "it is empty."
            raise NoDataError(f"{self.name}: {why}")
        return first

    def _parse_file(self, table: Table, skip_bad_rows: bool, stack: ExitStack) -> Spool:
        """Parse and check all rows. A bad one is refused, or with `skip_bad_rows` counted in a note."""
        first_bad, bad_rows = Fault(math.inf, None, ""), 0

        def refuse(fault: Fault, key: int | None) -> None:
            nonlocal first_bad, bad_rows
            if not skip_bad_rows:
                self.refuse(fault._replace(why=f"{fault.why} To go on without such rows, pass --skip-bad-rows."), key)
                return
            first_bad, bad_rows = fault if fault.line < first_bad.line else first_bad, bad_rows + 1

        table = self.across.turn(table) if self.across else table
        spool = Spool(len(self.columns), stack)
        has_values = np.zeros(len(self.columns), dtype=bool)
        for batch in table.batches:
            block = self.parser.parse(batch, refuse)
            spool.add(block)
            has_values |= ~np.isnan(block.values).all(axis=0)
        self.parser.finish(refuse)
        if bad_rows:
            example = f"{self._place(first_bad)}: {_first_sentence(first_bad)}"
            self.notify("bad rows", f"skipped {counted(bad_rows, 'bad row')}. The first is {example}.")
        if not has_values.any():
            raise NoDataError(f"{self.name}: all values of {', '.join(map(quoted, self.columns[:5]))} are missing.")
        for name in np.array(self.columns)[~has_values].tolist():
            self.notify(f"all missing {name}", f"all values of {quoted(name)} are missing.")
        return spool
