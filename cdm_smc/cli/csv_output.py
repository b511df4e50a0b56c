"""The file that `--output` writes, with one line for each row and series."""

import csv
import io
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any

import numpy as np

from cdm_smc.cli.terminal import is_closed_pipe, note
from cdm_smc.detection.summaries import channel_names
from cdm_smc.detection.trend.rows import with_estimates
from cdm_smc.fleet.runner import SeriesBlock
from cdm_smc.io.source import Source
from cdm_smc.support.atomic import replacing
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import escape_cell

#: No line that is written here is longer.
_LONGEST_LINE = 2**20


class CsvOutput:
    """Writes whole lines or none, and the header only into an empty file."""

    def __init__(self, file: IO[bytes], names_files: bool, header: bytes = b"") -> None:
        """With `names_files`, the first column says which file a row comes from. The file has this `header`."""
        self._file, self._names_files, self._old_header = file, names_files, header
        self._size = file.tell() if file.seekable() else 0
        #: Whether it is a pipe whose reader has gone.
        self.closed = False

    def add(self, source: Source, parts: Sequence[SeriesBlock]) -> None:
        if not parts:
            return
        placed = sorted((line for part in parts for line in self._lines(source, part)), key=lambda pair: pair[0])
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(self._header(source, parts[0]))
        writer.writerows(cells for _, cells in placed)
        self.add_table(text.getvalue().encode(errors="backslashreplace"))

    def add_table(self, table: bytes) -> None:
        """Add lines that begin with their header."""
        header, _, lines = table.partition(b"\n")
        if self._old_header not in (b"", header):
            raise InputError(f"--output {self._file.name} has other columns than this run writes. Name another file.")
        content = memoryview(lines if self._size else table)
        size = self._size + len(content)
        try:
            while content and not self.closed:
                content = content[os.write(self._file.fileno(), content) :]
        except OSError as error:
            self.closed = is_closed_pipe(error)
            if not self.closed:
                with suppress(OSError):  # A full disk may have taken a part of a line.
                    os.ftruncate(self._file.fileno(), self._size)
                raise
        self._size = size

    def _header(self, source: Source, part: SeriesBlock) -> list[str]:
        detector = part.series.detector
        names = ["column", "index", "time", *channel_names(detector.model.process, "value"), *detector.columns, "alarm"]
        keys = [f"key {name}" if name in [*names, "file"] else name for name in source.keys.names]
        return [escape_cell(name) for name in (["file"] if self._names_files else []) + keys + names]

    def _lines(self, source: Source, part: SeriesBlock) -> Iterator[tuple[int, list[Any]]]:
        """Yield the cells of each line, after its row's place in the block."""
        series, rows, places, trace = part
        file = [source.name] if self._names_files else []
        names = [escape_cell(name) for name in (*file, *source.keys.known[series.key], series.name)]
        regimes = {alarm.index: escape_cell(alarm.regime) for alarm in trace.alarms}
        summaries = with_estimates(series.detector.model.process, trace.summaries, trace.pending)
        numbers = np.hstack([trace.watched, summaries]).tolist()
        for i, (place, time) in enumerate(zip(places.tolist(), rows.times.tolist(), strict=True)):
            row, cells = trace.first + i, ("" if math.isnan(number) else number for number in numbers[i])
            position = row if series.positions is None else int(series.positions[row])
            yield place, [*names, position, series.label(time), *cells, regimes.get(row, "")]


def open_output(stack: ExitStack, path: str, names_files: bool, append: bool, resumed: bool) -> CsvOutput:
    """Open a file that replaces `path` once `stack` closes without an error, or with `append` go on at its end."""
    header = b""
    if append and os.path.isfile(path):
        with open(path, "r+b") as file:
            header = b"" if resumed else file.readline(_LONGEST_LINE).rstrip(b"\r\n")
            start = file.seek(max(os.path.getsize(path) - _LONGEST_LINE, 0))
            end = file.read()
            if end and not end.endswith(b"\n") and resumed:  # A kill or a power cut has torn the last line.
                file.truncate(start + end.rfind(b"\n") + 1)
                note(f"{path} ended in a part of a line, which was removed.")
            elif end and not end.endswith(b"\n"):
                file.write(b"\n")
    return CsvOutput(stack.enter_context(open(path, "ab") if append else replacing(path)), names_files, header)
