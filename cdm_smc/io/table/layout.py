"""Finding the title, the header and the first row of data among a table's first rows."""

import re
from collections import Counter
from collections.abc import Container, Sequence
from typing import Any, NamedTuple

from cdm_smc.io.cells import Notify
from cdm_smc.io.numbers.parsing import is_missing, is_number
from cdm_smc.io.table.non_data import TOTAL
from cdm_smc.io.time.times import kind_of
from cdm_smc.support.text import counted

Row = Sequence[Any]
_TYPE = re.compile(
    r"<\w+>|[iuf](8|16|32|64)|str|bool|datetime\[.*|double|float|(big)?int(eger|32|64)?|varchar|timestamp"
)


class Layout(NamedTuple):
    width: int
    #: The positions of the header, if there is one, and of the first row of data.
    header: int | None
    first: int
    #: Among the rows of data: the share of the usual width that hold a number, and the share of readable cells.
    regular: float = 0.0
    readable: float = 0.0


def key(name: Any) -> str:
    """Names match whatever their letter case and stray spaces."""
    return " ".join(str(name).split()).casefold()


def is_value(cell: Any) -> bool:
    return is_number(cell) or kind_of(cell) is not None


def is_blank(row: Row) -> bool:
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in row)


def _is_word(cell: Any) -> bool:
    """Text that is no value, nor a value with a typo."""
    return not (is_missing(cell) or is_value(cell) or re.match(r"\s*[-+−$€£]?[.,]?\d", str(cell)))


