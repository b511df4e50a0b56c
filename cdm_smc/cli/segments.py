"""`cdm-smc segments`."""

import json
from typing import Any

import click

from cdm_smc.api.batch import excerpt_result
from cdm_smc.cli import outputs
from cdm_smc.cli.commands import detect as detect_command
from cdm_smc.cli.detect import job_of
from cdm_smc.cli.report import Report
from cdm_smc.cli.shared import Flags, check_outputs, note
from cdm_smc.cli.signals import Signals
from cdm_smc.cli.single import follow
from cdm_smc.fleet.runner import Excerpt, Record
from cdm_smc.plots.segments import plot_segments
from cdm_smc.plots.style import save
from cdm_smc.report.sentences import of_segment
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes
from cdm_smc.support.text import printable


class _Silent(Report):
    def alarm(self, record: Record) -> None:
        pass

    def summary(self, text: str) -> None:
        pass


def run(given: Flags) -> None:
    file = given.pop("file")
    check_outputs(given, [file])
    flags: Flags = detect_command.make_context("detect", ["--", file]).params | given | {"whole": True}
    excerpts, lost = follow(job_of(flags), file, _Silent(False, [file]), Notes(note), None, Signals())
    results = [excerpt_result(excerpt) for excerpt in excerpts]
    for excerpt, result in zip(excerpts, results, strict=True):
        if not flags["as_json"] and len(results) > 1:
            click.echo(printable(f"{result._title()}:"))
        for segment in result.segments().itertuples(index=False):
            click.echo(
                json.dumps(_record(excerpt, segment))
                if flags["as_json"]
                else printable(of_segment(segment, excerpt.recording.unit))
            )
    if flags["plot"] and results:
        outputs.check_plottable(len(results))
        save(plot_segments(results), flags["plot"])
    if lost:
        raise InputError(f"{lost:,} series could not be used. Any others are reported above.")


def _record(excerpt: Excerpt, segment: Any) -> Record:
    record, times, shown = excerpt.names | segment._asdict(), excerpt.recording.times, excerpt.recording.time_format
    for end in ("start", "end"):
        record[f"{end}_time"] = (
            shown.label(float(times[min(record[end], len(times) - 1)])) if shown and times is not None else None
        )
    return record | {"unit": excerpt.recording.unit}
