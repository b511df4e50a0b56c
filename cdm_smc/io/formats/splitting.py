"""Splits lines of delimited text into cells, and tells a remark after the last cell from a damaged row."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import repeat

from cdm_smc.io.cells import Batch, Notify, batch_from_rows
from cdm_smc.io.formats.lines import OVERLONG
from cdm_smc.io.limits import MAX_LINE_LENGTH
from cdm_smc.io.numbers.units import is_common_unit
from cdm_smc.io.table.layout import Layout, is_blank, is_value, is_word
from cdm_smc.io.table.non_data import is_total_label
from cdm_smc.support.text import counted, quoted

#: A delimiter that stands for two spaces or more.
WIDE_SPACE = "wide"
#: A delimiter that stands for any spaces, except those within a date and its time of day.
SPACE_OUTSIDE_DATES = "dated"
SPACE_DELIMITERS = (WIDE_SPACE, " ", SPACE_OUTSIDE_DATES)
_DATE_THEN_CLOCK = re.compile(r"(\d[-/.]\d+[-/.]\d+) +(\d+:\d\d)")
#: A time as `date` and syslog write it.
_SYSLOG_TIME = re.compile(r"^([A-Z][a-z]{2} +){1,2}\d\d? \d\d:\d\d:\d\d(( [A-Z]{3,4})? (19|20)\d\d(?= +\S))?")
#: What `WIDE_SPACE` splits at. pandas leaves only one space before a date or a minus.
_WIDE_GAP = re.compile(r"\s{2,}|\t|(?<=\d) (?=\d{4}-\d\d-|-\d+(?:\.\d|\s|$))")
#: Stands in for a line whose quote is never closed.
_UNCLOSED = "\x00unclosed"
_CLOCK_THEN_AM_PM = re.compile(r"(\d:\d\d) ([AP]M)\b")


def split(lines: list[str], delimiter: str) -> list[list[str]]:
    """Split each line into one row of cells, even if it leaves a quote open."""
    if delimiter == WIDE_SPACE:
        return [_WIDE_GAP.split(line.strip()) if line.strip() else [] for line in lines]
    if delimiter == SPACE_OUTSIDE_DATES:
        lines = [_SYSLOG_TIME.sub(lambda time: "\xa0".join(time[0].split()), line) for line in lines]
        lines = [_DATE_THEN_CLOCK.sub(r"\1T\2", line) for line in lines]
        lines = [_CLOCK_THEN_AM_PM.sub("\\1\xa0\\2", line) for line in lines]
        delimiter = " "
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    if '"' in "".join(lines):
        csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE_LENGTH))
        lines = [line.replace("\0", "\ufffd") for line in lines]
        return [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in lines]
    if delimiter == " ":
        return [[cell for cell in line.split(" ") if cell] for line in lines]
    return [line.split(delimiter) for line in lines]


def join_quoted_lines(chunks: Iterator[list[str]], delimiter: str) -> Iterator[list[str]]:
    """Join the lines of a quoted cell. Blank lines take their places, so that line numbers stay right."""
    separator = re.escape(" " if delimiter in SPACE_DELIMITERS else delimiter)
    open_quote = re.compile(rf'(?:(?:^|{separator}) *"(?:[^"]|"")*)$')
    pending: list[str] = []
    for lines in chunks:
        if not pending and '"' not in "".join(lines):
            yield lines
            continue
        joined: list[str] = []
        for line in lines:
            pending.append(line)
            text = " ".join(pending)
            if text.count('"') % 2 == 0 or not open_quote.search(text):
                joined += [text] + [""] * (len(pending) - 1)
                pending = []
            elif len(pending) > 50 or len(text) > MAX_LINE_LENGTH:
                joined += [_UNCLOSED, *pending[1:]]
                pending = []
        yield joined
    yield [_UNCLOSED] if pending else []


class RowSplitter:
    """Splits a table's lines of data into as many cells as the table has names."""

    def __init__(self, delimiter: str, width: int, layout: Layout, notify: Notify) -> None:
        self._delimiter, self._width, self._layout, self._notify = delimiter, width, layout, notify

    def batch(self, lines: list[str], numbers: Sequence[int]) -> Batch:
        """Return the rows of the lines that have these `numbers`."""
        delimiter, width = self._delimiter, self._width
        text = delimiter.join(lines)
        has_nul = "\0" in text  # The stand-ins for bad lines have one.
        is_plain = delimiter not in SPACE_DELIMITERS and '"' not in text and not has_nul
        if is_plain and set(map(str.count, lines, repeat(delimiter))) == {width - 1}:  # This is the fast path.
            cells = text.split(delimiter)
            return Batch(numbers, lambda i: cells[i::width], {})
        rows, faults = split(lines, delimiter), {}
        for i in [i for i, row in enumerate(rows) if len(row) != width or has_nul]:
            row = _repair_aligned_row(lines[i], rows[i], width) if delimiter == WIDE_SPACE else rows[i]
            if fault := self._fault(lines[i], row, numbers[i]):
                faults[i] = fault
                row = []
            rows[i] = (row + [""] * width)[:width]
        texts = {i: lines[i] for i in faults if "\0" not in lines[i]}
        return batch_from_rows(numbers, rows, faults)._replace(texts=texts)

    def _fault(self, line: str, row: list[str], number: int) -> str | None:
        """Return why a row cannot be used, or None if it differs only in blank cells or a remark at its end."""
        if line.startswith(OVERLONG):
            return f"it is longer than the limit of {MAX_LINE_LENGTH:,} characters."
        if line == _UNCLOSED:
            return "a quote is opened and never closed."
        extra = [cell.strip() for cell in row[self._width :] if cell.strip()]
        if is_blank(row) or (len(row) >= self._layout.needed and not extra):
            return None
        if extra and self._is_remark(row, extra):
            remark = quoted(" ".join(extra))
            self._notify("remark", f"line {number} has {remark} after its last cell. Such remarks are left out.")
            return None
        problem = f"it has {counted(len(row), 'cell')} instead of {self._layout.width}: {quoted(line)}"
        return f"{problem}. If it is no row, leave out such lines with --skip-lines PATTERN."

    def _is_remark(self, row: list[str], extra: list[str]) -> bool:
        """Return whether the `extra` cells are words, and not a unit, a second row, or cells that have been shifted."""
        values, texts = self._layout.value_columns, self._layout.text_columns
        if is_total_label(" ".join(extra)):
            return False
        if any(is_value(row[i]) for i in texts) or sum(map(is_value, extra)) >= max(len(values), 1):
            return False
        # Between spaces, a last column of text may go on with anything, as a command does with its arguments.
        goes_on = self._delimiter in SPACE_DELIMITERS and self._width - 1 in texts
        return goes_on or (is_word(extra[0]) and not is_common_unit(extra[0]))


def _repair_aligned_row(line: str, row: list[str], width: int) -> list[str]:
    """Try to get `width` cells from a line of aligned columns that has another number."""
    if len(row) == width - 1 and line.endswith("  "):
        return [*row, ""]
    if not re.search(r"[^\W\d] \S", line):  # A wide number may leave only one space before it.
        for delimiter in (" ", SPACE_OUTSIDE_DATES):
            (cells,) = split([line], delimiter)
            if len(cells) == width:
                return cells
    return row
