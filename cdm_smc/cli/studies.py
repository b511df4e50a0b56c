"""`cdm-smc fit`, `compare` and `check`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.atomic import replacing
from cdm_smc.cli.shared import Flags, Notices, check_outputs, cluster, reading
from cdm_smc.errors import InputError
from cdm_smc.io import formats
from cdm_smc.io.columns import find
from cdm_smc.io.numbers import Numbers, is_number
from cdm_smc.io.options import Reading
from cdm_smc.io.series import Series
from cdm_smc.io.timeline import Timeline
from cdm_smc.io.times import Times, as_text
from cdm_smc.text import printable


def _whole(source: str, options: Reading) -> tuple[Array, Array, Array]:
    """A file's values by step, with NaN in its gaps; and each row's step and time."""
    with ExitStack() as stack:
        series = Series(source, options, Notices(), stack)
        lines, times, values = (np.concatenate(parts) for parts in zip(*series.blocks(), strict=True))
    steps = Timeline().extend(times, series.notify, lambda row: f"line {lines[row]:.0f}")
    spread = np.full((steps[-1] + 1, values.shape[1]), np.nan)
    spread[steps] = values
    return spread, steps, times


def _marks(path: str, steps: Array, times: Array, date_order: str | None) -> list[tuple[int, int, str]]:
    try:
        with ExitStack() as stack:
            options = Reading(columns=("start", "end"))
            table = formats.open_file(formats.unpacked(path, stack), options, lambda kind, message: None, stack)
            columns = [find(name, table.names, "the marks") for name in ("start", "end", "regime")]
            batches = list(table.batches)
            starts, ends, regimes = ([cell for batch in batches for cell in batch.column(i)] for i in columns)
        for batch in batches:
            for row, fault in batch.faults.items():
                raise InputError(f"{table.place} {batch.lines[row]}: {fault}")
        cells, numbers = starts + ends, Numbers(".", None)
        if all(map(is_number, cells)):
            rows, faults = numbers.parse(cells)
        else:
            reader = Times("", numbers, date_order)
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
        values, steps, times = _whole(source, reading(flags))
        examples.append((values, _marks(path, steps, times, flags["date_order"])))
    model = fit_model(examples, moves=flags["moves"], order=flags["order"])
    model.replace(name=Path(flags["output"]).stem).save(flags["output"])
    for regime in model.regimes:
        drift = regime.dynamic(flags["moves"])
        click.echo(
            printable(
                f"{regime.name}: lasts about {1 / regime.hazard:,.0f} rows, rate {drift.rate}, noise {drift.noise}"
            )
        )
    click.echo(printable(f"Wrote {flags['output']}. Use it with: cdm-smc detect FILE --model {flags['output']}"))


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
    values, _, _ = _whole(flags["file"], reading(flags))
    with cluster(flags) as client:
        found = compare(
            values,
            flags["model"],
            filters,
            list(map(int, counts)),
            flags["seeds"],
            client=client,
            progress=True,
            **options,
        )
    click.echo(f"{found!r}\nlog_z_rmse is against a larger run of the model's default filter, up to the first alarm.")
    if flags["output"]:
        with replacing(flags["output"]) as partial:
            found.runs.to_csv(partial, index=False)
    if flags["plot"]:
        from cdm_smc.plots.style import save

        save(found.plot(), flags["plot"])


def check(flags: Flags) -> None:
    from cdm_smc.evaluation.check import check_model

    with cluster(flags) as client:
        found = check_model(
            **{name: value for name, value in flags.items() if name != "scheduler"}, client=client, progress=True
        )
    click.echo(repr(found))
    if not found.passed:
        raise click.exceptions.Exit(1)
