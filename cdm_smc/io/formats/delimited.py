"""Reads text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, repeat

from cdm_smc.io.cells import Batch, Notify, Table, batch_from_rows
from cdm_smc.io.formats.lines import OVERLONG
from cdm_smc.io.limits import MAX_COLUMNS, MAX_LINE_LENGTH, check_width
from cdm_smc.io.numbers.parsing import is_number
from cdm_smc.io.options import NO_DELIMITER, ReadOptions
from cdm_smc.io.table.layout import Layout, column_names, find_layout, is_blank, normalised, note_skipped_title
from cdm_smc.support.text import counted, quoted

#: A delimiter that stands for two spaces or more.
_WIDE_SPACE = "wide"
#: A delimiter that stands for any spaces, except those within a date and its time of day.
_SPACE_OUTSIDE_DATES = "dated"
_SPACE_DELIMITERS = (_WIDE_SPACE, " ", _SPACE_OUTSIDE_DATES)
_DELIMITERS = ("\t", ";", "|", ",", *_SPACE_DELIMITERS, NO_DELIMITER)
_DATE_THEN_CLOCK = re.compile(r"(\d[-/.]\d+[-/.]\d+) +(\d+:\d\d)")
#: A time as `date` and syslog write it.
_SYSLOG_TIME = re.compile(r"^([A-Z][a-z]{2} +){1,2}\d\d? \d\d:\d\d:\d\d(( [A-Z]{3,4})? (19|20)\d\d(?= +\S))?")
#: A line that begins with #, unless that begins a spreadsheet's error such as #N/A, or an id in a row with a date.
_COMMENT = re.compile(r"\s*#(?!N/?A|NV|[A-Z/0]+[!?]|(?!default)\w+[,;\t].*\d[-/.]\d+[-/.]\d)")
#: What `_WIDE_SPACE` splits at. pandas leaves only one space before a date or a minus.
_WIDE_GAP = re.compile(r"\s{2,}|\t|(?<=\d) (?=\d{4}-\d\d-|-\d+(?:\.\d|\s|$))")
_VERTICAL_BARS = str.maketrans(dict.fromkeys("│┃║┆┊", "|"))
_HORIZONTAL_RULE = re.compile(r"(?=.*(?:[-=_]{3}.|.[-=_]{3}|-[:|]|[─-╿]))[-=_+|:\s─-╿]+")
#: Stands in for a line whose quote is never closed.
_UNCLOSED = "\x00unclosed"
#: The layout is found from this many lines, or from up to `_MAX_SAMPLE_SIZE` under a long title.
_SAMPLE_SIZE, _MAX_SAMPLE_SIZE = 120, 1000


def read_delimited(chunks: Iterator[list[str]], options: ReadOptions, live: bool, notify: Notify) -> Table:
    """Read chunks of lines. The delimiter and the header are found from the first lines."""
    lines: list[str] = []
    for chunk in chunks:
        lines += chunk
        # A live stream is not kept waiting for a sample: its first row of data has to do.
        if len(lines) >= _MAX_SAMPLE_SIZE or (live and chunk and _has_data(lines[:_SAMPLE_SIZE], options)):
            break
    if not any(line.strip() for line in lines):
        return Table([], iter(()))
    if _has_borders(lines):
        lines, chunks = _remove_borders(lines), map(_remove_borders, chunks)
    size = max(_SAMPLE_SIZE * 200 // max(*map(len, lines[:_SAMPLE_SIZE]), 200), 4)  # Of long lines, fewer are taken.
    for line in lines[:size]:
        if len(line) > MAX_COLUMNS:
            check_width(max(line.count(delimiter) for delimiter in ",;\t|") + 1)
    delimiter, rows, layout = _choose_delimiter(lines[:size], options)
    if not layout.regular or layout.first > size // 2:
        delimiter, rows, layout = _choose_delimiter(lines[: 8 * size], options)
    check_width(layout.width)
    names = column_names(rows, layout)
    note_skipped_title(rows, layout, "line", notify)
    header = None if layout.header is None else lines[layout.header]
    body: Iterator[list[str]] = chain([lines[layout.first :]], chunks)
    if not live:
        body = _join_quoted_lines(body, delimiter)
    batches = (
        _split_batch(data, numbers, delimiter, len(names), layout.width)
        for data, numbers in _data_lines(body, layout.first + 1, header, len(names), notify)
    )
    return Table(names, batches, delimiter=delimiter, has_header=header is not None)


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    """Split each line into one row of cells, even if it leaves a quote open."""
    if delimiter == _WIDE_SPACE:
        return [_WIDE_GAP.split(line.strip()) if line.strip() else [] for line in lines]
    if delimiter == _SPACE_OUTSIDE_DATES:
        lines = [_SYSLOG_TIME.sub(lambda time: "\xa0".join(time[0].split()), line) for line in lines]
        lines = [_DATE_THEN_CLOCK.sub(r"\1T\2", line) for line in lines]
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


def _choose_delimiter(lines: list[str], options: ReadOptions) -> tuple[str, list[list[str]], Layout]:
    """Return the delimiter under which the lines make the best table, with the rows and the layout that it gives."""
    text, wanted = "".join(lines), set(map(normalised, options.names))
    possible = [d for d in _DELIMITERS if d in text or d in (_WIDE_SPACE, _SPACE_OUTSIDE_DATES, NO_DELIMITER)]
    scored = []
    for delimiter in [options.delimiter] if options.delimiter else possible:
        rows, layout = _try_delimiter(lines, delimiter, options)
        if layout.width > 1 and layout.regular > 0.7 and delimiter in ("\t", ";"):
            return delimiter, rows, layout
        header = None if layout.header is None else rows[layout.header]
        header_fits = header is not None and len(header) == layout.width
        score = (
            layout.width > 1 or delimiter == NO_DELIMITER,
            layout.regular > 0.7 and layout.readable > 0.3,
            header_fits,
            header_fits and wanted <= set(map(normalised, header or ())),
            round(layout.readable * layout.regular, 2),
        )
        scored.append((score, (delimiter, rows, layout)))
    return max(scored, key=lambda pair: pair[0])[1]


def _try_delimiter(lines: list[str], delimiter: str, options: ReadOptions) -> tuple[list[list[str]], Layout]:
    """Return the rows and the layout that a delimiter gives. The header may be a comment, as NumPy writes it."""
    rows = _split(["" if _COMMENT.match(line) else line for line in lines], delimiter)
    indented = [i for i, line in enumerate(lines) if line.startswith(" ") and delimiter in _SPACE_DELIMITERS]
    layout = find_layout(rows, options.names, indented)
    above = layout.first - 1
    if layout.header is not None or not (0 <= above < len(lines) and _COMMENT.match(lines[above])):
        return rows, layout
    (names,) = _split([lines[above].lstrip("# ")], delimiter)
    if above > 0 and _COMMENT.match(lines[above - 1]):  # Units may follow the names.
        (higher,) = _split([lines[above - 1].lstrip("# ")], delimiter)
        if len(higher) == layout.width > 3 and not set(higher) & set(names):
            names = higher
    if len(names) != layout.width:
        return rows, layout
    rows[above] = names
    return rows, layout._replace(header=above)


def _has_borders(lines: list[str]) -> bool:
    return any(len(line) < 10_000 and _HORIZONTAL_RULE.fullmatch(line) for line in lines[:_SAMPLE_SIZE])


def _remove_borders(lines: list[str]) -> list[str]:
    """Remove the rules and the frame from a table as a terminal or Markdown shows it."""
    lines = ["" if _HORIZONTAL_RULE.fullmatch(line) else line.translate(_VERTICAL_BARS).strip(" ") for line in lines]
    return [line[1:-1] if line.startswith("|") and line.endswith("|") else line for line in lines]


def _has_data(lines: list[str], options: ReadOptions) -> bool:
    _, rows, layout = _choose_delimiter(_remove_borders(lines) if _has_borders(lines) else lines, options)
    return any(is_number(cell) for row in rows[layout.first :] for cell in row)


def _join_quoted_lines(chunks: Iterator[list[str]], delimiter: str) -> Iterator[list[str]]:
    """Join the lines of a quoted cell. Blank lines take their places, so that line numbers stay right."""
    separator = re.escape(" " if delimiter in _SPACE_DELIMITERS else delimiter)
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


def _data_lines(
    chunks: Iterator[list[str]], first_number: int, header: str | None, width: int, notify: Notify
) -> Iterator[tuple[list[str], list[int]]]:
    """Yield each chunk's lines and their numbers, without blank lines, comments and repeats of the header."""
    for lines in chunks:
        numbers = list(range(first_number, first_number + len(lines)))
        first_number += len(lines)
        if "#" in "".join(lines) or header in lines or not all(map(str.strip, lines)):
            data = [i for i, line in enumerate(lines) if line.strip() and line != header and not _COMMENT.match(line)]
            if comments := [numbers[i] for i, line in enumerate(lines) if _COMMENT.match(line)]:
                notify("comment", f"line {comments[0]} begins with #. Such lines are skipped.")
            if header in lines:
                notify("header", f"line {numbers[lines.index(header)]} repeats the header. Such lines are skipped.")
            if width == 1 and data and any(not line.strip() for line in lines[data[0] : data[-1]]):
                notify("blank", "blank lines are skipped. Write NaN for a value that is missing.")
            lines, numbers = [lines[i] for i in data], [numbers[i] for i in data]
        yield lines, numbers


