"""Reads Parquet, npy and EDF, each through its own library."""

import json
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cdm_smc.io.cells import BATCH, Batch, Notify, Table, batches_from_slices, table_from_columns
from cdm_smc.io.formats.json_text import escape_surrogates
from cdm_smc.io.limits import check_unpacked_size, check_width
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.layout import make_distinct, normalised
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, require
from cdm_smc.support.library_warnings import capture_warnings
from cdm_smc.support.text import quoted


def read_parquet(path: Path, options: ReadOptions, notify: Notify) -> Table:
    """Read a Parquet file. The members of a struct are columns, named with dots."""
    file = require("pyarrow.parquet", "parquet").ParquetFile(path)
    pyarrow = require("pyarrow", "parquet")
    metadata, size = file.metadata, path.stat().st_size
    check_width(metadata.num_columns)
    check_unpacked_size(metadata.num_rows * metadata.num_columns // 8, size)
    check_unpacked_size(sum(metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)), size)

    def flatten(record_batches: list[Any]) -> Any:
        return pyarrow.Table.from_batches(record_batches, file.schema_arrow).flatten()

    def batches() -> Iterator[Batch]:
        first = 1
        for rows in file.iter_batches(BATCH):
            yield Batch(range(first, first + len(rows)), partial(_arrow_cells, flatten([rows])), {})
            first += len(rows)

    zoned = [field for field in file.schema_arrow if getattr(field.type, "tz", None)]
    zones = {field.name: pyarrow.lib.string_to_tzinfo(field.type.tz) for field in zoned}
    return Table(flatten([]).schema.names, batches(), "row", zones=zones)


def _arrow_cells(table: Any, i: int) -> Any:
    """Return the cells of one column of an Arrow table."""
    from pyarrow import types

    column, metadata = table.column(i).combine_chunks(), table.schema.field(i).metadata or {}
    # A column of periods has its extension type only once pandas has registered that.
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return _period_texts(column, json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    if getattr(column.type, "extension_name", "") == "pandas.period":
        return _period_texts(column.storage, column.type.freq)
    if types.is_integer(column.type) or types.is_floating(column.type):
        values = column.to_numpy(zero_copy_only=False)
        # With a null among them, integers come as floats, in which large ids would merge.
        is_rounded = types.is_integer(column.type) and column.null_count and (np.abs(values) >= 2**53).any()
        return column.to_pylist() if is_rounded else values
    if types.is_timestamp(column.type):
        return _date_texts(column.to_numpy(zero_copy_only=False), "Z" if column.type.tz else "")
    if types.is_duration(column.type):
        durations = column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return [None if seconds != seconds else timedelta(seconds=seconds) for seconds in durations.tolist()]
    return column.to_pylist()


def _period_texts(ordinals: Any, frequency: str) -> list[str]:
    """Return the start of each pandas period as ISO text."""
    import pandas as pd

    periods = pd.arrays.PeriodArray(ordinals.fill_null(pd.NaT.value).to_numpy(), dtype=pd.PeriodDtype(frequency))
    return _date_texts(periods.to_timestamp().to_numpy())


def _date_texts(dates: Array, zone: str = "") -> list[str]:
    texts = np.datetime_as_string(dates, "us").tolist()
    return ["" if text == "NaT" else text.replace("T", " ").removesuffix(".000000") + zone for text in texts]


def read_npy(path: Path, options: ReadOptions, notify: Notify) -> Table:
    """Read a NumPy array of one or two dimensions, or a record array."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise InputError(f"it is not a whole array of plain numbers ({error}). Save one of floats.") from None
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim != 1):
        raise InputError(
            f"its array has the shape {array.shape}. It needs a row for each step and a column for each series."
        )
    if array.dtype.names:
        return table_from_columns({escape_surrogates(name): array[name] for name in array.dtype.names}, _array_cells)
    check_width(array.shape[1] if array.ndim == 2 else 1)
    columns = {str(i + 1): column for i, column in enumerate(array.T if array.ndim == 2 else [array])}
    return table_from_columns(columns, _array_cells)._replace(has_header=False)


def _array_cells(column: Any) -> Any:
    column = np.asarray(column)
    if column.dtype.kind in "biuf" and column.ndim == 1:
        return column
    return _date_texts(column) if column.dtype.kind == "M" else escape_surrogates(column.tolist())


def read_edf(path: Path, options: ReadOptions, notify: Notify) -> Table:
    """Read the chosen signals of an EDF recording in physical units, with the time in seconds from its start."""
    edfio = require("edfio", "edf")
    with capture_warnings("edfio") as warnings:
        recording = edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
    for warning in warnings:
        notify(warning, warning)
    if recording.reserved.startswith("EDF+D") and not recording.is_continuous:
        raise InputError("the recording has interruptions (EDF+D). Export a continuous stretch of it.")
    by_name = dict(zip(make_distinct([signal.label for signal in recording.signals]), recording.signals, strict=True))
    chosen = {name: signal for name, signal in by_name.items() if normalised(name) in map(normalised, options.columns)}
    if not chosen or len(chosen) < len(options.columns):
        chosen = by_name
    signals = list(chosen.values())
    rates = {signal.sampling_frequency for signal in signals}
    if len(rates) != 1:
        listed = ", ".join(f"{quoted(name)} ({signal.sampling_frequency:g} Hz)" for name, signal in by_name.items())
        raise InputError(f"pick signals of one sampling rate with --column. It has {listed or 'none'}.")
    (rate,) = rates
    length = recording.num_data_records * signals[0].samples_per_data_record

    def column(rows: slice, i: int) -> Any:
        if i == 0:
            return np.arange(rows.start, rows.stop) / rate
        return signals[i - 1].get_data_slice(rows.start / rate, min(rows.stop / rate, recording.duration))

    return Table(["time (s)", *chosen], batches_from_slices(length, column), "sample")
