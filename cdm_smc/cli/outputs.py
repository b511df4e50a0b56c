"""The files that `--output`, `--plot` and `--report` write."""

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, TextIO

import numpy as np

from cdm_smc.cli.shared import note
from cdm_smc.detection.summaries import channel_names
from cdm_smc.detection.trend.rows import with_estimates
from cdm_smc.fleet.runner import Excerpt, Outcome, SourceDetector
from cdm_smc.support.atomic import replacing
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import inert

_MOST_PLOTTED = 24


class Sheet:
    """A CSV file that gets its header once."""

    def __init__(self, file: TextIO) -> None:
        self.file, self.headed = file, file.seekable() and file.tell() > 0

    def add(self, run: SourceDetector, outcomes: Sequence[Outcome], several_files: bool) -> None:
        """One line for each row and series."""
        writer = csv.writer(self.file, lineterminator="\n")
        if outcomes and not self.headed:
            one, self.headed = run.detector(outcomes[0].key).filters[0], True
            names = ["column", "index", "time", *channel_names(one.model.process, "value"), *one.columns, "alarm"]
            keys = [f"key {name}" if name in [*names, "file"] else name for name in run.source.keys.names]
            writer.writerow(map(inert, ["file"] * several_files + keys + names))
        lines = [line for outcome in outcomes for line in _lines(run, outcome, several_files)]
        writer.writerows(line for _, line in sorted(lines, key=lambda pair: pair[0]))
        self.file.flush()

    def paste(self, text: str) -> None:
        """Add what another sheet holds."""
        self.file.write(text.partition("\n")[2] if self.headed else text)
        self.file.flush()
        self.headed = self.headed or bool(text)


def _lines(run: SourceDetector, outcome: Outcome, several_files: bool) -> Iterator[tuple[int, list[Any]]]:
    """Each line, after its row's place in the block."""
    source, (key, first, places, block, found, _) = run.source, outcome
    rows, shown, order = range(first, first + len(places)), source.time_format, run.positions(key)
    positions = rows if order is None else order[first : rows.stop].tolist()
    times = [shown and shown.label(time) for time in block.times.tolist()]
    each = zip(run.names, run.spans, found.summaries, found.pending, found.alarms, strict=True)
    for name, span, summaries, pending, alarms in each:
        head = list(map(inert, [source.name] * several_files + [*source.keys.found[key], name]))
        raised = {alarm.index: inert(alarm.regime) for alarm in alarms}
        numbers = np.hstack([found.watched[:, span], with_estimates(run.model.process, summaries, pending)]).tolist()
        for place, row, position, time, cells in zip(places.tolist(), rows, positions, times, numbers, strict=True):
            yield place, [*head, position, time, *("" if math.isnan(v) else v for v in cells), raised.get(row, "")]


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


def finish(excerpts: Sequence[Excerpt], flags: Mapping[str, Any], failures: Sequence[str]) -> None:
    """Write the plot and the report, if they are wanted."""
    if not excerpts:
        return
    from cdm_smc.api.batch import excerpt_result

    results = [excerpt_result(one) for one in excerpts]
    if flags["report"]:
        from cdm_smc.report.page import write_report

        write_report(flags["report"], [(result._title(), result) for result in results], flags["limit"], failures)
    if flags["plot"]:
        from cdm_smc.plots.detection import plot_detection
        from cdm_smc.plots.style import save

        if len(results) > _MOST_PLOTTED and excerpts[0].names["key"]:
            note(f"--plot draws {_MOST_PLOTTED} of the {len(results):,} series, first those with alarms.")
            results = sorted(results, key=lambda result: not result.alarms)[:_MOST_PLOTTED]
        check_plottable(len(results))
        save(plot_detection(results, flags["limit"]), flags["plot"])
