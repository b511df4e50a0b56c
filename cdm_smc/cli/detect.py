"""`cdm-smc detect`."""

import os
from contextlib import ExitStack

import click

from cdm_smc.cli.console import Console
from cdm_smc.cli.csv_output import open_output
from cdm_smc.cli.flags import Flags, check_outputs
from cdm_smc.cli.incidents import print_incidents
from cdm_smc.cli.job import Job
from cdm_smc.cli.many_files import run_files
from cdm_smc.cli.one_source import run_source
from cdm_smc.cli.pictures import write_pictures
from cdm_smc.cli.signals import Signals, Stopped
from cdm_smc.cli.terminal import ALARM, USER_ERRORS, note
from cdm_smc.io.formats.choice import is_live
from cdm_smc.io.source import NoDataError
from cdm_smc.support.errors import InputError
from cdm_smc.support.locking import locked
from cdm_smc.support.text import counted


def run(flags: Flags) -> None:
    files = list(flags["files"])
    in_workers = len(files) > 1 or flags["scheduler"]
    if in_workers and (flags["checkpoint"] or "-" in files):
        raise InputError("A stream or a --checkpoint goes with one input, on this machine. Run one command for each.")
    check_outputs(flags, [*files, *flags["like"]])
    job, live = Job(flags), not in_workers and is_live(files[0])
    # Incidents take the place of the alarms, unless an alarm must not wait for the end or be lost in a kill.
    console = Console(flags, show_alarms=not flags["incidents"] or live or bool(flags["checkpoint"]))
    errors, too_near = list[Exception](), False
    resumed = bool(flags["checkpoint"]) and os.path.exists(flags["checkpoint"])
    try:
        with Signals().installed() as signals, ExitStack() as stack:
            if checkpoint := flags["checkpoint"]:
                stack.enter_context(locked(checkpoint))
            output = None
            if flags["output"]:
                # A stream cannot be read again, so with a checkpoint its rows go straight to the end of the output.
                append = live and bool(checkpoint)
                output = open_output(stack, flags["output"], job.several_files, append, resumed)
            if in_workers:
                closing, drawn, errors = run_files(job, console, output)
            else:
                closing, drawn = run_source(job, files[0], files[0], console, output, signals)
            if flags["incidents"] and len(errors) < len(files):
                console.closing_line(print_incidents(closing.moves, console, flags["as_json"]))
            for line in closing.lines():
                console.closing_line(line)
            too_near = any(job.watch.is_too_near(one) for of_limit in closing.prospects for _, one in of_limit)
            if len(errors) == len(files):
                raise _first_crash(errors) or InputError(f"None of the {counted(len(files), 'file')} could be used.")
            write_pictures(drawn, flags, job.watch.limits, console.failures)
    except NoDataError as error:
        if not resumed:
            raise
        if flags["fail_within"]:
            raise InputError(f"{error} So --fail-within cannot be checked. The checkpoint is unchanged.") from None
        note(f"{error} The checkpoint waits for the next run.")
    except Stopped as stop:
        if not live:
            raise click.exceptions.Exit(128 + stop.number) from None
    if errors:
        message = f"{len(errors)} of the {len(files)} files could not be used. The others are reported above."
        raise _first_crash(errors) or InputError(message)
    if console.failures:
        raise InputError(f"{len(console.failures):,} series could not be used. Any others are reported above.")
    if too_near or (flags["fail_on_alarm"] and console.has_alarms):
        raise click.exceptions.Exit(ALARM)


def _first_crash(errors: list[Exception]) -> Exception | None:
    return next((error for error in errors if not isinstance(error, USER_ERRORS)), None)
