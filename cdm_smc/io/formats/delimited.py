"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, repeat

from cdm_smc.io.cells import Batch, Notify, Table, check_width, from_rows
from cdm_smc.io.formats.lines import OVERLONG
from cdm_smc.io.numbers.parsing import is_number
from cdm_smc.io.options import LONGEST_LINE, MOST_COLUMNS, NONE, ReadOptions
from cdm_smc.io.table.layout import Layout, column_names, find_layout, is_blank, key, tell_skipped
from cdm_smc.support.text import counted, quoted

#: Delimiters: spaces, but for the one between a date and its time; and two spaces or more.
_SPACES_AND_DATES, _WIDE = "dated", "wide"
_ALIGNED = (_WIDE, " ", _SPACES_AND_DATES)
_DELIMITERS = ("\t", ";", "|", ",", *_ALIGNED, NONE)
_DATE_THEN_TIME = re.compile(r"(\d[-/.]\d+[-/.]\d+) +(\d+:\d\d)")
#: As `date` and syslog write it.
_LOGGED = re.compile(r"^([A-Z][a-z]{2} +){1,2}\d\d? \d\d:\d\d:\d\d(( [A-Z]{3,4})? (19|20)\d\d(?= +\S))?")
_COMMENT = re.compile(r"\s*#(?!N/?A|NV|[A-Z/0]+[!?]|(?!default)\w+[,;\t].*\d[-/.]\d+[-/.]\d)")
#: pandas leaves one space only before a date or a minus.
_GAP = re.compile(r"\s{2,}|\t|(?<=\d) (?=\d{4}-\d\d-|-\d+(?:\.\d|\s|$))")
_BARS = str.maketrans(dict.fromkeys("│┃║┆┊", "|"))
_RULE = re.compile(r"(?=.*(?:[-=_]{3}.|.[-=_]{3}|-[:|]|[─-╿]))[-=_+|:\s─-╿]+")
_SAMPLE, _LONGEST_TITLE = 120, 1000


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    """One row for each line, whatever its quotes."""
    if delimiter == _WIDE:
        return [_GAP.split(line.strip()) if line.strip() else [] for line in lines]
    if delimiter == _SPACES_AND_DATES:
        lines = [_LOGGED.sub(lambda date: "\xa0".join(date[0].split()), line) for line in lines]
        lines, delimiter = [_DATE_THEN_TIME.sub(r"\1T\2", line) for line in lines], " "
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    if '"' not in "".join(lines):
        return (
            [[cell for cell in line.split(" ") if cell] for line in lines]
            if delimiter == " "
            else [line.split(delimiter) for line in lines]
        )
    csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_LINE))
    return [
        next(csv.reader([line.replace("\0", "\ufffd")], delimiter=delimiter, skipinitialspace=True), [])
        for line in lines
    ]


def _examine(lines: list[str], options: ReadOptions) -> tuple[str, list[list[str]], Layout]:
    """The delimiter under which the first lines make the best table."""
    best = None
    for delimiter in [options.delimiter] if options.delimiter else _DELIMITERS:
        if (
            not options.delimiter
            and len(delimiter) == 1
            and delimiter != NONE
            and not any(delimiter in line for line in lines)
        ):
            continue
        rows = _split([line if _COMMENT.match(line) is None else "" for line in lines], delimiter)
        indented = [i for i, line in enumerate(lines) if line.startswith(" ") and delimiter in _ALIGNED]
        layout = find_layout(rows, options.names, indented)
        if (
            layout.header is None
            and 0 < layout.first <= len(lines)
            and _COMMENT.match(above := lines[layout.first - 1])
        ):
            names = _split([above.lstrip("# ")], delimiter)[0]  # NumPy writes the header as a comment.
            if layout.first > 1 and _COMMENT.match(higher := lines[layout.first - 2]):  # Units may follow the names.
                other = _split([higher.lstrip("# ")], delimiter)[0]
                names = other if len(other) == layout.width > 3 and not set(other) & set(names) else names
            if len(names) == layout.width:
                rows[layout.first - 1], layout = names, layout._replace(header=layout.first - 1)
        if layout.width > 1 and layout.regular > 0.7 and delimiter in ("\t", ";"):
            return delimiter, rows, layout
        headed = layout.header is not None and len(rows[layout.header]) == layout.width
        several = layout.width > 1 or delimiter == NONE
        score = (
            several,
            layout.regular > 0.7 and layout.readable > 0.3,
            headed,
            headed and set(map(key, options.names)) <= set(map(key, rows[layout.header or 0])),
            round(layout.readable * layout.regular, 2),
        )
        if best is None or score > best[0]:
            best = score, (delimiter, rows, layout)
    assert best
    return best[1]


def _undrawn(lines: list[str]) -> list[str]:
    """The lines of a table as a terminal or Markdown shows it, without its rules and its frame."""
    lines = ["" if _RULE.fullmatch(line) else line.translate(_BARS).strip(" ") for line in lines]
    return [line[1:-1] if line.startswith("|") and line.endswith("|") else line for line in lines]


def _is_drawn(lines: list[str]) -> bool:
    return any(len(line) < 10_000 and _RULE.fullmatch(line) for line in lines[:_SAMPLE])


def _has_data(lines: list[str], options: ReadOptions) -> bool:
    _, rows, layout = _examine(_undrawn(lines) if _is_drawn(lines) else lines, options)
    return any(is_number(cell) for row in rows[layout.first :] for cell in row)


