"""xlsx, Parquet, npy and EDF, each through its own library."""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from cdm_smc.complaints import overheard
from cdm_smc.errors import InputError, require
from cdm_smc.io.layout import column_names, find_layout, key
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table import BATCH, Batch, Notify, Table, check_unpacked, check_width, from_rows
from cdm_smc.text import quoted


def read_xlsx(path: Path, options: ReadOptions, notify: Notify) -> Table:
    openpyxl = require("openpyxl", "xlsx")
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("it is a zip archive, but no xlsx workbook. Unpack it, or save it as CSV.")
        check_unpacked(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
    file = path.open("rb")
    with overheard("openpyxl"):  # It warns of styles and the like.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    sheets = [sheet for sheet in book.worksheets if options.sheet is None or key(sheet.title) == key(options.sheet)]
    if not sheets:
        raise InputError(
            f"it has no sheet {quoted(options.sheet or '')}. It has {', '.join(map(quoted, book.sheetnames))}."
        )
    if len(sheets) > 1:
        notify("sheet", f"reading the first sheet, {quoted(sheets[0].title)}. Pick another with --sheet.")
    sheets[0].reset_dimensions()  # Some programs write wrong ones.
    rows = _quietly(sheets[0].iter_rows(values_only=True))
    start = list(islice(rows, 300))
    width = max((i + 1 for row in start for i, cell in enumerate(row) if cell is not None), default=0)
    check_width(width)

    def even(row: Sequence[Any]) -> list[Any]:
        return [*row[:width], *[None] * (width - len(row))]

    start = [even(row) for row in start]
    layout = find_layout(start, options.columns + options.time)

    def batches() -> Iterator[Batch]:
        with file:
            numbered = islice(enumerate(chain(start, map(even, rows)), 1), layout.first, None)
            filled = ((number, row) for number, row in numbered if any(cell is not None for cell in row))
            while part := list(islice(filled, BATCH)):
                yield from_rows([number for number, _ in part], [row for _, row in part], {})

    return Table(column_names(start, layout) if width else [], batches(), "row", headed=layout.header is not None)


def _quietly(rows: Iterator[Any]) -> Iterator[Any]:
    while True:
        with overheard("openpyxl"):
            part = list(islice(rows, 1024))
        if not part:
            return
        yield from part


def read_parquet(path: Path, options: ReadOptions, notify: Notify) -> Table:
    file = require("pyarrow.parquet", "parquet").ParquetFile(path)
    check_width(file.metadata.num_columns)
    check_unpacked(file.metadata.num_rows * file.metadata.num_columns // 8, path.stat().st_size)
    check_unpacked(
        sum(file.metadata.row_group(g).total_byte_size for g in range(file.num_row_groups)), path.stat().st_size
    )

    def batches() -> Iterator[Batch]:
        first = 1
        for part in file.iter_batches(BATCH):
            yield Batch(range(first, first + len(part)), partial(_arrow_cells, part), {})
            first += len(part)

    return Table(file.schema_arrow.names, batches(), "row")


def _arrow_cells(part: Any, i: int) -> Any:
    from pyarrow import types

    column = part.column(i)
    if types.is_integer(column.type) or types.is_floating(column.type):
        return column.to_numpy(zero_copy_only=False)
    if types.is_timestamp(column.type):
        return _dates(column.to_numpy(zero_copy_only=False), "Z" if column.type.tz else "")
    if types.is_duration(column.type):
        return column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
    return column.to_pylist()


def _dates(values: Any, zone: str = "") -> list[str]:
    return [
        "" if text == "NaT" else text.replace("T", " ") + zone for text in np.datetime_as_string(values, "us").tolist()
    ]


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
        return _columns(list(array.dtype.names), [array[name] for name in array.dtype.names])
    check_width(array.shape[1] if array.ndim == 2 else 1)
    columns = list(array.T) if array.ndim == 2 else [array]
    return _columns([str(i + 1) for i in range(len(columns))], columns)._replace(headed=False)


def read_edf(path: Path, options: ReadOptions, notify: Notify) -> Table:
    """The chosen signals in physical units, and their time in seconds from the start."""
    edfio = require("edfio", "edf")
    with overheard("edfio") as complaints:
        recording = edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
    for complaint in complaints:
        notify(complaint, complaint)
    if not recording.is_continuous:
        raise InputError("the recording has interruptions (EDF+D). Export a continuous stretch of it.")
    signals = [s for s in recording.signals if key(s.label) in map(key, options.columns)]
    if len(signals) < len(options.columns) or not signals:
        signals = recording.signals
    rates = {signal.sampling_frequency for signal in signals}
    if len(rates) != 1:
        listed = ", ".join(f"{quoted(s.label)} ({s.sampling_frequency:g} Hz)" for s in recording.signals)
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

    return Table(["time (s)", *(signal.label for signal in signals)], _sliced(length, column), "sample")


def _columns(names: list[str], columns: list[Any]) -> Table:
    def cells(first: int, i: int) -> Any:
        part = np.asarray(columns[i][first : first + BATCH])
        return (
            part
            if part.dtype.kind in "biuf" and part.ndim == 1
            else _dates(part)
            if part.dtype.kind == "M"
            else part.tolist()
        )

    return Table(names, _sliced(len(columns[0]) if columns else 0, cells), "row")


def _sliced(length: int, cells: Callable[[int, int], Any]) -> Iterator[Batch]:
    for first in range(0, length, BATCH):
        yield Batch(range(first + 1, min(first + BATCH, length) + 1), partial(cells, first), {})
