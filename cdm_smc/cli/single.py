"""`cdm-smc detect` on one file or stream."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cdm_smc.checkpoint import files as checkpoint
from cdm_smc.cli import outputs
from cdm_smc.cli.calibration import Calibrator
from cdm_smc.cli.misfits import Misfits
from cdm_smc.cli.report import closing_lines, outlooks
from cdm_smc.cli.shared import Flags
from cdm_smc.cli.signals import Signals, Stopped
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.table_detector import series_of
from cdm_smc.fleet.resumable import ResumableDetector, Resumption
from cdm_smc.fleet.runner import Excerpt, Outcome, SourceDetector
from cdm_smc.io.cells import Notify
from cdm_smc.io.formats.choice import is_live
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.support.parallel import threaded_map
from cdm_smc.support.progress import Progress


class Job(NamedTuple):
    """What is to be done with each input."""

    flags: Flags
    model: ChangeDynamicModel
    settings: Settings
    #: Makes the model for a source's `hertz`, if it needs that.
    rebuild: Callable[..., ChangeDynamicModel] | None


class Followed(NamedTuple):
    """The series with all their rows, if those were kept, and how many of a long table's were given up."""

    drawn: list[Excerpt]
    failures: int


def follow(
    job: Job, name: str, report: Any, note: Notify, table: outputs.Sheet | None, signals: Signals, path: str = ""
) -> Followed:
    """Report on one source to its end. `path` is where it is, if `name` does not say."""
    flags, kept, several, told = job.flags, list[Outcome](), len(job.flags["files"]) > 1, 0
    with ExitStack() as stack:
        run = _open(job, path or name, name, note, stack)
        run.limit, misfits = flags["limit"], Misfits(run)
        if not (table or _keeps(flags)):
            run.detailed = max(misfits.keys, 1)  # One key brings the notes on the data without delay.
        source, spool, report.columns = run.source, run.source.spool, run.names
        report.keys = [source.keys.label(key) for key in source.keys.found]
        if flags["plot"] and not source.keys.names:
            outputs.check_plottable(len(run.names))
        bar = stack.enter_context(
            Progress(int(spool.lengths.sum()) if spool else None, "row", show=not (source.live or several))
        )
        try:
            for block in run.blocks():
                with signals.held():
                    outcomes = run.advance(block)
                    kept += outcomes if _keeps(flags) else []
                    misfits.observe(outcomes)
                    if table:
                        table.add(run, outcomes, several)
                    for why in list(source.failures.values())[told:]:
                        report.failure(why)
                    told = len(source.failures)
                    run.deliver(outcomes, report.alarm)
                bar.update(len(block.times))
        except Stopped:
            if not source.live:
                run.close()
                raise
        run.close()
    misfits.tell()
    run.mark_end()
    for line in closing_lines(run) + (outlooks(run, flags["limit"]) if flags["limit"] is not None else []):
        report.summary(line)
    return Followed(run.excerpts(kept, f"{Path(name).name}:" * several), told)


def _keeps(flags: Flags) -> bool:
    """Whether every row is needed at the end."""
    return bool(flags["plot"] or flags["report"] or flags.get("whole"))


def _open(job: Job, path: str, name: str, note: Notify, stack: ExitStack) -> SourceDetector:
    flags, model, options, resumption = job.flags, job.model, ReadOptions.of(job.flags), None
    every, several = flags["false_alarm_every"], len(flags["files"]) > 1
    options = replace(options, growing=bool(flags["checkpoint"]) and not is_live(path))
    source = Source(path, options, note, stack, name) if job.rebuild else None
    if source and job.rebuild:
        model = job.rebuild(hertz=(hertz := source.hertz()))
        source.notify("hertz", f"its times give {hertz:g} values a second.")
    if file := flags["checkpoint"]:
        stored = checkpoint.load(file, model, job.settings.filter) if os.path.exists(file) else None
        resumption = Resumption(file, stored, every, bool(flags["output"]) or _keeps(flags))
        options = resumption.reading(options)
    source = source or Source(path, options, note, stack, name)
    settings = job.settings.for_series(bool(source.parser.times), None)
    calibrator = None if every is None else Calibrator(flags, model, source.notify)
    if calibrator and not settings.train and not (resumption and resumption.stored):
        settings = replace(
            settings,
            threshold=calibrator.simulated(settings, series_of(model, len(source.columns) - settings.covariates)[0]),
        )
    spread = stack.enter_context(threaded_map(settings.filter, 1 if several else flags["jobs"]))
    if resumption:
        return ResumableDetector(resumption, source, model, settings, spread, calibrator)
    run = SourceDetector(source, model, settings, spread, calibrator)
    run.check_lengths()
    return run
