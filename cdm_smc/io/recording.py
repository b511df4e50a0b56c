"""A file read to its end."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from cdm_smc.io.cells import Notify
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source
from cdm_smc.io.time.times import TimeFormat
from cdm_smc.support.arrays import Array


class Recording(NamedTuple):
    """Rows as they were given, with their times if they have any."""

    values: Array
    times: Array | None = None
    time_format: TimeFormat | None = None
    time_name: str = ""
    columns: list[str] | None = None
    #: Each row's line in its file, and what a message calls that.
    lines: Array | None = None
    line: str = "line"
    unit: str | None = None
    #: Whether the times only tell the clock, while each row is one step as it stands.
    clock_only: bool = False

    def place(self, row: int) -> str:
        return f"Position {row}" if self.lines is None else f"{self.line} {self.lines[row]:.0f}"


def recorded(source: Source) -> tuple[Recording, Array]:
    """All rows of a file, and the number of each one's key."""
    lines, times, values, keys = (np.concatenate(parts) for parts in zip(*source.blocks(), strict=True))
    shown, names = source.time_format, (source.parser.time_name, source.columns)
    return Recording(
        values, times if shown else None, shown, *names, lines, source.line, source.parser.unit(0, 0)
    ), keys


def read_whole(path: str, options: ReadOptions, notify: Notify) -> Recording:
    with ExitStack() as stack:
        return recorded(Source(path, options, notify, stack, whole=True))[0]
