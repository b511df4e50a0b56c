"""`cdm-smc detect` on several files, perhaps in other processes."""

import os
import tempfile
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING

from cdm_smc.cli.closing import Closing
from cdm_smc.cli.console import Console, Transcript
from cdm_smc.cli.csv_output import CsvOutput
from cdm_smc.cli.flags import cluster
from cdm_smc.cli.job import Job
from cdm_smc.cli.one_source import run_source
from cdm_smc.cli.signals import Signals
from cdm_smc.io.formats.choice import copy_pipe, is_live
from cdm_smc.support.errors import cause
from cdm_smc.support.parallel import run_all

if TYPE_CHECKING:
    from cdm_smc.analysis.whole import WholeSeries


def run_files(
    job: Job, console: Console, output: CsvOutput | None
) -> tuple[Closing, list["WholeSeries"], list[Exception]]:
    """Return what `run_source` does for all files together, and the error of each file that could not be used."""
    files, closing, drawn, errors = job.flags["files"], [], [], []
    with cluster(job.flags) as client, ExitStack() as stack:
        # A worker cannot open this process's pipes, so it gets copies.
        tasks = [(name, str(copy_pipe(name, stack)) if is_live(name) else os.path.abspath(name)) for name in files]
        work, jobs = partial(_run_in_worker, job), job.flags["jobs"]
        outcomes = run_all(work, tasks, jobs, client, filter=job.settings.filter, files=True, progress="file")
        for name, outcome in zip(files, outcomes, strict=True):
            if isinstance(outcome, Exception):
                errors.append(outcome)
                console.failure(why if name in (why := cause(outcome)) else f"{name}: {why}")
                continue
            transcript, table, said, series = outcome
            transcript.play(console)
            if output:
                output.add_table(table)
            closing.append(said)
            drawn += series
    return Closing.joined(closing), drawn, errors


def _run_in_worker(job: Job, task: tuple[str, str]) -> tuple[Transcript, bytes, Closing, list["WholeSeries"]]:
    with tempfile.TemporaryFile(buffering=0) as table:
        output = CsvOutput(table, job.several_files) if job.flags["output"] else None
        closing, series = run_source(job, *task, transcript := Transcript(), output, Signals())
        table.seek(0)
        return transcript, table.read(), closing, series
