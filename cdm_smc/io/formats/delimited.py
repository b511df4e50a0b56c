"""Reads text with commas, semicolons, tabs, bars or spaces between its cells."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain, starmap

from cdm_smc.io.cells import Notify, Table
from cdm_smc.io.formats.skipping import Repeats, repeated_lines
from cdm_smc.io.formats.splitting import (
    SPACE_DELIMITERS,
    SPACE_OUTSIDE_DATES,
    WIDE_SPACE,
    RowSplitter,
    join_quoted_lines,
    split,
)
from cdm_smc.io.limits import MAX_COLUMNS, check_width
from cdm_smc.io.numbers.parsing import is_bare, is_duration, is_number
from cdm_smc.io.options import NO_DELIMITER, ReadOptions
from cdm_smc.io.table.layout import (
    Layout,
    column_names,
    find_layout,
    is_value,
    is_word,
    measured,
    normalised,
    note_skipped_title,
)
from cdm_smc.io.time.headings import time_headings

_DELIMITERS = ("\t", ";", "|", ",", *SPACE_DELIMITERS, NO_DELIMITER)
#: A line that begins with #, unless that begins a spreadsheet's error such as #N/A, or an id in a row with a date.
_COMMENT = re.compile(r"\s*#(?!N/?A|NV|[A-Z/0]+[!?]|(?!default)\w+[,;\t].*\d[-/.]\d+[-/.]\d)")
_VERTICAL_BARS = str.maketrans(dict.fromkeys("│┃║┆┊", "|"))
_HORIZONTAL_RULE = re.compile(r"(?=.*(?:[-=_]{3}.|.[-=_]{3}|-[:|]|[─-╿]))[-=_+|:\s─-╿]+")
#: The layout is found from this many lines, or from up to `_MAX_SAMPLE_SIZE` under a long title.
_SAMPLE_SIZE, _MAX_SAMPLE_SIZE = 120, 1000
#: In a stream, this many lines of one width are rows, whatever else they look like.
_ROWS_THAT_SETTLE = 10


def read_delimited(chunks: Iterator[list[str]], options: ReadOptions, live: bool, notify: Notify) -> Table:
    """Read chunks of lines. The delimiter and the header are found from the first lines."""
    lines: list[str] = []
    for chunk in chunks:
        lines += chunk
        if len(lines) >= _MAX_SAMPLE_SIZE or (live and _has_begun(lines[:_SAMPLE_SIZE], options, silent=not chunk)):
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
    body: Iterator[list[str]] = chain([lines[layout.first :]], chunks)
    if not live:
        body = join_quoted_lines(body, delimiter)
    splitter, repeats = RowSplitter(delimiter, len(names), layout, notify), Repeats(lines, layout)
    batches = starmap(splitter.batch, _data_lines(body, layout.first + 1, repeats, len(names), live, notify))
    return Table(names, batches, delimiter=delimiter, has_header=layout.header is not None)


def _choose_delimiter(lines: list[str], options: ReadOptions) -> tuple[str, list[list[str]], Layout]:
    """Return the delimiter under which the lines make the best table, with the rows and the layout that it gives."""
    return _best_delimiter(tuple(lines), options.delimiter, options.names)


@lru_cache(maxsize=2)  # A file is opened twice. Callers must not change the rows.
def _best_delimiter(
    lines: Sequence[str], given: str | None, names: Sequence[str]
) -> tuple[str, list[list[str]], Layout]:
    text, wanted = "".join(lines), set(map(normalised, names))
    possible = [d for d in _DELIMITERS if d in text or d in (WIDE_SPACE, SPACE_OUTSIDE_DATES, NO_DELIMITER)]
    scored = []
    for delimiter in [given] if given else possible:
        rows, layout = _try_delimiter(list(lines), delimiter, names)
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


def _try_delimiter(lines: list[str], delimiter: str, wanted: Sequence[str]) -> tuple[list[list[str]], Layout]:
    """Return the rows and the layout that a delimiter gives. Repeats of the lines above the table do not count."""
    rows, layout = _rows_and_layout(lines, delimiter, wanted)
    if repeated := set(Repeats(lines, layout).among(lines[layout.first :])):
        lines = ["" if i - layout.first in repeated else line for i, line in enumerate(lines)]
        return _rows_and_layout(lines, delimiter, wanted)
    return rows, layout


def _rows_and_layout(lines: list[str], delimiter: str, wanted: Sequence[str]) -> tuple[list[list[str]], Layout]:
    """Split the lines, and find their layout. The header may be a comment, as NumPy and `pidstat` write it."""
    rows = split(["" if _COMMENT.match(line) else line for line in lines], delimiter)
    indented = [i for i in range(len(lines)) if delimiter in SPACE_DELIMITERS and _begins_past_first_cell(lines, i)]
    layout = find_layout(rows, wanted, indented)
    header, above = None if layout.header is None else rows[layout.header], layout.clean - 1
    if header and len(header) >= layout.width and not any(map(is_value, header)):
        return rows, layout
    if not (0 <= above < len(lines) and _COMMENT.match(lines[above])):
        return rows, layout
    (names,) = split([lines[above].lstrip("# ")], delimiter)
    if above > 0 and _COMMENT.match(lines[above - 1]):  # Units may follow the names.
        (higher,) = split([lines[above - 1].lstrip("# ")], delimiter)
        if len(higher) == layout.width > 3 and not set(higher) & set(names):
            names = higher
    if len(names) != layout.width:
        return rows, layout
    rows[above] = [names[0] or "#", *names[1:]]
    return rows, measured(rows, layout._replace(header=above, first=above + 1))


def _begins_past_first_cell(lines: list[str], position: int) -> bool:
    """Return whether a line is indented beyond the first word of one of the next lines."""
    indent = len(lines[position]) - len(lines[position].lstrip(" "))
    return indent > 0 and any(re.match(r" *\S+ ", line[: indent + 1]) for line in lines[position + 1 : position + 4])


def _has_borders(lines: list[str]) -> bool:
    return any(len(line) < 10_000 and _HORIZONTAL_RULE.fullmatch(line) for line in lines[:_SAMPLE_SIZE])


def _remove_borders(lines: list[str]) -> list[str]:
    """Remove the rules and the frame from a table as a terminal or Markdown shows it."""
    lines = ["" if _HORIZONTAL_RULE.fullmatch(line) else line.translate(_VERTICAL_BARS).strip(" ") for line in lines]
    return [line[1:-1] if line.startswith("|") and line.endswith("|") else line for line in lines]


def _has_begun(lines: list[str], options: ReadOptions, silent: bool) -> bool:
    """Return whether a stream's table has begun, so that its layout can be fixed.

    A stream is not kept waiting for a full sample. One row does if it fits a header, or has nothing but values. A line
    with both words and numbers may be a banner, so it takes more such lines, or that the stream has fallen `silent`.
    """
    if not any(map(str.strip, lines)):
        return False
    _, rows, layout = _choose_delimiter(_remove_borders(lines) if _has_borders(lines) else lines, options)
    data = [row for row in rows[layout.first :] if any(is_number(cell) or is_duration(cell) for cell in row)]
    fitting = [row for row in data if layout.needed <= len(row) <= layout.width]
    if len(fitting) >= _ROWS_THAT_SETTLE or (data and len(lines) >= _SAMPLE_SIZE):
        return True
    if not fitting:
        return False
    if layout.header is not None:
        header, is_label = rows[layout.header], str(fitting[0][0]).endswith(":")
        only_names = bool(time_headings(header)) or not any(map(is_value, header))
        fits = 0 <= len(header) - layout.width <= 1 and only_names and not is_label
    elif time_headings(fitting[-1]):
        return False
    else:
        cells = list(chain.from_iterable(fitting))
        only_values = not any(map(is_word, cells)) and (layout.width == 1 or any(map(is_number, cells)))
        fits = only_values or len(options.header) == layout.width
    has_names = set(map(normalised, options.names)) <= set(map(normalised, column_names(rows, layout)))
    return fits or (silent and has_names and any(map(is_bare, fitting[-1])))


def _data_lines(
    chunks: Iterator[list[str]], first_number: int, repeats: Repeats, width: int, live: bool, notify: Notify
) -> Iterator[tuple[list[str], Sequence[int]]]:
    """Yield each chunk's lines and their numbers, without blank lines, comments and repeats of the lines above."""
    tally = repeated_lines("line", live, notify)
    for lines in chunks:
        numbers: Sequence[int] = range(first_number, first_number + len(lines))
        first_number += len(lines)
        repeated = repeats.among(lines)
        if repeated or "#" in "".join(lines) or not all(map(str.strip, lines)):
            tally.add([numbers[i] for i in repeated])
            others = sorted(set(range(len(lines))) - set(repeated))
            data = [i for i in others if lines[i].strip() and not _COMMENT.match(lines[i])]
            if comments := [numbers[i] for i in others if _COMMENT.match(lines[i])]:
                notify("comment", f"line {comments[0]} begins with #. Such lines are skipped.")
            if width == 1 and data and any(not line.strip() for line in lines[data[0] : data[-1]]):
                notify("blank", "blank lines are skipped. They do not count as missing values, as NaN does.")
            lines, numbers = [lines[i] for i in data], [numbers[i] for i in data]
        yield lines, numbers
    tally.finish()