def read_delimited(chunks: Iterator[list[str]], options: ReadOptions, live: bool, notify: Notify) -> Table:
    lines: list[str] = []
    for chunk in chunks:
        lines += chunk
        # A live stream is not kept waiting for a sample: its first row of data has to do.
        if len(lines) >= _LONGEST_TITLE or (live and chunk and _has_data(lines[:_SAMPLE], options)):
            break
    if not any(line.strip() for line in lines):
        return Table([], iter(()))
    if _is_drawn(lines):
        lines, chunks = _undrawn(lines), map(_undrawn, chunks)
    size = max(_SAMPLE * 200 // max(*map(len, lines[:_SAMPLE]), 200), 4)
    for line in lines[:size]:
        if len(line) > MOST_COLUMNS:
            check_width(max(line.count(delimiter) for delimiter in ",;\t|") + 1)
    delimiter, rows, layout = _examine(lines[:size], options)
    if not layout.regular or layout.first > size // 2:
        delimiter, rows, layout = _examine(lines[: 8 * size], options)
    check_width(layout.width)
    names = column_names(rows, layout)
    tell_skipped(rows, layout, "line", notify)
    header = None if layout.header is None else lines[layout.header]
    body = chain([lines[layout.first :]], chunks)
    batches = _batches(
        body if live else _joined(body, delimiter),
        layout.first + 1,
        delimiter,
        len(names),
        layout.width,
        header,
        notify,
    )
    return Table(names, batches, delimiter=delimiter, has_header=header is not None)


def _joined(chunks: Iterator[list[str]], delimiter: str) -> Iterator[list[str]]:
    """Join the lines of a quoted cell. Blank lines take their places, so that line numbers hold."""
    mark = re.escape(" " if delimiter in _ALIGNED else delimiter)
    unclosed, held = re.compile(rf'(?:(?:^|{mark}) *"(?:[^"]|"")*)$'), list[str]()
    for lines in chunks:
        if not held and '"' not in "".join(lines):
            yield lines
            continue
        whole: list[str] = []
        for line in lines:
            held.append(line)
            text = " ".join(held)
            if text.count('"') % 2 == 0 or not unclosed.search(text):
                whole += [text] + [""] * (len(held) - 1)
                held = []
            elif len(held) > 50 or len(text) > LONGEST_LINE:
                whole, held = [*whole, _UNCLOSED, *held[1:]], []
        yield whole
    yield [_UNCLOSED] if held else []


_UNCLOSED = "\x00unclosed"


def _batches(
    chunks: Iterator[list[str]], number: int, delimiter: str, names: int, usual: int, header: str | None, notify: Notify
) -> Iterator[Batch]:
    for lines in chunks:
        numbers, number = list(range(number, number + len(lines))), number + len(lines)
        if "#" in "".join(lines) or header in lines or not all(map(str.strip, lines)):
            kept = [i for i, line in enumerate(lines) if line.strip() and line != header and not _COMMENT.match(line)]
            if comments := [numbers[i] for i, line in enumerate(lines) if _COMMENT.match(line)]:
                notify("comment", f"line {comments[0]} begins with #. Such lines are skipped.")
            if header in lines:
                notify("header", f"line {numbers[lines.index(header)]} repeats the header. Such lines are skipped.")
            if names == 1 and kept and any(not line.strip() for line in lines[kept[0] : kept[-1]]):
                notify("blank", "blank lines are skipped. Write NaN for a value that is missing.")
            lines, numbers = [lines[i] for i in kept], [numbers[i] for i in kept]
        if batch := _even(lines, numbers, delimiter, names):
            yield batch
            continue
        rows, faults = _split(lines, delimiter), {}
        marked = "\0" in "".join(lines)
        for i in [i for i, row in enumerate(rows) if len(row) != names or marked]:
            if delimiter == _WIDE and len(rows[i]) == names - 1 and lines[i].endswith("  "):
                rows[i].append("")
            elif delimiter == _WIDE and not re.search(
                r"[^\W\d] \S", lines[i]
            ):  # A wide number may leave only one space before it.
                rows[i] = next((r for by in _ALIGNED[1:] if len(r := _split([lines[i]], by)[0]) == names), rows[i])
            if fault := _fault(lines[i], rows[i], names, usual):
                faults[i] = fault
            rows[i] = [""] * names if fault else (rows[i] + [""] * names)[:names]
        yield from_rows(numbers, rows, faults)._replace(texts={i: lines[i] for i in faults if "\0" not in lines[i]})


def _even(lines: list[str], numbers: list[int], delimiter: str, width: int) -> Batch | None:
    """The usual case, in one split: no quotes, and the same number of cells in each line."""
    text = delimiter.join(lines)
    if (
        delimiter in _ALIGNED
        or '"' in text
        or "\0" in text
        or set(map(str.count, lines, repeat(delimiter))) != {width - 1}
    ):
        return None
    cells = text.split(delimiter)
    return Batch(numbers, lambda i: cells[i::width], {})


def _fault(line: str, row: list[str], names: int, usual: int) -> str | None:
    if line.startswith(OVERLONG):
        return f"it is longer than the limit of {LONGEST_LINE:,} characters."
    if line == _UNCLOSED:
        return "a quote is opened and never closed."
    if is_blank(row) or (len(row) >= usual and is_blank(row[names:])):
        return None
    return f"it has {counted(len(row), 'cell')} instead of {usual}: {quoted(line)}. Correct or remove the line."