def _split_batch(lines: list[str], numbers: list[int], delimiter: str, width: int, usual_width: int) -> Batch:
    """Split lines into `width` cells, which is the number of names. Most rows of the file have `usual_width`."""
    text = delimiter.join(lines)
    has_nul = "\0" in text  # The stand-ins for bad lines have one.
    is_plain = delimiter not in _SPACE_DELIMITERS and '"' not in text and not has_nul
    if is_plain and set(map(str.count, lines, repeat(delimiter))) == {width - 1}:  # This is the fast path.
        cells = text.split(delimiter)
        return Batch(numbers, lambda i: cells[i::width], {})
    rows, faults = _split(lines, delimiter), {}
    for i in [i for i, row in enumerate(rows) if len(row) != width or has_nul]:
        row = _repair_aligned_row(lines[i], rows[i], width) if delimiter == _WIDE_SPACE else rows[i]
        if fault := _row_fault(lines[i], row, width, usual_width):
            faults[i] = fault
            row = []
        rows[i] = (row + [""] * width)[:width]
    return batch_from_rows(numbers, rows, faults)._replace(texts={i: lines[i] for i in faults if "\0" not in lines[i]})


def _repair_aligned_row(line: str, row: list[str], width: int) -> list[str]:
    """Try to get `width` cells from a line of aligned columns that has another number."""
    if len(row) == width - 1 and line.endswith("  "):
        return [*row, ""]
    if not re.search(r"[^\W\d] \S", line):  # A wide number may leave only one space before it.
        for delimiter in (" ", _SPACE_OUTSIDE_DATES):
            (cells,) = _split([line], delimiter)
            if len(cells) == width:
                return cells
    return row


def _row_fault(line: str, row: list[str], width: int, usual_width: int) -> str | None:
    """Return why a row cannot be used, or None if it only lacks or adds blank cells at its end."""
    if line.startswith(OVERLONG):
        return f"it is longer than the limit of {MAX_LINE_LENGTH:,} characters."
    if line == _UNCLOSED:
        return "a quote is opened and never closed."
    if is_blank(row) or (len(row) >= usual_width and is_blank(row[width:])):
        return None
    return f"it has {counted(len(row), 'cell')} instead of {usual_width}: {quoted(line)}. Correct or remove the line."
