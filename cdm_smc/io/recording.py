"""Holds all rows of a series in memory, as arrays."""

from contextlib import ExitStack
from typing import NamedTuple

from cdm_smc.io.cells import Notify
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source
from cdm_smc.io.summary import Summary
from cdm_smc.io.table.rows import Block
from cdm_smc.io.time.time_format import TimeFormat
from cdm_smc.support.arrays import Array


class Recording(NamedTuple):
    """Rows in the order in which they were given, with their times if they have any."""

    values: Array
    times: Array | None = None
    time_format: TimeFormat | None = None
    time_name: str = ""
    columns: list[str] | None = None
    #: Each row's line number in its file.
    lines: Array | None = None
    #: What messages call a row: "line", "row" or "sample".
    row_noun: str = "line"
    unit: str | None = None
    #: Whether the times only give the time of day and the date, while each row is one step whatever its time.
    clock_only: bool = False
    #: If the rows come from a file: the sentence that says what was read.
    summary: str = ""

    def place(self, row: int) -> str:
        """Return how a message refers to a row."""
        return f"Position {row}" if self.lines is None else f"{self.row_noun} {self.lines[row]:.0f}"


def read_whole(path: str, options: ReadOptions, notify: Notify) -> Recording:
    """Read a file or a pipe to its end."""
    with ExitStack() as stack:
        source = Source(path, options, notify, stack, whole=True)
        rows = Block.joined(list(source.blocks()))
    return Recording(
        values=rows.values,
        times=rows.times if source.time_format else None,
        time_format=source.time_format,
        time_name=source.parser.time_name,
        columns=source.columns,
        lines=rows.lines,
        row_noun=source.row_noun,
        unit=source.parser.unit(0, 0),
        summary=str(Summary(source).add(rows)),
    )
