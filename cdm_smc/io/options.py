"""What a user can say about a file, and the limits on what is read."""

from dataclasses import dataclass

LONGEST_LINE = 1_000_000
MOST_COLUMNS = 10_000
#: A compressed file may unpack to this many bytes; beyond PACKED_FREELY, to at most TIGHTEST times its size.
MOST_UNPACKED, PACKED_FREELY, TIGHTEST = 8 * 10**9, 50 * 10**6, 200


@dataclass(frozen=True)
class Reading:
    """The flags of the command, by the same names. What is left out is found from the file."""

    columns: tuple[str, ...] = ()
    all_columns: bool = False
    time: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    sheet: str | None = None
    #: Whether a last line that has no line end yet is left for later.
    growing: bool = False
