"""Defines what every file format is read into: a `Table` of named columns, whose raw cells come in batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import tzinfo
from functools import lru_cache, partial
from types import MappingProxyType
from typing import Any, NamedTuple

#: The callback `notify(kind, message)` gives the user a note. Each kind is shown once; the kind None is always shown.
Notify = Callable[[str | None, str], None]
#: The number of rows in a batch, for formats that are not read in chunks of bytes.
BATCH = 16_384


class Batch(NamedTuple):
    """Consecutive rows of a table. A stream's batch may be empty."""

    #: Each row's line number.
    lines: Sequence[int]
    #: Returns the cells of the column at a position: a list of text or of Python values, or a NumPy array.
    column: Callable[[int], Any]
    #: By position in the batch: why a row could not be split into cells.
    faults: dict[int, str]
    #: The whole text of such rows.
    texts: Mapping[int, str] = MappingProxyType({})


class Table(NamedTuple):
    """The names of a source's columns, and its rows, which can be iterated over once."""

    names: list[str]
    batches: Iterator[Batch]
    #: What messages call a row: "line", "row" or "sample".
    row_noun: str = "line"
    delimiter: str | None = None
    has_header: bool = True
    #: The columns that only label their rows, even if they look like numbers or times.
    labels: frozenset[str] = frozenset()
    #: By column: the time zone, where the format stores one.
    zones: Mapping[str, tzinfo] = MappingProxyType({})


class UncomputedFormula(NamedTuple):
    """A workbook's cell that has a formula but no stored result."""

    coordinate: str


def batch_from_rows(lines: Sequence[int], rows: Sequence[Sequence[Any]], faults: dict[int, str]) -> Batch:
    """Make a batch of rows that all have the same length."""
    return Batch(lines, lru_cache(maxsize=16)(lambda i: [row[i] for row in rows]), faults)


def batches_from_slices(length: int, cells: Callable[[slice, int], Any]) -> Iterator[Batch]:
    """Cut `length` rows into batches. `cells(rows, i)` returns a slice of column `i`."""
    for start in range(0, length, BATCH):
        stop = min(start + BATCH, length)
        yield Batch(range(start + 1, stop + 1), partial(cells, slice(start, stop)), {})


def table_from_columns(columns: Mapping[str, Any], convert: Callable[[Any], Any] = list) -> Table:
    """Make a table of whole columns. `convert` turns a slice of a column into a batch's cells."""
    cells = list(columns.values())
    batches = batches_from_slices(len(cells[0]) if cells else 0, lambda rows, i: convert(cells[i][rows]))
    return Table(list(columns), batches, "row")
