"""`cdm-smc fit`, `compare` and `check`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import numpy as np

from cdm_smc.cli.flags import Flags, check_outputs, cluster, keywords
from cdm_smc.cli.terminal import ALARM, note, say
from cdm_smc.io.formats.choice import open_file
from cdm_smc.io.numbers.parsing import Numbers, is_bare
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.recording import read_whole
from cdm_smc.io.table.columns import find_column
from cdm_smc.io.time.kinds import as_text
from cdm_smc.io.time.times import Times
from cdm_smc.model.loading import load_model
from cdm_smc.prepare.chain import evenly_spaced
from cdm_smc.support.arrays import Array
from cdm_smc.support.atomic import replacing
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes


def _whole(source: str, options: ReadOptions) -> tuple[Array, Array, Array]:
    """A file's values by step, with NaN in its gaps; and each row's step and time."""
    notes = Notes(note)
    return evenly_spaced(
        read_whole(source, options, notes), lambda kind, text: notes(f"{source} {kind}", f"{source}: {text}")
    )


def _marks(path: str, steps: Array, times: Array, flags: Flags) -> list[tuple[int, int, str]]:
    try:
        with ExitStack() as stack:
            options = ReadOptions(columns=("start", "end"))
            table = open_file(path, options, lambda kind, message: None, stack)()
            columns = [find_column(name, table.names, "the marks") for name in ("start", "end", "regime")]
            batches = list(table.batches)
            starts, ends, regimes = ([cell for batch in batches for cell in batch.column(i)] for i in columns)
        for batch in batches:
            for row, fault in batch.faults.items():
                raise InputError(f"{table.row_noun} {batch.lines[row]}: {fault}")
        cells, numbers = starts + ends, Numbers(".", None)
        if all(map(is_bare, cells)):
            rows, _, faults = numbers.parse(cells)
        else:
            reader = Times("", numbers, flags["date_order"], flags["date_language"])
            reader.observe(cells)
            reader.settle()
            moments, faults = reader.parse(cells)
            if np.isnan(times).any() or np.isnan(moments).any():
                raise InputError(
                    next(iter(faults.values()), "start and end must be rows, or dates if the series has them.")
                )
            rows = np.searchsorted(times, moments)
        if faults or not np.isin(rows, np.arange(len(steps) + 1)).all():
            raise InputError(f"start and end must be whole numbers of rows, from 0 to {len(steps)}.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    first, last = np.append(steps, steps[-1] + 1)[rows.astype(int)].reshape(2, -1).tolist()
    return list(zip(first, last, map(as_text, regimes), strict=True))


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
        values, steps, times = _whole(source, ReadOptions.of(flags))
        examples.append((values, _marks(path, steps, times, flags)))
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
    names = ("threshold", "train", "downsample", "resampling", "ess_threshold", "jobs")
    options: dict[str, Any] = {name: flags[name] for name in names if flags[name] is not None}
    values, _, _ = _whole(flags["file"], ReadOptions.of(flags))
    with cluster(flags) as client:
        found = compare(
            values,
            load_model(flags["model"], **keywords(flags)),
            filters,
            list(map(int, counts)),
            flags["seeds"],
            client=client,
            progress=True,
            **options,
        )
    for line in repr(found).splitlines():
        say(line)
    say("log_z_rmse is against a larger run of the model's default filter, up to the first alarm.")
    if flags["output"]:
        with replacing(flags["output"]) as file:
            found.runs.to_csv(file, index=False)
    if flags["plot"]:
        from cdm_smc.plots.style import save

        save(found.plot(), flags["plot"])


def check(flags: Flags) -> None:
    from cdm_smc.evaluation.check import check_model

    with cluster(flags) as client:
        found = check_model(
            load_model(flags["model"], **keywords(flags)),
            **{name: value for name, value in flags.items() if name not in ("scheduler", "model", "keywords")},
            client=client,
            progress=True,
        )
    for line in repr(found).splitlines():
        say(line)
    if not found.passed:
        raise click.exceptions.Exit(ALARM)
