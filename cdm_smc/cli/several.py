"""`cdm-smc detect` on several files, perhaps in other processes."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from cdm_smc.cli.outputs import Sheet
from cdm_smc.cli.report import Report
from cdm_smc.cli.shared import cluster, note
from cdm_smc.cli.signals import Signals
from cdm_smc.cli.single import Followed, Job, follow
from cdm_smc.fleet.runner import Record
from cdm_smc.io.formats.choice import is_live, kept
from cdm_smc.support.errors import cause
from cdm_smc.support.notes import Notes
from cdm_smc.support.parallel import run_all


class _Transcript:
    """Stands in for the report in a worker, and is played to the real one in the order of the files."""

    def __init__(self) -> None:
        self.columns: list[str] = []
        self.records: list[Record] = []
        self.notes: list[str] = []
        self.alarm: Callable[[Record], None] = self.records.append
        self.keys: list[str] = []
        self.failures: list[str] = []
        self.failure: Callable[[str], None] = self.failures.append
        self.lines, self.table, self.drawn = list[str](), "", list[Any]()

    def summary(self, text: str) -> None:
        self.lines.append(text)


def _transcribe(job: Job, task: tuple[str, str]) -> _Transcript:
    transcript, (name, path) = _Transcript(), task
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as table:
        wanted = Sheet(table) if job.flags["output"] else None
        transcript.drawn, _ = follow(job, name, transcript, Notes(transcript.notes.append), wanted, Signals(), path)
        table.seek(0)
        transcript.table = table.read()
    return transcript


def follow_all(job: Job, files: list[str], report: Report, table: Sheet | None) -> tuple[Followed, int]:
    """Also return how many files could not be used."""
    drawn, failures, lost, summaries = [], 0, 0, []
    with cluster(job.flags) as client, ExitStack() as stack:
        # A worker cannot open this process's pipes, so it gets copies.
        tasks = [(name, str(kept(name, stack)) if is_live(name) else os.path.abspath(name)) for name in files]
        work, jobs = partial(_transcribe, job), job.flags["jobs"]
        done = run_all(work, tasks, jobs, client, filter=job.settings.filter, files=True, progress="file")
        for source, found in zip(files, done, strict=True):
            if isinstance(found, Exception):
                failures += 1
                why = cause(found)
                report.failure(why if source in why else f"{source}: {why}")
                continue
            for message in found.notes:
                note(message)
            for why in found.failures:
                report.failure(why)
            report.columns, report.keys, lost = found.columns, found.keys, lost + len(found.failures)
            for record in found.records:
                report.alarm(record)
            if table:
                table.paste(found.table)
            drawn += found.drawn
            summaries += found.lines
    for text in summaries:
        report.summary(text)
    return Followed(drawn, lost), failures
