"""`cdm-smc detect` on one file or stream."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cdm_smc.cli import outputs
from cdm_smc.cli.calibration import Calibrator
from cdm_smc.cli.report import summary
from cdm_smc.cli.shared import Flags
from cdm_smc.cli.signals import Signals, Stopped
from cdm_smc.detection.resumable import ResumableDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.source_detector import Outcome, SourceDetector
from cdm_smc.detection.table_detector import series_of
from cdm_smc.io.formats import is_live
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source
from cdm_smc.io.table import Notify
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.parallel import threaded_map
from cdm_smc.progress import Progress


class Job(NamedTuple):
    """What is to be done with each input."""

    flags: Flags
    model: ChangeDynamicModel
    settings: Settings


def follow(
    job: Job, name: str, report: Any, note: Notify, table: outputs.Sheet | None, signals: Signals, path: str = ""
) -> list[Any]:
    """Report on one source to its end. Return its series, if they are to be plotted."""
    flags, kept, several = job.flags, list[Outcome](), len(job.flags["files"]) > 1

    def write(outcome: Outcome) -> None:
        if table:
            table.add(run, outcome, several)
        if flags["plot"] and len(outcome.block.times):
            kept.append(outcome)

    with ExitStack() as stack:
        run = _open(job, path or name, name, note, stack)
        source, report.columns = run.source, run.names
        outputs.check_plottable(len(run.names) if flags["plot"] else 0)
        left = source.length and source.length - run.earlier
        bar = stack.enter_context(Progress(left, "row", show=not (source.live or several)))
        try:
            for block in run.blocks(write if table or flags["plot"] else None):
                with signals.held():
                    write(outcome := run.advance(block))
                    run.deliver(outcome, report.alarm)
                bar.update(len(block.times))
        except Stopped:
            if not source.live:
                run.close()
                raise
        run.close()
    report.summary(summary(run))
    return run.excerpts(kept, f"{Path(name).name}: " * several) if kept else []


def _open(job: Job, path: str, name: str, note: Notify, stack: ExitStack) -> SourceDetector:
    flags, model = job.flags, job.model
    checkpoint, every, several = flags["checkpoint"], flags["false_alarm_every"], len(flags["files"]) > 1
    options = replace(ReadOptions.of(flags), growing=bool(checkpoint) and not is_live(path))
    source = Source(path, options, note, stack, name)
    settings = job.settings.for_series(source.timed, None if checkpoint else source.length, source.extent)
    calibrator = None if every is None else Calibrator(flags, model, source.notify)
    if calibrator and not settings.train and not (checkpoint and os.path.exists(checkpoint)):
        settings = replace(settings, threshold=calibrator.simulated(settings, series_of(model, len(source.columns))[0]))
    spread = stack.enter_context(threaded_map(settings.filter, 1 if several else flags["jobs"]))
    parts = source, model, settings, spread, calibrator
    return ResumableDetector(checkpoint, every, *parts) if checkpoint else SourceDetector(*parts)
