"""The table of estimates that `--output` writes."""

import csv
import math
from typing import TextIO

import numpy as np

from cdm_smc.detection.summaries import channel_names
from cdm_smc.detection.watch import Outcome, Watch
from cdm_smc.text import inert


def write_rows(file: TextIO, watch: Watch, outcome: Outcome, several_files: bool) -> None:
    """One line for each row and series, under a header if the file is still empty."""
    writer, series, monitor = csv.writer(file, lineterminator="\n"), watch.series, watch.monitors[0]
    rows = outcome.first + np.arange(len(outcome.block.times))
    times = list(map(series.labels.label, outcome.block.times.tolist())) if series.labels else [None] * len(rows)
    source = [inert(series.name)] * several_files
    if not file.tell():
        values = channel_names(monitor.model.process, "value")
        writer.writerow(
            ["file"] * several_files + ["column", "index", "time", *values, *map(inert, monitor.columns), "alarm"]
        )
    lines = []
    for name, group, summaries, alarms in zip(
        watch.names, watch.groups, outcome.summaries, outcome.alarms, strict=True
    ):
        raised, head = {alarm.index: inert(alarm.regime) for alarm in alarms}, [*source, inert(name)]
        numbers = np.hstack([outcome.block.values[:, group], summaries]).tolist()
        lines.append(
            [
                [*head, index, time, *("" if math.isnan(v) else v for v in found), raised.get(row, "")]
                for row, index, time, found in zip(
                    rows.tolist(), watch.position(rows).tolist(), times, numbers, strict=True
                )
            ]
        )
    writer.writerows(line for together in zip(*lines, strict=True) for line in together)
