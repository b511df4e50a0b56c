"""Finds the header and the first row of data among a table's first rows, and names the columns."""

import re
from collections import Counter
from collections.abc import Container, Sequence
from functools import lru_cache
from itertools import islice, pairwise
from typing import Any, NamedTuple

from cdm_smc.io.cells import Notify
from cdm_smc.io.numbers.parsing import is_duration, is_missing, is_number
from cdm_smc.io.table.non_data import TOTAL
from cdm_smc.io.time.headings import time_headings, year_in
from cdm_smc.io.time.kinds import time_kind
from cdm_smc.support.text import counted

Row = Sequence[Any]
#: Some programs print each column's type under its name.
_TYPE_NAME = re.compile(
    r"<\w+>|[iuf](8|16|32|64)|str|bool|datetime\[.*|double|float|(big)?int(eger|32|64)?|varchar|timestamp"
)
_DIGIT = re.compile(r"\d")


class Layout(NamedTuple):
    """Where a table begins, and how well its rows fit."""

    width: int
    #: The position of the header, if there is one.
    header: int | None
    #: The position of the first row of data.
    first: int
    #: The share of the rows of data that have the usual width and hold a number.
    regular: float = 0.0
    #: The share of their cells that are a number, a time or missing.
    readable: float = 0.0
    #: The position of the first row that has the usual width, and in which all values can be read.
    clean: int = 0
    #: The columns that hold numbers or times, and those that hold only words.
    value_columns: Sequence[int] = ()
    text_columns: Sequence[int] = ()
    #: The fewest cells that a row may have. Words in a last column that has no name may be absent.
    needed: int = 0


def normalised(name: Any) -> str:
    """Return a column's name in the form in which names are compared: in lower case, and without stray spaces."""
    return " ".join(str(name).split()).casefold()


def is_blank(row: Row) -> bool:
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in row)


def is_value(cell: Any) -> bool:
    """Return whether a cell is a number or a time. Short texts are cached, since each is asked about many times."""
    classify = _cached_is_number_or_time if isinstance(cell, str) and len(cell) < 200 else _is_number_or_time
    return classify(cell)


def _is_number_or_time(cell: Any) -> bool:
    return is_number(cell) or is_duration(cell) or time_kind(cell) is not None


_cached_is_number_or_time = lru_cache(maxsize=4096)(_is_number_or_time)


def _is_readable(cell: Any) -> bool:
    return is_value(cell) or is_missing(cell)


def is_word(cell: Any) -> bool:
    """Return whether a cell is text that is neither a value nor a value with a typo."""
    return not (_is_readable(cell) or re.match(r"\s*[-+−$€£]?[.,]?\d", str(cell)))


