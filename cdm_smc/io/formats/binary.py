"""Parquet, npy and EDF, each through its own library."""

import json
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cdm_smc.io.cells import BATCH, Batch, Notify, Table, check_unpacked, check_width, from_columns, sliced
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.layout import distinct, key
from cdm_smc.support.errors import InputError, require
from cdm_smc.support.library_warnings import capture_warnings
from cdm_smc.support.text import quoted


def read_parquet(path: Path, options: ReadOptions, notify: Notify) -> Table:
    file = require("pyarrow.parquet", "parquet").ParquetFile(path)
    check_width(file.metadata.num_columns)
    check_unpacked(file.metadata.num_rows * file.metadata.num_columns // 8, path.stat().st_size)
    check_unpacked(
        sum(file.metadata.row_group(g).total_byte_size for g in range(file.num_row_groups)), path.stat().st_size
    )

    def flat(parts: list[Any]) -> Any:
        """The members of a struct are columns, named with dots."""
        return require("pyarrow", "parquet").Table.from_batches(parts, file.schema_arrow).flatten()

    def batches() -> Iterator[Batch]:
        first = 1
        for part in file.iter_batches(BATCH):
            yield Batch(range(first, first + len(part)), partial(_arrow_cells, flat([part])), {})
            first += len(part)

    zoned = [field for field in file.schema_arrow if getattr(field.type, "tz", None)]
    zones = {field.name: require("pyarrow", "parquet").lib.string_to_tzinfo(field.type.tz) for field in zoned}
    return Table(flat([]).schema.names, batches(), "row", zones=zones)


def _arrow_cells(part: Any, i: int) -> Any:
    from pyarrow import types

    column, about = part.column(i).combine_chunks(), part.schema.field(i).metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        return _periods(column, json.loads(about[b"ARROW:extension:metadata"])["freq"])
    if getattr(column.type, "extension_name", "") == "pandas.period":
        return _periods(column.storage, column.type.freq)
    if types.is_integer(column.type) or types.is_floating(column.type):
        return column.to_numpy(zero_copy_only=False)
    if types.is_timestamp(column.type):
        return _dates(column.to_numpy(zero_copy_only=False), "Z" if column.type.tz else "")
    if types.is_duration(column.type):
        return [
            None if span != span else timedelta(seconds=span)
            for span in (column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")).tolist()
        ]
    return column.to_pylist()


def _periods(ordinals: Any, frequency: str) -> list[str]:
    import pandas as pd

    periods = pd.arrays.PeriodArray(ordinals.fill_null(pd.NaT.value).to_numpy(), dtype=pd.PeriodDtype(frequency))
    return _dates(periods.to_timestamp().to_numpy())


def _dates(values: Any, zone: str = "") -> list[str]:
    texts = np.datetime_as_string(values, "us").tolist()
    return ["" if text == "NaT" else text.replace("T", " ").removesuffix(".000000") + zone for text in texts]


def read_npy(path: Path, options: ReadOptions, notify: Notify) -> Table:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise InputError(f"it is not a whole array of plain numbers ({error}). Save one of floats.") from None
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim != 1):
        raise InputError(
            f"its array has the shape {array.shape}. It needs a row for each step and a column for each series."
        )
    if array.dtype.names:
        return from_columns({name: array[name] for name in array.dtype.names}, _array_cells)
    check_width(array.shape[1] if array.ndim == 2 else 1)
    columns = list(array.T) if array.ndim == 2 else [array]
    return from_columns({str(i + 1): column for i, column in enumerate(columns)}, _array_cells)._replace(
        has_header=False
    )


def read_edf(path: Path, options: ReadOptions, notify: Notify) -> Table:
    """The chosen signals in physical units, and their time in seconds from the start."""
    edfio = require("edfio", "edf")
    with capture_warnings("edfio") as complaints:
        recording = edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
    for complaint in complaints:
        notify(complaint, complaint)
    if recording.reserved.startswith("EDF+D") and not recording.is_continuous:
        raise InputError("the recording has interruptions (EDF+D). Export a continuous stretch of it.")
    named = dict(zip(distinct([signal.label for signal in recording.signals]), recording.signals, strict=True))
    picked = {name: signal for name, signal in named.items() if key(name) in map(key, options.columns)}
    picked = named if len(picked) < len(options.columns) or not picked else picked
    signals = list(picked.values())
    rates = {signal.sampling_frequency for signal in signals}
    if len(rates) != 1:
        listed = ", ".join(f"{quoted(name)} ({signal.sampling_frequency:g} Hz)" for name, signal in named.items())
        raise InputError(f"pick signals of one sampling rate with --column. It has {listed or 'none'}.")
    (rate,) = rates
    length = recording.num_data_records * signals[0].samples_per_data_record

    def column(first: int, i: int) -> Any:
        end = min(first + BATCH, length)
        return (
            signals[i - 1].get_data_slice(first / rate, min(end / rate, recording.duration))
            if i
            else np.arange(first, end) / rate
        )

    return Table(["time (s)", *picked], sliced(length, column), "sample")


def _array_cells(part: Any) -> Any:
    part = np.asarray(part)
    if part.dtype.kind in "biuf" and part.ndim == 1:
        return part
    return _dates(part) if part.dtype.kind == "M" else part.tolist()
