"""The files that `--output` and `--plot` write."""

import csv
import io
import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TextIO

import numpy as np

from cdm_smc.atomic import replacing
from cdm_smc.detection.source_detector import Excerpt, Outcome, SourceDetector
from cdm_smc.detection.summaries import channel_names
from cdm_smc.errors import InputError
from cdm_smc.text import inert

_MOST_PLOTTED = 24


class Sheet:
    """A CSV file that gets its header once."""

    def __init__(self, file: TextIO) -> None:
        self.file, self.headed = file, file.seekable() and file.tell() > 0

    def add(self, run: SourceDetector, outcome: Outcome, several_files: bool) -> None:
        """One line for each row and series."""
        writer, source, (first, block, found) = csv.writer(self.file, lineterminator="\n"), run.source, outcome
        if not self.headed:
            one, self.headed = run.detector.filters[0], True
            names = [*channel_names(one.model.process, "value"), *map(inert, one.columns)]
            writer.writerow(["file"] * several_files + ["column", "index", "time", *names, "alarm"])
        rows, shown, lines = range(first, first + len(block.times)), source.time_format, []
        positions = rows if source.positions is None else source.positions[first : rows.stop].tolist()
        times = [shown and shown.label(time) for time in block.times.tolist()]
        for name, span, summaries, alarms in zip(run.names, run.detector.spans, *found[:2], strict=True):
            head = [inert(source.name)] * several_files + [inert(name)]
            raised = {alarm.index: inert(alarm.regime) for alarm in alarms}
            numbers = np.hstack([block.values[:, span], summaries]).tolist()
            lines.append(
                [
                    [*head, position, time, *("" if math.isnan(v) else v for v in cells), raised.get(row, "")]
                    for row, position, time, cells in zip(rows, positions, times, numbers, strict=True)
                ]
            )
        writer.writerows(line for together in zip(*lines, strict=True) for line in together)
        self.file.flush()

    def paste(self, text: str) -> None:
        """Add what another sheet holds."""
        self.file.write(text.partition("\n")[2] if self.headed else text)
        self.file.flush()
        self.headed = self.headed or bool(text)


def open_table(stack: ExitStack, path: str | None, append: bool) -> Sheet | None:
    if path is None:
        return None
    # A stream cannot be read again, so with a checkpoint its rows go straight to the end of the file.
    text = io.TextIOWrapper(stack.enter_context(open(path, "ab") if append else replacing(path)), "utf-8", newline="")
    stack.callback(text.detach)
    return Sheet(text)


def check_plottable(count: int) -> None:
    if count > _MOST_PLOTTED:
        raise InputError(f"--plot draws at most {_MOST_PLOTTED} series, and there are {count}. Pick fewer.")


def draw(drawn: Sequence[Excerpt], path: str) -> None:
    from cdm_smc.detection.batch import excerpt_result
    from cdm_smc.plots.detection import plot_detection
    from cdm_smc.plots.style import save

    check_plottable(len(drawn))
    save(plot_detection([excerpt_result(one) for one in drawn]), path)