def find_layout(rows: list[Any], wanted: Sequence[str] = (), indented: Container[int] = ()) -> Layout:
    """`wanted` are column names that the user gave, which mark their row as the header.

    The rows `indented` may begin with a blank name that has left no cell.
    """
    filled = [i for i, row in enumerate(rows) if not is_blank(row)]
    if not filled:
        return Layout(1, None, len(rows))
    valued = [i for i in filled if any(map(is_value, rows[i]))]
    if not valued:  # No value can be read, so the widest row will have to do as the header.
        widest = max(filled, key=lambda i: len(rows[i]))
        return Layout(len(rows[widest]), widest, widest + 1)
    late = valued[len(valued) // 2 :]
    width = Counter(len(rows[i]) for i in late).most_common(1)[0][0]
    late = [i for i in late if len(rows[i]) == width]
    columns = [
        c for c in range(width) if sum(is_value(rows[i][c]) for i in late) > sum(_is_word(rows[i][c]) for i in late)
    ]

    def cells(i: int) -> list[Any]:
        return [rows[i][c] if c < len(rows[i]) else "" for c in columns]

    clean = (i for i in valued if len(rows[i]) == width and all(is_value(c) or is_missing(c) for c in cells(i)))
    first = next(clean, valued[0])
    _mend_header(rows, [i for i in filled if i < first], first, indented)
    above = [i for i in filled if i < first and len(rows[i]) <= width + 1 and any(map(_is_word, cells(i)))]
    named = [i for i in above if {key(cell) for cell in rows[i]} & set(map(key, wanted))]
    # Only an index, in the first column, goes without a name.
    words = [
        i
        for i in above
        if all(_is_word(cell) or (c == 0 and is_blank([cell])) for c, cell in zip(columns, cells(i), strict=True))
    ]
    words = (
        [i for i in words if not all(_TYPE.fullmatch(str(cell).strip()) for cell in rows[i][1:])] or words
        if width > 1
        else words
    )
    header: int | None
    if named or words:
        header = (named or words)[-1]
        while not named and width > 1 and header - 1 in words and len(rows[header - 1]) >= width:
            if str(rows[header - 1][0]).endswith(":"):  # a label with its text
                break
            header -= 1  # Units may follow the names.
        first = header + 1
        dated = [c for c in columns if 2 * sum(kind_of(rows[i][c]) == "date" for i in late[:9]) > len(late[:9])][:1]
        while (
            width > 1 and first < min(len(rows), late[0], header + 40) and _describes(rows[first], cells(first), dated)
        ):
            first += 1
    else:
        header = next(
            (i for i in reversed(above) if len(rows[i]) == width and (width > 2 or not is_blank(rows[i][-1:]))), None
        )
        if header is None and [str(cell or "") for cell in rows[first]] == ["", *map(str, range(max(width - 1, 1)))]:
            header = first  # pandas numbers the columns that have no name.
        titles = [i for i in filled if i < first and _is_word(rows[i][0]) and not any(map(is_value, cells(i)))]
        first = header + 1 if header is not None else titles[-1] + 1 if titles else filled[0]
    data = [rows[i] for i in filled if i >= first] or [[]]
    regular = sum(len(row) == width and any(is_number(c) or is_missing(c) for c in row) for row in data) / len(data)
    readable = sum(is_value(c) or is_missing(c) for row in data for c in row) / max(sum(map(len, data)), 1)
    return Layout(width, header, first, regular, readable)


def _describes(row: Row, cells: Sequence[Any], dated: Sequence[int]) -> bool:
    """Whether a row under the header says more about the columns. `dated` has the column of dates, if there is one."""
    if not any(map(is_value, cells)) and (is_blank(row[:1]) or all(_is_word(c) or is_missing(c) for c in cells)):
        return is_blank(row) or not all(map(is_missing, row))
    label = next((str(row[c] or "").strip() for c in dated if c < len(row)), "")
    return bool(label) and not (kind_of(label) or re.search(r"\d[-/.:]\d|\d{4}", label) or TOTAL.search(label))


def _mend_header(rows: list[Any], above: list[int], first: int, indented: Container[int]) -> None:
    """pandas and R print no name over the index, so that their header is one cell short."""
    width = len(rows[first])
    texts = [i for i in above if all(map(_is_word, rows[i]))]
    short = [i for i in texts[-2:] if len(rows[i]) == width - 1]
    numbered = width > 2 and str(rows[first][0]).strip() in ("0", "1") and not is_blank(rows[first][-1:])
    if short and (numbered or short[0] in indented) and not any(len(rows[i]) >= width for i in texts):
        rows[short[0]] = ["", *rows[short[0]]]


def tell_skipped(rows: Sequence[Row], layout: Layout, noun: str, notify: Notify) -> None:
    if skipped := sum(not is_blank(row) for row in rows[: layout.first]) - (layout.header is not None):
        notify("title", f"skipped {counted(skipped, noun)} of text above the data.")


def column_names(rows: Sequence[Row], layout: Layout) -> list[str]:
    """The header's names, helped out by its other rows. A column without one is called by its number, from 1."""
    if layout.header is None:
        return [str(i + 1) for i in range(layout.width)]
    header = _texts(rows[layout.header], layout.width)
    while len(header) > layout.width and not header[-1]:
        header.pop()
    below = [_texts(row, len(header))[: len(header)] for row in rows[layout.header + 1 : layout.first]]
    for row in below:
        if row[0] and not any(row[1:]):  # The index is named in a row of its own.
            header[0] = row[0]
        header = [name or other for name, other in zip(header, row, strict=True)]
    above = _texts(rows[layout.header - 1] if layout.header else [], len(header))[: len(header)]
    counts = Counter(header)
    for i in range(1, len(above)):  # A merged cell has its text once.
        above[i] = above[i] or above[i - 1]
    for row in [*below, above]:
        longer = [
            f"{name} {other}".strip() if counts[name] > 1 else name for name, other in zip(header, row, strict=True)
        ]
        if len(set(longer)) == len(longer):
            header = longer
            break
    return distinct([name or str(i + 1) for i, name in enumerate(header)])


def distinct(names: Sequence[str]) -> list[str]:
    """A repeated name gets its column's number."""
    counts = Counter(names)
    return [f"{name} ({i + 1})" if counts[name] > 1 else name for i, name in enumerate(names)]


def _texts(row: Row, width: int) -> list[str]:
    return ["" if cell is None else " ".join(str(cell).split()) for cell in row] + [""] * (width - len(row))
