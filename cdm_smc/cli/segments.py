"""`cdm-smc segments`."""

from contextlib import ExitStack
from typing import Any

from cdm_smc.analysis.whole import WholeSeries
from cdm_smc.api.views import segment_plot
from cdm_smc.cli.flags import Flags, check_outputs
from cdm_smc.cli.job import Job
from cdm_smc.cli.json_output import JsonLines
from cdm_smc.cli.pictures import note_left_out, source_name
from cdm_smc.cli.terminal import note, say
from cdm_smc.fleet.series import SourceSeries
from cdm_smc.report.sentences import segment_sentence
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes


def run(flags: Flags) -> None:
    """Detect with the `flags` of `detect`, since the alarms' onsets guide the segments, and then print those."""
    (file,) = flags["files"]
    check_outputs(flags, [file])
    as_line = JsonLines(flags)
    with ExitStack() as stack:
        runner = Job(flags).open(file, file, Notes(note), stack, keep_rows=True)
        for block in runner.blocks():
            runner.advance(block)
    for why in (failures := runner.source.failures.values()):
        say(f"Error: {why}", error=True)
    all_series = runner.whole_series(name_file=False)
    for series, whole in zip(runner.usable_series(), all_series, strict=True):
        if not flags["as_json"] and len(all_series) > 1:
            say(f"{whole.title}:")
        for segment in whole.segments().itertuples(index=False):
            if flags["as_json"]:
                say(as_line(_record(series, whole, segment)), wrap=False)
            else:
                say(segment_sentence(segment, series.unit))
    say(str(runner.summary), error=True)
    if flags["plot"] and all_series:
        from cdm_smc.plots.style import save

        note_left_out(len(all_series))
        save(segment_plot(all_series, source_name([file])), flags["plot"])
    if failures:
        raise InputError(f"{len(failures):,} series could not be used. Any others are reported above.")


def _record(series: SourceSeries, whole: WholeSeries, segment: Any) -> dict[str, Any]:
    record, times = series.identity() | segment._asdict(), whole.recording.times
    assert times is not None
    for end in ("start", "end"):
        record[f"{end}_time"] = series.label(float(times[min(record[end], len(times) - 1)]))
    return record | {"unit": series.unit}