def find_layout(rows: list[Any], wanted: Sequence[str] = (), indented: Container[int] = ()) -> Layout:
    """Find the layout of a table from its first rows.

    `wanted` are column names that the user gave, which mark their row as the header. The rows at the positions
    `indented` may begin with a blank name that has left no cell; such a header gets that cell, in place.
    """
    filled = [i for i, row in enumerate(rows) if not is_blank(row)]
    if not filled:
        return Layout(1, None, len(rows))
    with_values = [i for i in filled if any(map(is_value, rows[i]))]
    if not with_values:  # No value can be read, so the widest row will have to do as the header.
        widest = max(filled, key=lambda i: len(rows[i]))
        return Layout(len(rows[widest]), widest, widest + 1)

    # The later half of the rows is surely data. It shows the width, and which columns hold values.
    later = with_values[len(with_values) // 2 :]
    pairs = ((rows[i], rows[j]) for i, j in pairwise(filled) if i not in with_values and j in with_values)
    headed = {len(row) for words, row in pairs if len(words) == len(row) > 1}
    width = _usual_width([rows[i] for i in later], headed)
    later = [i for i in later if len(rows[i]) == width]
    value_columns = [c for c in range(width) if _is_mostly_values([rows[i][c] for i in later])]

    def value_cells(i: int) -> list[Any]:
        return [rows[i][c] if c < len(rows[i]) else "" for c in value_columns]

    def names_all_columns(i: int) -> bool:
        """Only an index, in the first column, may go without a name."""
        cells = zip(value_columns, value_cells(i), strict=True)
        return all(is_word(cell) or (c == 0 and is_blank([cell])) for c, cell in cells)

    clean = (i for i in with_values if len(rows[i]) == width and all(map(_is_readable, value_cells(i))))
    first = first_clean = next(clean, with_values[0])
    above = [i for i in filled if i < first]
    _pad_short_header(rows, above, first, indented)
    candidates = [i for i in above if len(rows[i]) <= width + 1 and any(map(is_word, value_cells(i)))]
    with_wanted_name = [i for i in candidates if set(map(normalised, rows[i])) & set(map(normalised, wanted))]
    all_names = list(filter(names_all_columns, candidates))

    with_digits = (i for i in filled if sum(bool(_DIGIT.search(str(cell))) for cell in rows[i]) > 2)
    header = next((i for i in islice(with_digits, 2) if _is_header_of_times(rows, i, width)), None)
    if header is not None:
        first = first_clean = header + 1
    elif with_wanted_name or all_names:
        header = with_wanted_name[-1] if with_wanted_name else _top_header_row(rows, all_names, width)
        first = header + 1
        date_column = next((c for c in value_columns if _is_mostly_dates([rows[i][c] for i in later[:9]])), None)
        end = min(later[0], header + 40) if width > 1 else first
        while first < end and _describes_columns(rows[first], value_cells(first), date_column):
            first += 1
    else:
        complete = [i for i in candidates if len(rows[i]) == width and (width > 2 or not is_blank(rows[i][-1:]))]
        header = complete[-1] if complete else None
        if header is None and [str(cell or "") for cell in rows[first]] == ["", *map(str, range(max(width - 1, 1)))]:
            header = first  # pandas numbers the columns that have no name.
        titles = [i for i in above if is_word(rows[i][0]) and not any(map(is_value, value_cells(i)))]
        if header is not None:
            first = header + 1
        elif titles:
            first = titles[-1] + 1
        else:
            first = filled[0]

    texts = [c for c in range(width) if c not in value_columns and all(is_word(rows[i][c]) for i in later)]
    needed = min(width, max(0 if header is None else len(rows[header]), max(value_columns, default=width) + 1))
    layout = Layout(width, header, first, clean=max(first, first_clean), value_columns=value_columns)
    return measured(rows, layout._replace(text_columns=texts, needed=needed))


def measured(rows: Sequence[Row], layout: Layout) -> Layout:
    """Return a layout with the shares of its rows that are regular, and of their cells that are readable."""
    data = [row for row in rows[layout.first :] if not is_blank(row)] or [[]]
    fitting = [row for row in data if layout.needed <= len(row) <= layout.width]
    regular = sum(any(map(_is_amount_or_missing, row)) for row in fitting) / len(data)
    readable = sum(_is_readable(cell) for row in data for cell in row) / max(sum(map(len, data)), 1)
    return layout._replace(regular=regular, readable=readable)


def _is_amount_or_missing(cell: Any) -> bool:
    return is_number(cell) or is_missing(cell) or is_duration(cell)


def _usual_width(rows: Sequence[Row], headed: Container[int]) -> int:
    """Return the commonest width, unless lines of text come about as often as the rows.

    It is then a width that is `headed`, which means that such a row stands under as many words. Failing that, it is the
    one with the most values.
    """
    (width, count), *others = Counter(map(len, rows)).most_common()
    rivals = [width, *(other for other, often in others if often > 1 and 3 * often >= count)]
    if len(rivals) == 1:
        return width
    values = {rival: sum(sum(map(is_value, row)) for row in rows if len(row) == rival) for rival in rivals}
    return max(rivals, key=lambda rival: (rival in headed, values[rival]))


def _is_header_of_times(rows: Sequence[Row], position: int, width: int) -> bool:
    """Return whether a row's cells are years or dates that name the columns, though they look like values."""
    below = next((row for row in rows[position + 1 :] if not is_blank(row)), None)
    if below is None or abs(len(rows[position]) - width) > 1 or not (headings := time_headings(rows[position])):
        return False
    cells = [below[c] for c in headings.times if c < len(below)]
    if headings.kind != "year":
        return all(is_number(cell) or is_missing(cell) for cell in cells) and not time_headings(below)
    steps = {int(later) - int(year) for year, later in pairwise(headings.times.values())}
    looks_like_data = 2 * sum(bool(year_in(cell)) for cell in cells) > len(cells) and (len(steps) > 1 or len(cells) < 5)
    return not (looks_like_data or time_headings(below) or all(map(is_word, cells)))


def _is_mostly_values(cells: Row) -> bool:
    return sum(map(is_value, cells)) > sum(map(is_word, cells))


def _is_mostly_dates(cells: Row) -> bool:
    return 2 * sum(time_kind(cell) == "date" for cell in cells) > len(cells)


def _top_header_row(rows: list[Any], candidates: list[int], width: int) -> int:
    """Return the top of the last run of header rows, since units or types may follow the names."""
    if width == 1:
        return candidates[-1]
    without_types = [i for i in candidates if not all(_TYPE_NAME.fullmatch(str(cell).strip()) for cell in rows[i][1:])]
    candidates = without_types or candidates
    header = candidates[-1]
    # A row that begins with "Label:" belongs to the title.
    while header - 1 in candidates and len(rows[header - 1]) >= width and not str(rows[header - 1][0]).endswith(":"):
        header -= 1
    return header


def _describes_columns(row: Row, value_cells: Row, date_column: int | None) -> bool:
    """Return whether a row under the header says more about the columns, instead of being data."""
    only_words = all(is_word(cell) or is_missing(cell) for cell in value_cells)
    if not any(map(is_value, value_cells)) and (is_blank(row[:1]) or only_words):
        return is_blank(row) or not all(map(is_missing, row))
    if date_column is None or date_column >= len(row):
        return False
    label = str(row[date_column] or "").strip()
    return bool(label) and not (time_kind(label) or re.search(r"\d[-/.:]\d|\d{4}", label) or TOTAL.search(label))


def _pad_short_header(rows: list[Any], above: list[int], first: int, indented: Container[int]) -> None:
    """Put a blank name in front of a header that is one cell short, since pandas and R print none over the index."""
    width = len(rows[first])
    text_rows = [i for i in above if all(map(is_word, rows[i]))]
    short = [i for i in text_rows[-2:] if len(rows[i]) == width - 1]
    numbered = width > 2 and str(rows[first][0]).strip() in ("0", "1") and not is_blank(rows[first][-1:])
    if short and (numbered or short[0] in indented) and not any(len(rows[i]) >= width for i in text_rows):
        rows[short[0]] = ["", *rows[short[0]]]


def note_skipped_title(rows: Sequence[Row], layout: Layout, row_noun: str, notify: Notify) -> None:
    """Give a note on the rows above the data, other than the header."""
    if skipped := sum(not is_blank(row) for i, row in enumerate(rows[: layout.first]) if i != layout.header):
        notify("title", f"skipped {counted(skipped, row_noun)} of text above the data.")


def column_names(rows: Sequence[Row], layout: Layout) -> list[str]:
    """Return distinct names from the header and the rows next to it. A column without one gets its number, from 1."""
    if layout.header is None:
        return [str(i + 1) for i in range(layout.width)]
    names = _padded_texts(rows[layout.header], layout.width)
    if names[0] == "#" and _is_shifted(rows[layout.first :], layout.width):
        names = [*names[1:], ""]
    while len(names) > layout.width and not names[-1]:
        names.pop()
    width = len(names)
    below = [_padded_texts(row, width)[:width] for row in rows[layout.header + 1 : layout.first]]
    for row in below:
        if row[0] and not any(row[1:]):  # The index is named in a row of its own.
            names[0] = row[0]
        names = [name or other for name, other in zip(names, row, strict=True)]
    above = _padded_texts(rows[layout.header - 1] if layout.header else [], width)[:width]
    for i in range(1, width):  # A merged cell has its text only once.
        above[i] = above[i] or above[i - 1]
    # Repeated names are extended with the first row that tells them apart.
    counts = Counter(names)
    for row in [*below, above]:
        pairs = zip(names, row, strict=True)
        extended = [f"{name} {other}".strip() if counts[name] > 1 else name for name, other in pairs]
        if len(set(extended)) == width:
            names = extended
            break
    return make_distinct([name or str(i + 1) for i, name in enumerate(names)])


def _is_shifted(data: Sequence[Row], width: int) -> bool:
    """Return whether the # of a comment has got a cell of its own in a spreadsheet, instead of naming row numbers."""
    full = [row for row in data if len(row) == width and is_value(row[0])]
    counts_rows = all(re.fullmatch(r"\d{1,7}", str(row[0]).strip()) for row in full)
    return not counts_rows and all(is_blank(row[-1:]) for row in full)


def make_distinct(names: Sequence[str]) -> list[str]:
    """Add the column's number to each name that is repeated."""
    counts = Counter(names)
    return [f"{name} ({i + 1})" if counts[name] > 1 else name for i, name in enumerate(names)]


def _padded_texts(row: Row, width: int) -> list[str]:
    return ["" if cell is None else " ".join(str(cell).split()) for cell in row] + [""] * (width - len(row))
