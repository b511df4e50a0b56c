"""A file or stream as blocks of rows, each series in the order of time, and in constant memory."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain

import numpy as np

from cdm_smc.io.cells import Notify, Table
from cdm_smc.io.formats import choice as formats
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.spool import Spool
from cdm_smc.io.table.non_data import Fault
from cdm_smc.io.table.rows import Block, ColumnError, RowParser
from cdm_smc.io.time.times import TimeFormat
from cdm_smc.support.errors import Error, InputError
from cdm_smc.support.text import printable, quoted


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
        self.name, self._tell = "standard input" if source == "-" else printable(name or source), notify
        #: By key: why its series was given up.
        self.failures: dict[int, str] = {}
        #: A file's rows.
        self.spool: Spool | None = None
        self._peeked: list[Block] = []
        with self._naming():
            opened = formats.open_source(source, options, self.notify, stack, whole)
            self.live = isinstance(opened, Table)
            self._begin(opened if isinstance(opened, Table) else opened(), options)
            if isinstance(opened, Table):
                return
            for batch in self._table.batches:
                self.parser.observe(batch)
                if self.parser.settled:
                    break
            self.parser.settle()
            self.spool = self._read_all(opened(), Spool(len(self.columns), stack))
            if not whole:
                self.spool.sort(self.notify, self.line)

    @property
    def time_format(self) -> TimeFormat | None:
        return self.parser.times.format if self.parser.times else None

    def notify(self, kind: str | None, message: str) -> None:
        self._tell(kind and f"{self.name} {kind}", f"{self.name}: {message}")

    @contextmanager
    def silenced(self) -> Iterator[None]:
        tell, self._tell = self._tell, lambda kind, message: None
        try:
            yield
        finally:
            self._tell = tell

    def blocks(self) -> Iterator[Block]:
        with self._naming():
            if self.spool:
                yield from self.spool.blocks()
                return
            yield from self._peeked
            for batch in self._table.batches:
                self.parser.observe(batch)
                self.parser.settle()
                yield self.parser.parse(batch, self.refuse)

    def hertz(self) -> float:
        """The rows in a second, from the first times of the first series."""
        blocks, seen = self.blocks(), list[Block]()
        while sum(len(block.times) for block in seen) < 256 and (block := next(blocks, None)) is not None:
            seen.append(block)
        self._peeked = [] if self.spool else seen
        times, keys = (np.concatenate([getattr(block, part) for block in seen]) for part in ("times", "keys"))
        intervals = np.diff(times[keys == keys[0]])
        if not (self.time_format and self.time_format.in_seconds and (intervals > 0).any()):
            raise InputError(f"{self.name} has no times in seconds to give the sampling rate. Pass --set hertz=….")
        rate = 1 / intervals[intervals < 3 * np.median(intervals[intervals > 0])].mean()
        return float(round(rate) if abs(rate - round(rate)) < 0.002 * rate else round(rate, 2))

    def refuse(self, fault: Fault, key: int | None) -> None:
        """A fault ends a file, or in a long table its series. In a stream the value counts as missing."""
        where = f"{self.line} {fault.line:.0f}" + (f", column {quoted(fault.column)}" if fault.column else "")
        if not self.live:
            self.give_up(key, f"{where}: {fault.why}", ", ")
            return
        outcome = "It is skipped" if key is None else "It counts as missing"
        self._tell(None, f"{self.name}, {where}: {fault.why.split('. ')[0].rstrip('.')}. {outcome}.")

    def give_up(self, key: int | None, why: str, joint: str = ": ") -> None:
        """Give up one series of a long table, or else the whole source."""
        if key is None or not self.keys.names:
            raise _Placed(f"{self.name}{joint}{why}")
        self.failures.setdefault(key, f"{self.name}, {printable(self.keys.label(self.keys.found[key]))}{joint}{why}")

    @contextmanager
    def _naming(self) -> Iterator[None]:
        try:
            yield
        except _Placed:
            raise
        except (Error, OSError, UnicodeError) as error:
            joint = ", " if isinstance(error, ColumnError) else ": "
            raise _Placed(f"{self.name}{joint}{getattr(error, 'strerror', None) or error}") from None

    def _begin(self, table: Table, options: ReadOptions) -> None:
        first = next((batch for batch in table.batches if len(batch.lines)), None)
        if first is None:
            raise InputError("it has a header but no rows of data." if table.names else "it is empty.")
        if self.live and not table.headed and len(table.names) == len(options.header):
            table = table._replace(names=list(options.header), headed=True)
        #: What a message calls a row's place.
        self.line, self.headed, self.header = table.place, table.headed, table.names
        try:
            self.parser = RowParser(table, first, options, self.live, self.notify)
        except InputError:
            if 2 * len(first.faults) >= len(first.lines) and not self.live:  # That is the better explanation.
                self.refuse(Fault(first.lines[min(first.faults)], None, first.faults[min(first.faults)]), None)
            raise
        self.columns, self.keys = self.parser.columns, self.parser.keys
        self._table = table._replace(batches=chain([first], table.batches))

    def _read_all(self, table: Table, spool: Spool) -> Spool:
        seen = np.zeros(len(self.columns), dtype=bool)
        for batch in table.batches:
            spool.add(block := self.parser.parse(batch, self.refuse))
            seen |= ~np.isnan(block.values).all(axis=0)
        if fault := self.parser.asides.end():
            self.refuse(fault, None)
        self.parser.long.judge(self.notify)
        if not seen.any():
            raise InputError(f"all values of {', '.join(map(quoted, self.columns[:5]))} are missing.")
        for name in np.array(self.columns)[~seen].tolist():
            self.notify(f"void {name}", f"all values of {quoted(name)} are missing.")
        return spool
