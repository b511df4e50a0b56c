"""`cdm-smc fit`, `compare` and `check`."""

from pathlib import Path
from typing import Any

import click

from cdm_smc.cli.flags import Flags, check_outputs, cluster, keywords, size_columns
from cdm_smc.cli.terminal import ALARM, note, say, terminal_width
from cdm_smc.io.marks import read_marks
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.recording import read_whole
from cdm_smc.model.loading import load_model
from cdm_smc.prepare.chain import evenly_spaced
from cdm_smc.support.arrays import Array
from cdm_smc.support.atomic import replacing
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes


def _evenly_spaced(path: str, options: ReadOptions) -> tuple[Array, Array, Array]:
    """Return a file's values by step, with NaN in its gaps; and each row's step and time."""
    notes = Notes(note)
    recording = read_whole(path, options, notes)
    say(recording.summary, error=True)
    return evenly_spaced(recording, lambda kind, text: notes(f"{path} {kind}", f"{path}: {text}"))


def fit(flags: Flags) -> None:
    from cdm_smc.fitting.examples import fit_model

    files, marks = flags["files"], flags["marks"]
    check_outputs(flags, files + marks)
    if len(files) != len(marks):
        raise InputError(
            f"Give --marks once for each file, in the same order: there are {len(files)} and {len(marks)}."
        )
    examples = []
    for source, path in zip(files, marks, strict=True):
        values, steps, times = _evenly_spaced(source, ReadOptions.of(flags))
        examples.append((values, read_marks(path, steps, times, ReadOptions.of(flags))))
    model = fit_model(examples, moves=flags["moves"], order=flags["order"])
    model.replace(name=Path(flags["output"]).stem).save(flags["output"])
    for regime in model.regimes:
        drift = regime.dynamic(flags["moves"])
        say(f"{regime.name}: lasts about {1 / regime.hazard:,.0f} rows, rate {drift.rate}, noise {drift.noise}")
    say(f"Wrote {flags['output']}. Use it with: cdm-smc detect FILE --model {flags['output']}")


def compare(flags: Flags) -> None:
    from cdm_smc.evaluation.compare import compare

    check_outputs(flags, [flags["file"]])
    filters, counts = (
        [item for given in flags[name] for item in given.split(",")] for name in ("filters", "particles")
    )
    if not all(count.strip().isdecimal() for count in counts):
        raise InputError(f"--particles takes whole numbers, not {', '.join(counts)}.")
    names = ("threshold", "recurring", "train", "downsample", "resampling", "ess_threshold", "jobs")
    options: dict[str, Any] = {name: flags[name] for name in names if flags[name] is not None}
    model = load_model(flags["model"], **keywords(flags))
    covariates = flags["covariates"] or size_columns(model)
    values, _, _ = _evenly_spaced(flags["file"], ReadOptions.of(flags | {"covariates": covariates}))
    if covariates:
        values, options["covariates"] = values[:, : -len(covariates)], values[:, -len(covariates) :]
    with cluster(flags) as client:
        comparison = compare(
            values, model, filters, list(map(int, counts)), flags["seeds"], client=client, progress=True, **options
        )
    table = repr(comparison)
    if (width := terminal_width()) and max(map(len, table.splitlines())) > width:
        summary = comparison.summary().set_index(["filter", "particles"])
        table = summary.to_string(float_format="{:.4g}".format, na_rep="-", sparsify=False, line_width=width - 3)
    for line in table.splitlines():
        say(line)
    say("log_z_rmse is against a larger run of the model's default filter, up to the first alarm.")
    if flags["output"]:
        with replacing(flags["output"]) as file:
            comparison.runs.to_csv(file, index=False)
    if flags["plot"]:
        from cdm_smc.plots.style import save

        save(comparison.plot(), flags["plot"])


def check(flags: Flags) -> None:
    from cdm_smc.evaluation.check import check_model

    with cluster(flags) as client:
        outcome = check_model(
            load_model(flags["model"], **keywords(flags)),
            **{name: value for name, value in flags.items() if name not in ("scheduler", "model", "keywords")},
            client=client,
            progress=True,
        )
    for line in repr(outcome).splitlines():
        say(line)
    if not outcome.passed:
        raise click.exceptions.Exit(ALARM)
