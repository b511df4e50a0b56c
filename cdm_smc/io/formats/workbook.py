"""xlsx, through openpyxl."""

import zipfile
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from cdm_smc.io.cells import BATCH, Batch, Notify, Table, Unstored, check_unpacked, check_width, from_rows
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.layout import column_names, find_layout, key, tell_skipped
from cdm_smc.support.errors import InputError, require
from cdm_smc.support.library_warnings import capture_warnings
from cdm_smc.support.text import quoted


def read_xlsx(path: Path, options: ReadOptions, notify: Notify) -> Table:
    require("openpyxl", "xlsx")
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("it is a zip archive, but no xlsx workbook. Unpack it, or save it as CSV.")
        check_unpacked(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
    rows = _values(_cells(path, options, notify, results=True), _cells(path, options, notify, results=False))
    start = list(islice(rows, 300))
    width = max((i + 1 for row in start for i, cell in enumerate(row) if cell is not None), default=0)
    check_width(width)

    def even(row: Sequence[Any]) -> list[Any]:
        return [*row[:width], *[None] * (width - len(row))]

    start = [even(row) for row in start]
    layout = find_layout(start, options.names)
    tell_skipped(start, layout, "row", notify)

    def batches() -> Iterator[Batch]:
        numbered = islice(enumerate(chain(start, map(even, rows)), 1), layout.first, None)
        filled = ((number, row) for number, row in numbered if any(cell is not None for cell in row))
        while part := list(islice(filled, BATCH)):
            yield from_rows([number for number, _ in part], [row for _, row in part], {})

    return Table(column_names(start, layout) if width else [], batches(), "row", has_header=layout.header is not None)


def _cells(path: Path, options: ReadOptions, notify: Notify, results: bool) -> Iterator[Any]:
    """The rows of the sheet, with either the formulas or their stored results."""
    import openpyxl

    with path.open("rb") as file:
        with capture_warnings("openpyxl"):  # It warns of styles and the like.
            book = openpyxl.load_workbook(file, read_only=True, data_only=results)
        sheets = [one for one in book.worksheets if options.sheet is None or key(one.title) == key(options.sheet)]
        if not sheets:
            known = ", ".join(map(quoted, book.sheetnames))
            raise InputError(f"it has no sheet {quoted(options.sheet or '')}. It has {known}.")
        if len(sheets) > 1:
            notify("sheet", f"reading the first sheet, {quoted(sheets[0].title)}. Pick another with --sheet.")
        sheets[0].reset_dimensions()  # Some programs write wrong ones.
        rows = sheets[0].iter_rows()
        while True:
            with capture_warnings("openpyxl"):
                part = list(islice(rows, 1024))
            if not part:
                return
            yield from part


def _values(results: Iterator[Any], formulas: Iterator[Any]) -> Iterator[list[Any]]:
    """An empty cell may be a formula that no spreadsheet has worked out. `formulas` is read only to see that."""
    behind = 0
    for row in results:
        values = [cell.value for cell in row]
        if empty := [
            i for i, cell in enumerate(row) if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        ]:
            written, behind = next(islice(formulas, behind, None)), -1
            for i in (i for i in empty if written[i].data_type == "f"):
                values[i] = Unstored(f"cell {written[i].coordinate}")
        behind += 1
        yield values
