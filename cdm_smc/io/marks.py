"""Reads a file of marks, which says in which regime each stretch of an example series is."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from cdm_smc.io.formats.choice import open_file
from cdm_smc.io.numbers.parsing import Numbers, is_bare
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.columns import find_column
from cdm_smc.io.time.kinds import as_text
from cdm_smc.io.time.times import Times
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError


def read_marks(path: str, steps: Array, times: Array, options: ReadOptions) -> list[tuple[int, int, str]]:
    """Return each mark's first step, its end and its regime. `steps` and `times` are those of the series' rows."""
    try:
        with ExitStack() as stack:
            table = open_file(path, ReadOptions(columns=("start", "end")), lambda kind, message: None, stack)()
            columns = [find_column(name, table.names, "the marks") for name in ("start", "end", "regime")]
            batches = list(table.batches)
            starts, ends, regimes = ([cell for batch in batches for cell in batch.column(i)] for i in columns)
        for batch in batches:
            for row, fault in batch.faults.items():
                raise InputError(f"{table.row_noun} {batch.lines[row]}: {fault}")
        rows = _as_rows(starts + ends, times, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    first, last = np.append(steps, steps[-1] + 1)[rows].reshape(2, -1).tolist()
    return list(zip(first, last, map(as_text, regimes), strict=True))


def _as_rows(cells: list[Any], times: Array, options: ReadOptions) -> Array:
    """Return the rows that cells name by their numbers or by their times."""
    numbers = Numbers(".", None)
    if all(map(is_bare, cells)):
        rows, _, faults = numbers.parse(cells)
    else:
        reader = Times("", numbers, options.date_order, options.date_language)
        reader.observe(cells)
        reader.settle()
        moments, faults = reader.parse(cells)
        if np.isnan(times).any() or np.isnan(moments).any():
            advice = "start and end must be rows, or dates if the series has them."
            raise InputError(next(iter(faults.values()), advice))
        rows = np.searchsorted(times, moments)
    if faults or not np.isin(rows, np.arange(len(times) + 1)).all():
        raise InputError(f"start and end must be whole numbers of rows, from 0 to {len(times)}.")
    return rows.astype(int)
