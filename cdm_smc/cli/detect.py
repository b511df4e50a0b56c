"""`cdm-smc detect`."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import click
import numpy as np

from cdm_smc.atomic import replacing
from cdm_smc.cli import calibration, outputs
from cdm_smc.cli.report import Report
from cdm_smc.cli.resume import Keeper, stored_at
from cdm_smc.cli.shared import Flags, Notices, check_outputs, cluster, reading, say
from cdm_smc.cli.signals import Signals, Stopped
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.watch import Outcome, Record, Watch
from cdm_smc.errors import Error, InputError
from cdm_smc.filters.choice import choose_filter
from cdm_smc.filters.marginal import Marginal
from cdm_smc.io.formats import is_live
from cdm_smc.io.series import Block, Series
from cdm_smc.io.timeline import Timeline
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import load_model
from cdm_smc.parallel import run_all, workers
from cdm_smc.progress import Progress
from cdm_smc.text import counted

_MOST_PLOTTED = 24
_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


class Job(NamedTuple):
    flags: Flags
    model: ChangeDynamicModel
    settings: Settings
    folder: str


def run(flags: Flags) -> None:
    files = list(flags["files"])
    check_outputs(flags, files)
    workers(flags["jobs"])
    if flags["threshold"] is not None and flags["false_alarm_every"] is not None:
        raise InputError("Give either --threshold or --false-alarm-every.")
    if (len(files) > 1 or flags["scheduler"]) and (flags["checkpoint"] or any(map(is_live, files))):
        raise InputError("A stream or a --checkpoint goes with one input, on this machine. Run one command for each.")
    report, model = Report(flags["as_json"], files), load_model(flags["model"])
    given = {f.name: flags[f.name] for f in fields(Settings) if f.name != "period" and flags[f.name] is not None}
    job = Job(flags, model, Settings(**given | {"filter": choose_filter(flags["filter"], model)}), os.getcwd())
    depends_on_input = model.channels is None or flags["train"] or flags["checkpoint"]
    if flags["false_alarm_every"] is not None and not depends_on_input:
        threshold = calibration.simulated(flags, model, job.settings, Notices())
        job = job._replace(
            flags=flags | {"false_alarm_every": None}, settings=replace(job.settings, threshold=threshold)
        )
    with Signals().installed() as signals, ExitStack() as stack:
        try:
            table = _open_table(stack, flags["output"], bool(flags["checkpoint"]) and is_live(files[0]))
            if len(files) > 1 or flags["scheduler"]:
                drawn, failures = _many(job, files, report, table)
            else:
                drawn, failures = _one(job, files[0], report, Notices(), table, signals), 0
            if flags["plot"] and drawn:
                from cdm_smc.plots.detection import plot_detection
                from cdm_smc.plots.style import save

                _check_plottable(len(drawn))
                save(plot_detection(drawn), flags["plot"])
            if failures == len(files):
                raise InputError(f"None of the {counted(failures, 'file')} could be used.")
        except Stopped as stop:
            raise click.exceptions.Exit(0 if is_live(files[0]) else 128 + stop.number) from None
    if failures:
        raise InputError(f"{failures} of the {len(files)} files could not be used. The others are reported above.")


def _open_table(stack: ExitStack, path: str | None, append: bool) -> TextIO | None:
    if path is None:
        return None
    # A stream cannot be read again, so with a checkpoint its rows go straight to the end of the file.
    target = Path(path) if append else stack.enter_context(replacing(path))
    return stack.enter_context(target.open("a", encoding="utf-8", newline=""))


def _one(job: Job, source: str, report: Any, notices: Notices, table: TextIO | None, signals: Signals) -> list[Any]:
    """Watch one source to its end. Return its results, if they are to be plotted."""
    flags, model = job.flags, job.model
    several, kept, raised = len(flags["files"]) > 1, list[Outcome](), 0
    stored = stored_at(flags["checkpoint"], model, job.settings.filter)
    with ExitStack() as stack:
        series = Series(
            source,
            replace(reading(flags), growing=bool(flags["checkpoint"]) and not is_live(source)),
            notices,
            stack,
            job.folder,
        )
        settings, blocks = _settings(job, series)
        thresholds: list[float] = []
        if flags["false_alarm_every"] is not None:
            thresholds, blocks = calibration.thresholds(flags, model, settings, series, blocks, stored, notices)
            settings = replace(settings, threshold=thresholds[0])
        threads = 1 if several else workers(flags["jobs"])
        pool = stack.enter_context(ThreadPoolExecutor(threads)) if threads > 1 else None
        watch = Watch(series, model, settings, pool, thresholds)
        if flags["plot"]:
            _check_plottable(len(watch.names))
        keeper = (
            Keeper(flags["checkpoint"], watch, model, stored, flags["false_alarm_every"])
            if flags["checkpoint"]
            else None
        )
        report.columns = watch.names
        before, last = watch.timeline.rows, None
        bar = stack.enter_context(
            Progress(series.length and series.length - before, "row", show=not (series.live or several))
        )

        def write(of: Watch, outcome: Outcome) -> None:
            if table:
                outputs.write_rows(table, of, outcome, several)
                table.flush()
            if flags["plot"]:
                kept.append(outcome)

        if keeper:
            # The table and the plot cover the whole file, so for them the old rows are filtered again.
            again, wanted = Watch(series, model, settings, None, thresholds), table or flags["plot"]
            blocks = keeper.fresh(blocks, lambda block: write(again, again.advance(block)) if wanted else None)
        try:
            for piece in chain.from_iterable(map(watch.pieces, blocks)):
                with signals.held():
                    records = []
                    if len(piece.times):
                        last = watch.advance(piece)
                        write(watch, last)
                        records, raised = last.records, raised + len(last.records)
                    if keeper:
                        raised += len(keeper.pending)
                        keeper.deliver(records, report.alarm)
                    for record in () if keeper else records:
                        report.alarm(record)
                bar.update(len(piece.times))
        except Stopped:
            if keeper:
                keeper.save()
            if not series.live:
                raise
        if keeper:
            keeper.save()
    report.summary(_summary(watch, raised, before, last))
    if not kept:
        return []
    from cdm_smc.detection.result import watched

    return watched(watch, kept, f"{Path(source).name}: " * several)


def _check_plottable(count: int) -> None:
    if count > _MOST_PLOTTED:
        raise InputError(f"--plot draws at most {_MOST_PLOTTED} series, and there are {count}. Pick fewer.")


def _summary(watch: Watch, raised: int, before: int, last: Outcome | None) -> str:
    rows = watch.timeline.rows - before
    what = f'"{watch.names[0]}"' if len(watch.names) == 1 else f"{len(watch.names)} series"
    alarms = counted(raised, "alarm") if raised else "no alarm"
    text = f"{watch.series.name}: {alarms} in {counted(rows, 'new row' if before else 'row')} of {what}."
    monitor = watch.monitors[0]
    if watch.timeline.rows < 10 or monitor.training is not None:
        return f"{text} That is too few to tell a change."
    if last and len(watch.names) == 1:
        now = dict(zip(monitor.columns, last.summaries[0][-1], strict=True))
        lasting = {r.name: now[f"p_{r.name}"] for r in monitor.model.regimes if not r.passing}
        best = max(lasting, key=lambda name: lasting[name])
        if lasting[best] > 0.7 * sum(lasting.values()):
            text += f" At the last row it is probably {best}."
    return text


def _settings(job: Job, series: Series) -> tuple[Settings, Iterator[Block]]:
    """The settings that depend on the data, and its blocks."""
    flags, settings = job.flags, job.settings
    blocks: Iterator[Block] = series.blocks()
    if (period := flags["period"]) is not None:
        found = re.fullmatch(r"(\d+(?:\.\d+)?) ?(ms|s|min|m|h|d|w)", period.lower())
        if not (found or period.isdecimal()):
            raise InputError(f"--period takes a number of rows, or a time such as 12h, 1d or 1w, not {period!r}.")
        if found:
            period, blocks = _rows_in(float(found[1]) * _SECONDS[found[2]], series, blocks)
        settings = replace(settings, period=int(period))
    if series.length is not None and not flags["checkpoint"]:
        settings.check_length(series.length)
    return settings, blocks


def _rows_in(seconds: float, series: Series, blocks: Iterator[Block]) -> tuple[int, Iterator[Block]]:
    timeline, seen = Timeline(), []
    for block in blocks:
        seen.append(block)
        if len(block.times):
            timeline.extend(block.times, lambda *_: None, str)
        if timeline.rows > 25:
            break
    if (
        not series.labels
        or (series.labels.kind == "number" and series.labels.unit != "second")
        or np.isnan(timeline.interval)
    ):
        raise InputError(f"{series.name} has no column of dates or seconds, so give --period in rows.")
    rows = seconds / timeline.interval
    if abs(rows - round(rows)) > 0.01 * rows:
        raise InputError(f"--period is {rows:.2f} rows of {series.name}, and it has to be a whole number.")
    return round(rows), chain(seen, blocks)


class _Transcript:
    """Stands in for the report in a worker, and is played to the real one in the order of the files."""

    def __init__(self) -> None:
        self.columns: list[str] = []
        self.records: list[Record] = []
        self.notes: list[str] = []
        self.alarm: Callable[[Record], None] = self.records.append
        self.text, self.table, self.drawn = "", "", list[Any]()

    def summary(self, text: str) -> None:
        self.text = text


def _transcribe(job: Job, source: str) -> _Transcript:
    transcript = _Transcript()
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as table:
        wanted: Any = table if job.flags["output"] else None
        transcript.drawn = _one(job, source, transcript, Notices(transcript.notes.append), wanted, Signals())
        table.seek(0)
        transcript.table = table.read()
    return transcript


def _many(job: Job, files: list[str], report: Report, table: TextIO | None) -> tuple[list[Any], int]:
    drawn, failures, summaries = [], 0, []
    compiled = isinstance(job.settings.filter, type) and issubclass(job.settings.filter, Marginal)
    with cluster(job.flags) as client:
        done = run_all(
            partial(_transcribe, job),
            files,
            job.flags["jobs"],
            client,
            threads=compiled and len(files) < 50,
            progress="file",
        )
        for source, found in zip(files, done, strict=True):
            if isinstance(found, Exception):
                failures += 1
                cause = str(found) if isinstance(found, Error) else f"{type(found).__name__}: {found}"
                say(f"Error: {cause if source in cause else f'{source}: {cause}'}")
                continue
            for note in found.notes:
                say(note)
            report.columns = found.columns
            for record in found.records:
                report.alarm(record)
            if table:
                table.write(found.table.partition("\n")[2] if table.tell() else found.table)
            drawn += found.drawn
            summaries.append(found.text)
    for text in summaries:
        report.summary(text)
    return drawn, failures
