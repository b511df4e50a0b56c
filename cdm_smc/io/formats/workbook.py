"""Reads xlsx workbooks, through openpyxl."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from cdm_smc.io.cells import BATCH, Batch, Notify, Table, UncomputedFormula, batch_from_rows
from cdm_smc.io.formats.skipping import Repeats, matched_lines, repeated_lines
from cdm_smc.io.limits import check_unpacked_size, check_width
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table.layout import column_names, find_layout, normalised, note_skipped_title
from cdm_smc.support.errors import InputError, require
from cdm_smc.support.library_warnings import capture_warnings
from cdm_smc.support.text import quoted

#: The layout is found from this many rows.
_SAMPLE_SIZE = 300


def read_xlsx(path: Path, options: ReadOptions, notify: Notify) -> Table:
    """Read the sheet that the options name, or else the first."""
    require("openpyxl", "xlsx")
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("it is a zip archive, but no xlsx workbook. Unpack it, or save it as CSV.")
        check_unpacked_size(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
    results = _sheet_rows(path, options.sheet, notify, formulas=False)
    rows = _cell_values(results, _sheet_rows(path, options.sheet, notify, formulas=True))
    if options.skip_lines:
        rows = _without_matches(rows, options.skip_lines, notify)
    sample = list(islice(rows, _SAMPLE_SIZE))
    width = max((i + 1 for row in sample for i, cell in enumerate(row) if cell is not None), default=0)
    check_width(width)

    def fit_to_width(row: Sequence[Any]) -> list[Any]:
        return [*row[:width], *[None] * (width - len(row))]

    sample = list(map(fit_to_width, sample))
    layout, texts = find_layout(sample, options.names), list(map(_as_line, sample))
    repeats, tally = Repeats(texts, layout), repeated_lines("row", False, notify)
    if repeated := {layout.first + i for i in repeats.among(texts[layout.first :])}:
        layout = find_layout(
            [fit_to_width([]) if i in repeated else row for i, row in enumerate(sample)], options.names
        )
    note_skipped_title(sample, layout, "row", notify)

    def batches() -> Iterator[Batch]:
        numbered = islice(enumerate(chain(sample, map(fit_to_width, rows)), 1), layout.first, None)
        filled = ((number, row) for number, row in numbered if any(cell is not None for cell in row))
        while part := list(islice(filled, BATCH)):
            repeated = set(repeats.among([_as_line(row) for _, row in part]))
            tally.add([part[i][0] for i in sorted(repeated)])
            part = [pair for i, pair in enumerate(part) if i not in repeated]
            yield batch_from_rows([number for number, _ in part], [row for _, row in part], {})
        tally.finish()

    return Table(column_names(sample, layout) if width else [], batches(), "row", has_header=layout.header is not None)


def _as_line(row: Sequence[Any]) -> str:
    """Return a row with commas between its cells."""
    return ",".join("" if cell is None else str(cell) for cell in row).rstrip(",")


def _without_matches(rows: Iterator[list[Any]], patterns: Sequence[str], notify: Notify) -> Iterator[list[Any]]:
    """Empty the rows in which a pattern is found."""
    tally = matched_lines("row", False, notify)
    for number, row in enumerate(rows, 1):
        if is_skipped := any(re.search(pattern, _as_line(row)) for pattern in patterns):
            tally.add([number])
        yield [] if is_skipped else row
    tally.finish()


def _sheet_rows(path: Path, name: str | None, notify: Notify, formulas: bool) -> Iterator[Any]:
    """Yield a sheet's rows of openpyxl cells, which have either the formulas or their stored results."""
    import openpyxl

    with path.open("rb") as file:
        with capture_warnings("openpyxl"):  # It warns of styles and the like.
            book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
        sheets = [sheet for sheet in book.worksheets if name is None or normalised(sheet.title) == normalised(name)]
        if not sheets:
            raise InputError(f"it has no sheet {quoted(name or '')}. It has {', '.join(map(quoted, book.sheetnames))}.")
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


def _cell_values(results: Iterator[Any], formulas: Iterator[Any]) -> Iterator[list[Any]]:
    """Yield each row's values. `formulas` is read only as far as needed, to see whether an empty cell has one."""
    formulas_read = 0
    for position, row in enumerate(results):
        values = [cell.value for cell in row]
        # A cell that the file does not have at all has no `row`.
        empty = [i for i, c in enumerate(row) if c.value is None and c.data_type == "n" and hasattr(c, "row")]
        if empty:
            formula_row = next(islice(formulas, position - formulas_read, None))
            formulas_read = position + 1
            for i in empty:
                if formula_row[i].data_type == "f":
                    values[i] = UncomputedFormula(formula_row[i].coordinate)
        yield values
