"""What every format is read into: named columns of cells, in batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import tzinfo
from functools import lru_cache, partial
from types import MappingProxyType
from typing import Any, NamedTuple

from cdm_smc.io.options import MOST_COLUMNS, MOST_UNPACKED, PACKED_FREELY, TIGHTEST
from cdm_smc.support.errors import InputError

#: Tells the user something: (kind, message). Each kind is told once; None is told each time.
Notify = Callable[[str | None, str], None]
BATCH = 16_384


class Batch(NamedTuple):
    """Some rows. A column holds text, Python values or a NumPy array. A live stream's batch may be empty."""

    lines: Sequence[int]
    column: Callable[[int], Any]
    #: Why a row could not be split into cells, by its position in the batch.
    faults: dict[int, str]
    #: The whole text of such rows.
    texts: Mapping[int, str] = MappingProxyType({})


class Unstored(NamedTuple):
    """A cell with a formula, and without its result."""

    place: str


class Table(NamedTuple):
    names: list[str]
    batches: Iterator[Batch]
    #: What a message calls a row's place.
    place: str = "line"
    delimiter: str | None = None
    has_header: bool = True
    #: The columns that only label their rows, whatever they look like.
    labels: frozenset[str] = frozenset()
    #: By column: the time zone, where the format stores one.
    zones: Mapping[str, tzinfo] = MappingProxyType({})


def from_rows(lines: Sequence[int], rows: Sequence[Sequence[Any]], faults: dict[int, str]) -> Batch:
    return Batch(lines, lru_cache(maxsize=16)(lambda i: [row[i] for row in rows]), faults)


def sliced(length: int, cells: Callable[[int, int], Any]) -> Iterator[Batch]:
    """`cells` gives a batch's column, from the batch's first row and the column's number."""
    for first in range(0, length, BATCH):
        yield Batch(range(first + 1, min(first + BATCH, length) + 1), partial(cells, first), {})


def from_columns(columns: Mapping[str, Any], convert: Callable[[Any], Any] = list) -> Table:
    cells = list(columns.values())
    batches = sliced(len(cells[0]) if cells else 0, lambda first, i: convert(cells[i][first : first + BATCH]))
    return Table(list(columns), batches, "row")


def check_width(count: int) -> None:
    if count > MOST_COLUMNS:
        raise InputError(f"it has {count:,} columns, and the limit is {MOST_COLUMNS:,}. Put each series in a column.")


def check_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > min(MOST_UNPACKED, max(PACKED_FREELY, TIGHTEST * packed)):
        raise InputError(
            f"it unpacks to more than the limit, which is {TIGHTEST} times its size and {MOST_UNPACKED // 10**9} GB. "
            "Unpack it yourself, or pipe it in."
        )
