"""`cdm-smc detect`."""

import inspect
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import partial

import click

from cdm_smc.analysis.outlook import check_limit
from cdm_smc.cli import outputs
from cdm_smc.cli.calibration import Calibrator
from cdm_smc.cli.report import Report
from cdm_smc.cli.several import follow_all
from cdm_smc.cli.shared import Flags, check_outputs, keywords, note
from cdm_smc.cli.signals import Signals, Stopped
from cdm_smc.cli.single import Job, follow
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import choose_filter
from cdm_smc.io.formats.choice import is_live
from cdm_smc.model.loading import find_model, load_model
from cdm_smc.support.atomic import locked
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes
from cdm_smc.support.parallel import workers
from cdm_smc.support.text import counted


def run(flags: Flags) -> None:
    files = list(flags["files"])
    several = len(files) > 1 or flags["scheduler"]
    if several and (flags["checkpoint"] or "-" in files):
        raise InputError("A stream or a --checkpoint goes with one input, on this machine. Run one command for each.")
    check_outputs(flags, files)
    job, report, live = job_of(flags), Report(flags["as_json"], files), not several and is_live(files[0])
    with Signals().installed() as signals, ExitStack() as stack:
        try:
            if flags["checkpoint"]:
                stack.enter_context(locked(flags["checkpoint"]))
            table = outputs.open_table(stack, flags["output"], live and bool(flags["checkpoint"]))
            if several:
                (drawn, lost), failures = follow_all(job, files, report, table)
            else:
                (drawn, lost), failures = follow(job, files[0], report, Notes(note), table, signals), 0
            outputs.finish(drawn, flags, report.failures)
            if failures == len(files):
                raise InputError(f"None of the {counted(failures, 'file')} could be used.")
        except Stopped as stop:
            raise click.exceptions.Exit(0 if live else 128 + stop.number) from None
    if failures:
        raise InputError(f"{failures} of the {len(files)} files could not be used. The others are reported above.")
    if lost:
        raise InputError(f"{lost:,} series could not be used. Any others are reported above.")
    if flags["fail_on_alarm"] and report.alarms:
        raise click.exceptions.Exit(1)


def job_of(flags: Flags) -> Job:
    workers(flags["jobs"])
    if flags["limit"] is not None:
        check_limit(flags["limit"])
    if flags["threshold"] is not None and flags["false_alarm_every"] is not None:
        raise InputError("Give either --threshold or --false-alarm-every.")
    found, words = find_model(flags["model"]), keywords(flags)
    by_rate = isinstance(found, type) and "hertz" in inspect.signature(found).parameters and "hertz" not in words
    # Until a source has given its rate, any will do to check the other flags.
    model = load_model(found, **words | ({"hertz": 256} if by_rate else {}))
    rebuild = partial(load_model, found, **words) if by_rate else None
    given: Flags = {field.name: flags[field.name] for field in fields(Settings) if flags[field.name] is not None}
    given |= {
        "filter": choose_filter(flags["filter"], model),
        "time": True,
        "covariates": len(flags["covariates"]),
    }  # if a source has times
    settings = Settings(**given)
    if flags["false_alarm_every"] is not None and not (
        model.channels is None or settings.train or flags["checkpoint"] or by_rate
    ):
        # One threshold serves every input.
        threshold = Calibrator(flags, model, Notes(note)).simulated(settings, len(model.process.observations))
        flags, settings = flags | {"false_alarm_every": None}, replace(settings, threshold=threshold)
    return Job(flags, model, settings, rebuild)
