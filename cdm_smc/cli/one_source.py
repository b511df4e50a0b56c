"""`cdm-smc detect` on one file or stream."""

from contextlib import ExitStack
from typing import TYPE_CHECKING

from cdm_smc.cli.closing import Closing
from cdm_smc.cli.console import Console, Transcript
from cdm_smc.cli.csv_output import CsvOutput
from cdm_smc.cli.job import Job
from cdm_smc.cli.signals import Signals, Stopped
from cdm_smc.cli.terminal import terminal_width
from cdm_smc.fleet.misfits import Misfits
from cdm_smc.fleet.runner import MEMORY_ADVICE, Runner, SeriesBlock
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes
from cdm_smc.support.progress import Progress

if TYPE_CHECKING:
    from cdm_smc.analysis.whole import WholeSeries


def run_source(
    job: Job, name: str, path: str, console: Console | Transcript, output: CsvOutput | None, signals: Signals
) -> tuple[Closing, list["WholeSeries"]]:
    """Report on one source to its end. Return what there is to say then, and the series that are to be drawn."""
    drawn = bool(job.flags["plot"] or job.flags["report"])
    with ExitStack() as stack:
        runner = job.open(name, path, Notes(console.note), stack, keep_rows=drawn)
        keys = runner.source.keys
        console.expect(runner.column_names, [keys.label(key) for key in keys.known])
        if runner.source.live and terminal_width(error=True):  # The summary may be days away.
            console.note(f"{runner.source.name}: reading {runner.summary.columns()}.")
        try:
            _run(job, runner, console, output, signals)
        except MemoryError:
            if not keys.names:
                raise
            count = len(runner.series)
            runner.series.clear()  # This makes room for the message.
            raise InputError(f"{runner.source.name}: out of memory with {count:,} series. {MEMORY_ADVICE}") from None
    closing = Closing.of(runner, job.watch.limits, job.several_files)
    return closing, runner.whole_series(job.several_files) if drawn else []


def _run(job: Job, runner: Runner, console: Console | Transcript, output: CsvOutput | None, signals: Signals) -> None:
    source, misfits, flags = runner.source, Misfits(runner), job.flags

    def report(parts: list[SeriesBlock]) -> None:
        misfits.observe(parts)
        if output:
            output.add(source, parts)
        for why in list(source.failures.values())[len(console.failures) :]:
            console.failure(why)
        runner.deliver(console.alarm)

    def is_wanted() -> bool:
        """Once a reader has gone, a stream ends. A file is read on if there are other files to write."""
        output_closed = bool(output and output.closed)
        if source.live:
            return not (console.closed or output_closed)
        return not console.closed or bool(flags["plot"] or flags["report"] or (output and not output_closed))

    rows = int(source.spool.lengths.sum()) if source.spool else None
    try:
        with Progress(rows, "row", show=not (source.live or job.several_files)) as progress:
            for block in runner.blocks():
                with signals.held():
                    report(runner.advance(block))
                progress.update(len(block.keys))
                if not is_wanted():
                    break
    except Stopped:
        if not source.live:
            runner.flush()
            raise
    with signals.held():
        report(runner.finish())
    runner.flush()
    misfits.notify()
